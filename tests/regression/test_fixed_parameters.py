"""A parameter with equal bounds counts as if its value were written into the model."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

import jboot as jb
from jboot.regression import Residual, Wild, nonlinear, nonlinear_many

X = np.linspace(0, 4, 20)
Y = 2.5 * np.exp(-1.3 * X) + 0.5 + np.random.default_rng(0).normal(0, 0.1, 20)
FREE = np.array([0, 2])
HELD = ([-np.inf, 0.5, -np.inf], [np.inf, 0.5, np.inf])


def decay(p, x):
    return p[0] * jnp.exp(-p[2] * x) + p[1]


def both_fits():
    full = nonlinear(decay, X, Y, np.array([1, 0.5, 1]), bounds=HELD)
    return full, nonlinear(lambda p, x: decay([p[0], 0.5, p[1]], x), X, Y, np.ones(2))


def padded(values, fixed=0.0):
    return np.insert(values, 1, fixed, axis=-1)


@pytest.mark.slow
def test_a_fixed_parameter_is_left_out_of_the_covariance():
    params, covariance = curve_fit(lambda x, a, k: a * np.exp(-k * x) + 0.5, X, Y, xtol=1e-14, ftol=1e-14)
    fit = nonlinear(decay, X, Y, np.array([1, 0.5, 1]), bounds=HELD)
    np.testing.assert_allclose(fit.params, padded(params, 0.5), 1e-6)
    np.testing.assert_allclose(fit.covariance, padded(padded(covariance).T), 1e-5)
    assert f"residual SD {np.sqrt(fit.rss / 18):.4g}" in repr(fit)


@pytest.mark.slow
def test_robust_errors_leverages_and_jackknives_are_those_of_the_reduced_model():
    full, reduced = both_fits()
    np.testing.assert_allclose(full.leverage, reduced.leverage)
    for kind in ("HC0", "HC1", "HC2", "HC3", "CR0", "CR1"):
        clusters = np.arange(20) % 5 if kind.startswith("CR") else None
        found, expected = (fit.robust_standard_error(kind, clusters=clusters) for fit in (full, reduced))
        np.testing.assert_allclose(found, padded(expected))
    for method in ("exact", "linearized", "hinkley"):
        found, expected = full.jackknife(method), reduced.jackknife(method)
        np.testing.assert_allclose(found.pseudovalues, padded(expected.pseudovalues, 0.5))
        np.testing.assert_allclose(tuple(found.interval()), padded(tuple(expected.interval()), 0.5))


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme", ["pairs", Residual(modified=True), Wild("mammen", modified=True), "parametric"]
)
def test_intervals_are_those_of_the_reduced_model(scheme):
    found, expected = (fit.bootstrap(scheme, key=0, n_resamples=199) for fit in both_fits())
    np.testing.assert_allclose(found.replicates, padded(expected.replicates, 0.5))
    for method in ("bca", "studentized", "symmetric-t", "normal", "basic"):
        np.testing.assert_allclose(
            tuple(found.interval(method, 0.8)), padded(tuple(expected.interval(method, 0.8)), 0.5)
        )
    found, expected = (tuple(r.interval("percentile", 0.8, simultaneous=True)) for r in (found, expected))
    np.testing.assert_allclose(found, padded(expected, 0.5))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["confidence_band", "prediction_interval"])
def test_bands_are_those_of_the_reduced_model(name):
    found, expected = (getattr(fit, name)(X[::4], key=0, n_resamples=199) for fit in both_fits())
    np.testing.assert_allclose((found.low, found.high), (expected.low, expected.high))


@pytest.mark.slow
def test_many_fits_are_those_of_the_reduced_model(rng):
    y = Y + rng.normal(0, 0.05, (5, 20))
    found = nonlinear_many(decay, X, y, np.array([1, 0.5, 1]), bounds=HELD)
    expected = nonlinear_many(lambda p, x: decay([p[0], 0.5, p[1]], x), X, y, np.ones(2))
    np.testing.assert_allclose(found.standard_error, padded(expected.standard_error))


@pytest.mark.slow
@pytest.mark.parametrize("n_columns", [2, 14])
def test_a_model_that_only_the_fixed_parameter_identifies(n_columns, rng):
    x, y = rng.normal(size=(40, n_columns)), rng.normal(size=40)
    start = {"scale": 2.0, "slopes": np.ones(n_columns)}
    fit = nonlinear(lambda p, x: p["scale"] * x @ p["slopes"], x, y, start, bounds=({"scale": 2},) * 2)
    line = jb.regression.linear(2 * x, y)
    assert fit.standard_error["scale"] == 0
    np.testing.assert_allclose(fit.standard_error["slopes"], line.standard_error)
    found, expected = (each.bootstrap(key=0, n_resamples=20).replicates for each in (fit, line))
    np.testing.assert_allclose(found["slopes"], expected, atol=1e-9)


@pytest.mark.slow
def test_only_estimated_parameters_need_rows():
    fit = nonlinear(decay, X[:2], Y[:2], np.array([1, 0.5, 1]), bounds=HELD)
    np.testing.assert_allclose(fit.fitted, Y[:2])
    with pytest.raises(ValueError, match="leaves no residuals"):
        fit.bootstrap("residual")
    fit = nonlinear(decay, X[:3], Y[:3], np.array([1, 0.5, 1]), bounds=HELD)
    assert fit.bootstrap("parametric", key=0, n_resamples=20).standard_error[FREE].all()
    start = np.array([2.5, 0.5, 1.3])
    fit = nonlinear(decay, X, Y, start, bounds=(start, start))
    assert fit.converged
    assert not fit.standard_error.any()


@pytest.mark.slow
def test_a_parameter_may_be_fixed_where_its_derivative_is_infinite():
    fit = nonlinear(lambda p, x: p[0] * x + jnp.sqrt(p[1]), X, Y, [0.0, 0.0], bounds=([None, 0], [None, 0]))
    np.testing.assert_allclose(fit.standard_error, [*jb.regression.linear(X[:, None], Y).standard_error, 0])


@pytest.mark.slow
def test_traced_bounds_and_gradients(x64):
    def errors(y, level):
        bounds = jnp.array([[-np.inf, level, -np.inf], [np.inf, level, np.inf]])
        return nonlinear(decay, X, y, np.ones(3), bounds=tuple(bounds)).standard_error

    def reduced_errors(y):
        return nonlinear(lambda p, x: decay([p[0], 0.5, p[1]], x), X, y, np.ones(2)).standard_error

    found = jax.vmap(errors, (None, 0))(Y, np.array([0.5, 0.4]))
    np.testing.assert_allclose(found[0], padded(reduced_errors(Y)))
    np.testing.assert_allclose(
        jax.jit(jax.jacrev(errors))(Y, 0.5).T, padded(jax.jit(jax.jacrev(reduced_errors))(Y).T), atol=1e-10
    )


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["compiled", "host"])
def test_values_that_only_fixed_parameters_reach_are_known(engine):
    def statistic(p):
        return [2 * p[1], p[0] + p[1], jnp.sign(p[0])]

    fit = both_fits()[0]
    with pytest.warns(jb.ResamplingWarning, match=r"equals the estimate for statistic\[2\]:"):
        fit.bootstrap(key=0, n_resamples=20, statistic=statistic, engine=engine)
    assert "boundary" not in fit.bootstrap(key=0, n_resamples=999).diagnose().findings
