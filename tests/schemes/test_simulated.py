"""Parametric, semiparametric and smoothed resamples, and the sieve."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.regression.linear_model import yule_walker

import jboot as jb
from jboot.schemes import Parametric, Semiparametric, Sieve, Smoothed
from tests.helpers import MEANS, RARE, A, assert_share, assert_within, exponential

TEN = np.linspace(0.1, 1.9, 10)


@pytest.mark.slow
def test_the_limits_of_an_exponential_mean():
    scheme = Parametric(exponential, score=lambda x: (x - 1).sum())
    r = jb.bootstrap(TEN, jb.stats.mean, key=0, n_resamples=10**5, scheme=scheme)
    assert stats.kstest(r.replicates, stats.gamma(10, scale=0.1).cdf).pvalue > RARE
    assert_within(
        r.acceleration, 1 / (3 * 10**0.5), (15 / 10**5) ** 0.5 / 6
    )  # a skewness's variance is 11 / B
    for found, expected in [
        (r.interval("basic", transform="log"), (0.58532, 2.08534)),
        (r.interval(), (0.58528, 2.08561)),
    ]:
        assert_within(tuple(found), expected, found.monte_carlo_error)
    assert r.interval().method == "bca"
    with pytest.raises(ValueError, match="do not come from weights"):
        r.weights(0)


@pytest.mark.slow
def test_the_rate_of_an_exponential_law():
    x = np.linspace(0.5, 1.5, 100) / 2.91
    r = jb.bootstrap(x, lambda d: 1 / d.mean(), key=0, n_resamples=2000, scheme=Parametric(exponential))
    np.testing.assert_allclose(tuple(r.interval("basic")), [2.2435, 3.4056], atol=0.09)
    assert r.standard_error == pytest.approx(0.2969, abs=0.02)
    with pytest.raises(ValueError, match="score"):
        r.interval("bca")


def normal(key, x):
    return x.mean() + x.std() * jax.random.normal(key, x.shape, x.dtype)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "law", "coverage"), [(normal, "normal", 0.9041), (exponential, "exponential", 0.8989)]
)
def test_the_coverage_of_symmetric_intervals(simulate, law, coverage, rng):
    def limits(x, key):
        return tuple(
            jb.bootstrap(x, jnp.mean, key=key, n_resamples=199, scheme=Parametric(simulate)).interval(
                "symmetric"
            )
        )

    samples = 1 + rng.normal(size=(2000, 10)) if law == "normal" else rng.exponential(size=(2000, 10))
    low, high = jax.jit(jax.vmap(limits))(samples, jnp.arange(2000))
    assert_share(int(((low < 1) & (high > 1)).sum()), 2000, coverage)


@pytest.mark.slow
def test_every_engine_sees_the_same_simulated_data():
    runs = [
        jb.bootstrap(TEN, f, key=0, n_resamples=20, scheme=Parametric(exponential)) for f in MEANS.values()
    ]
    for r in runs:
        np.testing.assert_allclose(r.replicates, runs[0].replicates)


@pytest.mark.slow
def test_simulated_data_are_studentized_by_their_own_influences():
    r = jb.bootstrap(TEN, jb.stats.mean, key=0, n_resamples=99, scheme=Parametric(exponential))
    np.testing.assert_allclose(
        tuple(r.interval("studentized")), tuple(r.interval(variance=jb.stats.variance))
    )


def test_a_simulator_in_numpy_may_write_into_a_frames_columns():
    def simulate(generator, data):
        data["y"][:] = generator.poisson(data["x"])
        return data

    frame = pd.DataFrame(
        {"x": A, "y": A.astype(int), "name": list("abcdefghijkl"), "id": 2**60 + np.arange(12)}
    )
    scheme = Parametric(simulate, generator="numpy")
    r = jb.bootstrap(
        frame,
        lambda d: d.y.sum() + len(d.name.iloc[0]) * d.id.diff().min(),
        key=0,
        n_resamples=400,
        scheme=scheme,
    )
    assert_within(r.replicates.mean(), 85, (84 / 400) ** 0.5)
    assert_within(r.standard_error, 84**0.5, r.monte_carlo_error)
    assert frame.y.tolist() == A.tolist()
    assert (r.extend(5).replicates[:400] == r.replicates).all()


def test_a_misspelt_column_is_not_dropped():
    scheme = Parametric(lambda key, d: (exponential(key, d[0]), {"Z": d[1]["z"] + 1}))
    with pytest.raises(ValueError, match="'Z'"):
        jb.bootstrap((A, {"z": A}), jb.stats.mean, scheme=scheme)


@pytest.mark.slow
def test_whole_numbers_are_widened_to_hold_what_is_simulated():
    scheme = Parametric(lambda key, x: x.astype(float) + jax.random.uniform(key, x.shape))
    r = jb.bootstrap([1, 2, 3], lambda x: x[0], key=0, n_resamples=999, scheme=scheme)
    assert stats.kstest(r.replicates - 1, "uniform").pvalue > RARE


@pytest.mark.slow
def test_the_gradient_by_a_simulators_parameter(x64):
    def error(scale):
        scheme = Parametric(lambda key, x: scale * exponential(key, x))
        return jb.bootstrap(TEN, jb.stats.mean, key=0, n_resamples=50, scheme=scheme).standard_error

    value, slope = jax.jit(jax.value_and_grad(error))(2.0)
    np.testing.assert_allclose(slope, value / 2)


@pytest.mark.parametrize(
    ("simulate", "message"),
    [
        (lambda key, x: exponential(key, x)[1:], "shape"),
        (lambda key, x: x, "unchanged"),
        (lambda key, x: x + np.random.default_rng(0).normal(size=10), "ignores its key"),
    ],
)
def test_bad_simulators(simulate, message):
    with pytest.raises(ValueError, match=message):
        jb.bootstrap(TEN, jb.stats.mean, scheme=Parametric(simulate))


@pytest.mark.parametrize("model", ["location-scale", "multiplicative"])
def test_semiparametric_groups_are_rebuilt_from_one_pool(model):
    a, b = A[1:6], 10 * A[5:]
    r = jb.bootstrap(jb.Independent(a, b), lambda d: d[1][0], key=0, scheme=Semiparametric(model))
    if model == "multiplicative":
        expected = b.mean() * np.append(a / a.mean(), b / b.mean())
    else:
        pool = [(y - y.mean()) / (y.std(ddof=1) * np.sqrt(1 - 1 / len(y))) for y in (a, b)]
        expected = b.mean() + b.std(ddof=1) * np.concatenate(pool)
    np.testing.assert_allclose(np.unique(r.replicates.round(8)), np.unique(expected.round(8)))
    assert_within(r.standard_error, expected.std(), r.monte_carlo_error)


def test_a_group_without_spread_is_named():
    with pytest.raises(ValueError, match="row 2 has one row, or no variance"):
        jb.bootstrap([1.0, 2, 3, 3], jb.stats.mean, scheme=Semiparametric(groups=list("aabb")))


@pytest.mark.slow
@pytest.mark.parametrize("shrink", [True, False])
def test_smoothing_keeps_the_shape_of_the_covariance(shrink):
    x = np.c_[A, np.sqrt(A) + A % 2]
    r = jb.bootstrap(x, jb.stats.mean, key=0, scheme=Smoothed(0.8, shrink=shrink))
    expected = np.cov(x.T, ddof=0) / 12 * (1 if shrink else 1.64)
    assert_within(r.covariance, expected, expected * (3 / 9999) ** 0.5)
    assert len(np.unique(r.replicates[:, 0])) == 9999


@pytest.mark.slow
def test_smoothing_does_not_move_an_interval_off_a_skewed_median(rng, compilations):
    runs = (
        jb.bootstrap(x, jb.stats.median, key=i, n_resamples=99, scheme=Smoothed())
        for i, x in enumerate(rng.lognormal(size=(100, 60)))
    )
    covered = [low < 1 < high for low, high in (r.interval(level=0.9) for r in runs)]
    assert np.mean(covered) > 0.9 - 4.5 * (0.09 / 100) ** 0.5
    assert len(compilations) < 10


@pytest.mark.slow
def test_the_sieve_has_the_long_run_variance_of_its_fit(rng):
    x = 50 + signal.lfilter([1], [1, -0.9, 0.4], rng.normal(size=400))
    r = jb.bootstrap(x, jb.stats.mean, key=0, n_resamples=3000, scheme=Sieve())
    assert "order 2" in repr(r)
    ar = np.append(1, -yule_walker(x, 2, method="mle", result_object=False)[0])
    response = signal.lfilter([1], ar, np.r_[np.ones(400), np.zeros(100)]) / 400
    expected = np.convolve(x, ar, "valid").std() * np.linalg.norm(response)
    assert_within(r.standard_error, expected, r.monte_carlo_error)


@pytest.mark.slow
def test_a_vector_sieve_keeps_which_series_leads(rng):
    noise = rng.normal(size=(301, 2))
    x = np.c_[noise[1:, 0], noise[:-1, 0] + noise[1:, 1] / 2]
    r = jb.bootstrap(x, lambda d: (d[:-1] * d[1:, ::-1]).mean(0), key=0, n_resamples=500, scheme=Sieve(1))
    assert (abs(r.bias) < r.standard_error / 2).all()
    with pytest.raises(ValueError, match="zero variance"):
        jb.bootstrap(np.ones(50), jb.stats.mean, scheme=Sieve())
