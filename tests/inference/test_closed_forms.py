"""The exact law of a quantile, distances between laws, and the probability of the null."""

import itertools

import hypothesis
import hypothesis.strategies as st
import numpy as np
import pytest
from scipy import stats

import jboot as jb
from tests.helpers import A, assert_within, uncautioned


@hypothesis.given(
    st.lists(st.integers(0, 6), min_size=2, max_size=5), st.sampled_from([0, 0.1, 0.25, 0.5, 0.9, 1])
)
def test_the_law_of_a_quantile_equals_enumeration(x, q):
    every = np.quantile(list(itertools.product(x, repeat=len(x))), q, axis=1)
    with uncautioned():
        r = jb.quantile_law(x, q)
    np.testing.assert_allclose(
        [r.estimate + r.bias, r.standard_error], [every.mean(), every.std()], atol=1e-7
    )
    for point in np.unique(every.round(9)):
        assert r.cdf(point + 1e-6) == pytest.approx((every <= point + 1e-6).mean())


def test_the_law_of_a_quantile_of_many_rows(rng):
    x = rng.normal(size=10**5)
    r = jb.quantile_law(x, 0.3)
    ranks = stats.norm.ppf([0.025, 0.975]) * np.sqrt(0.21 * 10**5) + 30_000
    np.testing.assert_allclose(np.sort(x).searchsorted(tuple(r.interval())), ranks, atol=3)
    drawn = jb.bootstrap(A, jb.stats.median, key=0)
    assert_within(drawn.standard_error, jb.quantile_law(A).standard_error, drawn.monte_carlo_error)
    with pytest.raises(ValueError, match="do not come from weights"):
        r.weights(0)


SAMPLES = st.lists(st.integers(-9, 9), min_size=1, max_size=12)


@hypothesis.given(SAMPLES, SAMPLES)
def test_distances_of_samples(a, b):
    gaps = np.sort(a).repeat(len(b)) - np.sort(b).repeat(len(a))
    cdfs = [(np.array(own)[:, None] <= np.arange(-9, 10)).mean(0) for own in (a, b)]
    assert jb.sup_distance(a, b) == pytest.approx(abs(cdfs[0] - cdfs[1]).max())
    assert jb.mallows_distance(a, b, 1) == pytest.approx(stats.wasserstein_distance(a, b))
    assert jb.mallows_distance(a, b) == pytest.approx(np.sqrt((gaps**2).mean()))


def test_distances_from_a_formula_and_of_runs():
    law = stats.norm(6, 5)
    assert jb.sup_distance(A, law) == pytest.approx(stats.kstest(A, law.cdf).statistic)
    assert jb.mallows_distance([2.0, 2.0], law) == pytest.approx(np.hypot(4, 5))
    assert jb.sup_distance([0, 1], stats.bernoulli(0.5)) == jb.sup_distance([0.1 + 0.2, 1], [0.3, 1]) == 0
    exact = jb.quantile_law([1.0, 2.0, 9.0])
    same = np.repeat([1.0, 2.0, 9.0], [7, 13, 7])
    assert jb.sup_distance(exact, same) + jb.mallows_distance(exact, same) < 1e-12
    with pytest.raises(ValueError, match="missing value"):
        jb.sup_distance([1, np.nan], A)


def test_the_probability_of_the_null():
    worst, given = jb.null_probability(0.05, n=20), jb.null_probability(0.05, effect=0.5, n=20)
    np.testing.assert_allclose(
        [worst.effect, worst.given_equal, given.least_given_equal],
        [0.3678005, 0.2054176, 0.2054176],
        atol=1e-7,
    )
    assert worst.least_given_at_most == pytest.approx(1 / 21, abs=1e-12)
    found = given.given_equal, given.given_at_most, jb.null_probability(0.01).given_equal, worst.bound
    np.testing.assert_allclose(found, [0.235411, 0.064699, 0.062623, 0.289350], atol=1e-6)


def test_a_large_pvalue_leaves_the_prior():
    found = jb.null_probability([0.5, 0.9, 1], prior=0.3)
    np.testing.assert_allclose([found.given_equal, found.bound], 0.3)
    with pytest.raises(ValueError, match="pvalue must be above 0"):
        jb.null_probability(5)
