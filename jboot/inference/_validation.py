"""`jb.cross_validate`."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_choice, check_memory
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.pooling import free_columns
from jboot._arrays.portable import Array, is_traced, take
from jboot._arrays.precision import choose_precision
from jboot._arrays.samples import Independent, Sample, read_sample
from jboot._arrays.trees import Layout, Structure
from jboot._arrays.values import is_numeric
from jboot._engine.binding import bind_as_drawn
from jboot._engine.calls import Outcome, call_on_each, read_result
from jboot._engine.pace import Pace
from jboot._engine.problem import Setting
from jboot.inference._folds import CrossValidation, Folds, are_labels
from jboot.inference._form import Form
from jboot.inference._leave_out import check_passes
from jboot.schemes._resamples import Resamples
from jboot.schemes._units import read_rows
from jboot.stats._weighted import is_weighted


@explains_keywords
def cross_validate(
    data: Any,
    predict: Callable[..., Any],
    *,
    folds: Any = 10,
    response: Any = None,
    key: Any = None,
    nan_policy: str = "raise",
    progress: bool | None = None,
) -> CrossValidation:
    """Predict each fold from the others (Stone 1974). A least-squares fit has a `cross_validate` of its own.

    Args:
        data, key, nan_policy, progress: As for `jb.bootstrap`.
        predict: `f(train, test)`, which gets the caller's own types and predicts the rows of `test`; or
            `f(data, w)` marked `@jb.weighted`, which fits under `w`, predicts every row, and is compiled.
        folds: How many random folds; `None` for leave-one-out; or their labels, or a column's name.
        response: What is predicted: a column's name or a value for each row. By default, the last column.

    >>> import jboot as jb
    >>> cv = jb.cross_validate([1.0, 2.0, 6.0], lambda train, test: [train.mean()], folds=None)
    >>> cv.predictions.tolist()
    [4.0, 3.5, 1.5]
    """
    if isinstance(data, Independent) or not callable(predict):
        raise TypeError("cross_validate takes one sample, and a function that predicts")
    check_choice(nan_policy, "nan_policy", ("raise", "omit"))
    given, whole = {"folds": folds if are_labels(folds) else None, "response": response}, read_sample(data)
    sample, values = read_rows(whole, data, given, nan_policy, {"folds": "strata"})
    split, pace = Folds.read(folds, values.get("strata"), len(sample), key), Pace.read(None, None, progress)
    setting, precision = Setting((sample,), (split.plan,), False, 0, pace), choose_precision([sample])
    if is_weighted(predict):
        problem = bind_as_drawn(predict, setting, "predict")
        precision, (predictions, _, error) = problem.precision, _by_weights(problem, split)
    else:
        predictions, _, error = _by_rows(predict, sample.with_row_labels(), split, precision.dtype, progress)
    with precision.scope():
        y, predictions = (
            _response(sample, values, precision),
            split.by_row(predictions).astype(precision.dtype),
        )
        form = Form(Layout(Structure(), ()), sample.library, precision, "")
        return split.result(y, y - predictions, np.ones(len(y), precision.dtype), form, error)


def _response(sample: Sample, values: dict[str, Array], precision: Any) -> Array:
    column = (free_columns(sample) or list(sample.columns()))[-1]
    if "response" in values:
        column = column._replace(values=values["response"], description="response", from_jax=False)
    if not is_numeric(column.values):
        raise TypeError(f"{column.description} holds no numbers to predict; name a column as response=...")
    y = precision.cast(column).astype(precision.dtype).reshape(len(sample), -1)
    if y.shape[1] > 1 and len(list(sample.columns())) > 1:
        raise ValueError(
            f"{column.description} has several columns; say which one is predicted, with response="
        )
    return y[:, -1]


def _by_weights(problem: Any, split: Folds) -> Outcome:
    if problem.layout.size != split.plan.n_rows:
        raise ValueError(f"predict must give one value for each of the {split.plan.n_rows} rows")
    check_passes(problem, "cross-validation", "use fewer folds")
    if not problem.on_host:
        with problem.precision.scope():
            return Outcome(problem.sweep(Partial(_held_out, split.table()), split.source()))
    check_memory(8 * split.plan.capacity * split.plan.n_rows, "the predictions", "use fewer folds")
    found = problem.evaluate(split.source())
    return found._replace(values=np.take_along_axis(found.values, split.table(), axis=1))


def _held_out(table: Array, program: Any, resamples: Sequence[Resamples]) -> Array:
    return jnp.take_along_axis(program(resamples), take(table, resamples[0].counts.argmin(1)), axis=1)


def _by_rows(predict: Any, sample: Sample, split: Folds, dtype: np.dtype, show: bool | None) -> Outcome:
    if is_traced(sample):
        raise TypeError("under jit, vmap or grad, write predict as f(data, w) and mark it @jb.weighted")
    of_row, width = split.groups.of_item, int(split.groups.size.max())

    def call(fold: int) -> np.ndarray:
        train, test = np.flatnonzero(of_row != fold), np.flatnonzero(of_row == fold)
        found = read_result(predict(sample.take(train), sample.take(test)), dtype)[0]
        if len(found) != len(test):
            raise TypeError(
                f"predict must give a value for each of the {len(test)} test rows, but gave {len(found)}"
            )
        return np.pad(found, (0, width - len(test)))

    count, layout = split.plan.capacity, Layout.vector(width)
    found = call_on_each(call, range(count), count, layout, dtype, show)
    if found.error is not None and found.status.all():
        raise found.error
    return found
