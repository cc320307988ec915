"""Weighted sums of the sorted values of each column."""

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_number
from jboot._arrays.portable import Array, namespace
from jboot.stats._builtin import OfOrder, weigh
from jboot.stats._sorted import Sorted, running_total


def _trimmed_mean(p: float, columns: Array, _: Array) -> Partial:
    return Partial(_middle_mean, Sorted.of(columns), p)


def _middle_mean(columns: Sorted, p: float, w: Array) -> Array:
    xp, dtype = namespace(columns.values, w), columns.values.dtype
    total = w.astype(dtype).sum()
    # Scaled weights add up to a whole number only to rounding, and that must not decide the cut.
    whole = xp.round(total)
    cut = xp.floor(p * xp.where(xp.abs(total - whole) <= 8 * np.finfo(dtype).eps * total, whole, total))
    return columns.window_mean(w.astype(dtype), cut[None], total - 2 * cut)[0]


def _gini(columns: Array, _: Array) -> Partial:
    return Partial(_mean_gap, Sorted.of(columns))


def _mean_gap(columns: Sorted, w: Array) -> Array:
    """Each gap between neighbours counts once for each pair that it separates, so nothing cancels."""
    running = running_total(columns.weights(w).astype(columns.values.dtype))
    below, total = running[:, 1:-1], running[:, -1:]
    gaps = columns.values[:, 1:] - columns.values[:, :-1]
    share = 2 * below * (total - below) / (total * (total - 1))
    return columns.unless_nan(weigh(gaps, share).sum(-1), w)


def trimmed_mean(p: float) -> OfOrder:
    """The mean of each column without floor(p * n) values at each end, as `scipy.stats.trim_mean`.

    >>> import jboot as jb
    >>> float(jb.stats.trimmed_mean(0.25)([0.0, 2.0, 4.0, 99.0]))
    3.0
    """
    p = check_number(p, "p")
    if not 0 <= p < 0.5:
        raise ValueError(f"p is the share cut from each end and must lie in [0, 0.5), got {p}")
    return OfOrder(f"trimmed_mean({p:g})", trimmed_mean.__doc__, Partial(_trimmed_mean, p))


gini_mean_difference = OfOrder(
    "gini_mean_difference", "The mean of |x_i - x_j| over all pairs i != j, for each column.", Partial(_gini)
)
