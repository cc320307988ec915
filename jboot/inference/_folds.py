"""Folds, and what their held-out predictions say."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from jboot._arrays.checks import check_count
from jboot._arrays.labels import encode
from jboot._arrays.portable import STATIC, Array, is_traced, portable, record, root
from jboot._engine.sources import Deletion, Source, deletions
from jboot._random import key_words, shuffled, typed_key
from jboot._status import warn
from jboot.inference._cautions import about_error
from jboot.inference._form import Form
from jboot.schemes._plan import Plan
from jboot.schemes._units import plan_of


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
