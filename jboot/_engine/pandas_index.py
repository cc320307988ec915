"""Which index the resamples of pandas data carry.

A row's label follows it into each resample if the statistic reads the index. Otherwise the rows are
numbered afresh, since repeated labels would upset `loc` and alignment in a statistic that never asked for
them. A few calls of the statistic tell which it is.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jboot._arrays.samples import OWN_INDEX, Sample
from jboot._engine.calls import own_noise, same_values, try_call
from jboot.schemes._plan import Plan

_OF_A_SERIES = (
    "The statistic reads the pandas index, but this scheme moves stretches of rows, so a resample's index "
    "{}. To keep the time axis, start the statistic with .set_axis(times). To keep each row's own label, "
    "make it a column with reset_index()."
)


def choose_index(
    statistic: Callable[[tuple[Any, ...]], Any], samples: Sequence[Sample], plan: Plan
) -> tuple[tuple[Sample, ...], tuple[str, ...]]:
    """The samples, set to carry the index with which the statistic means what it does; and any warning."""
    if not any(sample.pandas_indexes() for sample in samples):
        return tuple(samples), ()
    trials, has_labels = _Trials(statistic, samples), any(sample.has_row_labels() for sample in samples)
    choice = trials.of_labels() if has_labels else trials.of_numbers()
    if choice is None or not plan.traits.is_serial or plan.changes_data:
        return trials.carrying(choice), ()
    if has_labels:
        return trials.carrying(choice), (_OF_A_SERIES.format("has repeats and gaps, and is out of order"),)
    return trials.carrying(None), (_OF_A_SERIES.format("only numbers its rows afresh"),)


class _Trials:
    """Calls of the statistic with one or another `index_choice`."""

    def __init__(self, statistic: Callable[[tuple[Any, ...]], Any], samples: Sequence[Sample]) -> None:
        self._statistic, self._samples = statistic, samples
        self._in_order = [np.arange(len(sample)) for sample in samples]
        self._shuffled = [np.random.default_rng(0).permutation(rows) for rows in self._in_order]
        self._on_sample, self._noise = own_noise(lambda: self._value(OWN_INDEX, self._in_order))

    def carrying(self, choice: int | None) -> tuple[Sample, ...]:
        return tuple(dataclasses.replace(sample, index_choice=choice) for sample in self._samples)

    def of_labels(self) -> int | None:
        """For an index that says more than each row's position."""
        some = [
            rows[: max(1, 2 * len(rows) // 3)] for rows in self._shuffled
        ]  # balanced groups hide a groupby
        orders = self._in_order, self._shuffled, some
        wanted = [self._on_sample, *(self._value(OWN_INDEX, rows) for rows in orders[1:])]

        def reproduces(choice: int | None) -> bool:
            return all(
                self._is_same(self._value(choice, rows), own)
                for rows, own in zip(orders, wanted, strict=True)
            )

        if self._on_sample is None or reproduces(None):
            return None
        indexes = [sample.pandas_indexes() for sample in self._samples]
        if all(index.equals(own[0]) for own in indexes for index in own):
            return 0
        # Rows are paired by position, so a sample's parts must not be aligned by unlike labels.
        return next(filter(reproduces, range(max(map(len, indexes)))), None)

    def of_numbers(self) -> int | None:
        """For a default index, which most statistics use as positions, and a few as a value of each row.

        Only those few give the sample's value again when its rows are shuffled along with their numbers.
        """
        if self._is_same(self._value(None, self._shuffled), self._on_sample):
            return None
        if not self._is_same(self._value(0, self._shuffled), self._on_sample):
            return None
        # So does `s[0]`, but that fails once a number is absent or repeated.
        halves = ([(rows + shift * len(rows)) // 2 for rows in self._in_order] for shift in (0, 1))
        fails = any(self._value(0, rows) is None and self._value(None, rows) is not None for rows in halves)
        return None if fails else 0

    def _value(self, choice: int | None, rows: Sequence[np.ndarray]) -> np.ndarray | None:
        return try_call(self._statistic, tuple(map(Sample.take, self.carrying(choice), rows)))

    def _is_same(self, first: np.ndarray | None, second: np.ndarray | None) -> bool:
        return same_values(first, second, self._noise)
