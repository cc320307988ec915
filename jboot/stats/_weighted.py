"""The mark that tells a weighted statistic from a plain one."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


def weighted(function: _Function) -> _Function:
    """Mark `function(data, w)` as a statistic of weights: the fast, differentiable form.

    `w` holds one weight for each row, in count units: all ones is the sample itself. Weights may be
    fractional or zero, and need not add up to the number of rows, so divide by `w.sum()`.

    >>> import jboot as jb
    >>> @jb.weighted
    ... def mean_square(x, w):
    ...     return w @ x**2 / w.sum()
    >>> float(jb.bootstrap([1.0, 2.0, 2.0], mean_square, key=0).estimate)
    3.0
    """
    if not callable(function):
        raise TypeError(f"weighted takes a function of (data, w), got {type(function).__name__}")
    if is_weighted(function):
        return function

    @functools.wraps(function)
    def marked(*arguments: Any, **options: Any) -> Any:
        return function(*arguments, **options)

    marked.__dict__["_takes_weights"] = True
    return cast(_Function, marked)


def is_weighted(statistic: Any) -> bool:
    if isinstance(statistic, functools.partial):
        return is_weighted(statistic.func)
    return getattr(statistic, "_takes_weights", False) is True


def name_of(statistic: Any) -> str:
    """What to call a statistic in a table."""
    if isinstance(statistic, functools.partial):
        return name_of(statistic.func)
    name = getattr(statistic, "__name__", "<lambda>")
    return "statistic" if name == "<lambda>" else str(name)
