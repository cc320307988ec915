"""One array or table of the caller's data, and how it is read."""

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jboot._arrays.containers import (
    Container,
    ExactNumbers,
    LabeledArray,
    NumberList,
    OtherRows,
    RowList,
    SparseRows,
    copied,
    is_labeled_array,
    take_rows,
)
from jboot._arrays.libraries import NUMPY, Library, read_exactly
from jboot._arrays.portable import STATIC, Array, is_traced, record
from jboot._arrays.records import Table
from jboot._arrays.tables import as_table
from jboot._arrays.values import RaggedError, check_size

_FEWEST_SURE_ROWS = 10
"""A shorter list of long arrays is more likely a list of samples, as SciPy takes, than of rows."""


@record
class Part:
    """A leaf of the caller's data: an array, or else a table."""

    array: Array
    table: Table | None = dataclasses.field(metadata=STATIC)
    library: Library = dataclasses.field(metadata=STATIC)
    container: Container | None = dataclasses.field(default=None, metadata=STATIC)

    def __len__(self) -> int:
        return len(self.array if self.table is None else self.table)

    @property
    def is_frame(self) -> bool:
        return self.table is not None and self.table.is_frame

    @property
    def is_column(self) -> bool:
        return self.array.ndim == 1 if self.table is None else not self.table.is_frame

    @property
    def has_alternative(self) -> bool:
        """Whether a plain statistic could get it either as an array or in the caller's own type."""
        return self.container is not None and self.container.has_alternative

    @property
    def own_type(self) -> Container | None:
        """What makes a plain statistic's rows, unless it gets the array or the table."""
        return self.container if self.container is not None and self.container.is_used else None

    @property
    def index(self) -> Any:
        """The pandas index of the rows that a plain statistic gets, if they have one."""
        return getattr(self.own_type if self.table is None else self.table, "index", None)

    def as_array(self) -> "Part":
        return dataclasses.replace(self, container=None) if self.has_alternative else self

    def as_list(self) -> "Part":
        if not isinstance(self.container, NumberList):
            return self
        return dataclasses.replace(self, container=dataclasses.replace(self.container, is_used=True))

    def labeled(self, taken: Any, index: Any) -> Any:
        """What `take` gave, under another index, or with `None` numbered afresh."""
        if self.table is None:
            labels = np.arange(len(taken)) if index is None else index.to_numpy()
            return taken.assign_coords({taken.dims[0]: labels})
        if index is not None:
            taken.index = index
        return taken

    def labels(self, name: Any) -> Array:
        if self.table is not None:
            return self.table.labels(name)
        return self.container.objects if isinstance(self.container, ExactNumbers) else self.array

    def take(self, rows: np.ndarray, others: OtherRows) -> Any:
        if self.table is not None:
            if self.table.is_frame:
                return self.table.take(rows, others)
            return self.table.take(next(iter(others.values()), rows))
        if (container := self.own_type) is not None:
            return container.take(self.array, rows, others)
        taken = take_rows(np.asarray(self.array), rows, others)
        return taken if self.library == NUMPY else self.library.export(taken)

    def subset(self, rows: np.ndarray) -> "Part":
        if self.table is not None:
            return dataclasses.replace(self, table=self.table.subset(rows))
        container = None if self.container is None else self.container.subset(rows)
        return dataclasses.replace(self, array=self.array[rows], container=container)

    def with_values(self, columns: Mapping[Any, Array]) -> "Part":
        if self.table is not None:
            return dataclasses.replace(self, table=self.table.with_values(columns))
        container = None if self.container is None else self.container.after_change()
        return dataclasses.replace(self, array=columns[None], container=container)


def is_scalar(item: Any) -> bool:
    if hasattr(item, "shape"):
        return len(item.shape) == 0
    return isinstance(item, str | bytes) or not (hasattr(item, "__len__") or hasattr(item, "__dlpack__"))


def is_sparse(value: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and sparse.issparse(value)


def read_part(value: Any, name: str) -> Part:
    _check_not_grouped(value, name)
    check_size(value, name)
    if (table := as_table(value, name)) is not None:
        return Part(None, table, NUMPY)
    if is_sparse(value):
        sparse = SparseRows(value.tocsr(copy=True), value.format)
        return Part(sparse.checksums(), None, NUMPY, sparse)
    if is_labeled_array(value):
        array, exact = read_exactly(value.to_numpy(), name)[0]
        return Part(array, None, NUMPY, LabeledArray(value.copy()) if exact is None else ExactNumbers(exact))
    is_list = isinstance(value, list) and len(value) > 0
    if is_list and not (isinstance(value[0], list | tuple) or is_scalar(value[0])):
        return _read_rows(value, name)
    try:
        (array, exact), library = read_exactly(value, name)
    except RaggedError:
        if not is_list:
            raise
        return _read_rows(value, name)
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array, list or frame with rows, got {type(value).__name__}")
    if exact is not None:
        return Part(array, None, library, ExactNumbers(exact))
    if is_list and library == NUMPY:
        return Part(array, None, library, NumberList(type(value[0]) if array.ndim > 1 else list))
    return Part(array, None, library)


def _read_rows(items: list[Any], name: str) -> Part:
    """A list whose rows are objects of their own: ragged lists, arrays, frames."""
    if is_traced(items):
        raise TypeError(f"{name} is a list of traced arrays; stack them, or pass jb.Independent(a, b)")
    lengths = (item.shape[0] if getattr(item, "shape", ()) else _length(item) for item in items)
    if len(items) < _FEWEST_SURE_ROWS and min(lengths) >= len(items):
        kind = "ragged list" if isinstance(items[0], list | tuple) else f"list of {type(items[0]).__name__}"
        raise (RaggedError if isinstance(items[0], list | tuple) else TypeError)(
            f"{name} is a short {kind}, which could mean several things; use jb.Independent(a, b) for "
            "separate samples, a tuple (a, b) for paired ones, or if each item is one row, "
            "np.fromiter(items, object)"
        )
    return Part(np.fromiter(map(copied, items), object, len(items)), None, NUMPY, RowList())


def _length(item: Any) -> int:
    return 0 if is_scalar(item) or not hasattr(item, "__len__") else len(item)


def _check_not_grouped(value: Any, name: str) -> None:
    if "GroupBy" in type(value).__name__:
        raise TypeError(
            f"{name} is a {type(value).__name__}. Pass the frame itself, with "
            "scheme=jb.schemes.IID(strata='column') to resample within the groups, or clusters='column' to "
            "resample whole groups. For separate samples, pass jb.Independent(*(rows for _, rows in grouped))"
        )


def check_dimensions(parts: Sequence[Part], names: Sequence[str]) -> None:
    """Rows are paired by position, which must not go against the names of xarray's dimensions."""
    pairs = zip(names, (part.container for part in parts), strict=True)
    dimensions = {name: own.dimensions for name, own in pairs if isinstance(own, LabeledArray)}
    firsts = {own[0]: name for name, own in dimensions.items()}
    for name, own in dimensions.items():
        if clashes := [dimension for dimension in own[1:] if dimension in firsts]:
            raise ValueError(
                f"the rows of {firsts[clashes[0]]} lie along {clashes[0]!r}, but those of {name} along "
                f"{own[0]!r}; put the dimension to resample first, with .transpose({clashes[0]!r}, ...)"
            )
