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
from jboot._engine.calls import same_values, try_call


def choose_index(
    statistic: Callable[[tuple[Any, ...]], Any], samples: Sequence[Sample]
) -> tuple[Sample, ...]:
    """The samples, set to carry the index with which the statistic gives what it gives on the data."""
    indexes = [sample.pandas_indexes() for sample in samples]
    if not any(indexes):
        return tuple(samples)

    def carrying(choice: int | None) -> tuple[Sample, ...]:
        return tuple(dataclasses.replace(sample, index_choice=choice) for sample in samples)

    def value(choice: int | None, rows: Sequence[np.ndarray]) -> np.ndarray | None:
        return try_call(statistic, tuple(map(Sample.take, carrying(choice), rows)))

    in_order = [np.arange(len(sample)) for sample in samples]
    shuffled = [np.random.default_rng(0).permutation(rows) for rows in in_order]
    is_numbering = not any(sample.has_row_labels() for sample in samples)
    some = [rows[: max(1, 2 * len(rows) // 3)] for rows in shuffled]  # balanced groups can hide a groupby
    trials = [shuffled] if is_numbering else [in_order, shuffled, some]
    wanted = [value(OWN_INDEX, rows) for rows in trials]

    def reproduces(choice: int | None) -> bool:
        return all(same_values(value(choice, rows), own) for rows, own in zip(trials, wanted, strict=True))

    if reproduces(None):
        return carrying(None)
    if is_numbering:
        # `s[0]` asks for a position, and shows it by failing once labels are absent or repeated.
        halves = [[rows // 2 for rows in in_order], [(rows + len(rows)) // 2 for rows in in_order]]
        fails = any(value(0, rows) is None and value(None, rows) is not None for rows in halves)
        return carrying(None if fails or not reproduces(0) else 0)
    if all(index.equals(own[0]) for own in indexes for index in own):
        return carrying(0)
    # Rows are paired by position, so the series and frames of a sample must not be aligned by unlike labels.
    return carrying(next(filter(reproduces, range(max(map(len, indexes)))), None))
