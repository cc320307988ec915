"""`nonlinear`: least squares by Levenberg-Marquardt."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_count
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, compiled, is_traced, record
from jboot._arrays.samples import read_sample
from jboot._arrays.tracing import Traced
from jboot._engine.calls import CHANGED
from jboot._solvers import levenberg
from jboot._solvers.algebra import whitening
from jboot._solvers.curve import Curve, values_and_jacobian
from jboot._solvers.dependence import has_kinks
from jboot._solvers.implicit import at_minimum
from jboot._solvers.local import Effort, Outcome
from jboot._solvers.pieces import smooth_cost
from jboot.regression._bounds import fixed_by, read_bounds
from jboot.regression._functions import RowFunction, bind_function, columns_to_check
from jboot.regression._least_squares import LeastSquaresFit
from jboot.regression._model import Model, Solution
from jboot.regression._points import Points, numeric_predictors
from jboot.regression._rows import check_enough, choose_rows, described, read_response, response_of

MAX_STEPS = 1000
_REFIT_OFFSET = 1e-7
"""A last Gauss-Newton step follows, so refits end nearer than this."""


@record
class NonlinearModel(Model):
    curve: Curve
    basis: Array
    first: Solution
    condition: Array
    """Of the Jacobian with scaled columns. It is NaN if autodiff gave a NaN."""
    effort: Effort = dataclasses.field(metadata=STATIC)
    traced: bool = dataclasses.field(default=True, metadata=STATIC)

    @property
    def w(self) -> Array:
        return self.curve.w

    def reweighted(self, counts: Array) -> Solution:
        return self._refit(dataclasses.replace(self.curve, w=self.w * counts))

    def perturbed(self, errors: Array) -> Solution:
        return self._refit(dataclasses.replace(self.curve, y=self.curve.y - self.first.residuals + errors))

    def all_residuals(self, solution: Solution) -> Array:
        return self.curve.y - self.curve.predict(solution.params)

    def prepared(self, *, for_pairs: bool, traced: bool) -> "NonlinearModel":
        """What the first fit showed to be needless is dropped."""
        if is_traced(self.condition):
            return self
        is_mild = bool(self.condition < np.finfo(self.w.dtype).eps ** -0.25)
        curve = dataclasses.replace(self.curve, guarded=bool(np.isnan(self.condition)))
        return dataclasses.replace(
            self, curve=curve, effort=dataclasses.replace(self.effort, by_qr=not is_mild), traced=traced
        )

    @property
    def cells(self) -> int:
        return max(super().cells, len(self.basis) * getattr(self.curve.model, "cells", 0))

    def _refit(self, curve: Curve) -> Solution:
        found = levenberg.descend(curve, self.first.params, self.effort, 1e-7)
        return solution_of(curve, found, self.basis, self.traced)


def solution_of(curve: Curve, found: Outcome, basis: Array, traced: bool) -> Solution:
    params, residuals, jacobian = (_differentiable if traced else _as_found)(curve, found, basis)
    return Solution.of_least_squares(
        params, found.status, residuals, jacobian, curve.w, basis, curve.is_fixed
    )


def _as_found(curve: Curve, found: Outcome, _: Array = None) -> tuple[Array, Array, Array]:
    """The parameters, the residuals and the Jacobian. On a kink, that is the one just above it."""
    residuals, jacobian = curve.linearise(found.params)
    if found.pieces is not None:
        _, jacobian = curve.linearise(found.params + found.pieces.upward)
    return found.params, residuals, jacobian


def _differentiable(curve: Curve, found: Outcome, basis: Array) -> tuple[Array, Array, Array]:
    """The same, with their derivatives by the data."""
    residuals_at = curve.residuals_near(found.params)
    free = jnp.where(found.is_free[:, None] & found.is_free & jnp.isfinite(basis), basis, 0)
    if found.pieces is None:
        params = at_minimum(lambda p: (curve.w * residuals_at(p) ** 2).sum(), found.params, free)
        residuals, slopes = values_and_jacobian(residuals_at, params)
        return params, residuals, -slopes
    params = at_minimum(smooth_cost(curve, found.params, found.pieces, free), found.params, free)
    upward = found.pieces.upward
    _, slopes = values_and_jacobian(curve.residuals_near(found.params + upward), params + upward)
    return params, residuals_at(params), -slopes


def _basis(curve: Curve, jacobian: Array) -> Array:
    """One in which the Jacobian is orthonormal, and which moves no fixed parameter."""
    if curve.is_fixed is None:
        return whitening(jacobian, curve.w)[0]
    # A made-up row for each fixed parameter keeps its column of zeros apart from the others.
    is_fixed = curve.is_fixed.astype(jacobian.dtype)
    basis, _ = whitening(jnp.concatenate([jacobian, jnp.diag(is_fixed)], 1), jnp.append(curve.w, is_fixed))
    return jnp.where(curve.is_fixed[:, None] | curve.is_fixed, 0, basis)


def solve_nonlinear(curve: Curve, start: Array, *, max_steps: int, traced: bool) -> NonlinearModel:
    found = levenberg.search(curve, curve.clip(start), max_steps)  # traced bounds could not be checked
    known = jax.lax.stop_gradient(curve)
    *_, jacobian = _as_found(known, found)
    basis = _basis(known, jacobian)
    condition = jnp.linalg.norm(basis * jnp.sqrt((known.w * jacobian**2).sum(1))[:, None])
    condition = jnp.where(jnp.isfinite(known.by_autodiff(found.params)[1]).all(), condition, np.nan)
    effort = Effort(True, _REFIT_OFFSET, max_steps)
    return NonlinearModel(curve, basis, solution_of(curve, found, basis, traced), condition, effort)


_compiled_solve = compiled(solve_nonlinear)


def make_curve(
    model: Traced, x: tuple[Array, ...], y: Array, w: Array, bounds: tuple[Array, Array] | None, size: int
) -> Curve:
    """The problem of a user's model with `size` parameters. The rows are along the last axis of `y`."""
    is_fixed = fixed_by(bounds)
    if not is_traced(is_fixed):
        check_enough(y.shape[-1], size if is_fixed is None else int((~is_fixed).sum()))
    return Curve(model, x, y, w, bounds, is_fixed=is_fixed, has_kinks=has_kinks(model))


def fit_curve(curve: Curve, start: Array, max_steps: int, *about: Any) -> LeastSquaresFit:
    """`about` is the rows, the form, the observed points, and how to predict."""
    model = _compiled_solve(curve, start, max_steps=max_steps, traced=is_traced(curve, start))
    rows, form, *rest = about
    first = model.first._replace(is_fixed=curve.is_fixed)  # which may be known even under jit
    fit = LeastSquaresFit._of(model, first, rows, form, "Nonlinear fit", *rest)
    fit._announce("Try another start, bounds, or a larger max_steps.")
    return fit


@explains_keywords
def nonlinear(
    model: Callable[[Any, Any], Any],
    x: Any,
    y: Any,
    start: Any,
    *,
    weights: Any = None,
    bounds: tuple[Any, Any] | None = None,
    nan_policy: str = "raise",
    max_steps: int = MAX_STEPS,
) -> LeastSquaresFit:
    """Fit `model(params, x)` to `y` by least squares (Levenberg 1944, Marquardt 1963).

    Args:
        model: Written with `jax.numpy`. It gives a value for each row, and may have kinks.
        x: An array, a frame, or a tuple or dict of arrays, with a row for each value of `y`. Columns
            that the model does not use may hold text or missing values.
        start: The first guess at the parameters, as any pytree of numbers.
        weights: The precision of each row, or a column's name. Rows of weight zero are left out.
        bounds: `(lower, upper)`, each `None`, one number, or shaped like `start`. Equal bounds fix a
            parameter, which then has a standard error of zero and costs no degree of freedom.
        nan_policy: For rows with a missing value: "raise" or "omit".
        max_steps: The most steps of one descent. A fit that stops short warns, and is not `converged`.

    >>> import jboot as jb
    >>> x, y = [1.0, 2.0, 4.0, 8.0, 16.0], [1.1, 1.9, 4.2, 7.1, 12.5]
    >>> fit = jb.regression.nonlinear(lambda p, x: p["v"] * x / (p["k"] + x), x, y, {"v": 10, "k": 10})
    >>> {name: round(float(value), 2) for name, value in fit.params.items()}
    {'v': 44.63, 'k': 41.26}
    """
    max_steps, predictors, response = (
        check_count(max_steps, "max_steps"),
        read_sample(x, "x"),
        read_response(y),
    )
    checked = columns_to_check(model, "model", start, predictors, nan_policy) | described(response)
    rows, w = choose_rows(predictors, checked, weights, nan_policy)
    predictors, response = rows.of(predictors), rows.of(response)
    function, traced, arrays, flat = bind_function(model, "model", start, [predictors, response], w)
    form = function.form
    with form.precision.scope():
        values, name = response_of(response, form.precision)
        limits = read_bounds(bounds, flat, form.layout)
        curve = make_curve(traced, arrays, values, w.astype(flat.dtype), limits, len(flat))
        known = None if is_traced(predictors, traced) else (predictors, traced)
        observed = Points(*numeric_predictors(predictors), values, name)
        return fit_curve(
            curve, flat, max_steps, rows, form, observed, functools.partial(_curve_at, function, known)
        )


def _curve_at(function: RowFunction, known: Any, x: Any) -> tuple[Partial, Points]:
    """`known` is the fit's own predictors, and the model as it was traced on them."""
    if known is not None and not function.on(known[0])[0].is_same_as(known[1]):
        raise ValueError(CHANGED)
    sample = read_sample(x, "x")
    return Partial(_evaluate, *function.on(sample)), Points(*numeric_predictors(sample))


def _evaluate(model: Callable[..., list[Array]], arrays: tuple[Array, ...], params: Array) -> list[Array]:
    return model(params, *arrays)
