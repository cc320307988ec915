"""Tests by inversion, calibration, transforms, pivots, joint levels, and the choice of B."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jboot as jb
from jboot.schemes import Parametric
from tests.helpers import METHODS, A, assert_share, assert_within, exponential

TEN = np.linspace(0.1, 1.9, 10)


@pytest.fixture(scope="module")
def gamma():
    return jb.bootstrap(TEN, jb.stats.mean, key=0, scheme=Parametric(exponential))


@pytest.fixture(scope="module")
def skewed():
    return jb.bootstrap(A**2 + np.sin(A), jb.stats.mean, key=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_test_rejects_just_outside_its_interval(method, skewed):
    for alternative, ends in {"two-sided": (0, 1), "greater": (0,), "less": (1,)}.items():
        for end in ends:
            limit = skewed.interval(method, 0.9, alternative)[end]
            # A limit may stand on a replicate, which then counts as a tie, or between two.
            assert skewed.test(limit, alternative, method=method).pvalue == pytest.approx(0.1, abs=1e-3)
    assert skewed.test(-1e6, "greater", method=method).pvalue <= 1e-4


def test_a_pvalue_that_is_only_a_bound_says_so():
    with pytest.warns(jb.ResamplingWarning, match="only an upper bound"):
        jb.bootstrap([1.0, 2, 3, 4, 5, 6, 7, 8, 9, 40], jb.stats.mean, key=0).test(1e9)


def test_values_may_be_shaped_like_the_estimate():
    r = jb.bootstrap({"a": A, "b": -A}, jb.stats.mean, key=0)
    found = r.test({"b": -7, "a": 100}, method="percentile").pvalue
    assert found == {"a": pytest.approx(2e-4), "b": 1}
    with pytest.raises(ValueError, match="shaped like the estimate"):
        r.test({"c": 1})
    r = jb.bootstrap(pd.DataFrame({"a": A, "b": -A}), jb.stats.mean, key=0)
    assert r.cdf(pd.Series({"b": -99, "a": 99})).tolist() == [pytest.approx(1), 0]


@pytest.mark.slow
def test_a_test_under_a_null_model(gamma):
    chance = stats.gamma(10, scale=0.1).sf(1.6)
    assert_share(gamma.null_test(1.6, "greater").pvalue * 9999, 9999, chance)
    assert gamma.null_test(99.0).pvalue == pytest.approx(2e-4)
    assert_share(gamma.cdf(1.6) * 9999, 9999, 1 - chance)
    np.testing.assert_allclose(gamma.quantile([0.025, 0.975]), tuple(gamma.interval("percentile")))


@pytest.mark.slow
def test_calibration_finds_the_exact_level_for_an_exponential_mean(gamma):
    """The percentile limit at p is t G(p), for G the gamma's quantile, and the exact one is t / G(1 - p)."""
    law, found = (
        stats.gamma(10, scale=0.1),
        gamma.calibrate("percentile", 0.8, "less", n_outer=2000, n_inner=199),
    )
    assert_within(found.coverage, law.sf(1 / law.ppf(0.8)), found.coverage_error)
    step = 4.5 * np.sqrt(0.16 / 2000)
    assert law.cdf(1 / law.ppf(0.2 + step)) < found.nominal_level < law.cdf(1 / law.ppf(0.2 - step))
    assert tuple(found) == tuple(gamma.interval("percentile", float(found.nominal_level), "less"))


@pytest.mark.slow
def test_a_pivot_needs_no_calibration(gamma):
    found = gamma.calibrate("studentized", 0.8, variance=lambda x: x.mean() ** 2, n_inner=199)
    assert_within([found.coverage, found.nominal_level], 0.8, found.coverage_error)


def test_calibration_says_when_it_runs_out_of_resamples(skewed):
    with pytest.warns(jb.ResamplingWarning, match="raise n_inner"):
        found = skewed.calibrate("basic", n_outer=200, n_inner=20)
    assert found.coverage < 0.95


@pytest.mark.slow
def test_the_stabilising_transform_of_an_exponential_mean_is_the_logarithm(gamma):
    function, inverse = transform = gamma.stabilising_transform(variance=lambda x: x.mean() ** 2 / 10)
    points = np.array([0.5, 1, 1.5, 2])
    np.testing.assert_allclose(function(points), 10**0.5 * np.log(points), atol=1e-3)
    np.testing.assert_allclose(inverse(function(points)), points)
    found = gamma.interval("basic", transform=transform)
    assert_within(tuple(found), [0.58532, 2.08534], found.monte_carlo_error)


@pytest.mark.slow
def test_each_value_gets_a_transform_of_its_own():
    r = jb.bootstrap(np.c_[A**2, -3 * A**2], jb.stats.mean, key=0, n_resamples=999)
    low, high = r.interval("studentized", transform=r.stabilising_transform())
    np.testing.assert_allclose([low[1], high[1]], [-3 * high[0], -3 * low[0]], rtol=1e-6)


@pytest.mark.slow
def test_the_pivot_check(gamma):
    assert not gamma.pivot_check().is_pivot
    logged = gamma.pivot_check(transform="log")
    assert logged.is_pivot
    law, p = stats.gamma(10, scale=0.1), np.array([0.05, 0.5, 0.95])
    points = law.ppf(p)
    assert_within(
        logged.quantiles, np.log(points), np.sqrt(p * (1 - p) / 40_000) / (law.pdf(points) * points)
    )
    assert gamma.pivot_check("studentized", variance=lambda x: x.mean() ** 2).is_pivot


@pytest.mark.slow
def test_simultaneous_limits_of_independent_means_are_sidaks(rng):
    r = jb.bootstrap(jb.Independent(*rng.normal(size=(4, 16))), jb.stats.mean, key=0, n_resamples=40_000)
    for method, alternative in [("percentile", "two-sided"), ("basic", "less"), ("symmetric", "two-sided")]:
        found = r.interval(method, 0.8, alternative, simultaneous=True)
        expected = r.interval(method, 0.8**0.25, alternative)
        assert_within(found.high, expected.high, expected.monte_carlo_error[1])
    assert "simultaneous BCa" in repr(r.summary(simultaneous=True))


@pytest.mark.slow
def test_copies_of_a_value_cost_nothing(x64):
    def limits(x, simultaneous, level=0.9):
        r = jb.bootstrap(x, jb.stats.mean, key=0, n_resamples=999)
        return r.interval("percentile", level, simultaneous=simultaneous).low

    x = np.outer(A + np.sin(A), [1, 2, -3])
    assert (limits(x, False, 0.902) <= limits(x, True)).all()  # one replicate more in each tail
    assert (limits(x, True) <= limits(x, False)).all()
    np.testing.assert_allclose(jax.jit(limits, static_argnums=1)(x, True), limits(x, True))


def test_planning_b():
    assert [jb.resamples_needed(0.05), jb.resamples_needed(n_rows=30)] == [200, 1102]
    with pytest.raises(ValueError, match="precision must be positive"):
        jb.resamples_needed(0)


def test_a_run_extends_itself_to_a_precision():
    start = jb.bootstrap(A + np.sin(A), jb.stats.mean, key=0, n_resamples=50)
    r = start.extend_until(0.02, "percentile")
    assert max(r.interval("percentile").monte_carlo_error) <= 0.02 * r.standard_error
    assert (r.replicates[:50] == start.replicates).all()
    assert 0.5 < r.resamples_needed(0.02, "percentile") / jb.resamples_needed(0.02, level=0.95) < 2
    assert r.resamples_needed(0.01, level=None) == pytest.approx(5000, rel=0.15)
    with pytest.warns(jb.ResamplingWarning, match="max_resamples=1,000"):
        assert start.extend_until(0.001, level=None, max_resamples=1000).n_resamples == 1000
