"""Random permutations. XLA sorts slowly on a CPU, so only those within strata use a sort."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import Array, namespace, put, take, take_along_rows
from jboot._random import random_words, scramble
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Plan

_MOST_COMPARED = 128
_ROUNDS = 10
_HALF = np.uint32(16)


def shuffles(seeds: Array, plan: Plan, count: int | None = None) -> Array:
    """The first `count` entries of a permutation of the units, for each seed. It keeps to the strata.

    Entries for padding are in range, but have no meaning.
    """
    count = count or plan.capacity
    if plan.strata is not None:
        return _by_sorting(seeds, plan)[:, :count]
    if plan.capacity <= _MOST_COMPARED:
        return _by_comparing(seeds, plan.n_units, plan.capacity, count)
    return _by_network(seeds, plan.n_units, plan.capacity, count)


def _distinct_keys(seeds: Array, n: Array, capacity: int) -> Array:
    """Those of padding are the largest."""
    xp = namespace(seeds)

    def keys() -> Array:
        positions = xp.arange(capacity, dtype=np.int32)
        high, low = random_words(seeds, positions)
        distinct = (high - low).view(np.int32)  # it is a bijection of the positions
        return xp.where(positions < n, distinct, np.iinfo(np.int32).max)

    return unfused(keys, (len(seeds), capacity), xp=xp)


def _by_comparing(seeds: Array, n: Array, capacity: int, count: int) -> Array:
    keys = _distinct_keys(seeds, n, capacity)
    if namespace(keys) is np:
        return keys.argsort(1).argsort(1)[:, :count].astype(np.int32)
    return (keys[:, :, None] < keys[:, None, :count]).sum(1, dtype=np.int32)


def _by_network(seeds: Array, n: Array, capacity: int, count: int) -> Array:
    """A Feistel network permutes a rectangle of just over n cells. What lands past n goes through again."""
    xp = namespace(seeds)
    bits = (capacity - 1).bit_length() // 2
    width, shift = 2**bits, np.uint32(bits)
    height = ((n + width - 1) >> bits).astype(np.uint32)
    keys = unfused(
        lambda: random_words(seeds, xp.arange(_ROUNDS, dtype=np.int32))[0],
        (len(seeds), _ROUNDS),
        np.uint32,
        xp=xp,
    )

    def through(cells: Array) -> Array:
        def rounds() -> Array:
            row, column = cells.astype(np.uint32) >> shift, cells.astype(np.uint32) & np.uint32(width - 1)
            for step in range(0, _ROUNDS, 2):
                row = row + ((scramble(column + keys[:, step, None]) >> _HALF) * height >> _HALF)
                row = xp.minimum(row, row - height)
                column = (column + scramble(row + keys[:, step + 1, None])) & np.uint32(width - 1)
            return (row << shift | column).astype(np.int32)

        return unfused(rounds, (len(seeds), len(cells)), xp=xp)

    def follow(cells: Array, onward: Array) -> Array:
        places = xp.clip(cells - n, 0, width - 1)
        return xp.where(cells < n, cells, take_along_rows(onward, places))

    # Each pass doubles the steps that a cell past n has taken, and no path has more than `width`.
    onward = through(n + xp.arange(width, dtype=np.int32))
    if xp is np:
        for _ in range(bits):
            onward = follow(onward, onward)
    else:
        onward = lax.fori_loop(0, bits, lambda _, cells: follow(cells, cells), onward)
    return xp.minimum(follow(through(xp.arange(count, dtype=np.int32)), onward), capacity - 1)


def _by_sorting(seeds: Array, plan: Plan) -> Array:
    xp = namespace(seeds)
    assert plan.strata is not None
    positions, members = xp.arange(plan.capacity, dtype=np.int32), plan.strata.members
    strata = xp.where(positions < plan.n_units, take(plan.strata.of_item, members), plan.capacity)
    high, low = random_words(seeds, positions)
    strata, keys, units = xp.broadcast_arrays(strata, high - low, members)
    if xp is np:
        shuffled = members[np.lexsort((keys, strata))]
    else:
        *_, shuffled = lax.sort((strata, keys, units), num_keys=2, is_stable=False)
    return take(shuffled, put(xp.zeros_like(positions), members, positions), axis=1)


def among_first(seeds: jax.Array, plan: Plan, sizes: Sequence[Array]) -> list[jax.Array]:
    """For each size, which units would be among so many first ones of one shuffle. It has no strata.

    That needs no permutation, only the bar that just so many of the units' keys lie below.
    """
    keys = _distinct_keys(seeds, plan.n_units, plan.capacity)
    return [keys < _bar(keys, plan.n_units, size)[:, None] for size in sizes]


def _bar(keys: jax.Array, n: Array, size: Array) -> jax.Array:
    """The keys are uniform, so interpolation finds it in a few passes."""

    def narrowed(bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        low, n_low, high, n_high = bracket
        width = lax.bitcast_convert_type(high - low, jnp.uint32)
        share = (size - n_low).astype(jnp.float32) / jnp.maximum(n_high - n_low, 1).astype(jnp.float32)
        step = jnp.maximum(jnp.minimum((share * width.astype(jnp.float32)).astype(jnp.uint32), width - 1), 1)
        bar = jnp.where(n_low == size, low, low + lax.bitcast_convert_type(step, jnp.int32))
        count = (keys < bar[:, None]).sum(1, dtype=jnp.int32)
        pairs = zip((bar, count, high, n_high), (low, n_low, bar, count), strict=True)
        return tuple(jnp.where(count <= size, *pair) for pair in pairs)

    limits = np.iinfo(np.int32)
    start = tuple(jnp.full(len(keys), value, jnp.int32) for value in (limits.min, 0, limits.max, n))
    return lax.while_loop(lambda bracket: (bracket[1] != size).any(), narrowed, start)[0]
