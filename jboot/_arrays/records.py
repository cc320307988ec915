"""Tables that are no frames: lists of dicts, and NumPy's structured arrays."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jboot._arrays.containers import OtherRows, copied
from jboot._arrays.values import RaggedError, Values, check_size, read_values


class Table:
    """A private copy of named columns, whose rows are known by position alone."""

    is_frame = True
    """If not, it is a series."""
    index: Any = None
    """That of a pandas object. It is kept apart, so that nothing here is aligned by label."""
    native: Any

    def __len__(self) -> int:
        return len(self.native)

    def _read(self) -> dict[Any, Values]:
        raise NotImplementedError

    @functools.cached_property
    def _values(self) -> dict[Any, Values]:
        return self._read()

    @functools.cached_property
    def columns(self) -> dict[Any, np.ndarray]:
        """Each column in NumPy, with NaN for missing numbers and None or NaT for other missing values."""
        return {name: values.array for name, values in self._values.items()}

    def labels(self, name: Any) -> np.ndarray:
        """A column in which no value is rounded."""
        return self._values[name].labels

    def contents(self) -> Iterable[np.ndarray]:
        """What a checkpoint's digest covers."""
        return self.columns.values()

    def categories(self, name: Any) -> list[Any] | None:
        """The levels of a categorical column whose type puts them in an order."""
        return None

    def take(self, rows: np.ndarray, column_rows: OtherRows | None = None) -> Any:
        """These rows in the caller's own type. Columns in `column_rows` take other rows instead."""
        raise NotImplementedError

    def with_values(self, values: Mapping[Any, np.ndarray]) -> "Table":
        """The table with new values in some columns."""
        raise NotImplementedError

    def above(self, others: Sequence[Any]) -> "Table":
        """The rows of this table, and then those of others with the same type and columns."""
        raise NotImplementedError

    def subset(self, rows: np.ndarray) -> "Table":
        raise NotImplementedError


class DictRecords(Table):
    """A list of dicts. A key that a record lacks is a missing value."""

    def __init__(self, records: Iterable[Mapping[Any, Any]]) -> None:
        self.native = [copied(r) if isinstance(r, dict) else dict(r) for r in records]

    def _read(self) -> dict[Any, Values]:
        names = dict.fromkeys(name for record in self.native for name in record)
        return {name: _read_field([record.get(name) for record in self.native], name) for name in names}

    def take(self, rows: np.ndarray, column_rows: OtherRows | None = None) -> list[dict[Any, Any]]:
        taken = [self.native[row].copy() for row in rows.tolist()]
        for name, others in (column_rows or {}).items():
            for record, row in zip(taken, others.tolist(), strict=True):
                record[name] = self.native[row].get(name)
        return taken

    def with_values(self, values: Mapping[Any, np.ndarray]) -> "DictRecords":
        changes = zip(*(column.tolist() for column in values.values()), strict=True)
        pairs = zip(self.native, changes, strict=True)
        return DictRecords(record | dict(zip(values, new, strict=True)) for record, new in pairs)

    def above(self, others: Sequence["DictRecords"]) -> "DictRecords":
        return DictRecords(record for table in (self, *others) for record in table.native)

    def subset(self, rows: np.ndarray) -> "DictRecords":
        return DictRecords(self.native[row] for row in rows.tolist())


def _read_field(items: list[Any], name: Any) -> Values:
    try:
        return read_values(items, f"column {name!r}")
    except RaggedError:
        return Values(np.fromiter(items, object, len(items)))


class StructuredArray(Table):
    def __init__(self, array: np.ndarray) -> None:
        self.native = array

    def _read(self) -> dict[Any, Values]:
        return {name: read_values(self.native[name], f"column {name!r}") for name in self.native.dtype.names}

    def contents(self) -> list[np.ndarray]:
        return [self.native]

    def take(self, rows: np.ndarray, column_rows: OtherRows | None = None) -> np.ndarray:
        taken = self.native[rows]
        for name, others in (column_rows or {}).items():
            taken[name] = self.native[name][others]
        return taken

    def with_values(self, values: Mapping[Any, np.ndarray]) -> "StructuredArray":
        columns = {name: values.get(name, self.native[name]) for name in self.native.dtype.names}
        changed = np.empty(len(self), [(name, own.dtype, own.shape[1:]) for name, own in columns.items()])
        for name, column in columns.items():
            changed[name] = column
        return self._like(changed)

    def above(self, others: Sequence["StructuredArray"]) -> "StructuredArray":
        masked = isinstance(self.native, np.ma.MaskedArray)
        joined = (np.ma if masked else np).concatenate([table.native for table in (self, *others)])
        return self._like(joined)

    def subset(self, rows: np.ndarray) -> "StructuredArray":
        return StructuredArray(self.native[rows])

    def _like(self, array: np.ndarray) -> "StructuredArray":
        return StructuredArray(array.view(np.recarray) if isinstance(self.native, np.recarray) else array)


def as_records(value: Any, name: str) -> Table | None:
    if isinstance(value, np.ndarray) and value.dtype.names and value.ndim == 1:
        check_size(value, name)
        return StructuredArray(value.copy())
    if isinstance(value, list) and value and all(isinstance(item, Mapping) for item in value):
        return DictRecords(value)
    return None
