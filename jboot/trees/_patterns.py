"""Distances between taxa, from the weights of the distinct site patterns.

Every distance is a function of a few weighted totals over the sites, so those of a batch of resamples
are one matrix product. Its left side, a row for each pair of taxa, is made a block at a time.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import STATIC, Array, bucket, namespace, pad_rows, record, take
from jboot.schemes._multinomial import tally, unfused

DISTANCES = ("k80", "jc69", "raw", "euclidean", "correlation")

_BLOCK_CELLS = 2**19
_MOST_SITES_IN_FLOAT32 = 2**20
"""Counts add up exactly to 2**24, which leaves room for resamples larger than the data."""
_ROUNDING = 1e-12


@record
class Patterns:
    values: Array
    """`(taxa, patterns)`: states with 0 where one is unknown, or floats with NaN. The last may be padding."""
    of_site: Array
    """Each site's pattern. One past the last stands for a site that is deleted, or is padding."""
    pairs: Array
    """`(blocks, 2, size)`: the two taxa of each pair."""
    pair_of: Array
    """`(taxa, taxa)`: the number of each pair."""
    distance: str = dataclasses.field(metadata=STATIC)
    has_gaps: bool = dataclasses.field(metadata=STATIC)

    @classmethod
    def of(cls, values: np.ndarray, distance: str, *, is_complete: bool) -> "Patterns":
        n_taxa, n_sites = values.shape
        kept = _is_known(values).all(0) if is_complete else np.ones(n_sites, bool)
        if not kept.any():
            raise ValueError("deletion='complete' leaves no site, as each has a gap; use deletion='pairwise'")
        columns = np.ascontiguousarray(values.T[kept])
        if distance == "correlation":
            columns = _standardised(columns)
        as_bytes = columns.view(f"V{n_taxa * columns.itemsize}")[:, 0]
        _, firsts, pattern = np.unique(as_bytes, return_index=True, return_inverse=True)
        # Standard sizes let the alignments of many genes share a few compiled programs.
        distinct = pad_rows(columns[firsts], bucket(len(firsts)), repeat=True)
        of_site = np.full(bucket(n_sites), len(distinct), np.int32)
        of_site[np.flatnonzero(kept)] = pattern
        pairs = _pairs(n_taxa, max(1, _BLOCK_CELLS // len(distinct)))
        return cls(distinct.T.copy(), of_site, *pairs, distance, not _is_known(distinct).all())

    @property
    def noise(self) -> float:
        """A distance's rounding error is in proportion to the sum of itself and this."""
        return 0.01 if self.distance == "correlation" else 0.0

    def counts(self, picks: Array) -> Array:
        """`(patterns, batch)` weights, from `(batch, positions)` picks of sites. -1 picks none."""
        spare = self.values.shape[1]
        drawn = unfused(lambda: jnp.where(picks < 0, spare, take(self.of_site, picks.clip(0))), picks.shape)
        counts = tally(jnp.zeros((len(picks), spare + 1), jnp.int32), drawn)[:, :spare].T
        is_exact = self.distance in ("raw", "jc69", "k80") and len(self.of_site) <= _MOST_SITES_IN_FLOAT32
        return counts.astype(np.float32 if is_exact else np.float64)

    def totals(self, weights: Array) -> Array:
        """`(patterns, batch)` weights, from `(batch, sites)` ones."""
        zeros = jnp.zeros((self.values.shape[1] + 1, len(weights)), np.float64)
        return zeros.at[self.of_site].add(weights.T.astype(np.float64), mode="promise_in_bounds")[:-1]

    def distances(self, weights: Array) -> Array:
        """`(taxa, taxa, batch)`, from `(patterns, batch)` weights. An undefined distance is not finite."""
        xp = namespace(weights)
        whole = weights.sum(0).astype(np.float64)

        def of_block(pairs: Array) -> Array:
            return self._between(take(self.values, pairs[0]), take(self.values, pairs[1]), weights, whole)

        if xp is np:
            blocks: Array = np.stack([of_block(pairs) for pairs in self.pairs])
        elif len(self.pairs) == 1:  # fused into the gather below, each logarithm would be taken many times
            shape = self.pairs.shape[2], weights.shape[1]
            blocks = unfused(lambda: of_block(self.pairs[0]), shape, np.float64)
        else:
            blocks = lax.map(of_block, self.pairs)
        square = take(blocks.reshape(-1, weights.shape[1]), self.pair_of)
        return xp.where(xp.eye(len(square), dtype=bool)[..., None], 0, square)

    def _between(self, x: Array, y: Array, weights: Array, whole: Array) -> Array:
        """`(pairs, batch)` distances between the rows of `x` and of `y`."""
        xp, both = namespace(weights), _is_known(x) & _is_known(y)

        def total(terms: Array) -> Array:
            if self.has_gaps:
                terms = terms & both if terms.dtype == bool else xp.where(both, terms, 0)
            return (terms.astype(weights.dtype) @ weights).astype(np.float64)

        shared = total(both) if self.has_gaps else whole
        match self.distance:
            case "raw":
                return total(x != y) / shared
            case "jc69":
                return 0.75 * _unsaturated(xp, 4 * total(x != y) / (3 * shared))
            case "k80":
                transitions, transversions = total(abs(x - y) == 1), total(abs(x - y) > 1)
                first = _unsaturated(xp, (2 * transitions + transversions) / shared)
                return first / 2 + _unsaturated(xp, 2 * transversions / shared) / 4
            case "euclidean":
                return xp.sqrt(total((x - y) ** 2) * (whole / shared))
        return _one_less_correlation(xp, *(total(terms) / shared for terms in (x, y, x * x, y * y, x * y)))


def _is_known(values: Array) -> Array:
    return values == values if values.dtype.kind == "f" else values != 0


def _unsaturated(xp: Any, share: Array) -> Array:
    """-log(1 - share). Rounding must not decide whether a share of exactly 1 has a distance."""
    return xp.where(share < 1 - _ROUNDING, 0 - xp.log1p(-share), np.inf)


def _one_less_correlation(xp: Any, x: Array, y: Array, xx: Array, yy: Array, xy: Array) -> Array:
    """From the means of the two variables, and of their products."""
    first, second = xx - x * x, yy - y * y
    varies = (first > _ROUNDING * xx) & (second > _ROUNDING * yy)
    return xp.where(varies, xp.clip(1 - (xy - x * y) / xp.sqrt(first * second), 0, 2), np.nan)


def _standardised(columns: np.ndarray) -> np.ndarray:
    """Each taxon about its median and within 1 of it, so that raw moments neither cancel nor overflow."""
    masked = np.ma.masked_invalid(columns)
    centred = masked - np.ma.median(masked, axis=0)
    spread = abs(centred).max(0).filled(0)
    return np.ascontiguousarray(centred.filled(np.nan) / np.where(spread > 0, spread, 1))


def _pairs(n_taxa: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The pairs in equal blocks of at most this many, and each pair's number."""
    pairs = np.transpose(np.triu_indices(n_taxa, 1)).astype(np.int32)
    pair_of = np.zeros((n_taxa, n_taxa), np.int32)
    pair_of[*pairs.T] = np.arange(len(pairs))
    n_blocks = -(-len(pairs) // most)
    padded = pad_rows(pairs, n_blocks * -(-len(pairs) // n_blocks), repeat=True)
    return padded.reshape(n_blocks, -1, 2).transpose(0, 2, 1).copy(), pair_of + pair_of.T
