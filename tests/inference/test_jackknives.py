import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jboot as jb
from tests.helpers import MEANS, A, assert_within, host_mean, plain_mean, uncautioned


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("name", MEANS)
def test_a_mean(name):
    j = jb.jackknife(A, MEANS[name])
    close([j.estimate, j.bias, j.standard_error, j.covariance[0, 0] ** 0.5], [7, 0, 1.456438, 1.456438])
    close(j.pseudovalues, A)
    close(tuple(j.interval(0.9)), stats.ttest_1samp(A, 0).confidence_interval(0.9))
    assert tuple(j.interval(0.95, "less")) == (-np.inf, pytest.approx(j.interval(0.9).high))
    close(jb.jackknife(A, MEANS[name], d=3).standard_error, 1.456438)


@pytest.mark.parametrize(
    "options", [{}, {"method": "generalised"}, {"method": "second-order"}, {"d": 2}, {"tau": -1}]
)
def test_each_removes_the_bias_of_a_variance(options):
    close(jb.jackknife(A, jb.stats.variance, **options).corrected, 25.454545)


@jb.weighted
def variance(x, w):
    return w @ (x - w @ x / w.sum()) ** 2 / w.sum()


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [jb.stats.variance, variance], ids=["built-in", "weighted"])
def test_the_table_of_the_variance(statistic):
    close(jb.jackknife(A, statistic).variance, 38.827949)
    exact = jb.jackknife(A, statistic, method="infinitesimal")
    close([exact.bias, exact.variance, exact.pseudovalues.mean()], [-1.944444, 29.907407, exact.corrected])
    close(jb.jackknife(A, statistic, method="infinitesimal", tau=-1).bias, -2.121212)
    near = jb.jackknife(A, statistic, method="infinitesimal", tau=1e-3)
    np.testing.assert_allclose([near.bias, near.variance], [exact.bias, exact.variance], rtol=1e-3)
    rey = jb.jackknife(A, statistic, weights=np.arange(1, 13))
    close([rey.corrected, rey.variance], [19.390564, 31.351086])


def test_reys_pseudovalues_carry_their_weights():
    w = np.arange(1.0, 13)
    close(jb.jackknife(A, jb.stats.mean, weights=w, tau=0.5).pseudovalues, w * A)


@pytest.mark.slow
def test_groups():
    def statistic(x):
        return jnp.exp(x.mean() / 5)

    found = [
        jb.jackknife(A, statistic, **o).corrected
        for o in ({}, {"groups": 4}, {"groups": 4, "method": "aziz"})
    ]
    close(found, [3.883470, 3.453269, 3.368684])
    frame = pd.DataFrame({"y": A, "g": list("aaabbbcccddd")})
    means = A.reshape(4, 3).mean(1)
    for method in ("ordinary", "aziz"):
        j = jb.jackknife(frame, jb.stats.mean, groups="g", method=method)
        close(j.standard_error, stats.sem(means))
        assert "12 rows in 4 groups" in repr(j)


def test_the_second_order_removes_a_bias_in_one_over_n_squared():
    """The cube of a mean is a V-statistic of degree 3, whose unbiased twin is the U-statistic."""
    unbiased = np.mean([np.prod(three) for three in itertools.combinations(A, 3)])
    close(jb.jackknife(A, lambda x: x.mean() ** 3, method="second-order").corrected, unbiased)


def test_trimming_and_a_second_statistic():
    x = A**2
    close(jb.jackknife(x, jb.stats.mean, trim=0.1).corrected, stats.trim_mean(x, 0.1))
    j = jb.jackknife(x, jb.stats.mean, other=jb.stats.std, ratio=0.5)
    close(j.corrected, 2 * x.mean() - x.std())
    close(j.standard_error, jb.jackknife(x, lambda d: 2 * host_mean(d) - np.asarray(d).std()).standard_error)


def test_samples_and_strata_add_their_variances():
    a, b = A[:5], A[5:] ** 2
    j = jb.jackknife(jb.Independent(a, b), jb.stats.difference(jb.stats.mean))
    close([j.variance, j.degrees_of_freedom], [stats.sem(a) ** 2 + stats.sem(b) ** 2, 10])
    for statistic in (jb.stats.mean, MEANS["weighted"]):
        j = jb.jackknife(np.r_[a, b, 3], statistic, strata=[0] * 5 + [1] * 7 + [2])
        close([j.variance, j.bias], [((5 * stats.sem(a)) ** 2 + (7 * stats.sem(b)) ** 2) / 13**2, 0])


@pytest.mark.parametrize("statistic", [jb.stats.mean, plain_mean], ids=["counts", "picks"])
def test_random_subsets(statistic, rng):
    x = rng.normal(size=40)
    j = jb.jackknife(x, statistic, d=15, key=0)
    assert_within(j.standard_error / stats.sem(x), 1, (2 * 9999) ** -0.5)


def test_two_million_rows_take_a_closed_form(rng):
    x = rng.normal(size=2 * 10**6)
    np.testing.assert_allclose(jb.jackknife(x, jb.stats.mean).standard_error, stats.sem(x))
    with pytest.raises(ValueError, match="limit is 131,072"):
        jb.jackknife(x, host_mean)


def test_a_second_statistic_is_matched_by_name():
    first, second = (lambda d: {"a": d[0], "b": d.sum()}), (lambda d: {"b": d.sum(), "a": d[0]})
    assert jb.jackknife(A, first, other=second, ratio=0.5).bias == {"a": 0, "b": 0}


def test_rows_without_weight_add_no_degrees_of_freedom():
    close(
        tuple(jb.jackknife(A, jb.stats.mean, weights=A < 5).interval()),
        stats.ttest_1samp(A[:5], 0).confidence_interval(),
    )


def test_cautions():
    with pytest.warns(jb.ResamplingWarning, match="does not mean certainty"):
        jb.jackknife([7.0] * 8, jb.stats.mean)
    with pytest.warns(jb.ResamplingWarning, match="may be far off"):
        jb.abc_interval(np.append(A, 500), jb.stats.variance)
    with pytest.warns(jb.ResamplingWarning, match="variance of a quantile"):
        jb.jackknife(A, jb.stats.median)
    with pytest.warns(jb.ResamplingWarning, match="Rounding"):
        jb.jackknife(np.float32(1e6 + A), jb.stats.mean)
    with pytest.warns(jb.ResamplingWarning, match="1 of the 12 pseudovalues"):
        j = jb.jackknife(A, lambda x: 1 / float((np.asarray(x) == 0).sum()))
    assert np.isnan(j.standard_error)


def test_the_gradient_of_a_limit(x64):
    slopes = jax.jit(jax.grad(lambda x: jb.jackknife(x, jb.stats.mean).interval().high))(A)
    close(slopes, 1 / 12 + stats.t.ppf(0.975, 11) * (A - 7) / (132 * stats.sem(A)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "aziz"}, "needs groups"),
        ({"d": 12}, "from 1 to 11"),
        ({"d": 2, "trim": 0.1}, "trim does not apply to the delete-d"),
        ({"ratio": 1}, "not 1"),
        ({"other": jb.stats.median}, "needs a ratio"),
        ({"tau": 0}, "tau must be"),
        ({"groups": 13}, "more than the 12 rows"),
        ({"strata": A > 3, "d": 2}, "no strata"),
        ({"strata": np.arange(12)}, "none can be left out"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message), uncautioned():
        jb.jackknife(A, jb.stats.mean, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["aircondit", "city"])
def test_influence_and_abc_against_r(name, reference):
    table, expected = reference.table(name), reference.expected("fixed_indices")[name]
    data, statistic = (
        ((table["x"], table["u"]), jb.stats.ratio) if name == "city" else (table["hours"], jb.stats.mean)
    )
    j = jb.jackknife(data, statistic)
    close([j.bias, j.standard_error], [expected["jackknife"]["bias"], expected["jackknife"]["se"]])
    close(jb.influence(data, statistic, method="jackknife"), expected["empinf"]["jack"])
    # R takes finite differences with a step of 1e-4: one-sided for the influence, and central for ABC.
    np.testing.assert_allclose(jb.influence(data, statistic), expected["empinf"]["inf"], rtol=3e-4)
    for level, limits in expected["ci"].items():
        with uncautioned():
            found = jb.abc_interval(data, statistic, float(level))
        np.testing.assert_allclose(tuple(found), limits["abc"], rtol=1e-6)


@pytest.mark.slow
def test_abc_of_several_values_is_that_of_each():
    both = jb.weighted(lambda x, w: {"variance": variance(x, w), "mean": w @ x / w.sum()})
    found = jb.bootstrap(A, both, key=0, n_resamples=9).interval("abc")
    for name in ("variance", "mean"):
        close([found.low[name], found.high[name]], tuple(jb.abc_interval(A, getattr(jb.stats, name))))
    for statistic in (jb.stats.median, host_mean):
        with pytest.raises(ValueError, match="needs derivatives by the weights"):
            jb.abc_interval(A, statistic)


def test_the_influence_of_independent_samples():
    a, b = A[:5], A[5:]
    for statistic in (jb.stats.mean, host_mean):
        first, second = jb.influence(jb.Independent(a, b), jb.stats.difference(statistic))
        close(np.append(first, second), np.append(a - a.mean(), b.mean() - b))
