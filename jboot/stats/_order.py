"""Statistics of the sorted values of each column."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_number
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import Array, is_traced, namespace
from jboot._arrays.trees import Slot
from jboot.stats._builtin import Columnwise, sorts, weigh
from jboot.stats._sorted import Sorted, running_total


def _at_quantiles(columns: Sorted, q: Array, w: Array) -> Array:
    """NumPy's linear quantile is the mean of a window one row wide, which fractional weights have too."""
    xp, dtype = namespace(columns.values, w), columns.values.dtype
    total, w = w.sum(dtype=w.dtype), columns.weights(w)
    rank = q.astype(dtype) * xp.maximum(total - 1, 0).astype(dtype)
    if w.dtype.kind != "i":
        return columns.window_mean(w, rank, 1)
    below = xp.floor(rank)
    fraction, below = (rank - below)[:, None], below.astype(w.dtype)
    last = (total - 1)[None]
    found = columns.at_ranks(w, xp.minimum(xp.concatenate([below, below + 1, last]), last))
    low, high, largest = found[: len(q)], found[len(q) : -1], found[-1]
    between = xp.where((fraction == 0) | (low == high), low, (1 - fraction) * low + fraction * high)
    return xp.where(xp.isnan(largest) | (total == 0), np.nan, between)


@sorts
def _quantile(q: Array, columns: Array, _: None) -> Partial:
    return Partial(_flat_quantiles, Sorted.of(columns), q.astype(columns.dtype))


def _flat_quantiles(columns: Sorted, q: Array, w: Array) -> Array:
    return _at_quantiles(columns, q, w).ravel()


@sorts
def _iqr(columns: Array, _: None) -> Partial:
    return Partial(_quartile_gap, Sorted.of(columns))


def _quartile_gap(columns: Sorted, w: Array) -> Array:
    lower, upper = _at_quantiles(columns, np.array([0.25, 0.75]), w)
    return upper - lower


@sorts
def _trimmed_mean(p: float, columns: Array, _: None) -> Partial:
    return Partial(_middle_mean, Sorted.of(columns), p)


def _middle_mean(columns: Sorted, p: float, w: Array) -> Array:
    xp, dtype = namespace(columns.values, w), columns.values.dtype
    total = w.astype(dtype).sum()
    # Scaled weights add up to a whole number only to rounding, and that must not decide the cut.
    whole = xp.round(total)
    cut = xp.floor(p * xp.where(xp.abs(total - whole) <= 8 * np.finfo(dtype).eps * total, whole, total))
    return columns.window_mean(columns.weights(w).astype(dtype), cut[None], total - 2 * cut)[0]


@sorts
def _gini(columns: Array, _: None) -> Partial:
    return Partial(_mean_gap, Sorted.of(columns))


def _mean_gap(columns: Sorted, w: Array) -> Array:
    """Each gap between neighbours counts once for each pair that it separates, so nothing cancels."""
    w = columns.weights(w).astype(columns.values.dtype)
    running = running_total(w)
    below, total = running[:, 1:-1], running[:, -1:]
    gaps = columns.values[:, 1:] - columns.values[:, :-1]
    share = 2 * below * (total - below) / (total * (total - 1))
    return columns.unless_nan(weigh(gaps, share).sum(-1), w)


def quantile(q: float | Sequence[float] | Any) -> Columnwise:
    """The `q` quantile of each column, as `np.quantile`. Several `q` add a leading axis.

    >>> import jboot as jb
    >>> jb.stats.quantile([0.25, 0.5])([1.0, 2.0, 3.0, 4.0, 5.0]).tolist()
    [2.0, 3.0]
    """
    levels, _ = read_array(q, "q")
    if is_traced(levels) or levels.dtype.kind not in "iuf" or levels.ndim > 1 or not levels.size:
        raise TypeError(f"q must be a number or a list of numbers, known when tracing, got {q!r}")
    if not ((levels >= 0) & (levels <= 1)).all():
        raise ValueError(f"q must lie in [0, 1], got {q!r}; for a percentile, divide by 100")
    names = tuple(f"q={level:g}" for level in levels.flat)
    name, slot = (
        ("quantile", Slot(levels.shape, (names,))) if levels.ndim else (f"quantile({levels:g})", None)
    )
    return Columnwise(
        name, quantile.__doc__, Partial(_quantile, levels.ravel().astype(float)), slot, smooth=False
    )


def trimmed_mean(p: float) -> Columnwise:
    """The mean of each column without floor(p * n) values at each end, as `scipy.stats.trim_mean`.

    >>> import jboot as jb
    >>> float(jb.stats.trimmed_mean(0.25)([0.0, 2.0, 4.0, 99.0]))
    3.0
    """
    p = check_number(p, "p")
    if not 0 <= p < 0.5:
        raise ValueError(f"p is the share cut from each end and must lie in [0, 0.5), got {p}")
    return Columnwise(f"trimmed_mean({p:g})", trimmed_mean.__doc__, Partial(_trimmed_mean, p))


median = Columnwise("median", "The median of each column.", Partial(_quantile, np.array([0.5])), smooth=False)
iqr = Columnwise(
    "iqr", "The interquartile range of each column, as `scipy.stats.iqr`.", Partial(_iqr), smooth=False
)
gini_mean_difference = Columnwise(
    "gini_mean_difference", "The mean of |x_i - x_j| over all pairs i != j, for each column.", Partial(_gini)
)
