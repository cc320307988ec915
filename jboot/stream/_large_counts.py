"""Multinomial counts of a few rows that add up to a far larger number, in time that follows the rows."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.checks import MAX_COUNT
from jboot._arrays.portable import STATIC, Array, bucket, record, take
from jboot._random import random_words, uniform_indices
from jboot.schemes._multinomial import MARGIN, tally, unfused
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._traits import Traits

_WEIGHTS_ONLY = Traits(rows=None, nests=False)


@record
class LargeCountsPlan(Variant):
    """Poisson counts that fall a little short, and uniform picks for the rest, as in `topped_up_poisson`."""

    total: Array = None
    """An `int32`, or a float if that cannot hold it."""
    wrapped_total: Array = None
    """Modulo 2**32, which is enough to find the shortfall."""
    least: Array = None
    table: Array = None
    """Walker's alias table for the count less `least`: a chance in the high bits, and an alias in the low."""
    n_extra: int = dataclasses.field(default=0, metadata=STATIC)

    padded = Plan.padded

    @classmethod
    def of(cls, plan: Plan, total: int) -> "LargeCountsPlan":
        margin = MARGIN * math.sqrt(total)
        least, table = _alias_table(max(total - margin, 0) / plan.capacity)
        return cls.over(
            plan,
            total=np.int32(total) if total <= MAX_COUNT else np.float64(total),
            wrapped_total=np.array(total % 2**32, np.uint32).view(np.int32),
            least=np.int32(least),
            table=table,
            n_extra=bucket(math.ceil(2 * margin)),
        )

    @property
    def traits(self) -> Traits:
        return _WEIGHTS_ONLY

    def draw(self, seeds: jax.Array) -> Resamples:
        units, extra = lax.iota(jnp.int32, self.capacity), lax.iota(jnp.int32, self.n_extra)
        words = unfused(lambda: random_words(seeds, units)[0], (len(seeds), self.capacity), jnp.uint32)
        low_bits = np.uint32(len(self.table) - 1)
        entries = take(self.table, (words & low_bits).astype(jnp.int32))
        chosen = jnp.where(words | low_bits < entries & ~low_bits, words, entries) & low_bits
        counts = jnp.where(units < self.n_units, self.least + chosen.astype(jnp.int32), 0)
        shortfall = self.wrapped_total - counts.sum(1, dtype=jnp.int32, keepdims=True)
        shape = (len(seeds), self.n_extra)
        picks = unfused(lambda: uniform_indices(seeds, -1 - extra, self.n_units, self.capacity), shape)
        counts = tally(counts, picks, (extra < shortfall).astype(jnp.int32))
        return Resamples(counts=counts.astype(self.total.dtype), total=self.total)


@functools.lru_cache(maxsize=8)
def _alias_table(rate: float) -> tuple[int, np.ndarray]:
    """The least count that has any chance to speak of, and the table for the excess (Vose 1991)."""
    reach = 7 * math.sqrt(rate) + 7
    least, size = max(0, math.floor(rate - reach)), 2 ** math.ceil(math.log2(2 * reach + 1))
    with np.errstate(divide="ignore"):
        logarithms = np.append(0, np.log(rate / np.arange(least + 1, least + size)).cumsum())
    chances = np.exp(logarithms - logarithms.max())
    # In whole units of 2**-32. Rounding the running total keeps the mean right, and the sum exact.
    masses = np.diff(np.round(chances.cumsum() / chances.sum() * 2**32), prepend=0).astype(np.int64)
    masses[masses.argmax()] += 2**32 - masses.sum()
    left, room = masses.tolist(), 2**32 // size
    table = np.arange(size, dtype=np.uint32)  # each its own alias, until it turns out to be short
    small = [count for count in range(size) if left[count] < room]
    large = [count for count in range(size) if left[count] >= room]
    while small:
        short, donor = small.pop(), large[-1]
        table[short] = left[short] * size + donor
        left[donor] -= room - left[short]
        if left[donor] < room:
            small.append(large.pop())
    return least, table
