"""Exact enumeration and importance resampling, whose replicates count unequally."""

import itertools

import jax
import numpy as np
import pytest

import jboot as jb
from jboot.schemes import Exact, Importance
from tests.helpers import METHODS, A, assert_within, plain_mean, uncautioned


def sums_law(x):
    law = np.ones(1)
    for _ in x:
        law = np.convolve(law, np.bincount(x.astype(int)) / len(x))
    return law


@pytest.mark.slow
def test_the_exact_bootstrap_of_the_trimmed_mean():
    r = jb.bootstrap(A, jb.stats.trimmed_mean(0.25), scheme=Exact())
    assert r.n_resamples == 1_352_078
    below, up_to = r.cdf(41 / 6 - 1e-3), r.cdf(41 / 6)
    found = r.bias, r.standard_error, *r.interval("percentile"), below, up_to - below
    np.testing.assert_allclose(found, [0.0590799, 1.9924562, 3, 32 / 3, 0.475327, 0.026146], atol=1e-6)
    assert (r.monte_carlo_error, *r.interval("percentile").monte_carlo_error) == (0, 0, 0)


@pytest.mark.slow
def test_the_exact_variance_of_the_mean():
    assert jb.bootstrap(A, jb.stats.mean, scheme=Exact()).covariance == pytest.approx(1.944444, abs=1e-6)


@pytest.mark.slow
def test_the_exact_law_of_a_mean_is_a_convolution():
    r = jb.bootstrap(A[:10], jb.stats.mean, scheme=Exact())
    assert r.n_resamples == 92_378
    law = sums_law(A[:10])
    np.testing.assert_allclose(
        np.bincount(np.round(10 * r.replicates).astype(int), r.probabilities), law, atol=1e-15
    )
    np.testing.assert_allclose([r.standard_error**2, r.covariance[0, 0]], A[:10].var() / 10)
    test = r.test(3.0, "greater", method="percentile")
    assert test.exact
    np.testing.assert_allclose(test.pvalue, law[:31].sum())
    with pytest.raises(ValueError, match="every resample is there already"):
        r.extend(1)


def test_exact_strata_and_samples_equal_brute_force():
    a, b, strata = np.array([1.0, 7, 2, 11, 4]), np.array([0.5, 3.0]), np.array([0, 1, 0, 1, 0])
    scheme = Exact(strata=jb.Independent(strata, None))
    r = jb.bootstrap(
        jb.Independent(a, b), lambda d: d[0][1] * d[0][3] + d[0].sum() ** 2 * d[1].sum(), scheme=scheme
    )
    pools = [a[strata == own] for own in strata] + [b, b]
    every = np.array([x[1] * x[3] + sum(x[:5]) ** 2 * sum(x[5:]) for x in itertools.product(*pools)])
    assert r.n_resamples == 10 * 3 * 3
    np.testing.assert_allclose([r.estimate + r.bias, r.standard_error], [every.mean(), every.std()])


def test_too_many_to_enumerate():
    with pytest.raises(ValueError, match="77,558,760 distinct resamples, and the limit"):
        jb.bootstrap(np.arange(15.0), jb.stats.mean, scheme=Exact())


@pytest.fixture(scope="module")
def tilted():
    return Importance.for_tail(jb.influence(A, jb.stats.mean), 0.025)


def test_a_tail_by_importance_resampling(tilted):
    exact = sums_law(A)[:52].sum()
    assert exact == pytest.approx(0.024749, abs=1e-6)
    r = jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=10**5, scheme=tilted)
    assert r.cdf(51 / 12) == pytest.approx(exact, abs=0.0005)
    terms = r.probabilities * 10**5 * (r.replicates <= 51.5 / 12)
    assert exact * (1 - exact) / terms.var() == pytest.approx(17, abs=1)


@pytest.mark.slow
def test_every_summary_honours_the_masses(tilted):
    x = A + np.sqrt(np.arange(12))  # off the lattice, so that a limit's error is not a whole step
    runs = [
        jb.bootstrap(x, jb.stats.mean, key=key, n_resamples=50_000, scheme=s)
        for key, s in enumerate([tilted, None])
    ]
    r, plain = runs
    assert r.replicates.mean() < r.estimate - r.standard_error
    assert_within(r.standard_error, np.sqrt(x.var() / 12), r.monte_carlo_error)
    np.testing.assert_allclose(r.covariance, r.standard_error**2)
    np.testing.assert_allclose(r.bias, r.probabilities @ r.replicates - r.estimate)
    for method in METHODS:
        found, expected = (run.interval(method) for run in runs)
        assert_within(tuple(found), tuple(expected), found.monte_carlo_error, expected.monte_carlo_error)
    assert (
        r.interval("percentile").monte_carlo_error[0] < plain.interval("percentile").monte_carlo_error[0] / 2
    )


@pytest.mark.slow
def test_the_monte_carlo_errors_of_importance_resampling_are_true(tilted):
    x, found, claimed = A + np.sqrt(np.arange(12)), [], []
    for key in range(200):
        with uncautioned():
            r = jb.bootstrap(x, jb.stats.mean, key=key, n_resamples=2000, scheme=tilted)
        interval = r.interval("percentile", 0.975, "greater")
        found.append(interval.low)
        claimed.append(interval.monte_carlo_error[0])
    assert_within(np.std(found) / np.mean(claimed), 1, 400**-0.5)


@pytest.mark.slow
def test_importance_resampling_extends_and_passes_through_jit(x64):
    def run(x, count):
        return jb.bootstrap(x, plain_mean, key=1, n_resamples=count, scheme=Importance(20 + A))

    whole = run(A, 300)
    np.testing.assert_allclose(run(A, 100).extend(200).probabilities, whole.probabilities)
    traced = jax.jit(lambda x: (r := run(x, 300)).standard_error + r.quantile(0.1))(A)
    np.testing.assert_allclose(traced, whole.standard_error + whole.quantile(0.1))


def test_uneven_weights_warn_and_never_give_a_pvalue_of_zero():
    with pytest.warns(jb.ResamplingWarning, match="worth about"):
        r = jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=999, scheme=Importance(np.exp(A / 3)))
    assert r.null_test(-1, "less").pvalue == 1 / 1000


@pytest.mark.slow
def test_failures_are_reported_by_their_probability():
    with pytest.warns(jb.ResamplingWarning, match=r"Their probability is 1\.56%"):
        jb.bootstrap(A[:4], jb.stats.skewness, scheme=Exact())


def test_a_row_that_cannot_be_drawn_is_refused():
    with pytest.raises(ValueError, match="row 0 is not"):
        jb.bootstrap(A, jb.stats.mean, scheme=Importance(A))
