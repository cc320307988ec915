"""`jit`, `vmap` and `grad` through a whole call."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jboot as jb
from tests.helpers import MEANS, METHODS, A, plain_mean, slow, uncautioned, weighted_mean

X = np.random.default_rng(1).exponential(size=(23, 2))
KEY = 3


def run(x, statistic=jb.stats.mean, key=KEY, **options):
    return jb.bootstrap(x, statistic, key=key, n_resamples=299, **options)


def assert_gradient(function, x, step=1e-7):
    """Against central differences along random directions, and under `jit`."""
    value, gradient = jax.jit(jax.value_and_grad(function))(x)
    assert value == pytest.approx(function(x), rel=1e-10)
    for direction in np.random.default_rng(0).normal(size=(2, *np.shape(x))):
        slope = (function(x + step * direction) - function(x - step * direction)) / (2 * step)
        assert np.vdot(gradient, direction) == pytest.approx(slope, rel=1e-6, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_gradient_of_each_interval(method, x64):
    assert_gradient(lambda x: (lambda low, high: low + 2 * high)(*run(x).interval(method, 0.8)), X[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "statistic",
    [
        *slow(jb.stats.std, jb.stats.quantile(0.33), jb.stats.trimmed_mean(0.2), jb.stats.correlation),
        *slow(jb.stats.kurtosis, jb.stats.gini_mean_difference, jb.stats.ratio, plain_mean),
        weighted_mean,
    ],
    ids=lambda statistic: statistic.__name__,
)
def test_the_gradient_of_each_kind_of_statistic(statistic, x64):
    def summaries(x):
        r = run(x, statistic)
        return (r.standard_error + r.bias + r.interval("bca", 0.6).high).sum()

    assert_gradient(summaries, X)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"transform": "log"}, {"n_inner": 20}, {"variance": jb.stats.variance}], ids=str
)
def test_the_gradient_of_studentized_options(options, x64):
    assert_gradient(lambda x: run(x).interval("studentized", **options).high, X[:, 0])


@pytest.mark.slow
def test_the_gradient_by_a_closed_over_parameter(x64):
    def limit(power):
        return run(X[:, 0], jb.weighted(lambda x, w: weighted_mean(x**power, w))).interval(level=0.8).low

    assert_gradient(limit, np.float64(1.5))


@pytest.mark.slow
def test_the_gradient_by_sampling_weights_with_strata_and_clusters(x64):
    def limit(weights):
        scheme = jb.schemes.IID(weights=weights, clusters=np.arange(23) // 2, strata=np.arange(23) // 12)
        return run(X[:, 0], scheme=scheme).interval(level=0.8).low

    assert_gradient(limit, X[:, 1])
    assert np.isfinite(jax.grad(limit)(np.r_[0, X[1:, 1]])).all()


@pytest.mark.slow
def test_the_gradient_on_a_large_sample(rng, x64):
    """A step moves a mean of so many rows 200 times less, so a longer one keeps it clear of rounding."""
    assert_gradient(lambda x: run(x).interval("bca", 0.8).high, rng.exponential(size=40_000), step=1e-5)


@pytest.mark.slow
def test_the_gradient_with_independent_samples(x64):
    def error(a):
        return run(jb.Independent(a, A), jb.stats.difference(jb.stats.mean)).standard_error

    assert_gradient(error, X[:, 0])


def test_failed_replicates_do_not_spoil_the_gradient(x64):
    def error(y):
        return run((y, np.arange(23.0) // 21), lambda d: (d[0] * d[1]).sum() / d[1].sum()).standard_error

    with uncautioned():
        assert_gradient(error, X[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["normal", "bca", "symmetric-t"])
def test_constant_data_have_a_finite_gradient_without_jit(method):
    gradient = jax.grad(lambda x: run(x).standard_error + run(x).interval(method).low)(jnp.ones(9))
    assert np.isfinite(gradient).all()


@pytest.mark.slow
def test_forward_and_second_derivatives(x64):
    def variance(x):
        return run(x).standard_error ** 2

    w = run(A).weights(slice(None))
    np.testing.assert_allclose(jax.hessian(variance)(A), 2 * np.cov(w.T) / 144, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["built-in", "weighted", "plain"])
def test_float32_gradients_with_x64_off(form):
    def limit(x):
        return run(x, MEANS[form]).interval("percentile").low

    gradient = jax.grad(limit)(jnp.asarray(X[:, 0]))
    assert gradient.dtype == jnp.float32
    assert gradient.sum() == pytest.approx(1, rel=1e-5)  # a shift of the data shifts the limit


@pytest.mark.slow
def test_a_result_returned_from_jit_is_an_ordinary_result(x64):
    traced, plain = jax.jit(run)(X), run(X)
    np.testing.assert_allclose(traced.replicates, plain.replicates)
    np.testing.assert_allclose(traced.extend(5).interval(level=0.8), plain.extend(5).interval(level=0.8))
    np.testing.assert_allclose(jax.jit(lambda r: r.interval(level=0.8))(plain), plain.interval(level=0.8))
    assert repr(traced) == repr(plain)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["built-in", "weighted", "plain"])
def test_vmap_over_data_and_keys(form, x64):
    keys = jax.random.split(jax.random.key(0), 2)
    batch = jax.vmap(lambda x, key: run(x, MEANS[form], key))(X.T, keys)
    inside = jax.vmap(lambda x, key: run(x, MEANS[form], key).interval(level=0.8))(X.T, keys)
    for index, key in enumerate(keys):
        single = run(X[:, index], MEANS[form], key)
        np.testing.assert_allclose(batch.replicates[index], single.replicates)
        assert batch.standard_error[index] == pytest.approx(single.standard_error)
        for interval in (inside, batch.interval(level=0.8)):
            assert interval.high[index] == pytest.approx(single.interval(level=0.8).high)
    assert "batch of shape (2,)" in repr(batch)


@pytest.mark.slow
def test_a_nan_data_set_in_a_batch_fails_alone():
    batch = jax.vmap(run)(jnp.asarray(X.T).at[1, 4].set(jnp.nan))
    assert batch.n_failed[0] == 0 < batch.n_failed[1]
    np.testing.assert_array_equal(np.isnan(batch.interval().low), [False, True])


def test_known_data_inside_jit_give_constants():
    assert jax.jit(lambda: run(A).interval(level=0.8).low)() == pytest.approx(run(A).interval(level=0.8).low)


@pytest.mark.slow
def test_a_backward_pass_does_not_store_the_weights():
    def error(x):
        return jb.bootstrap(x, weighted_mean, key=0, n_resamples=20_000).standard_error

    memory = jax.jit(jax.grad(error)).lower(jnp.ones(5000)).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 20_000 * 5000 / 10
