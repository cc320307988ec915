"""Per-row values that a scheme is given: labels of strata and clusters, and sampling weights."""

from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.libraries import is_numeric, read_array
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Address, Sample, leaves_of
from jboot._arrays.tables import as_table

_LABELS = ("strata", "clusters", "groups", "folds")
"""Any other role is played by numbers."""


class RowValues(NamedTuple):
    values: Array
    address: Address | None
    """Where they stand in the data, if they are one of its columns."""


def read_row_values(given: Any, role: str, sample: Sample, data: Any) -> RowValues:
    """One value for each row of `sample`, which was read from `data`. `given` may name a column."""
    found = _by_name(given, role, sample) if isinstance(given, str) else _by_value(given, role, sample, data)
    if found.values.shape != (len(sample),):
        raise ValueError(
            f"{role} must have one value for each of the {len(sample)} rows of {sample.name}, "
            f"but has shape {found.values.shape}; a column's name must be one string"
        )
    return found


def _by_name(name: str, role: str, sample: Sample) -> RowValues:
    columns = list(sample.columns())
    matches = [column for column in columns if column.name == name]
    if len(matches) != 1:
        names = [column.name for column in columns if isinstance(column.name, str)]
        raise ValueError(
            f"{role}={name!r} must name one column of {sample.name}, "
            + (f"whose columns are {names}" if names else "which has no named columns; pass an array")
        )
    address, table = matches[0].address, sample.parts[matches[0].address.part].table
    if table is None or role not in _LABELS:
        return RowValues(matches[0].values, address)
    return RowValues(table.exact_column(address.name), address)


def _by_value(given: Any, role: str, sample: Sample, data: Any) -> RowValues:
    columns, twins = list(sample.columns()), []
    if (table := as_table(given, role)) is not None and not table.is_frame:
        [(name, values)] = table.columns.items()
        twins = [c.address for c in columns if c.name == name and _same(c.values, values)]
    leaves = leaves_of(data)[0]
    twins += [column.address for column in columns if leaves[column.address.part] is given]
    return RowValues(read_column(given, role), twins[0] if twins and len(columns) > 1 else None)


def read_column(given: Any, role: str, sample: Sample | None = None) -> Array:
    """Labels or weights that are given as values, or as the name of a column of `sample`."""
    if isinstance(given, str):
        if sample is None:
            raise ValueError(
                f"{role}={given!r} names a column, but traced data have none to look up; pass an array"
            )
        return _by_name(given, role, sample).values
    if (table := as_table(given, role)) is None:
        return _read_exactly(given, role)
    if table.is_frame:
        raise TypeError(f"{role} must be one column, not a frame; combine its columns into one")
    [(name, values)] = table.columns.items()
    return table.exact_column(name) if role in _LABELS else values


def check_known(labels: Array, role: str) -> None:
    if is_traced(labels):
        raise TypeError(
            f"{role} are traced, but their values decide the shape of the computation; "
            "close over the labels instead of passing them through jit, vmap or grad"
        )


def check_weights(weights: Array, role: str = "weights") -> None:
    if not is_numeric(weights) or weights.dtype.kind == "c":
        raise TypeError(f"{role} must be real numbers, not text or {weights.dtype.name}")
    if is_traced(weights):
        return
    if (bad := ~np.isfinite(weights) | (weights < 0)).any():
        raise ValueError(
            f"{role} must be finite and not negative, but row {bad.argmax()} has {weights[bad][0]}"
        )
    if not weights.any():
        raise ValueError(f"{role} are all zero")


def _read_exactly(given: Any, role: str) -> Array:
    """Labels stay as they are: floats would merge large ids, and strings would merge 1 and "1"."""
    if role in _LABELS:
        if isinstance(given, np.ma.MaskedArray):
            return np.where(np.ma.getmaskarray(given), np.array(None), given.data.astype(object))
        if isinstance(given, np.ndarray) and given.dtype.kind == "O":
            return given.copy()
        if isinstance(given, list | tuple):
            return np.fromiter((x.item() if hasattr(x, "item") else x for x in given), object, len(given))
    return read_array(given, role)[0]


def _same(a: Array, b: np.ndarray) -> bool:
    return isinstance(a, np.ndarray) and np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")


def encode(labels: np.ndarray) -> np.ndarray:
    """Codes from 0, in order of first appearance, so that renaming the groups changes no draw."""
    if labels.dtype.kind == "O":
        seen: dict[Any, int] = {}
        return np.fromiter((seen.setdefault(label, len(seen)) for label in labels), np.int32, len(labels))
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.int32)[codes]
