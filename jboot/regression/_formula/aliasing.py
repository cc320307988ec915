"""Columns of an interaction that the data cannot determine, as when a cell of two factors is empty.

No formula can name such a column to leave it out, so it is dropped, as R does.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from jboot._status import and_more, warn

_DEPENDENT = 1e-11
"""The share of a column's length, outside the span of those before it, that is only rounding."""
_ESTIMABLE = 1e-7
_MOST_LISTED = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Aliases:
    is_dropped: np.ndarray
    combinations: np.ndarray
    """`(dropped, kept)`: on the fit's rows, each dropped column is this combination of the kept ones."""
    sizes: np.ndarray
    """The largest value of each column."""

    @classmethod
    def find(cls, columns: np.ndarray, may_drop: np.ndarray, labels: Sequence[str]) -> "Aliases | None":
        """Among `(columns, rows)`, those that `may_drop` and that depend on earlier ones."""
        if not may_drop.any() or not np.isfinite(sizes := np.abs(columns).max(1)).all():
            return None
        scales = np.where(sizes == 0, 1, sizes)
        triangle = np.linalg.qr(columns.T / scales, "r")
        is_dropped = _find_dependent(triangle)
        if not is_dropped.any() or (is_dropped & ~may_drop).any():  # the fit will name such a column
            return None
        scaled = np.linalg.lstsq(triangle[:, ~is_dropped], triangle[:, is_dropped])[0].T
        names = list(itertools.compress(labels, is_dropped))
        listed = ", ".join(names[:_MOST_LISTED]) + and_more(len(names), _MOST_LISTED)
        warn(
            [f"The data cannot determine {listed}, as when a cell is empty. The fit leaves such columns out."]
        )
        return cls(is_dropped, scaled * scales[is_dropped, None] / scales[~is_dropped], sizes)

    def drop(self, columns: np.ndarray) -> np.ndarray:
        return columns[~self.is_dropped]

    def check_estimable(self, columns: np.ndarray) -> None:
        """A prediction must not depend on which of the aliased columns were dropped."""
        kept, dropped = self.drop(columns), columns[self.is_dropped]
        scales = np.where(self.sizes == 0, np.abs(columns).max(1), self.sizes)[self.is_dropped, None]
        tolerance = _ESTIMABLE * (scales + np.abs(self.combinations) @ np.abs(kept))
        if (is_outside := (np.abs(dropped - self.combinations @ kept) > tolerance).any(0)).any():
            raise ValueError(
                f"row {is_outside.argmax()} of x cannot be predicted, as it needs a coefficient that the "
                "data did not determine; leave out that row, or the interaction"
            )


def _find_dependent(triangle: np.ndarray) -> np.ndarray:
    """Gram-Schmidt that passes over each dependent column, after which the diagonal alone would mislead."""
    lengths = np.linalg.norm(triangle, axis=0)
    is_dependent = np.zeros(len(lengths), bool)
    if (np.abs(triangle.diagonal()) > _DEPENDENT * lengths).all():
        return is_dependent
    basis, rank = np.empty_like(triangle), 0
    for index, column in enumerate(triangle.T):
        for _ in range(2):  # a second pass removes what rounding left of the first
            column = column - basis[:rank] @ column @ basis[:rank]
        length = np.linalg.norm(column)
        is_dependent[index] = length <= _DEPENDENT * lengths[index]
        if not is_dependent[index]:
            basis[rank] = column / length
            rank += 1
    return is_dependent
