"""`minimize`: a fit by any loss that is a sum over rows."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import check_count
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, compiled, is_traced, matmul, record
from jboot._arrays.samples import read_sample
from jboot._solvers import optimise
from jboot._solvers.algebra import invert_positive
from jboot._solvers.curve import values_and_jacobian
from jboot._solvers.implicit import at_minimum
from jboot._solvers.loss import Frame, Loss, hessian
from jboot.regression._covariance import sandwich
from jboot.regression._fit import Fit
from jboot.regression._functions import bind_function, columns_to_check
from jboot.regression._model import Model, Solution
from jboot.regression._rows import check_enough, choose_rows


@record
class LossModel(Model):
    loss: Loss
    frame: Frame
    minimum: optimise.Minimum
    is_kinked: Array
    method: optimise.Method = dataclasses.field(metadata=STATIC)
    traced: bool = dataclasses.field(metadata=STATIC)

    @property
    def w(self) -> Array:
        return self.loss.w

    @property
    def basis(self) -> Array:
        return self.frame.basis

    @property
    def has_hessian(self) -> bool:
        return is_traced(self.is_kinked) or not self.is_kinked

    @property
    def cells(self) -> int:
        return max(super().cells, len(self.basis) * getattr(self.loss.function, "cells", 0))

    def prepared(self, *, for_pairs: bool, traced: bool) -> "LossModel":
        return dataclasses.replace(self, traced=traced)

    def reweighted(self, counts: Array) -> Solution:
        loss = dataclasses.replace(self.loss, w=self.w * counts)
        return self.solution(
            loss, optimise.descend(loss, self.minimum.params, self.frame, self.method, self.is_kinked)
        )

    def solution(self, loss: Loss, found: optimise.Minimum) -> Solution:
        total, params = functools.partial(loss.total, softness=found.softness), found.params
        if self.traced:
            params = at_minimum(total, params, jnp.nan_to_num(self.basis))
        _, slopes = values_and_jacobian(loss.rows, params)
        jacobian = jnp.where(self.w == 0, 0, -matmul(self.basis.T, slopes))
        inverse = jnp.where(self.is_kinked, np.nan, invert_positive(hessian(total, params, self.basis)))
        return Solution(params, found.status, jnp.ones_like(self.w), jacobian, inverse)


@compiled
def _solve(loss: Loss, start: Array, *, method: optimise.Method, traced: bool) -> tuple[LossModel, Solution]:
    found, frame = optimise.search(loss, start, method)
    # A descent can also end on a flat piece between kinks, as for the median of an even number of rows.
    is_flat = ~hessian(loss.total, found.params, frame.basis).any()
    model = LossModel(loss, frame, found, (found.status == 0) & ((found.stage > 0) | is_flat), method, traced)
    return model, model.solution(loss, found)


@explains_keywords
def minimize(
    loss: Callable[[Any, Any], Any],
    data: Any,
    start: Any,
    *,
    weights: Any = None,
    optimizer: Any = None,
    nan_policy: str = "raise",
    max_steps: int = 1000,
) -> Fit:
    """Minimise the weighted sum of `loss(params, data)`, which gives a loss for each row.

    A loss may have kinks where it is zero, as absolute deviations do. One that has no minimum, as a
    separated logistic regression, gets the status `DIVERGED`.

    Args:
        loss: Written with `jax.numpy`.
        data: An array, a frame, or a tuple or dict of arrays that share their rows.
        start: The first guess at the parameters, as any pytree of numbers.
        weights: A weight for each row, or a column's name. Rows of weight zero are left out.
        optimizer: An optax optimiser, which sees the mean loss. The default is L-BFGS, preconditioned.
        nan_policy: For rows with a missing value: "raise" or "omit".
        max_steps: The most steps of one descent.

    >>> import jboot as jb
    >>> fit = jb.regression.minimize(lambda centre, x: abs(x - centre), [1.0, 2.0, 9.0], 0.0)
    >>> round(float(fit.params), 4)
    2.0
    """
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(f"optimizer must be one from optax, such as optax.adam(0.1), got {optimizer!r}")
    max_steps, sample = check_count(max_steps, "max_steps"), read_sample(data)
    rows, w = choose_rows(
        sample, columns_to_check(loss, "loss", start, sample, nan_policy), weights, nan_policy
    )
    function, traced, arrays, flat = bind_function(loss, "loss", start, [rows.of(sample)], w)
    form = function.form
    check_enough(len(rows), len(flat))
    with form.precision.scope():
        problem, method = (
            Loss(traced, arrays, w.astype(flat.dtype)),
            optimise.Method(optimizer, form.layout, max_steps),
        )
        model, first = _solve(problem, flat, method=method, traced=is_traced(problem, flat))
        fit = Fit(
            first.params, sandwich(first, model.w, model.basis), first.status, form, model, first, rows, "Fit"
        )
    fit._announce("Try another start or a larger max_steps, or add a penalty to the loss.")
    return fit
