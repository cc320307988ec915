"""Nonlinear fits whose minimum lies on a kink of the model."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares as scipy_least_squares

import jboot as jb
from jboot._arrays.tracing import trace
from jboot._solvers.dependence import has_kinks
from jboot.regression import nonlinear, nonlinear_many
from tests.regression.cases import least_squares

X, Y = np.arange(7.0), np.array([0, 1, 2, 3.4, 3, 2.9, 3.1])
START = np.array([0.0, 1.0, 2.5])
LONG_X = np.repeat(np.arange(10.0), 3)
LONG_Y = np.minimum(LONG_X, 5) + (LONG_X == 5) + np.random.default_rng(0).normal(0, 0.4, 30)


def plateau(p, x):
    return p[0] + p[1] * jnp.minimum(x, p[2])


def profile(c, x, y, w=1.0):
    """The best parameters of the plateau with this breakpoint, and their sum of squares."""
    design = np.c_[np.ones(len(x)), np.minimum(x, c)]
    line = least_squares(design, y, w)
    return np.r_[line, c], (w * (y - design @ line) ** 2).sum()


def local_minima(x, y, w=1.0):
    """All of them. Between two values of x, one is where the left rows' line meets the right rows' mean."""
    w = w * np.ones(len(x))
    knots = np.unique(x[w > 0])
    rises = [min(profile(c + h, x, y, w)[1] for h in (-1e-7, 1e-7)) - profile(c, x, y, w)[1] for c in knots]
    found = list(knots[np.array(rises) > 1e-12])
    for low, high in itertools.pairwise(knots[1:]):
        a, b = least_squares(np.c_[np.ones(len(x)), x], y, w * (x <= low))
        if low < (c := (np.average(y, weights=w * (x > low)) - a) / b) < high:
            found.append(c)
    return np.array([profile(c, x, y, w)[0] for c in found])


def assert_local_minima(found, x, ys, ws):
    for params, y, w in zip(found, *np.broadcast_arrays(ys, ws), strict=True):
        assert np.abs(local_minima(x, y, w) - params).max(1).min() < 1e-6
    assert np.isclose(found[:, 2], found[:, 2].round(), rtol=0, atol=1e-9).mean() > 0.1


@pytest.mark.slow
def test_a_minimum_on_a_kink_has_converged():
    fit = nonlinear(plateau, X, Y, START)
    assert fit.converged
    assert fit.rss == pytest.approx(0.1439, abs=5e-5)
    np.testing.assert_allclose(fit.params, profile(3, X, Y)[0], atol=1e-9)
    # The standard errors are those just above the kink, where the row at x = 3 is on the slope.
    jacobian = np.c_[np.ones(7), np.minimum(X, 3), fit.params[1] * (X > 3)]
    np.testing.assert_allclose(fit.covariance, fit.rss / 4 * np.linalg.inv(jacobian.T @ jacobian), 1e-5, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "bend",
    [
        lambda x, c: jnp.where(x < c, x, c),
        lambda x, c: (x + c - abs(x - c)) / 2,
        lambda x, c: jnp.clip(x, -1, c),
        lambda x, c: x - jax.nn.relu(x - c),
        lambda x, c: jnp.stack([x, c + 0 * x]).min(0),
        lambda x, c: jax.lax.map(lambda one: jax.lax.cond(one < c, lambda: one, lambda: c), x),
    ],
    ids=["where", "abs", "clip", "relu", "reduction", "loop"],
)
def test_any_spelling_of_a_kink_from_either_side(bend):
    for c in (1.5, 3.0, 4.5):
        fit = nonlinear(lambda p, x: p[0] + p[1] * bend(x, p[2]), X, Y, np.array([0, 1, c]))
        np.testing.assert_allclose(fit.params, profile(3, X, Y)[0], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["pairs", "residual", "wild", "parametric"])
def test_refits_reach_a_local_minimum_of_the_exact_profile(scheme):
    fit = nonlinear(plateau, LONG_X, LONG_Y, START)
    r = fit.bootstrap(scheme, key=0, n_resamples=999)
    assert not r.status.any()
    found, weights = r.replicates[:200], r.weights(slice(200))
    if scheme == "pairs":
        assert_local_minima(found, LONG_X, LONG_Y, weights)
    elif scheme == "residual":  # the same key draws the same rows
        with pytest.warns(jb.ResamplingWarning, match="shuffled"):
            errors = jb.bootstrap(fit.residuals - fit.residuals.mean(), lambda e: e, key=0, n_resamples=200)
        assert_local_minima(found, LONG_X, fit.fitted + errors.replicates, 1.0)
    else:
        sizes = fit.residuals if scheme == "wild" else np.sqrt(fit.rss / 27)
        assert_local_minima(found, LONG_X, fit.fitted + sizes * weights, 1.0)
    assert np.isfinite([*r.interval("bca", 0.8), *r.interval("studentized", 0.8)]).all()


@pytest.mark.slow
def test_many_data_sets_reach_local_minima(rng):
    y = LONG_Y + rng.normal(0, 0.3, (200, 30))
    fits = nonlinear_many(plateau, LONG_X, y, START)
    assert np.isfinite(fits.standard_error).all()
    assert_local_minima(fits.params, LONG_X, y, 1.0)


@pytest.mark.slow
def test_the_minimum_may_lie_on_several_kinks_at_once():
    shifts = np.arange(5.0)
    x = {"x": (X + shifts[:, None]).ravel(), "group": np.repeat(np.arange(5), 7)}
    y = (Y * (1 + shifts[:, None])).ravel()
    start = START[:, None] + np.outer([0, 1, 1], shifts)
    fit = nonlinear(lambda p, d: plateau(p[:, d["group"]], d["x"]), x, y, start)
    expected = [profile(3 + shift, X + shift, Y * (1 + shift))[0] for shift in shifts]
    np.testing.assert_allclose(fit.params.T, expected, atol=1e-6)


def capped_growth(p, x):
    """Its kinks are curved: p[2] = p[0] * exp(p[1] * x)."""
    return jnp.minimum(p[0] * jnp.exp(p[1] * x), p[2])


GROWN = np.array([1, 1.4, 2.1, 3.4, 3, 2.9, 3.1])


@pytest.mark.slow
def test_a_curved_kink_equals_scipy_on_the_model_that_is_held_to_it():
    fit = nonlinear(capped_growth, X, GROWN, np.array([1, 0.3, 3.3]))
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15, "jac": "cs"}
    a, b = scipy_least_squares(lambda p: p[0] * np.exp(p[1] * np.minimum(X, 3)) - GROWN, [1, 0.3], **tight).x
    np.testing.assert_allclose(fit.params, [a, b, a * np.exp(3 * b)], 1e-7)


@pytest.mark.slow
def test_a_kink_that_all_rows_share():
    fit = nonlinear(lambda p, x: p[0] - abs(p[1]) * x, X, Y, np.ones(2))
    np.testing.assert_allclose(fit.params, [Y.mean(), 0], atol=1e-9)
    assert np.isfinite(fit.standard_error).all()


@pytest.mark.slow
@pytest.mark.parametrize("most", [np.inf, 0.1], ids=["bound", "fixed"])
def test_a_kink_beside_a_bound(most):
    bounds = ([0.1, 0, 0], [most, 9, 9])
    fit = nonlinear(plateau, X, Y, np.array([0.1, 1, 2.5]), bounds=bounds)
    [slope] = least_squares(np.minimum(X, 3)[:, None], Y - 0.1)
    np.testing.assert_allclose(fit.params, [0.1, slope, 3], 1e-8)


@pytest.mark.slow
def test_a_breakpoint_that_the_data_leave_open_is_flagged():
    for y in (X**1.2, np.array([0, 3.3, 3, 3.1, 2.9, 3, 2.9])):
        with pytest.warns(jb.ResamplingWarning, match="undetermined"):
            nonlinear(plateau, X, y, START)


@pytest.mark.slow
def test_a_stall_at_a_jump_or_for_want_of_steps_is_flagged():
    with pytest.warns(jb.ResamplingWarning, match="did not converge"):
        nonlinear(lambda p, x: p[0] * x + jnp.where(p[0] > 0.3, 9, 0), X, Y, np.zeros(1))
    with pytest.warns(jb.ResamplingWarning, match="did not converge"):
        nonlinear(plateau, X, Y, np.array([5, -1, 1.5]), max_steps=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [lambda p, x: p[0] * x / (p[1] + x), lambda p, x: p[0] * (1 - jnp.exp(-p[1] * x))],
    ids=["hyperbola", "exponential"],
)
def test_runaways_are_flagged_as_in_a_model_without_kinks(model, rng):
    x = np.array([1.0, 2, 4, 8, 16])
    y = np.r_[x + rng.normal(0, 0.3, (200, 5)), 3 + rng.normal(0, 0.1, (200, 5))]
    with pytest.warns(jb.ResamplingWarning, match="did not converge"):
        smooth = nonlinear_many(model, x, y, np.array([3.0, 1.0]), bounds=(0, None))
    with pytest.warns(jb.ResamplingWarning, match="did not converge"):
        kinked = nonlinear_many(
            lambda p, x: jnp.minimum(model(p, x), 1e3), x, y, np.array([3.0, 1.0]), bounds=(0, None)
        )
    np.testing.assert_array_equal(kinked.converged, smooth.converged)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "y", "start"), [(plateau, Y, START), (capped_growth, GROWN, np.array([1, 0.3, 3.3]))]
)
def test_gradients_follow_the_kink(model, y, start, x64, rng):
    def results(data):
        fit = nonlinear(model, data[0], data[1], start, weights=data[2])
        return jnp.concatenate([fit.params, fit.standard_error])

    data, direction = np.array([X, y, np.ones(7)]), rng.normal(size=(3, 7))
    expected = (results(data + 1e-3 * direction) - results(data - 1e-3 * direction)) / 2e-3
    found = np.tensordot(jax.jit(jax.jacrev(results))(data), direction)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.slow
def test_float32_fits_and_gradients():
    def params(y):
        return nonlinear(plateau, X.astype(np.float32), y, START).params

    y, line = jnp.asarray(Y), np.linalg.pinv(np.c_[np.ones(7), np.minimum(X, 3)])
    np.testing.assert_allclose(params(y), profile(3, X, Y)[0], atol=1e-4)
    np.testing.assert_allclose(jax.jit(jax.jacrev(params))(y), np.r_[line, np.zeros((1, 7))], atol=2e-3)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lambda p, x: p[0] * jnp.exp(-p[1] * x) + p[2], False),
        (lambda p, x: p[0] * jnp.where(x > 2, p[1], abs(x)) + jnp.clip(x, 0, 1) ** p[2], False),
        (jax.jit(lambda p, x: p[x.astype(int)] * jnp.maximum(x, 1)), False),
        (lambda p, x: jax.nn.softplus(p[0] * x) + jax.nn.sigmoid(p[1] * x) + jax.nn.softmax(p)[0], False),
        (lambda p, x: jax.lax.fori_loop(0, 3, lambda i, total: total * x + p[i], x), False),
        (jax.jit(plateau), True),
        (lambda p, x: jnp.interp(x, p, p**2), True),
        (lambda p, x: jax.lax.scan(lambda last, one: (jnp.maximum(last, one), last), p[0], x)[1], True),
    ],
)
def test_only_a_branch_on_the_parameters_counts_as_a_kink(model, expected):
    arguments = np.float32(START), np.float32(X)
    assert has_kinks(trace(lambda p, x: [model(p, x)], *arguments)) == expected
