"""Functions share a compiled program if, and only if, they compute the same values and derivatives."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jboot as jb
from jboot._arrays.tracing import trace
from tests.helpers import expanded

X = jnp.arange(16.0)


def run(statistic, data=X):
    return jb.bootstrap(data, statistic, key=0, n_resamples=50)


def with_custom_jvp(f):
    function = jax.custom_jvp(f)
    function.defjvp(lambda primals, tangents: jax.jvp(f, primals, tangents))
    return function


WRAPPERS = {
    "jit": jax.jit,
    "jit in jit": lambda f: jax.jit(lambda v: jax.jit(f)(v)),
    "checkpoint": lambda f: jax.checkpoint(jax.jit(f)),
    "cond": lambda f: lambda v: jax.lax.cond(v[0] < 99, jax.jit(f), jnp.max, v),
    "custom_jvp": lambda f: with_custom_jvp(jax.jit(f)),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_nested_constants_tell_statistics_apart(wrap):
    def shifted(c):
        return wrap(lambda v: (v + c).mean())

    low, high = (run(shifted(jnp.full(16, c))) for c in (0.0, 100.0))
    assert (low.estimate, high.estimate) == (7.5, 107.5)
    np.testing.assert_array_equal(high.replicates, low.replicates + 100)


@pytest.mark.slow
def test_nested_constants_tell_models_apart():
    def intercept(c):
        model = jax.jit(lambda b, x: b[0] + b[1] * x + c)
        return jb.regression.nonlinear(model, X, 2 * X + jnp.sin(X), [0.0, 1.0]).params[0]

    assert intercept(jnp.zeros(16)) - intercept(jnp.full(16, 100.0)) == pytest.approx(100, abs=1e-3)


def halvings(v):
    return jax.lax.while_loop(lambda total: total > 1, lambda total: total / 2, v.sum())


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [lambda v: jnp.median(jax.nn.relu(v - 3)), halvings])
def test_nested_jaxprs_of_every_kind_run(statistic):
    r = run(statistic)
    assert r.engine == "compiled"
    np.testing.assert_allclose(r.replicates, [statistic(expanded(X, w)) for w in r.weights(slice(None))])


def scaled_jvp(scale):
    function = jax.custom_jvp(lambda v: v * 1.0)
    function.defjvp(lambda primals, tangents: (function(*primals), scale * tangents[0]))
    return function


def scaled_vjp(scale):
    function = jax.custom_vjp(lambda _, v: v * 1.0, nondiff_argnums=(0,))
    function.defvjp(lambda _, v: (v, None), lambda scale, _, cotangent: (scale * cotangent,))
    return functools.partial(function, scale)


def network(_):
    model = eqx.nn.MLP("scalar", "scalar", 8, 2, key=jax.random.key(0))
    return jax.vmap(model)


CUSTOM = {
    "relu": lambda _: jax.nn.relu,
    "xlogy": lambda _: lambda v: jax.scipy.special.xlogy(v, v + 1),
    "equinox": network,
    "custom_jvp": scaled_jvp,
    "custom_vjp": scaled_vjp,
}


@pytest.mark.slow
@pytest.mark.parametrize("make", CUSTOM.values(), ids=CUSTOM)
def test_a_custom_derivative_compiles_once(make, compilations):
    for _ in range(2):
        function = make(2.0)
        compilations.clear()
        run(lambda v, function=function: function(v).mean()).interval("bca")
        run(jb.weighted(lambda v, w, function=function: w @ function(v))).interval("studentized")
    assert not compilations


@pytest.mark.slow
@pytest.mark.parametrize("make", [scaled_jvp, scaled_vjp])
def test_functions_that_differ_only_in_their_derivative_share_nothing(make):
    def slope(scale):
        statistic = jb.weighted(lambda v, w: make(scale)(w @ v))
        return jax.grad(lambda x: run(statistic, x).replicates.mean())(X).sum()

    assert [slope(1.0), slope(np.float32([3.0])[0])] == pytest.approx([16, 48])


def test_a_second_derivative_tells_functions_apart():
    def operations(curvature):
        function = jax.custom_jvp(jnp.sin)
        function.defjvp(lambda x, t: (jnp.sin(*x), scaled_jvp(curvature)(*x) * t[0]))
        return trace(lambda v: [function(v)], X).operations

    assert operations(1.0) == operations(1.0) != operations(2.0)
