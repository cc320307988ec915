"""Columns sorted once. A resample then only moves weight along them."""

import dataclasses

import numpy as np

from jboot._arrays.portable import STATIC, Array, constant, matmul, namespace, pad_rows, record, take
from jboot.stats._builtin import weigh

_SCAN_BLOCK = 16


@record
class Sorted:
    values: Array
    """`(columns, rows)`, ascending, with any NaN last."""
    order: Array
    may_have_nan: bool = dataclasses.field(metadata=STATIC)

    @classmethod
    def of(cls, columns: Array) -> "Sorted":
        xp = namespace(columns)
        order = xp.argsort(constant(columns), axis=-1).astype(np.int32)
        values = xp.take_along_axis(columns, order, axis=-1)
        return cls(values, order, xp is not np or bool(np.isnan(values[:, -1]).any()))

    def weights(self, w: Array) -> Array:
        """The weights of the rows, in the order of each column."""
        return take(w, self.order)

    def unsort(self, values: Array) -> Array:
        xp = namespace(values, self.order)
        if xp is not np:
            return xp.put_along_axis(values, self.order, values, axis=-1, inplace=False)
        unsorted = np.empty_like(values)
        np.put_along_axis(unsorted, self.order, values, axis=-1)
        return unsorted

    def unless_nan(self, values: Array, w: Array) -> Array:
        """`(..., columns)` values, but NaN for each column in which a NaN has weight."""
        if not self.may_have_nan:
            return values
        xp = namespace(values)
        return xp.where((xp.isnan(self.values) & (self.weights(w) != 0)).any(-1), np.nan, values)

    def window_mean(self, w: Array, start: Array, width: Array) -> Array:
        """The mean of the values from rank `start` to `start + width`, ranks being cumulative weight.

        `w` may be fractional. `start` is `(windows,)`, and the result `(windows, columns)`.
        """
        xp = namespace(self.values, w)
        covered = xp.clip(running_total(self.weights(w)) - start[:, None, None], 0, width)
        inside = covered[..., 1:] - covered[..., :-1]
        return self.unless_nan(weigh(self.values, inside).sum(-1) / inside.sum(-1), w)

    def at_ranks(self, w: Array, ranks: Array) -> Array:
        """`(ranks, columns)` values of the expanded sample, counted from 0. `w` is whole.

        It adds up blocks, and then looks into just one. So the sorted weights are read only once, and
        XLA need not store them.
        """
        xp, n_rows = namespace(self.values, w), len(w)
        size = 2 ** (n_rows.bit_length() // 2)
        w, rows = pad_rows(w, n_rows + -n_rows % size), _in_blocks(self.order, size, n_rows)
        totals = take(w, rows).sum(-1, dtype=w.dtype)
        passed = totals.cumsum(-1, dtype=w.dtype) <= ranks[:, None, None]
        block = xp.minimum(passed.sum(-1, dtype=np.int32), totals.shape[-1] - 1)
        remaining = ranks[:, None] - xp.where(passed, totals, 0).sum(-1, dtype=w.dtype)
        column = np.arange(len(rows), dtype=np.int32)
        running = take(w, rows[column, block]).cumsum(-1, dtype=w.dtype)
        offset = (running <= remaining[..., None]).sum(-1, dtype=np.int32)
        return self.values[column, xp.minimum(block * size + offset, n_rows - 1)]


def _in_blocks(x: Array, size: int, filler: int = 0) -> Array:
    padding = [(0, 0)] * (x.ndim - 1) + [(0, -x.shape[-1] % size)]
    return namespace(x).pad(x, padding, constant_values=filler).reshape(*x.shape[:-1], -1, size)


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
