"""R's operators: logical values count as 0 and 1, and integers never overflow."""

import datetime
import functools
import itertools
import numbers
import operator
from typing import Any

import numpy as np

from jboot._arrays.checks import check_memory
from jboot._status import warn
from jboot.regression._formula.factors import Categories, as_categories, as_text

Operand = Any
"""A constant, an array, a pandas series or `Categories`; or whatever else a formula's code gives."""

_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%/%": operator.floordiv,
    "%%": operator.mod,
    "^": operator.pow,
}
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<=": operator.le,
    ">=": operator.ge,
}
_LOGICAL = {"&": np.logical_and, "|": np.logical_or}
CONVERT_DATES = "divide a duration by its unit, as in I((end - start) / np.timedelta64(1, 'D'))"
_LARGEST_INTEGER = 9.2e18
"""Far enough under 2^63 that the rounding of a float cannot hide an overflow."""


def apply(symbols: tuple[str, ...], *operands: Operand) -> Operand:
    """Operators of one precedence, from the left. `a < x < b` holds if both comparisons do."""
    if symbols[0] in _COMPARISONS:
        pairs = zip(symbols, itertools.pairwise(operands), strict=True)
        return functools.reduce(np.logical_and, (_compare(symbol, *pair) for symbol, pair in pairs))
    result = operands[0]
    for symbol, operand in zip(symbols, operands[1:], strict=True):
        if symbol in _LOGICAL:
            result = _LOGICAL[symbol](as_logical(result), as_logical(operand))
        elif symbol == "%in%":
            result = _is_among(result, operand)
        elif symbol == ":":
            result = _sequence(result, operand)
        elif symbol == "@":
            result = result @ operand
        else:
            result = _calculate(symbol, result, operand)
    return result


def prefix(symbol: str, operand: Operand) -> Operand:
    if symbol in "!~":
        return np.logical_not(as_logical(operand))
    return -_widen(operand) if symbol == "-" else _widen(operand)


def as_floats(values: Operand) -> Operand:
    values = _widen(values)
    if _kind(values) in "Mm":
        raise TypeError(f"dates and durations are not numbers; {CONVERT_DATES}")
    return values * 1.0 if _kind(values) in "if" else np.asarray(values, float)[()]


def as_logical(values: Operand) -> Operand:
    return values if _kind(values) == "b" else _compare("!=", as_floats(values), 0)


def _kind(values: Operand) -> str:
    """As NumPy's `dtype.kind`."""
    if hasattr(values, "dtype"):
        return str(getattr(values.dtype, "kind", "O"))
    kinds = {bool: "b", int: "i", float: "f", str: "U"}
    return kinds.get(type(values), "O")


def _widen(values: Operand) -> Operand:
    if isinstance(values, Categories) or hasattr(getattr(values, "dtype", None), "categories"):
        raise TypeError(
            "text and categories are not numbers; write as.numeric(as.character(g)) for the numbers that "
            "they spell, or as.numeric(factor(g)) for the positions of their levels"
        )
    if _kind(values) not in "biu":
        return values
    if not hasattr(values, "astype"):
        return int(values)
    return values.astype(np.dtype(np.int64 if np.all(values < _LARGEST_INTEGER) else object))


def _calculate(symbol: str, left: Operand, right: Operand) -> Operand:
    if symbol == "^" and _kind(left) == _kind(right) == "b":
        warn(["Between logical values, ^ is taken as an exclusive or, where R has a power; write xor(a, b)."])
        return left ^ right
    function = _ARITHMETIC[symbol]
    left, right = _align(_widen(left), _widen(right))
    if not _kind(left) == _kind(right) == "i":
        return function(left, right)
    rounded = function(np.float64(1) * left, np.float64(1) * right)
    has_fractions = symbol == "/" or (symbol == "^" and np.any(right < 0))
    if has_fractions or not np.all(abs(rounded) < _LARGEST_INTEGER):
        return rounded
    return function(left, right)


def _align(left: Operand, right: Operand) -> tuple[Operand, Operand]:
    """A column meets each column of a matrix, row by row."""
    shapes = [getattr(operand, "shape", ()) for operand in (left, right)]
    if sorted(map(len, shapes)) != [1, 2] or len(left) != len(right):
        return left, right
    return np.reshape(np.asarray(left), (len(left), -1)), np.reshape(np.asarray(right), (len(right), -1))


def _as_times_like(values: Operand, other: Operand) -> Operand:
    """Text that meets dates or durations is read as one of them, as in `day > "2020-03-01"`."""
    import pandas as pd  # formulaic depends on it

    is_text = isinstance(values, str) or _kind(values) == "U"
    first = other.levels[0] if isinstance(other, Categories) else None
    if not is_text or isinstance(values, Categories):
        return values
    if _kind(other) == "m":
        return pd.to_timedelta(values).to_numpy()
    if _kind(other) == "M":
        return pd.to_datetime(values).to_numpy()
    if isinstance(first, datetime.date):
        times = [pd.Timestamp(text, tz=getattr(first, "tzinfo", None)) for text in np.ravel(values).tolist()]
        dates = times if isinstance(first, datetime.datetime) else [time.date() for time in times]
        return np.array(dates, object).reshape(np.shape(values))
    return values


def _compare(symbol: str, left: Operand, right: Operand) -> Operand:
    left, right = _as_times_like(left, right), _as_times_like(right, left)
    if any(_kind(operand) == "f" and np.any(operand != operand) for operand in (left, right)):
        warn(["The formula compares a NaN, which equals nothing and has no order; R would omit its row."])
    if symbol in ("==", "!="):
        if any(isinstance(one, Categories) or _kind(one) == "U" for one in (left, right)):
            left, right = _as_comparable(left, right)
    elif factors := [one for one in (left, right) if isinstance(one, Categories) and not one.is_text]:
        left, right = (_as_factor(one).with_levels(factors[0].levels).codes for one in (left, right))
    left, right = (np.asarray(one) if isinstance(one, Categories) else one for one in (left, right))
    return _COMPARISONS[symbol](*_align(left, right))


def _as_factor(values: Operand) -> Categories:
    return as_categories(values if isinstance(values, Categories) else np.atleast_1d(values))


def _as_comparable(left: Operand, right: Operand) -> tuple[Operand, Operand]:
    """As in R, a number that meets text is compared as text."""
    factors = [_as_factor(operand) for operand in (left, right)]
    has_text = [any(isinstance(level, str) for level in one.levels) for one in factors]
    has_numbers = [any(isinstance(level, numbers.Real) for level in one.levels) for one in factors]
    if not (any(has_text) and any(has_numbers)):
        return left, right
    left, right = (np.array([as_text(level) for level in one.levels])[one.codes] for one in factors)
    return left, right


def _is_among(values: Operand, choices: Operand) -> np.ndarray:
    choices = _as_times_like(choices, values)
    if _kind(values) in ("m", "M") and _kind(choices) == _kind(values):  # their units may differ
        return np.isin(values, choices)
    values, choices = (_as_factor(operand) for operand in _as_comparable(values, choices))
    wanted = set(choices.without_unused().levels)
    return np.array([level in wanted for level in values.levels])[values.codes]


def _sequence(first: Operand, last: Operand) -> np.ndarray:
    if not (isinstance(first, numbers.Real) and isinstance(last, numbers.Real)):
        raise TypeError(
            "inside a call, a:b counts from one number to another; write interaction(a, b) or a * b"
        )
    count = int(abs(float(last) - float(first)) + 1e-10) + 1
    check_memory(8 * count, f"{first}:{last}", "compare with its ends")
    return np.asarray(first) + np.arange(count) * (-1 if last < first else 1)
