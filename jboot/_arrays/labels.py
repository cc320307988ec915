"""Per-row values that a scheme is given: labels of strata and clusters, and sampling weights."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.libraries import read_exactly
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Address, Sample, leaves_of
from jboot._arrays.tables import as_table
from jboot._arrays.values import is_numeric, not_numbers
from jboot._status import and_more, warn

_LABELS = ("strata", "clusters", "groups", "folds")
"""Any other role is played by numbers."""
_MOST_LISTED = 30
_TIMES = (np.datetime64, np.timedelta64)


class RowValues(NamedTuple):
    values: Array
    address: Address | None
    """Where they stand in the data, if they are one of its columns."""


def read_row_values(given: Any, role: str, sample: Sample, data: Any) -> RowValues:
    """One value for each row of `sample`, which was read from `data`. `given` may name a column."""
    check_one_way(given, role, len(sample))
    found = _by_name(given, role, sample) if isinstance(given, str) else _by_value(given, role, sample, data)
    if found.values.shape != (len(sample),):
        raise ValueError(
            f"{role} must have one value for each of the {len(sample)} rows of {sample.name}, "
            f"but has shape {found.values.shape}; a column's name must be one string"
        )
    return found


def check_one_way(given: Any, role: str, n_rows: int) -> None:
    """Several columns of labels could be meant as nested or as crossed."""
    is_several = isinstance(given, tuple | list) and 1 < len(given) < n_rows
    if role in _LABELS and is_several and all(isinstance(x, str) or np.shape(x) == (n_rows,) for x in given):
        raise ValueError(
            f"{role} must have one value for each of the {n_rows} rows, or be one column's name, but has "
            f"{len(given)} items. For each combination of two columns a and b, pass list(zip(a, b)). For "
            "nested clusters, pass the outer ones. For crossed ones, no scheme resamples both ways, but a "
            "fit has robust_standard_error(clusters=(a, b))"
        )


def _by_name(name: str, role: str, sample: Sample) -> RowValues:
    columns = list(sample.columns())
    matches = [column for column in columns if column.name == name]
    if len(matches) == 1:
        column = sample.as_labels(matches[0]) if role in _LABELS else matches[0]
        return RowValues(column.values, column.address)
    for index in sample.pandas_indexes():
        if not matches and name in index.names:
            return RowValues(read_column(index.get_level_values(name), role), None)
    names = [column.name for column in columns if isinstance(column.name, str)]
    raise ValueError(
        f"{role}={name!r} must name one column of {sample.name}, "
        + (f"whose columns are {_listed(names)}" if names else "which has no named columns; pass an array")
    )


def _listed(names: list[str]) -> str:
    return f"{names[:_MOST_LISTED]}{and_more(len(names), _MOST_LISTED)}"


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
    return table.labels(name) if role in _LABELS else values


def check_known(labels: Array, role: str) -> None:
    if is_traced(labels):
        raise TypeError(
            f"{role} are traced, but their values decide the shape of the computation; "
            "close over the labels instead of passing them through jit, vmap or grad"
        )
    if labels.dtype.kind == "f" and (np.abs(labels) >= 2.0 ** (np.finfo(labels.dtype).nmant + 1)).any():
        warn(
            [
                f"The {role} are {labels.dtype} values so large that neighboring ids would have merged,",
                "as happens to integers beside a NaN. Read that column as integers or as text.",
            ]
        )


def check_weights(weights: Array, role: str = "weights") -> None:
    if not is_numeric(weights) or weights.dtype.kind == "c":
        fix = f"; {not_numbers(weights)[1]}" if weights.dtype.kind == "m" else ""
        raise TypeError(f"{role} must be real numbers, not text or {weights.dtype.name}{fix}")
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
        if isinstance(given, np.ma.MaskedArray) and given.dtype.kind not in "mM":
            return np.where(np.ma.getmaskarray(given), np.array(None), given.data.astype(object))
        if isinstance(given, np.ndarray) and given.dtype.kind == "O":
            return given.copy()
        if isinstance(given, list | tuple) and not all(isinstance(x, _TIMES) for x in given):
            return np.fromiter(
                (x.item() if getattr(x, "ndim", 1) == 0 else x for x in given), object, len(given)
            )
    values = read_exactly(given, role)[0]
    return values.labels if role in _LABELS else values.array


def join_labels(labels: Sequence[np.ndarray]) -> np.ndarray:
    """Those of several samples. As objects, one date would be an int in one unit and a date in another."""
    kinds = {own.dtype.kind for own in labels}
    if kinds in ({"m"}, {"M"}):
        return np.concatenate(labels)
    in_python = (own.astype(f"{own.dtype.kind}8[us]") if own.dtype.kind in "mM" else own for own in labels)
    return np.concatenate([own.astype(object) for own in in_python])


def _same(a: Array, b: np.ndarray) -> bool:
    return isinstance(a, np.ndarray) and np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")


def encode(labels: np.ndarray) -> np.ndarray:
    """Codes from 0, in order of first appearance, so that renaming the groups changes no draw."""
    if labels.dtype.kind == "O":
        seen: dict[Any, int] = {}
        return np.fromiter((seen.setdefault(label, len(seen)) for label in labels), np.int32, len(labels))
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first)).astype(np.int32)[codes]
