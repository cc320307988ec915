"""Columns sorted once. A resample then only moves weight along them."""

import numpy as np

from jboot._arrays.portable import Array, constant, matmul, namespace, record, take
from jboot.stats._builtin import weigh

_SCAN_BLOCK = 16


@record
class Sorted:
    values: Array
    """`(columns, rows)`, ascending, with any NaN last."""
    order: Array

    @classmethod
    def of(cls, columns: Array) -> "Sorted":
        xp = namespace(columns)
        order = xp.argsort(constant(columns), axis=-1).astype(np.int32)
        return cls(xp.take_along_axis(columns, order, axis=-1), order)

    def weights(self, w: Array) -> Array:
        return take(w, self.order)

    def unless_nan(self, values: Array, w: Array) -> Array:
        """NaN for each column in which a NaN has weight. `w` is sorted."""
        xp = namespace(values)
        return xp.where((xp.isnan(self.values) & (w != 0)).any(-1), np.nan, values)

    def window_mean(self, w: Array, start: Array, width: Array) -> Array:
        """The mean of the values from rank `start` to `start + width`, ranks being cumulative weight.

        `w` is sorted and may be fractional. `start` is `(windows,)`, and the result `(windows, columns)`.
        """
        xp = namespace(self.values, w)
        covered = xp.clip(running_total(w) - start[:, None, None], 0, width)
        inside = covered[..., 1:] - covered[..., :-1]
        return self.unless_nan(weigh(self.values, inside).sum(-1) / inside.sum(-1), w)

    def at_ranks(self, w: Array, ranks: Array) -> Array:
        """`(ranks, columns)` values of the expanded sample, counted from 0. `w` is sorted and whole.

        It adds up blocks, and then looks into just one: a full running total costs twice as much.
        """
        xp = namespace(self.values, w)
        blocks = _in_blocks(w, 2 ** (w.shape[-1].bit_length() // 2))
        totals = blocks.sum(-1, dtype=w.dtype)
        passed = _triangular_total(totals) <= ranks[:, None, None]
        block = xp.minimum(passed.sum(-1, dtype=np.int32), totals.shape[-1] - 1)
        remaining = ranks[:, None] - xp.where(passed, totals, 0).sum(-1, dtype=w.dtype)
        column = np.arange(len(w), dtype=np.int32)
        offset = (_triangular_total(blocks[column, block]) <= remaining[..., None]).sum(-1, dtype=np.int32)
        return self.values[column, xp.minimum(block * blocks.shape[-1] + offset, w.shape[-1] - 1)]


def _triangular_total(x: Array) -> Array:
    return x.cumsum(-1, dtype=x.dtype)


def _in_blocks(x: Array, size: int) -> Array:
    padding = [(0, 0)] * (x.ndim - 1) + [(0, -x.shape[-1] % size)]
    return namespace(x).pad(x, padding).reshape(*x.shape[:-1], -1, size)


def running_total(w: Array) -> Array:
    """Cumulative sums along the last axis, with a zero in front."""
    xp = namespace(w)
    if xp is np:
        sums = w.cumsum(-1, dtype=np.float64).astype(w.dtype)
    else:
        # XLA's own cumsum is slow on a CPU; a product with a small triangle of ones is not.
        within = matmul(_in_blocks(w, _SCAN_BLOCK), np.triu(np.ones((_SCAN_BLOCK, _SCAN_BLOCK), w.dtype)))
        totals = within[..., -1]
        before = running_total(totals)[..., :-1] if totals.shape[-1] > 1 else xp.zeros_like(totals)
        sums = (within + before[..., None]).reshape(*w.shape[:-1], -1)[..., : w.shape[-1]]
    return xp.concatenate([xp.zeros_like(sums[..., :1]), sums], axis=-1)
