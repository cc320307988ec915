"""The trees of many resamples, as a job for the engine's loop."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import STATIC, Array, record
from jboot._arrays.precision import DOUBLE
from jboot._engine.devices import first_device
from jboot._engine.loop import Job, sweep_blocks
from jboot._engine.pace import Pace
from jboot._engine.progress import Progress
from jboot._random import random_words
from jboot.trees._joining import SLOT_BITS, join
from jboot.trees._patterns import Patterns
from jboot.trees._splits import words_of

Weigh = Callable[[Patterns, Array], Array]
"""A pytree that gives `(patterns, batch)` weights for `(batch, words)` items, which start with a seed."""
Block = tuple[np.ndarray, np.ndarray]
"""Of some resamples: the `(resamples, rows, words)` groups in their trees, and which have a tree."""

_MOST_IN_A_CHUNK = 64
_CHUNK_CELLS = 2**21


@record
class Grower:
    """From a chunk of items to the groups in each one's tree, and whether it has a tree."""

    patterns: Patterns
    weigh: Weigh
    method: str = dataclasses.field(metadata=STATIC)

    def __call__(self, items: Array) -> tuple[Array, Array]:
        distances = self.patterns.distances(self.weigh(self.patterns, items))
        n, is_defined = len(distances), jnp.isfinite(distances).all((0, 1))
        ranks = _shuffled_ranks(items[:, :2], n)
        joins = join(jnp.where(is_defined, distances, 0), ranks, self.method, self.patterns.noise)
        members, counts = joins.members, (joins.lengths > 0) & (joins.sizes > 1)
        if self.method == "nj":
            rest = members ^ words_of([2**n - 1], n).T
            members = jnp.where(members[:, :, :1] & np.uint32(1), rest, members)
            counts &= joins.sizes < n - 1
        groups = jnp.where(counts[:, :, None], members, 0)
        return jnp.moveaxis(groups.reshape(-1, *groups.shape[2:]), -1, 0), is_defined


def _shuffled_ranks(seeds: Array, n_taxa: int) -> Array:
    """A new order of the taxa for each replicate, so that no taxon is favoured in a tie."""
    slots = lax.iota(jnp.int32, n_taxa)
    words, _ = random_words(seeds, -1 - slots)  # negative positions are the ones that no site has used
    return ((words >> np.uint32(SLOT_BITS + 1)).astype(jnp.int32) << SLOT_BITS | slots).T


@dataclasses.dataclass(frozen=True, eq=False)
class Forest:
    """Numbered trees, which are grown again whenever they are asked about."""

    grower: Grower
    items: Callable[[Array], Array]
    count: int
    pace: Pace

    @property
    def _n_taxa(self) -> int:
        return len(self.grower.patterns.values)

    @property
    def _cells(self) -> int:
        return max(self._n_taxa**2, len(self.grower.patterns.of_site))

    def search(self, group: int, progress: Progress) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each block of trees: which have the group, and which lack it. A failed one does neither."""
        words = words_of([group], self._n_taxa)
        for groups, is_defined in self.blocks(progress):
            has = (groups == words).all(2).any(1)
            yield has, is_defined & ~has

    def blocks(self, progress: Progress) -> Iterator[Block]:
        n = self._n_taxa
        job = Job(self.grower, self.items, self.count, self._cells, 2 * n * -(-n // 32))
        blocks = sweep_blocks(job, self.chunked_pace())
        while True:
            with DOUBLE.scope():  # entered anew each time, so that it is never left open between blocks
                block: Any = next(blocks, None)
            if block is None:
                return
            progress.advance(len(block[1][1]))
            yield block[1]

    def chunked_pace(self) -> Pace:
        """The pairs' terms are made once for each chunk, so it is worth a chunk that outgrows the cache."""
        if self.pace.batch_size is not None or first_device(self.pace.mesh).platform != "cpu":
            return self.pace
        most = max(1, min(_MOST_IN_A_CHUNK, _CHUNK_CELLS // self._cells))
        return dataclasses.replace(self.pace, batch_size=2 ** (most.bit_length() - 1))
