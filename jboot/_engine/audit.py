"""Checks of a compiled function against real calls of it. The gateway acts on what they find."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jboot._engine.calls import Outcome
from jboot._process.forks import guarding_calls
from jboot._process.quiet import Quiet
from jboot._unstable import eval_context

_MOST_FIRST, _SHORT_FIRST, _FEWEST_FIRST = 256, 32, 16
_FIRST_ELEMENTS = 2**21
"""The audit's first inputs hold about this many elements at most."""
_MOST_EXTREMES = 16
_REPEATS = 16

_DOUBLE_SHARE = 1e-7
"""Of a standard error. Sums in another order stay below it, and a step through float32 does not."""
_SINGLE_SHARE = 1e-2
"""A third of the Monte Carlo error of a 95% limit at B = 10**4."""
_JAX_ROUNDING = 64
"""In units of the last place: how far JAX's own fused and unfused operations may differ."""


def compare(
    compiled: Outcome, call_at: Callable[[np.ndarray], Outcome], size: int, *, is_short: bool
) -> tuple[str, np.ndarray]:
    """How a function's compiled values differ from real calls, or ""; and each value's largest rounding.

    The calls are on the first inputs, and on those behind the most extreme values. A function that uses
    JAX gets a short audit, since JAX computes it either way.
    """
    values = compiled.values
    n_first = np.clip(_FIRST_ELEMENTS // size, _FEWEST_FIRST, _SHORT_FIRST if is_short else _MOST_FIRST)
    first = np.arange(min(n_first, len(values)))
    numbers = np.concatenate([first, np.setdiff1d(extreme_rows(values), first)])
    real, found = call_at(numbers), values[numbers]
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(found - real.values), nan=0, posinf=0)
        eps = np.finfo(real.values.dtype).eps
        share = _SINGLE_SHARE if is_short or eps > np.finfo(np.float64).eps else _DOUBLE_SHARE
        allowed = share * _spread(real.values[: len(first)]) + is_short * _JAX_ROUNDING * eps * np.abs(found)
    is_finite = np.isfinite(found) & np.isfinite(real.values)
    is_same_failure = (found == real.values) | (np.isnan(found) & np.isnan(real.values))
    if real.error is not None:
        return f"does not raise the {type(real.error).__name__} that a real call does", gaps.max(0)
    if not (is_finite | is_same_failure).all():
        return "is NaN or infinite on other inputs than a real call is", gaps.max(0)
    if (is_finite & (gaps > allowed)).any():
        return "gives other values than a real call does", gaps.max(0)
    return "", gaps.max(0)


def extreme_rows(values: np.ndarray) -> np.ndarray:
    """The rows of `(count, size)` values with a column's lowest or highest number, or its first NaN.

    Where there are many, they are the ones that stand out most from the first rows.
    """
    some = values[:_MOST_FIRST]
    with np.errstate(all="ignore"):
        ends = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)])
        distances = np.nan_to_num(np.abs(ends - _finite_quantiles(some, [0.5])) / _spread(some), nan=0)
    order = np.argsort(-distances, axis=None, kind="stable")[:_MOST_EXTREMES]
    sides, columns = np.unravel_index(order, ends.shape)
    rows = [(values[:, j] == ends[side, j]).argmax() for side, j in zip(sides, columns, strict=True)]
    failed = np.flatnonzero(np.isnan(values.min(0)))[:_MOST_EXTREMES]
    return np.unique(np.array([*rows, *(np.isnan(values[:, j]).argmax() for j in failed)], int))


def is_repeatable(call: Callable[[], Any]) -> bool:
    """Whether a function gives the same arrays each time, so that it has no randomness or state."""
    with Quiet(), eval_context(), guarding_calls():
        first = jax.tree.leaves(call())
        return all(all(map(_is_same, first, jax.tree.leaves(call()))) for _ in range(_REPEATS))


def _is_same(a: Any, b: Any) -> bool:
    a, b = np.asarray(a), np.asarray(b)
    if a.shape != b.shape or a.dtype.kind != "f" or a.tobytes() == b.tobytes():
        return a.tobytes() == b.tobytes()
    # A GPU's atomic sums may round otherwise from one call to the next.
    return np.allclose(a, b, _JAX_ROUNDING * np.finfo(a.dtype).eps, 0, equal_nan=True)


def _spread(values: np.ndarray) -> np.ndarray:
    """Each column's standard deviation, or a stand-in for it that a few wild values cannot inflate."""
    least, low, high, most = _finite_quantiles(values, [0, 0.16, 0.84, 1])
    return np.where(high > low, (high - low) / 2, (most - least) / len(values) ** 0.5)


def _finite_quantiles(values: np.ndarray, levels: list[float]) -> np.ndarray:
    """`(levels, size)`, and 0 for a column with no finite value."""
    is_finite = np.isfinite(values)
    ranks = np.outer(levels, np.maximum(is_finite.sum(0) - 1, 0)).round().astype(int)
    ordered = np.sort(np.where(is_finite, values, np.nan), axis=0)
    return np.nan_to_num(np.take_along_axis(ordered, ranks, axis=0))
