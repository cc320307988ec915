"""`Jackknife`: what a set of pseudovalues says."""

import dataclasses
from typing import Any

import numpy as np
import scipy.special

from jboot._arrays.checks import check_memory
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, namespace, portable, record, root, to_host
from jboot.inference._form import Form
from jboot.inference._intervals import Interval, interval_of
from jboot.inference._request import Request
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
    _spread: Array = None
    """A matrix D whose D'D is the covariance, unless that is the one of the pseudovalues' mean."""
    _degrees: int | None = dataclasses.field(default=None, metadata=STATIC)
    _notes: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)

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
        """The estimate less its bias: for the ordinary jackknife, the mean of the pseudovalues."""
        with self._form.precision.scope():
            return self._form.shaped(self._estimate - self._bias)

    @property
    def bias(self) -> Any:
        """The estimate less `corrected`."""
        return self._form.shaped(self._bias)

    @property
    def standard_error(self) -> Any:
        """For the ordinary jackknife, that of the mean of all the pseudovalues."""
        return self._form.shaped(self._standard_error)

    @property
    def variance(self) -> Any:
        """The square of `standard_error`."""
        with self._form.precision.scope():
            return self._form.shaped(self._standard_error**2)

    @property
    def covariance(self) -> Any:
        """The covariance matrix of all the values, in the order of `labels`."""
        size = self._form.layout.size
        check_memory(16 * size**2, f"the covariance of {size:,} values", "return fewer values")
        with self._form.precision.scope():
            spread = to_host(spread_of(self._changes) if self._spread is None else self._spread)
            return self._form.library.export(namespace(spread).matmul(spread.swapaxes(-1, -2), spread))

    @property
    def labels(self) -> tuple[str, ...]:
        """A name for each value."""
        return self._form.labels

    @property
    def degrees_of_freedom(self) -> int:
        """The rows or groups, less the strata or samples."""
        return self._changes.shape[-2] - 1 if self._degrees is None else self._degrees

    @explains_keywords
    def interval(self, level: float = 0.95, alternative: str = "two-sided") -> Interval:
        """`corrected` plus Student's quantile times `standard_error`."""
        request = Request.read("normal", level, alternative)._replace(method="jackknife")
        factors = scipy.special.stdtrit(self.degrees_of_freedom, request.probabilities[:, 0]).tolist()
        with self._form.precision.scope():
            centre, error = to_host((self._estimate - self._bias, self._standard_error))
            ends, zero = [centre + factor * error for factor in factors], namespace(error).zeros_like(error)
            ends = (
                [centre - np.inf] * (alternative == "less")
                + ends
                + [centre + np.inf] * (alternative == "greater")
            )
        return interval_of([*ends, zero, zero], self._form.shaped, request)

    def summary(self) -> Summary:
        """A table of the estimate, bias, corrected estimate and standard error."""
        self._check_known("summary")
        return self._table()

    def _table(self) -> Summary:
        estimate, bias, error = map(np.asarray, (self._estimate, self._bias, self._standard_error))
        columns = {"estimate": estimate, "bias": bias, "corrected": estimate - bias, "standard_error": error}
        headings = "estimate", "bias", "corrected", "std. error"
        return Summary(self._title, headings, self.labels, columns, self._notes)

    def _flat_estimate(self) -> Array:
        return self._estimate


def from_changes(estimate: Array, changes: Array, trim: float, form: Form, title: str) -> Jackknife:
    return Jackknife(
        estimate, changes, trimmed_bias(changes, trim), error_of(spread_of(changes)), form, title
    )


@portable
def spread_of(changes: Array) -> Array:
    n = changes.shape[-2]
    return (changes - changes.mean(-2, keepdims=True)) / (n * (n - 1)) ** 0.5


@portable
def error_of(spread: Array) -> Array:
    return root((spread**2).sum(0))


def trimmed_bias(changes: Array, trim: float) -> Array:
    return _trimmed_bias(changes, n_cut=int(trim * len(changes) + 1e-9))


@portable
def _trimmed_bias(changes: Array, *, n_cut: int) -> Array:
    xp = namespace(changes)
    kept = xp.sort(changes, axis=0)[n_cut : len(changes) - n_cut] if n_cut else changes
    return xp.where(xp.isfinite(changes).all(0), -kept.mean(0), np.nan)
