"""`nonlinear_many`: one model fitted to many data sets."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.tree_util import Partial

from jboot._arrays.checks import check_choice, check_count, check_memory
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.labels import check_weights
from jboot._arrays.libraries import read_numbers
from jboot._arrays.parts import Part
from jboot._arrays.portable import STATIC, Array, is_traced, namespace, record, take
from jboot._arrays.samples import Sample, read_sample
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot._engine.sources import numbers_themselves
from jboot._solvers.curve import Curve
from jboot._status import warn
from jboot.regression._bounds import read_bounds
from jboot.regression._covariance import classical
from jboot.regression._fit import Fits
from jboot.regression._functions import bind_function
from jboot.regression._nonlinear import MAX_STEPS, make_curve, solve_nonlinear
from jboot.regression._refits import split_status, with_status


@record
class _Sets:
    curve: Curve
    """Its `y` and `w`, and its `x` if `own_x`, have a first axis for the data sets."""
    start: Array
    own_x: bool = dataclasses.field(metadata=STATIC)
    max_steps: int = dataclasses.field(metadata=STATIC)
    traced: bool = dataclasses.field(metadata=STATIC)

    def __call__(self, set_numbers: Array) -> Array:
        return jax.vmap(self._fit)(set_numbers)

    def _fit(self, number: Array) -> Array:
        all_sets = self.curve
        x = tuple(take(array, number) for array in all_sets.x) if self.own_x else all_sets.x
        curve = dataclasses.replace(all_sets, x=x, y=take(all_sets.y, number), w=take(all_sets.w, number))
        model = solve_nonlinear(curve, self.start, max_steps=self.max_steps, traced=self.traced)
        first = model.first
        values = jnp.append(first.params, classical(first, curve.w, model.basis))
        return with_status(values, first.status)


@explains_keywords
def nonlinear_many(
    model: Callable[[Any, Any], Any],
    x: Any,
    y: Any,
    start: Any,
    *,
    weights: Any = None,
    bounds: tuple[Any, Any] | None = None,
    nan_policy: str = "propagate",
    max_steps: int = MAX_STEPS,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Fits:
    """Fit `model(params, x)` to each row of `y`. A data set that fails does so alone, with NaN parameters.

    The other arguments are those of `nonlinear`, and `start` and `bounds` serve all the data sets.

    Args:
        x: The predictors of one data set, which all share; or with `y`'s two axes in front, of each.
        y: `(sets, rows)`.
        weights: `(rows,)` or `(sets, rows)`. Zeros let shorter data sets be padded to one length.
        nan_policy: A missing value in `y` fails its data set ("propagate"), or has no weight ("omit").
    """
    max_steps, pace = check_count(max_steps, "max_steps"), Pace.read(batch_size, mesh, progress)
    check_choice(nan_policy, "nan_policy", ("propagate", "omit"))
    predictors, responses = read_sample(x, "x"), read_sample(y, "y")
    [column, *others] = responses.columns()
    if others or column.values.ndim != 2:
        raise ValueError("y must be an array with a row for each data set")
    n_sets, n_rows = column.values.shape
    own_x = all(c.values.shape[:2] == (n_sets, n_rows) for c in predictors.columns())
    if not own_x and len(predictors) != n_rows:
        raise ValueError(f"x must start with the axes ({n_rows},) or ({n_sets}, {n_rows}) to suit y")
    w = np.ones(n_rows) if weights is None else read_numbers(weights, "weights")[0]
    if w.shape not in ((n_rows,), (n_sets, n_rows)):
        raise ValueError(f"weights must have the shape ({n_rows},) or ({n_sets}, {n_rows}), got {w.shape}")
    check_weights(w.ravel())
    one_set = _first_set(predictors) if own_x else predictors
    function, traced, arrays, flat = bind_function(model, "model", start, [one_set, responses], w)
    form, size = function.form, len(flat)
    check_memory(8 * n_sets * (size + 1) ** 2, f"the results of {n_sets:,} fits", "fit fewer at once")
    with form.precision.scope():
        if own_x:
            arrays = tuple(map(form.precision.cast, predictors.usable_columns()))
        values = form.precision.cast(column).astype(flat.dtype)
        xp = namespace(values, w)
        w = xp.broadcast_to(w.astype(flat.dtype), values.shape)
        w = xp.where(xp.isnan(values), 0, w) if nan_policy == "omit" else w
        curve = make_curve(traced, arrays, values, w, read_bounds(bounds, flat, form.layout), size)
        sets = _Sets(curve, flat, own_x, max_steps, is_traced(curve, flat))
        cells = (size + 1) * max(n_rows, traced.cells)
        job = Job(sets, Partial(numbers_themselves), n_sets, cells, size * (size + 1))
        found, status, _ = split_status(sweep(job, pace))
        fits = Fits(found[:, :size], found[:, size:].reshape(-1, size, size), status, form)
    if not is_traced(status) and len(failed := np.flatnonzero(status)):
        warn([f"{len(failed):,} of {n_sets:,} fits did not converge, first number {failed[0]}; see status."])
    return fits


def _first_set(sample: Sample) -> Sample:
    return dataclasses.replace(sample, parts=tuple(Part(p.array[0], None, p.library) for p in sample.parts))
