"""A batch of resamples, as a plan draws it and a program reads it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jboot._arrays.portable import Array, namespace, record


@record
class Resamples:
    """A batch of resamples of one sample, in one or more of several forms."""

    picks: Array = None
    """`(batch, positions)`: the unit at each position."""
    counts: Array = None
    """`(batch, units)`: how often each unit is taken."""
    total: Array = None
    """The sum of each resample's counts, if it is known without adding them up."""
    runs: Array = None
    """`(batch, blocks)`: entries of the plan's `run_totals`, each of which stands for a run of units."""
    data: dict[int, Array] | None = None
    """Simulated columns, `(batch, rows, ...)`, by their place among the sample's usable ones."""
    is_valid: Array = None
    """`(batch,)`, for draws by a user's code, which may go wrong."""


def with_data(arrays: Sequence[Sequence[Array]], data: Sequence[Any]) -> list[list[Array]]:
    """The columns of each sample, with any simulated ones of a resample in their places."""
    pairs = zip(arrays, data, strict=True)
    return [[(new or {}).get(place, array) for place, array in enumerate(own)] for own, new in pairs]


def unless_invalid(values: Array, batches: Sequence[Resamples], filler: Any = np.nan) -> Array:
    """`(batch, size)` values, but `filler` for the resamples that are not valid."""
    for batch in batches:
        if batch.is_valid is not None:
            values = namespace(values).where(batch.is_valid[:, None], values, filler)
    return values
