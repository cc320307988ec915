import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jboot as jb
from tests.helpers import MEANS, acceleration_of, assert_within, uncautioned, weighted_mean


def found(data, statistic, **options):
    with uncautioned():
        return jb.bootstrap(
            data, statistic, key=0, n_resamples=options.pop("count", 5), **options
        ).acceleration


@pytest.mark.parametrize("statistic", MEANS.values(), ids=MEANS)
@pytest.mark.parametrize("count", [5, 100])
def test_it_does_not_depend_on_b(statistic, count):
    assert found(np.arange(1, 201) ** 2.0, statistic, count=count) == pytest.approx(0.007497, abs=5e-7)


@pytest.mark.parametrize("statistic", MEANS.values(), ids=MEANS)
def test_independent_samples_each_add_their_influences(statistic, rng):
    a, b = rng.exponential(size=12), rng.exponential(size=31)
    expected = acceleration_of(np.r_[(a - a.mean()) / 12, (b.mean() - b) / 31])
    assert found(jb.Independent(a, b), jb.stats.difference(statistic)) == pytest.approx(expected)


@pytest.mark.parametrize("statistic", MEANS.values(), ids=MEANS)
def test_clusters_are_left_out_whole(statistic, rng):
    x, labels = rng.exponential(size=60), rng.integers(8, size=60)
    left_out = np.array([x[labels != label].mean() for label in range(8)])
    expected = acceleration_of(left_out.mean() - left_out)
    assert found(x, statistic, scheme=jb.schemes.IID(clusters=labels)) == pytest.approx(expected)


def test_strata_equal_independent_samples(rng):
    x, is_first = rng.exponential(size=40), np.arange(40) % 3 == 0

    def contrast(data):
        return data[0][data[1]].mean() - data[0][~data[1]].mean()

    expected = found(jb.Independent(x[is_first], x[~is_first]), jb.stats.difference(jb.stats.mean))
    assert found((x, is_first), contrast, scheme=jb.schemes.IID(strata=is_first)) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [jb.stats.mean, weighted_mean])
def test_two_million_values_take_the_influence_function(statistic, rng):
    x = rng.exponential(size=2_000_000)
    assert found(x, statistic) == pytest.approx(acceleration_of(x - x.mean()), rel=1e-9)


def test_large_strata_and_clusters_take_the_influence_function(rng):
    x, clusters = rng.exponential(size=9000), np.arange(9000) // 3
    totals = (x + clusters % 2).reshape(-1, 2, 3).sum(-1)
    scheme = jb.schemes.IID(strata=clusters % 2, clusters=clusters)
    expected = acceleration_of((totals - totals.mean(0)).ravel())
    assert found(x + clusters % 2, jb.stats.mean, scheme=scheme) == pytest.approx(expected)


@jb.weighted
def mean_by_iteration(x, w):
    """A while_loop has no reverse derivative."""
    return jax.lax.while_loop(
        lambda m: jnp.abs(w @ (x - m)) > 1e-7, lambda m: m + w @ (x - m) / w.sum(), x[0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [MEANS["plain"], MEANS["host"], mean_by_iteration])
def test_large_samples_without_derivatives_leave_out_random_groups(statistic, rng):
    x = np.sort(rng.lognormal(size=5003))
    exact = acceleration_of(x - x.mean())
    # Groups add to sum(U**3) the products of different rows, in each of the 1024 groups.
    size, u = 5003 / 1024, stats.zscore(x)
    noise = np.sqrt(1024 * size * (size - 1) * (9 * (u**4).mean() + 9 * (u**3).mean() ** 2 + 6 * size))
    assert_within(found(x, statistic), exact, noise / (6 * 5003**1.5))


@pytest.mark.slow
def test_a_host_statistic_of_a_large_sample_is_called_a_bounded_number_of_times(rng):
    calls = []
    found(rng.normal(size=300_000), lambda x: calls.append(None) or np.asarray(x).mean())
    assert len(calls) < 1100


@pytest.mark.parametrize("n", [2, 3, 10, 11, 2501])
def test_the_closed_form_for_quantiles_is_the_jackknife(n, rng):
    x, levels = rng.exponential(size=n), [0, 0.3, 0.5, 0.99]
    left_out = np.array([np.quantile(np.delete(x, row), levels) for row in range(n)])
    expected = [acceleration_of(u) for u in (left_out.mean(0) - left_out).T]
    np.testing.assert_allclose(found(x, jb.stats.quantile(levels)), expected, atol=1e-9)


def test_a_statistic_that_needs_all_rows_says_so(rng):
    fixed = rng.normal(size=20)
    r = jb.bootstrap(rng.normal(size=20), lambda x: x.sum() + (0 * x * fixed).sum(), key=0)
    with pytest.raises(ValueError, match=r"this method leaves rows out.*method='bc'"):
        r.interval("bca")
    assert "95% percentile" in repr(r)
