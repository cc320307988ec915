"""Kernels for multinomial draws, shaped to what XLA's CPU backend does well."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import lax

from jboot._arrays.portable import Array, namespace
from jboot._random import random_words, uniform_indices

FEWEST_POISSON_UNITS = 2**15
"""From here on, picks jump around arrays that outgrow the cache, and Poisson counts are faster."""

MARGIN = 9
"""In standard deviations. A Poisson total strays that far once in 10**18 draws."""
_N_CUTS = 11
"""A larger count would come once in 10**9, which is about what a 32-bit word can resolve."""


def unfused(
    compute: Callable[[], Array], shape: tuple[int, ...], dtype: Any = np.int32, xp: Any = jnp
) -> Array:
    """Compute integers in a loop of their own.

    XLA's CPU backend fuses them into the gather or scatter that uses them, and then cannot
    vectorise the hash, which costs a factor of four. It fuses through an `optimization_barrier`,
    but not through a conditional whose outcome the barrier hides.
    """
    if xp is np or jax.default_backend() != "cpu":
        return compute()
    return lax.cond(lax.optimization_barrier(True), compute, lambda: lax.full(shape, 0, dtype))


def tally(counts: Array, picks: Array, amounts: Array = 1) -> Array:
    """`(batch, units)` counts, with `amounts` added at the `(batch, positions)` picks."""
    starts = np.arange(len(counts), dtype=np.int32)[:, None] * counts.shape[1]
    if namespace(counts, picks) is np:
        added = np.bincount(
            (picks + starts).ravel(), np.broadcast_to(amounts, picks.shape).ravel(), counts.size
        )
        return counts + added.reshape(counts.shape).astype(counts.dtype)
    cells = unfused(lambda: picks + starts, picks.shape) if len(counts) > 1 else picks
    flat = counts.ravel().at[cells].add(amounts, mode="promise_in_bounds", wrap_negative_indices=False)
    return flat.reshape(counts.shape)


def poisson_cuts(n_units: float) -> np.ndarray:
    """The cdf of a Poisson count, on the scale of an `int32`. Its rate nears 1 from below as units grow."""
    cdf = scipy.special.pdtr(np.arange(_N_CUTS), 1 - MARGIN / math.sqrt(n_units))
    return (np.round(cdf * 2**32) - 2**31 - 1).astype(np.int32)


def cuts_below(words: Array, cuts: Array) -> Array:
    """How many cuts each word exceeds. One step of bisection pays; more do not."""
    xp, half = namespace(words), _N_CUTS // 2
    is_high = words > cuts[half]
    rest = (words > xp.where(is_high, cuts[half + 1 + k], cuts[k]) for k in range(half))
    return sum((exceeds.astype(jnp.int32) for exceeds in rest), is_high.astype(jnp.int32) * (half + 1))


def poisson_counts(seeds: Array, cuts: Array, n_units: Array, capacity: int) -> Array:
    """`(batch, capacity)` independent counts of the first `n_units` units, in `int8` to stay in cache."""
    xp = namespace(seeds)

    def counts() -> Array:
        units = xp.arange(capacity, dtype=np.int32)
        words = random_words(seeds, units)[0].view(np.int32)
        return xp.where(units < n_units, cuts_below(words, cuts), 0).astype(np.int8)

    return unfused(counts, (len(seeds), capacity), np.int8, xp)


def topped_up_poisson(seeds: Array, cuts: Array, n_units: Array, capacity: int) -> Array:
    """`(batch, capacity)` multinomial counts of the first `n_units` units.

    Independent Poisson counts are multinomial given their total, and stay so when uniform picks
    make up the shortfall. Only those few picks need a scatter.
    """
    xp, counts = namespace(seeds), poisson_counts(seeds, cuts, n_units, capacity)
    shortfall = n_units - counts.sum(1, dtype=np.int32, keepdims=True)
    extra = xp.arange(math.ceil(2 * MARGIN * math.sqrt(capacity)), dtype=np.int32)
    # Negative positions are the ones that no unit has used.
    picks = unfused(
        lambda: uniform_indices(seeds, -1 - extra, n_units, capacity), (len(seeds), len(extra)), xp=xp
    )
    return tally(counts, picks, (extra < shortfall).astype(np.int8)).astype(np.int32)
