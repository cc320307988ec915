import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy.special import ndtri
from scipy import stats

import jboot as jb
from jboot.inference import _limits, _quantiles
from tests.helpers import MEANS, METHODS, A, assert_within, slow, uncautioned, weighted_mean

X = np.random.default_rng(1).exponential(size=25)
TAILS = np.array([[0.025], [0.975]])


def run(data=X, statistic=jb.stats.mean, n_resamples=1999):
    return jb.bootstrap(data, statistic, key=0, n_resamples=n_resamples)


def resampled_errors(r):
    w = r.weights(slice(None))
    return np.sqrt((w * (X - r.replicates[:, None]) ** 2).sum(1)) / 25


def test_each_method_follows_its_definition():
    r = run()
    t, each, s = r.estimate, r.replicates, X.std() / 5
    z = (each - t) / resampled_errors(r)
    ends, signs = [49, 1949], np.array([-1, 1])
    expected = {
        "normal": t - r.bias + stats.norm.ppf(TAILS[:, 0]) * r.standard_error,
        "percentile": np.sort(each)[ends],
        "basic": 2 * t - np.sort(each)[ends[::-1]],
        "hybrid": 2 * t - np.sort(each)[ends[::-1]],
        "studentized": t - s * np.sort(z)[ends[::-1]],
        "symmetric": t + signs * np.sort(np.abs(each - t))[1899],
        "symmetric-t": t + signs * s * np.sort(np.abs(z))[1899],
    }
    for method, limits in expected.items():
        np.testing.assert_allclose(tuple(r.interval(method)), limits, 1e-12, err_msg=method)
    low, high = np.searchsorted(np.sort(each), tuple(r.interval("bc")))
    levels = stats.norm.cdf(2 * stats.norm.ppf((each < t).mean()) + stats.norm.ppf(TAILS[:, 0]))
    assert [low, high] == np.floor(2000 * levels).tolist()
    assert (r.interval().method, r.interval().level) == ("bca", 0.95)


@pytest.mark.parametrize("method", ["percentile", "basic", "bca"])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_limits_agree_with_scipy(method, alternative):
    samples = X, X[:15] ** 2
    ours = run(jb.Independent(*samples), jb.stats.difference(jb.stats.mean), 50_000)
    ours = ours.interval(method, 0.9, alternative)
    theirs = stats.bootstrap(
        samples,
        lambda a, b, axis: a.mean(axis) - b.mean(axis),
        n_resamples=50_000,
        confidence_level=0.9,
        method=method,
        alternative=alternative,
        rng=0,
    ).confidence_interval
    for found, expected, error in zip(ours, theirs, ours.monte_carlo_error, strict=True):
        if found != expected:
            assert_within(found, expected, error, error)


@pytest.mark.parametrize("method", METHODS)
def test_a_one_sided_limit_is_one_end_of_a_two_sided_interval(method):
    r = run()
    low, high = r.interval(method, 0.9)
    assert tuple(r.interval(method, 0.95, "greater")) == pytest.approx((low, np.inf))
    assert tuple(r.interval(method, 0.95, "less")) == pytest.approx((-np.inf, high))


@pytest.mark.parametrize("method", METHODS)
def test_intervals_mirror_and_nest(method):
    low, high = run().interval(method)
    assert tuple(run(-X).interval(method)) == pytest.approx((-high, -low))
    inner = run().interval(method, 0.8)
    assert low < inner.low < inner.high < high


@pytest.mark.slow
@pytest.mark.parametrize("method", ["normal", "basic", "studentized", "symmetric", "symmetric-t"])
@pytest.mark.parametrize(
    ("transform", "forward", "inverse"),
    [
        ("log", jnp.log, np.exp),
        ("sqrt", jnp.sqrt, np.square),
        ("logit", lambda t: jnp.log(t / (1 - t)), stats.logistic.cdf),
        ("arctanh", jnp.arctanh, np.tanh),
        ((np.log, np.exp), jnp.log, np.exp),
        ((stats.norm.ppf, stats.norm.cdf), ndtri, stats.norm.cdf),
        ((lambda t: 1 / t, lambda t: 1 / t), lambda t: 1 / t, lambda t: 1 / t),
    ],
)
def test_a_transform_equals_bootstrapping_the_transformed_statistic(method, transform, forward, inverse):
    x = X / (1 + X)
    direct = run(x, jb.weighted(lambda x, w: forward(weighted_mean(x, w)))).interval(method)
    found = run(x).interval(method, transform=transform)
    np.testing.assert_allclose(tuple(found), np.sort(inverse(np.array(direct))), 1e-8)


def test_the_parametric_limits_of_an_exponential_mean():
    """With B = infinity, which an even grid of the law's quantiles stands in for."""
    each = stats.gamma.ppf(np.arange(1, 10**5)[:, None] / 10**5, 10, scale=0.1)
    below, one = _limits.share_below(each, np.ones(1)), np.ones(1)
    assert stats.norm.ppf(below) == pytest.approx(0.10565, abs=1e-4)
    log_basic = np.exp(_limits.basic(np.log(each), 0 * one, TAILS).values[:, 0])
    assert log_basic == pytest.approx([0.58532, 2.08534], abs=1e-4)
    exact_below = stats.gamma.cdf(one, 10, scale=0.1)
    bca = _limits.bca(each, exact_below, one / (3 * np.sqrt(10)), TAILS).values[:, 0]
    assert bca == pytest.approx([0.58528, 2.08561], abs=1e-4)


def test_published_bca_levels():
    levels, _ = _limits.bca_levels(np.array(0.1), np.array(0.05), TAILS[:, 0])
    assert levels == pytest.approx([0.054610, 0.991724], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", MEANS.values(), ids=MEANS)
def test_any_way_to_studentize_gives_about_one_interval(statistic):
    r = run(X, statistic, 399)
    exact = run(n_resamples=399).interval("studentized", 0.8)
    for multiple in (1, 7):
        given = r.interval("studentized", 0.8, variance=lambda x, multiple=multiple: multiple * x.var())
        np.testing.assert_allclose(tuple(given), tuple(exact))
    nested = r.interval("studentized", 0.8, n_inner=200)
    half_widths = np.abs(np.array(exact) - r.estimate)
    assert_within(tuple(nested), tuple(exact), exact.monte_carlo_error, half_widths / np.sqrt(2 * 399))


@pytest.mark.parametrize("n", [25, *slow(40_000)])
def test_nested_resamples_are_drawn_from_their_own_outer_resample(n, rng):
    x = rng.pareto(0.7, n)  # heavy tails make the outer resamples very unlike
    r, n_inner = run(x, n_resamples=6), 200
    w = r.weights(slice(None))
    exact = np.sqrt((w * (x - r.replicates[:, None]) ** 2).sum(1)) / n
    # The kurtosis of the inner means is at most that of a Poisson count, 4.
    assert_within(
        r._run.scales("bootstrap", n_inner).of_replicates[:, 0], exact, exact * np.sqrt(3 / 4 / n_inner)
    )
    plain = r._run.scales(lambda x: x.var() / len(x), n_inner).of_replicates[:, 0]
    np.testing.assert_allclose(plain, exact)


@pytest.mark.slow
def test_a_median_is_studentized_by_a_nested_bootstrap():
    r = run(statistic=jb.stats.median, n_resamples=199)
    assert tuple(r.interval("studentized")) == tuple(r.interval("studentized", variance="bootstrap"))


@given(st.integers(0, 2**32), st.sampled_from([3, 50, 10**6]))
def test_order_statistics_found_without_sorting_are_those_of_a_sort(seed, n_distinct):
    rng = np.random.default_rng(seed)
    values = rng.integers(n_distinct, size=(9000, 1)).astype(float)
    values[rng.choice(9000, 30, replace=False), 0] = np.repeat([np.nan, np.inf, -np.inf], 10)
    ranks = np.r_[0, 8989, rng.integers(8990, size=6)][:, None]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_quantiles, "_MOST_SORTED_CELLS", 100)
        found = _quantiles._order_statistics(values, ranks)
    np.testing.assert_array_equal(found, np.sort(values[:, 0])[ranks])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"level": 95}, ValueError, "between 0 and 1, got 95; for 95%, pass 0.95"),
        ({"level": 0}, ValueError, "between 0 and 1"),
        ({"level": 1}, ValueError, "between 0 and 1"),
        ({"level": np.nan}, ValueError, "between 0 and 1"),
        ({"level": "high"}, TypeError, "level must be a number"),
        ({"method": "t"}, ValueError, "method must be one of"),
        ({"alternative": "both"}, ValueError, "alternative must be one of"),
        ({"method": "bca", "variance": "influence"}, ValueError, "apply to studentized"),
        ({"variance": 2.0}, TypeError, "variance must be"),
        ({"variance": lambda x: -x.var()}, ValueError, "must not be negative"),
        ({"variance": lambda x: x[:2]}, ValueError, "one value for each"),
        ({"method": "basic", "transform": "logit"}, ValueError, "undefined at the estimate"),
        ({"method": "basic", "transform": (np.log, np.sqrt)}, ValueError, "does not undo"),
        ({"transform": np.log}, TypeError, "pair"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message), uncautioned():
        run(A).interval(**options)


def test_a_limit_beyond_the_range_of_a_transform_is_infinite():
    with pytest.warns(jb.ResamplingWarning, match="outside the transform's range"):
        low, high = run([0.1, 0.2, 0.1, 5.0]).interval("basic", transform="reciprocal")
    assert 0 < low < high == np.inf
