import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit, least_squares

import jboot as jb
from jboot.regression import nonlinear, nonlinear_many
from tests.helpers import slow
from tests.regression.cases import DECAY, GROWTH, exponential, growth_fit

NIST = [
    *("Bennett5", "BoxBOD", "Eckerle4", "Lanczos1", "MGH10", "Nelson", "Rat42"),
    *slow("Chwirut2", "ENSO", "Gauss1", "Gauss3", "Hahn1", "Lanczos2", "Lanczos3"),
    *slow("Misra1a", "Misra1b", "Misra1c", "Misra1d"),
]
TIGHT = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "cs"}
X, Y = GROWTH["x"], GROWTH["y"]


def nist(reference, name):
    entry = reference.expected("nist")[name]
    y, *x = np.loadtxt(reference.root / "nist" / f"{name}.dat", skiprows=60).T

    def model(b, x):
        names = {f"b{i + 1}": value for i, value in enumerate(b)}
        return eval(entry["model"], vars(jnp) | names | {"x": x[0], "x1": x[0], "x2": x[-1]})

    return entry, model, tuple(x), y if entry["response"] == "y" else np.log(y)


@pytest.mark.slow
@pytest.mark.parametrize("name", NIST)
def test_nist_from_both_starts_with_the_default_settings(name, reference):
    entry, model, x, y = nist(reference, name)
    for start in ("start1", "start2"):
        fit = nonlinear(model, x, y, np.array(entry[start]))
        assert fit.converged
        np.testing.assert_allclose(fit.params, entry["certified"], 1e-6)
        # Lanczos1's residuals are 1e-13, so rounding its data to float64 already moves their sum.
        scale = entry["residual_sd"] / np.sqrt(fit.rss / entry["df"]) if name == "Lanczos1" else 1
        np.testing.assert_allclose(fit.standard_error * scale, entry["certified_sd"], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Bennett5", "Hahn1", "Misra1a"])
def test_refits_reach_the_answer_of_a_first_fit(name, reference):
    entry, model, x, y = nist(reference, name)
    fit = nonlinear(model, x, y, np.array(entry["start2"]))
    r = fit.bootstrap("wild", key=0, n_resamples=5)
    for found, signs in zip(r.replicates, r.weights(slice(None)), strict=True):
        again = nonlinear(model, x, fit.fitted + signs * fit.residuals, fit.params)
        np.testing.assert_allclose((found - again.params) / fit.standard_error, 0, atol=1e-5)


@pytest.mark.slow
def test_a_fit_that_stops_short_says_so():
    with pytest.warns(jb.ResamplingWarning, match="did not converge"):
        fit = growth_fit(max_steps=2)
    assert (fit.converged, fit.status) == (False, jb.Status.NOT_CONVERGED)
    assert np.isnan(fit.standard_error).all()
    assert "did not converge" in repr(fit)
    with pytest.raises(ValueError, match="needs a fit that converged"):
        fit.bootstrap()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "status"),
    [
        (lambda b, x: b[0] * b[1] * x, jb.Status.SINGULAR),
        (lambda b, x: jnp.log(-b[0]) + b[1] * x, jb.Status.NOT_FINITE),
    ],
)
def test_a_hopeless_fit_names_the_cause(model, status):
    with pytest.warns(jb.ResamplingWarning, match="did not converge"):
        assert nonlinear(model, X, Y, np.ones(2)).status == status


@pytest.mark.slow
def test_the_growth_and_decay_tables():
    fit = growth_fit()
    assert (*fit.params, fit.rss) == pytest.approx((2.019852, 0.142649, 335.0784), abs=1e-5, rel=3e-7)
    fit = nonlinear(lambda b, x: 1 / (b[0] + b[1] * x**2), DECAY["x"], DECAY["y"], (0.1, 0.1))
    assert fit.params == pytest.approx((0.019349, 0.051410), abs=1e-5)
    assert (fit.rss, fit.predict([0.0])[0]) == pytest.approx((19.0703, 51.683), abs=1e-3)


@pytest.mark.slow
def test_weights_and_errors_equal_curve_fit():
    params, covariance = curve_fit(
        lambda x, a, b: np.exp(a + b * x), X, Y, (2, 0.1), np.sqrt(X), method="trf", **TIGHT
    )
    fit = growth_fit(weights=1 / X)
    np.testing.assert_allclose(fit.params, params, 1e-7)
    np.testing.assert_allclose(fit.covariance, covariance, 1e-6)


@pytest.mark.slow
def test_parameters_and_predictors_may_be_trees():
    def model(p, d):
        return p["scale"][0] * jnp.exp(p["rate"] * d["x"])

    frame = pd.DataFrame({"x": X, "half": list("aaaaabbbbb")})
    fit = nonlinear(model, frame, Y, {"scale": [5], "rate": 0.1})
    assert fit.labels == ("scale[0]", "rate")
    assert fit.params["rate"] == pytest.approx(0.142649, abs=1e-6)
    r = fit.bootstrap(jb.regression.Residual(strata="half"), key=0, n_resamples=30)
    assert r.replicates["scale"][0].shape == (30,)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "flat"),
    [
        ((None, [np.inf, 0.13]), (-np.inf, [np.inf, 0.13])),
        ((0, 1.9), (0, 1.9)),
        (([0.1, 0.1], np.array([9, 0.15])), (0.1, [9, 0.15])),
    ],
)
def test_bounds_equal_scipy_in_the_fit_and_in_refits(bounds, flat):
    fit = growth_fit(bounds=bounds)
    r = fit.bootstrap("pairs", key=0, n_resamples=15)
    for found, w in zip([fit.params, *r.replicates], [1, *r.weights(slice(None))], strict=True):
        peer = least_squares(
            lambda b, w=w: np.sqrt(w) * (np.exp(b[0] + b[1] * X) - Y), [1, 0.12], bounds=flat, **TIGHT
        )
        np.testing.assert_allclose(found, peer.x, 1e-6)


def test_a_dict_of_bounds_may_leave_names_out():
    fit = nonlinear(
        lambda p, x: jnp.exp(p["a"] + p["b"] * x), X, Y, {"a": 1, "b": 0.1}, bounds=(None, {"b": 0.13})
    )
    assert (fit.converged, fit.params["b"]) == (True, 0.13)


def hill(p, x):
    return p[2] / (1 + (x / p[0]) ** p[1])


DOSES = np.array([0, 0.25, 1, 4, 16, 64])


@pytest.mark.slow
def test_a_nan_derivative_at_a_harmless_point_is_mended():
    x = DOSES[:5]
    fit = nonlinear(lambda p, x: 1 / (1 + (x / p[0]) ** p[1]), x, 1 / (1 + np.sqrt(x)), (1.5, 0.7))
    assert fit.converged
    assert fit.params == pytest.approx((1, 0.5), abs=1e-12)


@pytest.mark.slow
def test_a_mended_derivative_is_right_in_refits_and_gradients(x64):
    y = 2 / (1 + np.sqrt(DOSES)) + 0.02 * np.array([1, -1, 1, 0, -1, 1])
    fit = nonlinear(hill, DOSES, y, np.array([1.5, 0.7, 1]))
    r = fit.bootstrap("wild", key=0, n_resamples=3)
    for found, signs in zip([fit.params, *r.replicates], [1, *r.weights(slice(None))], strict=True):
        target = fit.fitted + signs * fit.residuals
        peer = least_squares(lambda p, y=target: hill(p, DOSES) - y, fit.params, **TIGHT | {"jac": "3-point"})
        np.testing.assert_allclose(found, peer.x, 1e-7)
    assert_gradient(lambda y: nonlinear(hill, DOSES, y, fit.params).params[2], y)


@pytest.mark.slow
def test_runaway_refits_are_flagged():
    x, y = np.array([1.0, 2, 4, 8, 16]), np.array([1.1, 1.9, 4.2, 7.1, 12.5])
    fit = nonlinear(lambda p, x: p[0] * x / (p[1] + x), x, y, np.array([10.0, 10.0]))
    assert fit.params == pytest.approx([44.63, 41.26], abs=0.005)
    with pytest.warns(jb.ResamplingWarning, match="did not converge"):
        r = fit.bootstrap("pairs", key=0, n_resamples=2000)
    # The truth, by a search over 1 / k, with v solved for. Below 0, k has passed through infinity.
    w, inverse_k = r.weights(slice(None)), np.linspace(-0.05, 0.5, 5501) + 1e-5
    shapes = x / (1 + inverse_k[:, None] * x)
    best = inverse_k[((w @ (shapes * y).T) ** 2 / (w @ (shapes**2).T)).argmax(1)]
    has_minimum = (best > 0) & ((w > 0).sum(1) > 1)
    assert 0 < has_minimum.mean() < 1
    assert not r.status[has_minimum].any()
    # A few refits leap past infinity, to the true minimum at a negative k. The others must be flagged.
    np.testing.assert_allclose(1 / r.replicates[r.status == 0, 1], best[r.status == 0], atol=1e-4)


@pytest.mark.slow
def test_a_row_without_weight_has_no_effect_even_if_the_model_is_nan_there(x64):
    def params(y, w):
        return nonlinear(
            lambda b, x: b[0] * jnp.log(x) ** b[1], np.r_[X, -1], y, np.ones(2), weights=w
        ).params

    y, w = np.r_[Y, 5], np.r_[np.ones(10), 0]
    expected = nonlinear(lambda b, x: b[0] * jnp.log(x) ** b[1], X, Y, np.ones(2)).params
    np.testing.assert_allclose([params(y, w), jax.jit(params)(y, w)], [expected] * 2, 1e-10)
    assert np.isfinite(jax.jit(jax.jacrev(params, (0, 1)))(y, w)).all()


def assert_gradient(function, x):
    gradient = jax.jit(jax.grad(function))(x)
    direction = np.random.default_rng(0).normal(size=np.shape(x))
    expected = (function(x + 1e-4 * direction) - function(x - 1e-4 * direction)) / 2e-4
    assert np.vdot(gradient, direction) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_the_gradient_by_a_zero_weight(x64):
    def rate(w):
        return growth_fit(weights=w).params[1]

    w, step = np.r_[np.ones(9), 0], 1e-6 * np.eye(10)[9]
    assert jax.grad(rate)(w)[9] == pytest.approx((rate(w + step) - rate(w)) / 1e-6, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["pairs", "residual", "parametric"])
def test_the_gradient_of_a_bootstrap_standard_error(scheme, x64):
    assert_gradient(lambda y: growth_fit(y).bootstrap(scheme, key=0, n_resamples=200).standard_error[1], Y)


@pytest.mark.slow
def test_the_gradients_of_a_limit_of_a_bound_fit_and_by_a_closure(x64):
    assert_gradient(
        lambda y: growth_fit(y).bootstrap("wild", key=0, n_resamples=99).interval("studentized").low[1], Y
    )
    assert_gradient(lambda y: growth_fit(y, bounds=(None, [9, 0.13])).params.sum(), Y)
    assert_gradient(
        lambda c: nonlinear(lambda b, x: exponential(b, x) + c, X, Y, np.ones(2) / 9).params[0], np.float64(1)
    )


@pytest.mark.slow
def test_float32_fits_and_gradients():
    def error(y):
        return growth_fit(y).bootstrap("residual", key=0, n_resamples=200).standard_error[1]

    value, gradient = jax.value_and_grad(error)(jnp.asarray(Y))
    assert value == pytest.approx(error(Y), rel=1e-4)
    assert gradient.dtype == jnp.float32
    assert gradient @ jnp.asarray(Y) == pytest.approx(0, abs=1e-5)  # scaling y moves only b0


@pytest.mark.slow
def test_one_nan_data_set_fails_alone(rng, x64):
    y = Y + rng.normal(size=(300, 10))
    y[7, 2] = np.nan
    with pytest.warns(jb.ResamplingWarning, match="1 of 300 fits did not converge, first number 7"):
        fits = nonlinear_many(exponential, X, y, np.array([0.1, 0.1]))
    for batch in (fits, jax.vmap(growth_fit)(y)):
        np.testing.assert_array_equal(batch.converged, np.arange(300) != 7)
        np.testing.assert_allclose(batch.params[299], growth_fit(y[299]).params, 1e-10)
        np.testing.assert_allclose(batch.standard_error[299], growth_fit(y[299]).standard_error, 1e-9)


@pytest.mark.slow
def test_many_data_sets_may_have_their_own_x_and_length(rng):
    x, y = X + rng.uniform(size=(4, 10)), Y + rng.normal(size=(4, 10))
    y[1, 7:] = x[1, 7:] = np.nan
    fits = nonlinear_many(exponential, x, y, np.array([0.1, 0.1]), nan_policy="omit")
    single = nonlinear(exponential, x[1, :7], y[1, :7], np.array([0.1, 0.1]))
    np.testing.assert_allclose(
        (fits.params[1], fits.standard_error[1]), (single.params, single.standard_error)
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"model": lambda b, x: np.exp(b[0] * x)}, TypeError, "write it with jax.numpy"),
        ({"model": lambda b, x: math.exp(b[0]) * x}, TypeError, "write it with jax.numpy"),
        ({"model": lambda b, x: b[2] * x}, IndexError, "out of bounds"),
        ({"model": lambda b, x: b}, ValueError, "a value for each of the 10 rows"),
        ({"model": lambda x, a, b: a * x + b}, TypeError, r"called as model\(params, data\)"),
        ({"model": None}, TypeError, "model must be a function"),
        ({"start": []}, ValueError, "start must hold 1 to"),
        ({"start": [1, np.nan]}, ValueError, "start must be finite"),
        ({"start": "guess"}, TypeError, "start must hold real numbers"),
        ({"bounds": (2, 3)}, ValueError, r"params\[0\] is 1, outside \[2, 3\]"),
        ({"bounds": ([0, 0, 0], None)}, ValueError, "shaped like start"),
        ({"bounds": 0}, TypeError, "pair"),
    ],
)
def test_bad_input_is_named(options, error, message):
    with pytest.raises(error, match=message):
        nonlinear(**{"model": exponential, "x": X, "y": Y, "start": np.ones(2)} | options)


@pytest.mark.slow
def test_wide_models_take_the_lapack_route_to_the_same_answers(rng, x64):
    x, y = rng.normal(size=(60, 14)), rng.normal(size=60)

    def error(y, fit=lambda x, y: nonlinear(lambda b, x: x @ b, x, y, np.zeros(14))):
        return fit(x, y).bootstrap("pairs", key=0, n_resamples=20).standard_error[0]

    assert error(y) == pytest.approx(error(y, jb.regression.linear))
    np.testing.assert_allclose(
        jax.jit(jax.grad(error))(y), jax.jit(jax.grad(lambda y: error(y, jb.regression.linear)))(y)
    )


@pytest.mark.slow
def test_no_batch_of_lapack_calls_can_deadlock_a_vmapped_fit(x64):
    def both(y):
        loss = jb.regression.minimize(lambda b, d: (d[1] - b @ d[0].T) ** 2, (np.c_[X, X**2], y), np.ones(2))
        return growth_fit(y).bootstrap("wild", key=0).standard_error, loss.standard_error

    calls = [
        line
        for line in jax.jit(jax.vmap(both)).lower(np.stack([Y, Y])).as_text().splitlines()
        if "@lapack" in line
    ]
    assert calls
    assert all('num_batch_dims = "0"' in line for line in calls)
