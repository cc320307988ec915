"""Every distinct way to hand out labels within strata, by number.

Subsets, permutations, and the count vectors of the bootstrap are all such arrangements.
"""

import math
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import lax

from jboot._arrays.portable import Array, namespace, record

MOST_ENUMERATED = 2**25


def _ways(sizes: Iterable[int]) -> int:
    ways, placed = 1, 0
    for size in sizes:
        placed += size
        ways *= math.comb(placed, size)
    return ways


def count_arrangements(sizes: np.ndarray) -> float:
    """For `(strata, labels)` sizes. A count far beyond any that could be enumerated is infinite."""
    logarithm = scipy.special.gammaln(sizes.sum(1) + 1).sum() - scipy.special.gammaln(sizes + 1).sum()
    return math.inf if logarithm > 50 else math.prod(map(_ways, sizes.tolist()))


def check_enumerable(count: float, what: str, mend: str) -> int:
    if count > MOST_ENUMERATED:
        amount = "over 10**21" if math.isinf(count) else f"{count:,}"
        raise ValueError(f"there are {amount} {what}, and the limit is {MOST_ENUMERATED:,}; {mend}")
    return int(count)


@record
class Arrangements:
    """An entry for each position, the strata following one another."""

    left: Array
    """How many positions of its stratum remain, itself included."""
    ways: Array
    """At the start of a stratum, how many arrangements that has. Elsewhere 0."""
    sizes: Array
    """`(positions, labels)`: at the start of a stratum, how many of each label it has."""

    @classmethod
    def of(cls, sizes: np.ndarray) -> "Arrangements":
        lengths = sizes.sum(1)
        ends, n = lengths.cumsum(), int(lengths.sum())
        ways, table = np.zeros(n, np.int32), np.zeros((n, sizes.shape[1]), np.int32)
        ways[ends - lengths], table[ends - lengths] = list(map(_ways, sizes.tolist())), sizes
        left = (ends.repeat(lengths) - np.arange(n)).astype(np.int32)
        return cls(left, ways, table)

    def labels(self, numbers: Array) -> Array:
        """`(batch, positions)`. Number 0 has each stratum's labels in ascending order."""
        xp = namespace(numbers)
        quotient, remainder = (np.floor_divide, np.remainder) if xp is np else (lax.div, lax.rem)
        labels = xp.arange(self.sizes.shape[1], dtype=np.int32)[:, None]

        def place(state: tuple[Array, ...], here: Any) -> tuple[tuple[Array, ...], Array]:
            rest, rank, ways, unused = state
            starts, radix, left = here.ways > 0, xp.maximum(here.ways, 1), xp.maximum(here.left, 1)
            rank, ways = xp.where(starts, remainder(rest, radix), rank), xp.where(starts, radix, ways)
            unused = xp.where(starts, here.sizes[:, None], unused)
            # ways * unused / left, in an order that cannot overflow
            beginning = quotient(ways, left) * unused + quotient(remainder(ways, left) * unused, left)
            is_passed = beginning.cumsum(0, dtype=np.int32) <= rank
            label = is_passed.sum(0, dtype=np.int32)
            rank -= xp.where(is_passed, beginning, 0).sum(0, dtype=np.int32)
            ways = xp.where(labels == label, beginning, 0).sum(0, dtype=np.int32)
            return (quotient(rest, radix), rank, ways, unused - (labels == label).astype(np.int32)), label

        numbers = numbers.astype(np.int32)
        unused = xp.zeros((len(labels), len(numbers)), np.int32)
        state: tuple[Array, ...] = numbers, numbers, numbers, unused
        if xp is jnp:
            return lax.scan(place, state, self)[1].T
        columns = []
        for here in map(Arrangements, self.left, self.ways, self.sizes):
            state, label = place(state, here)
            columns.append(label)
        return np.stack(columns, axis=1)
