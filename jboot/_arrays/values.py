"""The one reader of values: each keeps its unit, its width and its identity, or is refused by name.

A column has two readings. Its `array` is for arithmetic, with floats for any mix of real numbers and NaN for
a missing one. Its `exact` objects are for labels and plain statistics, where floats would change a value.
"""

import decimal
import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import MAX_COUNT, check_memory
from jboot._arrays.portable import Array
from jboot._status import warn

MAX_ROWS = MAX_COUNT // 2
EXACT_IN_FLOAT64 = 2**53
"""From here on, neighboring integers share a float."""

_PLAIN_NUMBERS = (int, float, np.integer, np.floating, np.bool_)
_NOT_NUMBERS = {
    "m": (
        "durations",
        "divide by a unit, as in x / np.timedelta64(1, 's'), or in a frame use .dt.total_seconds()",
    ),
    "M": ("dates", "subtract a start and divide by a unit, as in (x - x.min()) / np.timedelta64(1, 'D')"),
}


class Values(NamedTuple):
    array: Array
    exact: np.ndarray | None = None
    """The caller's own objects, where `array` rounds them or changes their arithmetic."""

    @property
    def labels(self) -> Array:
        return self.array if self.exact is None else self.exact


def read_values(value: Any, name: str) -> Values:
    """A private copy of a NumPy array, or of whatever NumPy can make one of."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        if value.dtype.kind in "fcmM":
            missing = np.nan if value.dtype.kind in "fc" else np.array("NaT", value.dtype)
            value = np.where(value.mask, missing, value.data)
        else:
            value = np.where(value.mask, np.array(None), value.data.astype(object))
    _warn_of_unit(value, name)
    try:
        array = np.array(value)
    except ValueError as error:
        raise RaggedError(f"{name} is ragged: its rows differ in length") from error
    if isinstance(value, list | tuple) and _was_changed(value, array):
        array = np.array(value, object)
    if array.dtype.kind == "O":
        return _read_objects(array)
    return Values(array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("=")))


class RaggedError(ValueError):
    """The rows of a list differ in shape."""


def _was_changed(items: Sequence[Any], array: np.ndarray) -> bool:
    """NumPy gives a list one type: it makes text of NaN and 1, and floats of large integers beside a NaN."""
    if array.dtype.kind in "SU":
        return not all(isinstance(item, str | bytes) for item in np.array(items, object).flat)
    is_large = array.dtype == np.float64 and has_large_values(array)
    return is_large and any(map(_is_large_integer, np.array(items, object).flat))


def _is_large_integer(item: Any) -> bool:
    return isinstance(item, int | np.integer) and abs(int(item)) > EXACT_IN_FLOAT64


def _read_objects(objects: np.ndarray) -> Values:
    present = [item for item in objects.flat if not is_missing(item)]
    kinds = set(map(type, present))
    if any(issubclass(kind, np.timedelta64) for kind in kinds):  # NumPy counts these as integers
        return Values(objects)
    if not all(issubclass(kind, numbers.Real | decimal.Decimal | np.bool_) for kind in kinds):
        return Values(objects)
    try:
        floats = np.array([np.nan if is_missing(item) else item for item in objects.flat], np.float64)
    except OverflowError:
        return Values(objects)
    is_plain = all(issubclass(kind, _PLAIN_NUMBERS) for kind in kinds)
    is_lossless = is_plain and not (has_large_values(floats) and any(map(_is_large_integer, present)))
    return Values(floats.reshape(objects.shape), None if is_lossless else objects)


def _warn_of_unit(value: Any, name: str) -> None:
    """The quantities of astropy have a `unit`, and those of Pint and unyt have `units`."""
    if type(value) in (np.ndarray, list, tuple) or not hasattr(type(value), "to"):
        return
    if unit := str(getattr(value, "unit", None) or getattr(value, "units", None) or ""):
        warn([f"{name} is in {unit}, but jboot reads only its numbers. Convert to one unit, and pass those."])


def has_large_values(array: np.ndarray) -> bool:
    return bool((np.abs(array) >= np.float64(EXACT_IN_FLOAT64)).any())


def check_size(value: Any, name: str) -> None:
    """Before anything is copied: a memory map, a broadcast array or a range takes no memory until then."""
    shape = getattr(value, "shape", None) or ((len(value),) if isinstance(value, list | range) else ())
    if not isinstance(shape, tuple) or not shape or not all(isinstance(size, int) for size in shape):
        return
    if shape[0] > MAX_ROWS:
        raise ValueError(f"{name} has {shape[0]:,} rows, and the limit is {MAX_ROWS:,}; use jb.stream")
    n_elements = getattr(value, "nnz", 0) if hasattr(type(value), "nnz") else math.prod(shape)
    itemsize = getattr(getattr(value, "dtype", None), "itemsize", 8)
    check_memory(n_elements * itemsize, f"a copy of {name}", "use jb.stream, which reads a piece at a time")


def is_missing(item: Any) -> bool:
    """Whether a Python object is None, NaN, NaT or pandas' NA."""
    if item is None or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(item, numbers.Number | np.datetime64) and bool(item != item)


def missing_rows(array: np.ndarray) -> np.ndarray:
    """Which rows hold a missing value."""
    if array.dtype.kind == "O":
        missing = np.fromiter(map(is_missing, array.flat), bool, array.size)
    elif array.dtype.kind == "T" and hasattr(array.dtype, "na_object"):
        return missing_rows(array.astype(object))
    else:
        missing = array != array
    return np.asarray(missing.reshape(len(array), -1).any(axis=1))


def is_numeric(array: Array) -> bool:
    """Durations are not: their numbers mean nothing without the unit, which pandas changes unasked."""
    kind = array.dtype.kind
    return kind in "biufc" or (kind not in "mMOSUT" and jnp.issubdtype(array.dtype, jnp.number))


def not_numbers(array: np.ndarray) -> tuple[str, str]:
    """What an array that is not numeric holds, and how to make numbers of that."""
    kind, item = array.dtype.kind, None
    if kind == "O":
        strays = (x for x in array.flat if not is_missing(x) and not _is_real(x))
        item = next(strays, array.flat[0])
        classes = {cls.__name__ for cls in type(item).__mro__}
        kind = "m" if classes & {"timedelta", "timedelta64"} else kind
        kind = "M" if classes & {"date", "datetime64"} else kind
    if kind in _NOT_NUMBERS:
        return _NOT_NUMBERS[kind]
    if kind in "SUT" or isinstance(item, str | bytes):
        example = "" if item is None else f" such as {item!r:.40}"
        return f"text{example}", "leave it out, convert it, or name it as the scheme's strata or clusters"
    if kind == "V":
        return (
            "sparse rows or nested records",
            "pass a dense array, from .toarray(); only a plain statistic takes them as they are",
        )
    if hasattr(item, "__len__"):
        return "ragged or nested rows", "stack them into one array, or write a plain statistic"
    return f"objects of type {type(item).__name__}", "convert them, or write a plain statistic"


def _is_real(item: Any) -> bool:
    return isinstance(item, numbers.Real | decimal.Decimal) and not isinstance(item, np.timedelta64)
