"""A frame or dict whose columns are read only when they are asked for."""

import collections
import copy
import difflib
import sys
from collections.abc import Collection, Iterable, Mapping, MutableSequence
from typing import Any

import jax
import numpy as np

from jboot._arrays.samples import Sample, read_sample
from jboot._arrays.tables import Frame, without_row_numbers
from jboot._arrays.values import check_size
from jboot._process.quiet import one_thread_in_pandas
from jboot._status import and_more

_MOST_LISTED = 12


class NamedColumns:
    """A private copy of the caller's columns. One that is never read may hold anything."""

    def __init__(self, data: object, name: str = "data") -> None:
        self.name = name
        with one_thread_in_pandas:
            self._columns = _copy_columns(data, name)
            self._keys = list(self._columns if isinstance(self._columns, dict) else self._columns.columns)
        counts = collections.Counter(map(str, self._keys))
        self._repeated = {key for key, count in counts.items() if count > 1}
        self.positions = {str(key): position for position, key in enumerate(self._keys)}
        """Of each column, by its name as text."""
        if not self.positions:
            raise ValueError(f"{name} is empty: it has no columns")

    def read(self, names: Iterable[str]) -> Sample:
        """These columns, in the order that the caller has them."""
        names = sorted(set(names), key=self.positions.__getitem__)
        if repeated := [name for name in names if name in self._repeated]:
            raise ValueError(f"{self.name} has more than one column named {repeated[0]!r}; rename them")
        with one_thread_in_pandas:
            sample = read_sample(self._select(names), self.name)
            list(sample.columns())  # a frame's columns are converted when they are first used
        return sample

    def read_for(self, role: str, name: str) -> Sample:
        """The column that the argument `role` names, or that level of a pandas index."""
        if name in self.positions:
            return self.read([name])
        if name not in getattr(getattr(self._columns, "index", None), "names", ()):
            raise ValueError(f"{role}={name!r} must name one column of {self.name}; {self.suggest(name)}")
        with one_thread_in_pandas:
            return NamedColumns({name: self._columns.index.get_level_values(name)}, self.name).read([name])

    def _select(self, names: list[str]) -> object:
        positions = [self.positions[name] for name in names]
        keys = [self._keys[position] for position in positions]
        if isinstance(self._columns, dict):
            return {str(key): self._columns[key] for key in keys}
        if not hasattr(self._columns, "iloc"):
            return self._columns[:, positions].to_native()
        frame = self._columns.take(positions, axis=1)
        return frame if keys == names else frame.set_axis(names, axis=1)

    def suggest(self, name: str) -> str:
        """What to tell a caller who asked for a column that is not there."""
        if (nearest := find_nearest(name, self.positions)) is not None:
            return f"did you mean {nearest!r}?"
        rest = and_more(len(self.positions), _MOST_LISTED)
        return f"its columns are {list(self.positions)[:_MOST_LISTED]}{rest}"


def find_nearest(name: str, choices: Collection[str]) -> str | None:
    """The choice that `name` is likeliest to be a misspelling of, if any is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def _copy_columns(data: Any, name: str) -> Any:
    """A dict, a pandas frame, or narwhals' wrapper of any other frame."""
    if isinstance(data, Mapping) and not any(map(_has_columns, data.values())):
        return {key: _copy_column(values, f"{name}[{key!r}]") for key, values in data.items()}
    check_size(data, name)
    if (pandas := sys.modules.get("pandas")) is not None and isinstance(data, pandas.DataFrame):
        return data.copy()
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {key: data[key].copy() for key in data.dtype.names}
    import narwhals as nw  # not at the top: most runs never see a frame

    if isinstance(frame := nw.from_native(without_row_numbers(data), pass_through=True), nw.DataFrame):
        return frame.clone()
    sample = read_sample(data, name)  # such as a named tuple, a tuple of series, or a dict of frames
    columns = {}
    for column in sample.columns():
        if not isinstance(column.name, str):
            raise TypeError(f"with a formula, {name} must be a frame or a dict of columns")
        table = sample.parts[column.address.part].table
        if not isinstance(table, Frame):
            columns[column.name] = sample.as_labels(column).values
        else:
            columns[column.name] = table.native[column.name] if table.is_frame else table.native
    return columns


def _has_columns(value: object) -> bool:
    return isinstance(value, Mapping) or hasattr(type(value), "columns")


def _copy_column(values: Any, name: str) -> Any:
    check_size(values, name)
    if isinstance(values, jax.Array):
        return values
    for method in ("copy", "clone"):
        if hasattr(type(values), method):
            return getattr(values, method)()
    is_mutable = isinstance(values, MutableSequence) or hasattr(values, "__array_namespace__")
    return copy.deepcopy(values) if is_mutable else values
