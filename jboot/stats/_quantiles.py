"""Quantiles of each column, by NumPy's default (linear) rule."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.libraries import read_array
from jboot._arrays.portable import STATIC, Array, is_traced, namespace, record
from jboot._arrays.trees import Slot
from jboot.stats._builtin import OfOrder
from jboot.stats._sorted import Sorted


@record
class Quantiles:
    """A prepared statistic of quantiles, whose jackknife has a closed form."""

    columns: Sorted
    q: Array
    finish: Callable[[Array], Array] = dataclasses.field(metadata=STATIC)
    """From `(..., levels, columns)` quantiles to `(..., size)` values."""

    def __call__(self, w: Array) -> Array:
        xp, total = namespace(self.columns.values, w), w.sum(dtype=w.dtype)
        rank = self._rank(total)
        if w.dtype.kind != "i":
            # A linear quantile is the mean of a window one row wide, which fractional weights have too.
            return self.finish(self.columns.window_mean(w, rank, 1))
        low, high = xp.split(self._neighbours(w, rank, 2), 2)
        found = xp.where(total == 0, np.nan, _between(low, high, rank))
        return self.finish(self.columns.unless_nan(found, w))

    def without_each(self, whole: Array) -> Array:
        """`(rows, size)` values with each row left out in turn. `whole` is 1, and 0 for padding."""
        xp = namespace(self.columns.values, whole)
        rank = self._rank(whole.sum(dtype=whole.dtype) - 1)
        first, second, third = xp.split(self._neighbours(whole, rank, 3), 3)
        places = self.columns.unsort(self.columns.weights(whole).cumsum(-1, dtype=whole.dtype) - 1)
        ahead = places.T[:, None] - xp.floor(rank).astype(whole.dtype)[:, None]
        low, high = xp.where(ahead <= 0, second, first), xp.where(ahead <= 1, third, second)
        return self.finish(_between(low, high, rank))

    def _rank(self, total: Array) -> Array:
        return self.q * namespace(total).maximum(total - 1, 0).astype(self.q.dtype)

    def _neighbours(self, w: Array, rank: Array, count: int) -> Array:
        """The values at the whole ranks floor(rank), floor(rank) + 1 and so on."""
        xp = namespace(w, rank)
        ranks = xp.concatenate([xp.floor(rank).astype(w.dtype) + step for step in range(count)])
        return self.columns.at_ranks(w, xp.minimum(ranks, w.sum(dtype=w.dtype) - 1))


def _between(low: Array, high: Array, rank: Array) -> Array:
    xp = namespace(low, rank)
    fraction = (rank - xp.floor(rank))[:, None]
    return xp.where((fraction == 0) | (low == high), low, (1 - fraction) * low + fraction * high)


def _quantile(q: Array, columns: Array, _: Array) -> Quantiles:
    return Quantiles(Sorted.of(columns), q.astype(columns.dtype), _side_by_side)


def _side_by_side(found: Array) -> Array:
    return found.reshape(*found.shape[:-2], -1)


def _iqr(columns: Array, _: Array) -> Quantiles:
    return Quantiles(Sorted.of(columns), np.array([0.25, 0.75], columns.dtype), _gap)


def _gap(found: Array) -> Array:
    return found[..., 1, :] - found[..., 0, :]


def quantile(q: float | Sequence[float] | Any) -> OfOrder:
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
    return OfOrder(
        name, quantile.__doc__, Partial(_quantile, levels.ravel().astype(float)), slot, smooth=False
    )


median = OfOrder("median", "The median of each column.", Partial(_quantile, np.array([0.5])), smooth=False)
iqr = OfOrder(
    "iqr", "The interquartile range of each column, as `scipy.stats.iqr`.", Partial(_iqr), smooth=False
)
