"""Checks of plain arguments, with messages that name the argument."""

import inspect
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from jboot._arrays.portable import is_traced
from jboot._process.machine import usable_memory

MAX_COUNT = 2**31 - 1
"""Rows and replicates are numbered in 32 bits."""


def _scalar(value: Any, name: str, kind: type, description: str) -> Any:
    if is_traced(value):
        raise TypeError(f"{name} must be known when tracing; make it a static argument of jit")
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, kind):
        raise TypeError(f"{name} must be {description}, got {value!r}")
    return value


def check_count(value: Any, name: str, least: int = 1) -> int:
    count = int(_scalar(value, name, numbers.Integral, "an int"))
    if count < least:
        raise ValueError(f"{name} must be {'positive' if least == 1 else f'at least {least}'}, got {count}")
    if count > MAX_COUNT:
        raise ValueError(f"{name}={count:,} is too large for memory and for the limit of {MAX_COUNT:,}")
    return count


def check_number(value: Any, name: str) -> float:
    return float(_scalar(value, name, numbers.Real, "a number"))


def check_share(value: Any, name: str) -> float:
    share = check_number(value, name)
    if not 0 < share < 1:
        hint = f"; for {share:g}%, pass {share / 100:g}" if 1 < share < 100 else ""
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {share:g}{hint}")
    return share


def check_positive(value: Any, name: str) -> float:
    number = check_number(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {number:g}")
    return number


def check_flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def check_trim(value: Any) -> float:
    trim = check_number(value, "trim")
    if not 0 <= trim < 0.5:
        raise ValueError(f"trim is the share cut from each end and must lie in [0, 0.5), got {trim:g}")
    return trim


def check_choice(value: Any, name: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def check_untraced(tree: Any, what: str, mend: str = "call it outside jit") -> None:
    """For work whose course depends on the values."""
    if is_traced(tree):
        raise TypeError(f"{what} cannot run under jit, vmap or grad; {mend}")


def check_finite(values: Any, name: str, mend: str = "drop or mend such rows") -> None:
    if not is_traced(values) and not (finite := np.isfinite(values)).all():
        raise ValueError(f"{name} must be finite, but holds {values[~finite][0]}; {mend}")


def required_arguments(function: Any) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # it has no signature
        return []
    return [p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]


def check_memory(n_bytes: int, what: str, mend: str) -> None:
    """Refuse an array of more than half of the memory that the process may use, before any work is done."""
    limit = usable_memory() // 2
    if n_bytes > limit:
        raise ValueError(
            f"{what} would take {n_bytes / 1e9:,.1f} GB of memory, and the limit is half of what this "
            f"process may use, {limit / 1e9:,.1f} GB; {mend}"
        )
