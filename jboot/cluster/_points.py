"""The caller's rows, read a chunk at a time and counted, so that a memory map is never copied whole."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from jboot._arrays.checks import MAX_COUNT, check_count, check_untraced
from jboot._arrays.libraries import NUMPY, Library, read_array
from jboot._arrays.samples import read_sample
from jboot._arrays.tables import as_table
from jboot._arrays.values import is_numeric, not_numbers

MOST_CLUSTERS = 2**13
_CHUNK_CELLS = 2**19
_LARGEST = 1e100
"""Squares of larger numbers, times counts, could overflow."""


@dataclasses.dataclass(eq=False)
class Points:
    array: np.ndarray
    library: Library
    name: str
    columns: tuple[Any, ...] | None = None
    n_read: int = 0
    is_checked: bool = False

    @classmethod
    def read(cls, value: Any, name: str = "X") -> "Points":
        array, library, columns = _as_array(value, name)
        check_untraced(array, "clustering")
        if array.ndim not in (1, 2):
            found = f"shape {array.shape}" if array.ndim else type(value).__name__
            raise ValueError(
                f"{name} must be a dense array or a frame with a row for each point, got {found}"
            )
        if not is_numeric(array) or array.dtype.kind == "c":
            raise TypeError(f"{name} must hold real numbers, got {array.dtype}; convert it")
        if not array.size:
            raise ValueError(f"{name} is empty: it has no {'columns' if len(array) else 'rows'}")
        if len(array) > MAX_COUNT:
            raise ValueError(f"{name} has {len(array):,} rows, and the limit is {MAX_COUNT:,}")
        return cls(array[:, None] if array.ndim == 1 else array, library, name, columns)

    def __len__(self) -> int:
        return len(self.array)

    @property
    def width(self) -> int:
        return self.array.shape[1]

    @property
    def passes(self) -> float:
        return self.n_read / len(self)

    @property
    def chunk_size(self) -> int:
        return min(2**16, max(256, _CHUNK_CELLS // self.width))

    def check_k(self, k: Any, name: str = "k") -> int:
        if (count := check_count(k, name)) > len(self):
            raise ValueError(f"{name}={count:,} is more than the {len(self):,} rows of {self.name}; lower it")
        if count > MOST_CLUSTERS:
            raise ValueError(f"{name}={count:,} is beyond the limit of {MOST_CLUSTERS:,} clusters")
        return count

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """One pass: where each chunk lies, and its rows."""
        for start in range(0, len(self), self.chunk_size):
            place = slice(start, min(start + self.chunk_size, len(self)))
            yield place, self._fetch(place)
        self.is_checked = True

    def take(self, numbers: np.ndarray) -> np.ndarray:
        """These rows. They are fetched in the order of the file."""
        order = np.argsort(numbers)
        return self._fetch(numbers[order])[np.argsort(order)]

    def whole(self) -> np.ndarray:
        return self._fetch(slice(0, len(self)))

    def draw(self, size: int, generator: np.random.Generator) -> np.ndarray:
        """The numbers of up to `size` rows in random order: one from each of so many equal stretches."""
        size = min(size, len(self))
        edges = np.arange(size + 1, dtype=np.int64) * len(self) // size
        return generator.permutation(generator.integers(edges[:-1], edges[1:]))

    def _fetch(self, where: slice | np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(self.array[where], np.float64)
        self.n_read += len(rows)
        if not (self.is_checked or (rows.min() >= -_LARGEST and rows.max() <= _LARGEST)):
            row, column = np.argwhere(~(np.abs(rows) <= _LARGEST))[0]
            number, value = where.start + row if isinstance(where, slice) else where[row], rows[row, column]
            mend = f"the limit is {_LARGEST:g}, so rescale it" if np.isfinite(value) else "drop or fill it"
            label = self.columns[column] if self.columns else int(column)
            raise ValueError(f"{self.name} has {value:g} in row {number}, column {label!r}; {mend}")
        return rows


def _as_array(value: Any, name: str) -> tuple[np.ndarray, Library, tuple[Any, ...] | None]:
    if isinstance(value, np.ndarray) and value.dtype.kind != "O" and not np.ma.isMaskedArray(value):
        return value, NUMPY, None
    if as_table(value, name) is None and not isinstance(value, dict):
        return *read_array(value, name), None
    sample = read_sample(value, name)
    columns = list(sample.columns())
    for column in columns:
        if not is_numeric(column.values):
            what, fix = not_numbers(column.values)
            fix = "leave it out, or convert it" if what.startswith("text") else fix
            raise TypeError(f"{column.description} does not hold numbers, but {what}; {fix}")
    array = np.column_stack([column.values for column in columns])
    names = tuple(column.name for column in columns)
    return array, sample.library, names if array.shape[1] == len(names) and None not in names else None
