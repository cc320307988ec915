import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jboot as jb
from tests.helpers import METHODS, A, expanded, uncautioned


@pytest.mark.parametrize("dtype", [np.float64, np.int64, np.int32])
@pytest.mark.parametrize("statistic", [jb.stats.std(ddof=1), lambda x: jnp.std(x, ddof=1)])
def test_offset_data_keep_their_spread_with_x64_off(statistic, dtype):
    with jax.numpy_dtype_promotion("standard"):
        r = jb.bootstrap((1e9 + np.arange(5)).astype(dtype), statistic, key=0, n_resamples=20)
    assert r.estimate == pytest.approx(np.sqrt(2.5), rel=1e-12)
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
@pytest.mark.parametrize("n", [1000, 200_000])
@pytest.mark.parametrize(("statistic", "peer"), [(jb.stats.mean, np.mean), (jb.stats.variance, np.var)])
def test_float32_sums_stay_accurate_on_offset_data(statistic, peer, n, rng):
    x = (1000 + rng.normal(size=n)).astype(np.float32)
    r = jb.bootstrap(x, statistic, key=0, n_resamples=8)
    assert r.replicates.dtype == np.float32
    expected = [peer(expanded(x.astype(float), w)) for w in r.weights(slice(None))]
    # Pairwise sums lose about log2(n) roundings at worst.
    np.testing.assert_allclose(r.replicates, expected, rtol=np.log2(n) * np.finfo(np.float32).eps)


@pytest.mark.slow
def test_an_outlier_does_not_spoil_the_resamples_that_lack_it():
    x = np.r_[A, 1e12]
    r = jb.bootstrap(x, jb.stats.variance, key=0, n_resamples=30)
    np.testing.assert_allclose(r.replicates, [expanded(x, w).var() for w in r.weights(slice(None))], 1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [0.7, 1e-100, 1e100])
def test_limits_scale_with_the_data(method, scale):
    x = np.arange(1.0, 9)
    with uncautioned():
        plain, scaled = (jb.bootstrap(x * s, jb.stats.mean, key=0).interval(method) for s in (1, scale))
    np.testing.assert_allclose(tuple(scaled), np.multiply(tuple(plain), scale), 1e-9)


@pytest.mark.slow
def test_jax_arrays_keep_their_own_type(x64):
    assert jb.bootstrap(jnp.asarray(A, jnp.float32), jb.stats.median, key=0).replicates.dtype == jnp.float32


@pytest.mark.slow
def test_rounding_forced_by_a_traced_float32_is_reported():
    def error(scale):
        return jb.bootstrap(1e9 + A, lambda x: scale * x.mean(), key=0, n_resamples=20).standard_error

    with pytest.warns(jb.ResamplingWarning, match="visibly rounds"):
        jax.jit(error)(1.0)


def test_matrix_products_ask_for_full_precision():
    def estimate(x):
        return jb.bootstrap(x, jb.weighted(lambda x, w: w @ x), key=0, n_resamples=20).standard_error

    products = [line for line in jax.jit(estimate).lower(A).as_text().splitlines() if "dot_general" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_a_result_narrowed_by_jit_is_reported():
    with pytest.warns(jb.ResamplingWarning, match="cut this 64-bit result"):
        jax.jit(lambda r: r.standard_error)(jb.bootstrap(1e9 + A, jb.stats.mean, key=0))


@pytest.mark.parametrize(
    "options",
    [
        lambda t: {"variance": lambda x: x.var() + t},
        lambda t: {"transform": (lambda x: x * t, lambda y: y / t)},
    ],
)
def test_a_traced_option_of_a_64_bit_result_names_the_mend(options):
    with pytest.raises(TypeError, match="jax_enable_x64"):
        jax.grad(lambda t: jb.bootstrap(A, jb.stats.mean, key=0).interval("studentized", **options(t)).low)(
            2.0
        )
