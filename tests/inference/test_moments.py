"""Bias, variance and their Monte Carlo errors, against closed forms and exact enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jboot as jb
from tests.helpers import A, assert_share, assert_within, uncautioned

EXP_OF_MEAN = jb.weighted(lambda x, w: jnp.exp(w @ x / w.sum()))


def test_summaries_are_those_of_the_replicates(rng):
    r = jb.bootstrap(rng.exponential(size=(20, 3)), jb.stats.variance, key=0)
    np.testing.assert_allclose(r.standard_error, r.replicates.std(0, ddof=1))
    np.testing.assert_allclose(r.bias, r.replicates.mean(0) - r.estimate)
    np.testing.assert_allclose(r.corrected, 2 * r.estimate - r.replicates.mean(0))
    np.testing.assert_allclose(r.covariance, np.cov(r.replicates.T))


def test_the_exact_variance_of_a_mean():
    r = jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=10**6)
    assert_within(r.standard_error, np.sqrt(1.944444), r.monte_carlo_error)
    assert_within(r.bias, 0, r.standard_error / 1000)


def test_the_enumerated_law_of_a_trimmed_mean():
    r = jb.bootstrap(A, jb.stats.trimmed_mean(0.25), key=0, n_resamples=10**6)
    assert_within(r.standard_error, 1.9924562, r.monte_carlo_error)
    assert_within(r.bias, 0.0590799, r.standard_error / 1000)
    assert tuple(r.interval("percentile")) == pytest.approx((3, 32 / 3), abs=1e-6)
    assert_share((r.replicates < r.estimate - 1e-9).sum(), 10**6, 0.475327)
    assert_share((np.abs(r.replicates - r.estimate) < 1e-9).sum(), 10**6, 0.026146)


@pytest.mark.slow
def test_the_exact_moments_of_a_lognormal_median(rng):
    x = rng.normal(3, 3, 50)
    r = jb.bootstrap(x, EXP_OF_MEAN, key=0, n_resamples=250_000)
    first, second = (np.exp(k * x / 50).mean() ** 50 for k in (1, 2))
    assert_within(r.estimate + r.bias, first, r.standard_error / 500)
    assert_within(r.standard_error, np.sqrt(second - first**2), r.monte_carlo_error)


def over_samples(summarise, samples):
    keys = jax.random.split(jax.random.key(0), len(samples))
    each = jax.jit(lambda *both: jax.lax.map(lambda a: summarise(*a), both))
    return jax.tree.map(np.asarray, each(samples, keys))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "bias", "rmse", "tolerances"),
    [(20, -1.00, 14.69, (0.8, 1.5)), (50, -0.140, 8.87, (0.4, 0.6)), (100, -0.033, 6.16, (0.26, 0.3))],
)
def test_the_bias_correction_of_praskova(n, bias, rmse, tolerances, rng, x64):
    def corrected(x, key):
        return jb.bootstrap(x, EXP_OF_MEAN, key=key, n_resamples=500).corrected

    errors = over_samples(corrected, rng.normal(3, 3, (10**4, n))) - np.exp(3)
    assert errors.mean() == pytest.approx(bias, abs=tolerances[0])
    assert np.sqrt((errors**2).mean()) == pytest.approx(rmse, abs=tolerances[1])


@pytest.mark.slow
@pytest.mark.parametrize(("n", "expected"), [(50, 10.54), (200, 4.49), (500, 2.75)])
def test_the_mean_bootstrap_sd_of_praskova(n, expected, rng, x64):
    def error(x, key):
        return jb.bootstrap(x, EXP_OF_MEAN, key=key, n_resamples=200).standard_error

    assert over_samples(error, rng.normal(3, 3, (10**4, n))).mean() == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
def test_the_overall_variances_of_tomic(rng, x64):
    def summarise(x, key):
        r = jb.bootstrap(x, jb.stats.mean, key=key, n_resamples=199)
        return r.bias, r.standard_error**2, r.interval("percentile", 0.95, "less").high - r.estimate

    variances = [values.var() for values in over_samples(summarise, rng.normal(size=(10**4, 20)))]
    assert variances == pytest.approx([2.33e-4, 2.67e-4, 4.61e-3], rel=0.1)


@pytest.mark.slow
def test_the_variance_of_a_variance_uses_the_kurtosis_of_the_replicates(x64):
    def variance(x, key):
        return jb.bootstrap(x, jb.stats.mean, key=key, n_resamples=50).standard_error ** 2

    found = over_samples(variance, np.tile([0.0] * 7 + [1, 1, 10], (50_000, 1)))
    assert found.var() == pytest.approx(0.0387, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["se", "normal", "basic", "percentile", "bc", "bca", "studentized", "symmetric"]
)
def test_monte_carlo_errors_match_the_spread_over_keys(method, rng):
    x, n_keys = rng.exponential(size=30), 300

    def of_key(key):
        r = jb.bootstrap(x, jb.stats.mean, key=key, n_resamples=3999)
        if method == "se":
            return [r.standard_error], [r.monte_carlo_error]
        interval = r.interval(method, 0.9)
        return tuple(interval), interval.monte_carlo_error

    with uncautioned():
        values, claimed = np.swapaxes(list(map(of_key, range(n_keys))), 0, 1)
    spread = values.std(0, ddof=1)
    assert_within(claimed.mean(0), spread, spread / np.sqrt(2 * n_keys), stats.sem(claimed))
