"""What gives an array's rows back to a plain statistic in the caller's own type."""

import copy
import dataclasses
import sys
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

OtherRows = Mapping[Any, np.ndarray]
"""The rows that some columns of a matrix take in place of the usual ones, or under `None` all of it."""


def take_rows(array: np.ndarray, rows: np.ndarray, others: OtherRows) -> np.ndarray:
    taken = array.take(others.get(None, rows), axis=0)
    for column in others.keys() - {None}:
        taken[:, column] = array[others[column], column]
    return taken


def copied(row: Any) -> Any:
    """A row that is drawn twice must be two objects, or a statistic that changes it would do so twice."""
    return copy.copy(row) if isinstance(row, list | dict | set | np.ndarray) else row


def is_labeled_array(value: Any) -> bool:
    """Whether it is an xarray `DataArray` with rows."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(value, xarray.DataArray) and value.ndim > 0


class Container:
    """The caller's type, beside the NumPy array that stands for it everywhere but in a plain statistic."""

    is_used: bool = True
    """If not, the statistic gets the array."""
    has_alternative: ClassVar[bool] = True
    """Whether the array is a fair reading of the data too."""

    def take(self, array: np.ndarray, rows: np.ndarray, others: OtherRows) -> Any:
        raise NotImplementedError

    def subset(self, rows: np.ndarray) -> "Container":
        return self

    def above(self, others: Sequence[Any]) -> "Container | None":
        """For these rows, and then those of others of the same class; or `None` if only arrays join."""
        return self

    def after_change(self) -> "Container | None":
        """For an array that has new values."""
        return self


@dataclasses.dataclass(frozen=True)
class NumberList(Container):
    """A list that NumPy holds as it is. Most statistics of one expect an array."""

    row_type: type = list
    is_used: bool = False

    def take(self, array: np.ndarray, rows: np.ndarray, others: OtherRows) -> list[Any]:
        taken = take_rows(array, rows, others).tolist()
        return taken if array.ndim == 1 else list(map(getattr(self.row_type, "_make", self.row_type), taken))


@dataclasses.dataclass(frozen=True)
class RowList(Container):
    """A list of ragged rows, arrays or frames, each of which is one object of the array."""

    has_alternative = False

    def take(self, array: np.ndarray, rows: np.ndarray, others: OtherRows) -> list[Any]:
        return list(map(copied, take_rows(array, rows, others)))


@dataclasses.dataclass(frozen=True, eq=False)
class ExactNumbers(Container):
    """Decimals, fractions or integers that floats would round."""

    objects: np.ndarray

    def take(self, array: np.ndarray, rows: np.ndarray, others: OtherRows) -> np.ndarray:
        return take_rows(self.objects, rows, others)

    def subset(self, rows: np.ndarray) -> "ExactNumbers":
        return ExactNumbers(self.objects[rows])

    def above(self, others: Sequence["ExactNumbers"]) -> "ExactNumbers":
        return ExactNumbers(np.concatenate([own.objects for own in (self, *others)]))

    def after_change(self) -> None:
        return None


@dataclasses.dataclass(frozen=True, eq=False)
class SparseRows(Container):
    """A sparse matrix or array of SciPy. It is never made dense."""

    by_row: Any
    format: str
    has_alternative = False

    def checksums(self) -> np.ndarray:
        """What stands for each row: it is NaN if the row has one, and not numeric, so nothing averages it."""
        matrix = self.by_row.reshape(self.by_row.shape[0], -1).tocsr()
        terms = np.arctan(matrix.data.real + 2 * matrix.data.imag, dtype=np.float64) * (matrix.indices + 1.0)
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return np.bincount(rows, terms, matrix.shape[0]).astype(float).view([("checksum", float)])

    def take(self, array: np.ndarray, rows: np.ndarray, others: OtherRows) -> Any:
        return self.by_row[others.get(None, rows)].asformat(self.format)

    def subset(self, rows: np.ndarray) -> "SparseRows":
        return SparseRows(self.by_row[rows], self.format)

    def above(self, others: Sequence["SparseRows"]) -> "SparseRows":
        joined = sys.modules["scipy.sparse"].vstack([own.by_row for own in (self, *others)], "csr")
        return SparseRows(joined, self.format)


@dataclasses.dataclass(frozen=True, eq=False)
class LabeledArray(Container):
    """An xarray `DataArray`. Its rows lie along its first dimension, whose coordinate is its index."""

    template: Any

    @property
    def dimensions(self) -> tuple[Any, ...]:
        return tuple(self.template.dims)

    @property
    def index(self) -> Any:
        index = self.template.indexes.get(self.dimensions[0])
        return index if index is not None and index.nlevels == 1 else None

    def take(self, array: np.ndarray, rows: np.ndarray, others: OtherRows) -> Any:
        # The coordinates never take the other rows, as xarray would align by them and undo a shuffle.
        return self.subset(rows).template.copy(deep=False, data=take_rows(array, rows, others))

    def subset(self, rows: np.ndarray) -> "LabeledArray":
        return LabeledArray(self.template.isel({self.dimensions[0]: rows}))

    def above(self, others: Sequence["LabeledArray"]) -> "LabeledArray | None":
        if any(own.dimensions != self.dimensions for own in others):
            return None
        templates = [own.template for own in (self, *others)]
        options = {"join": "exact", "coords": "different", "compat": "equals"}
        try:
            return LabeledArray(sys.modules["xarray"].concat(templates, self.dimensions[0], **options))
        except ValueError:  # their coordinates do not match
            return None
