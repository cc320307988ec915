"""Cross-validation: each fold is predicted by a fit to the others."""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_choice, check_count, check_memory
from jboot._arrays.labels import encode
from jboot._arrays.libraries import is_numeric
from jboot._arrays.pooling import free_columns
from jboot._arrays.portable import STATIC, Array, is_traced, portable, record, root, take
from jboot._arrays.precision import choose_precision
from jboot._arrays.samples import Independent, Sample, read_sample
from jboot._arrays.trees import Layout, Slot, Structure
from jboot._engine.binding import bind_as_drawn
from jboot._engine.calls import Outcome, call_on_each, read_result
from jboot._engine.loop import Pace
from jboot._engine.problem import Setting
from jboot._engine.sources import Deletion, Source, deletions
from jboot._random import key_words, shuffled, typed_key
from jboot._status import warn
from jboot.inference._cautions import about_error
from jboot.inference._form import Form
from jboot.inference._leave_out import check_passes
from jboot.schemes._plan import Plan, Resamples
from jboot.schemes._units import plan_of, read_rows
from jboot.stats._weighted import is_weighted


@record
class CrossValidation:
    """Held-out predictions, with an entry for each row in use."""

    _response: Array
    _errors: Array
    _weights: Array
    folds: Any
    """The number of each row's fold."""
    key: Any
    _form: Form = dataclasses.field(metadata=STATIC)

    @property
    def predictions(self) -> Any:
        with self._form.precision.scope():
            return self._form.library.export(self._response - self._errors)

    @property
    def errors(self) -> Any:
        """The response less the predictions."""
        return self._form.library.export(self._errors)

    @property
    def mean_squared_error(self) -> Any:
        """Over all rows, under a fit's weights if it has them."""
        return self._score(0)

    @property
    def standard_error(self) -> Any:
        """That of `mean_squared_error`, were the errors independent. They are not quite, so it is low."""
        return self._score(1)

    @property
    def cross_validity(self) -> Any:
        """The correlation of the predictions with the response."""
        return self._score(2)

    def _score(self, number: int) -> Any:
        with self._form.precision.scope():
            return self._form.library.export(_scores(self._response, self._errors, self._weights)[number])

    def __repr__(self) -> str:
        scores = f"mean_squared_error={self.mean_squared_error}, cross_validity={self.cross_validity}"
        return f"CrossValidation({scores})"


@portable
def _scores(y: Array, errors: Array, w: Array) -> tuple[Array, Array, Array]:
    def mean(values: Array) -> Array:
        return (w * values).sum(-1, keepdims=True) / w.sum(-1, keepdims=True)

    loss, n = mean(errors**2), y.shape[-1]
    error = root((w**2 * (errors**2 - loss) ** 2).sum(-1) * n / (n - 1)) / w.sum(-1)
    y, predicted = y - mean(y), y - errors - mean(y - errors)
    return loss[..., 0], error, (mean(y * predicted) / root(mean(y**2) * mean(predicted**2)))[..., 0]


@dataclasses.dataclass(frozen=True)
class Folds:
    plan: Plan
    """Its clusters are the folds."""
    words: Array

    @classmethod
    def read(cls, given: Any, labels: Array, n_rows: int, key: Any) -> "Folds":
        """`labels` are those of the rows, if `given` holds or names any."""
        words = key_words(key)
        if labels is None:
            count = n_rows if given is None else check_count(given, "folds", least=2)
            if count > n_rows:
                raise ValueError(
                    f"folds={count} is more than the {n_rows} rows; for leave-one-out, pass None"
                )
            labels = np.arange(n_rows) if count == n_rows else shuffled(words, n_rows) % count
        if not encode(labels).any():
            raise ValueError("folds must mark at least two folds")
        return cls(plan_of(n_rows, "data", clusters=labels), words)

    @property
    def groups(self) -> Any:
        return self.plan.clusters

    def source(self) -> Source:
        each = np.arange(self.plan.capacity, dtype=np.int32)
        return deletions(Deletion(each, 0, 1, as_picks=False), each)

    def table(self) -> np.ndarray:
        """`(folds, most rows)`: each fold's rows, its last one repeated to fill."""
        groups = self.groups
        return groups.members[
            groups.first[:, None] + np.minimum(np.arange(groups.size.max()), groups.size[:, None] - 1)
        ]

    def by_row(self, values: Array) -> Array:
        """From values that are laid out as the `table`."""
        groups = self.groups
        return values[groups.of_item, np.argsort(groups.members) - groups.first[groups.of_item]]

    def result(
        self, response: Array, errors: Array, weights: Array, form: Form, error: Any = None
    ) -> CrossValidation:
        if not is_traced(errors) and (lost := ~np.isfinite(errors)).any():
            note = f"No finite prediction was made for {lost.sum():,} rows, first row {lost.argmax()}."
            warn([note + about_error(error)])
        return CrossValidation(
            response, errors, weights, self.groups.of_item.copy(), typed_key(self.words), form
        )


def are_labels(folds: Any) -> bool:
    return not isinstance(folds, numbers.Number | None)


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
        predictions, _, error = _by_rows(predict, sample, split, precision.dtype, progress)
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

    count, layout = split.plan.capacity, Layout(Structure(), (Slot((width,)),))
    found = call_on_each(call, range(count), count, layout, dtype, show)
    if found.error is not None and found.status.all():
        raise found.error
    return found
