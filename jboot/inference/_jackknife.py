"""`Jackknife`: what a set of pseudovalues says."""

import dataclasses
from typing import Any

import numpy as np

from jboot._arrays.portable import STATIC, Array, namespace, portable, record, root
from jboot.inference._form import Form
from jboot.inference._summary import Summary, Tabular


@record
class Jackknife(Tabular):
    """The result of a jackknife: an immutable pytree, whose values are shaped like the estimate."""

    _estimate: Array
    _changes: Array
    """`(rows, size)`: the pseudovalues less the estimate."""
    _bias: Array
    _standard_error: Array
    _form: Form = dataclasses.field(metadata=STATIC)
    _title: str = dataclasses.field(metadata=STATIC)

    @property
    def estimate(self) -> Any:
        """The statistic of the whole sample."""
        return self._form.shaped(self._estimate)

    @property
    def pseudovalues(self) -> Any:
        """n t - (n - 1) t_(i) for each row i, or what the method puts in its place."""
        with self._form.precision.scope():
            return self._form.shaped(self._estimate[..., None, :] + self._changes)

    @property
    def corrected(self) -> Any:
        """The mean of the pseudovalues, or their trimmed mean."""
        with self._form.precision.scope():
            return self._form.shaped(self._estimate - self._bias)

    @property
    def bias(self) -> Any:
        """The estimate less `corrected`."""
        return self._form.shaped(self._bias)

    @property
    def standard_error(self) -> Any:
        """That of the mean of all the pseudovalues."""
        return self._form.shaped(self._standard_error)

    def _table(self) -> Summary:
        estimate, bias, error = map(np.asarray, (self._estimate, self._bias, self._standard_error))
        columns = {"estimate": estimate, "bias": bias, "corrected": estimate - bias, "standard_error": error}
        return Summary(
            self._title, ("estimate", "bias", "corrected", "std. error"), self._form.labels, columns, ()
        )

    def _flat_estimate(self) -> Array:
        return self._estimate


def from_changes(estimate: Array, changes: Array, trim: float, form: Form, title: str) -> Jackknife:
    return Jackknife(
        estimate, changes, *_bias_and_error(changes, n_cut=int(trim * len(changes))), form, title
    )


@portable
def _bias_and_error(changes: Array, *, n_cut: int) -> tuple[Array, Array]:
    xp, n = namespace(changes), len(changes)
    error = root(changes.var(0, ddof=1) / n)
    kept = xp.sort(changes, axis=0)[n_cut : n - n_cut] if n_cut else changes
    return xp.where(xp.isnan(error), np.nan, -kept.mean(0)), error
