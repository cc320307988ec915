"""Sources that leave out several units of a lone sample at a time."""

import dataclasses
import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from jboot._arrays.checks import MAX_COUNT, check_memory
from jboot._arrays.portable import STATIC, Array, namespace, record
from jboot._engine.sources import Source, numbered
from jboot._random import derive
from jboot.schemes._multinomial import tally
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples
from jboot.schemes._shuffles import among_first, shuffles


def all_subsets(n: int, d: int, as_picks: bool) -> Source:
    """Without each set of `d` of the `n` units."""
    check_memory(12 * n * d, f"the subsets of {d:,} out of {n:,}", "draw some at random")
    table, row = np.empty((d, n), np.int32), np.ones(n, np.int64)
    for k in range(d):  # row k holds C(i, k + 1)
        table[k] = row = np.minimum(row.cumsum() - row, MAX_COUNT)
    return Source(Partial(_members, table), _Without(as_picks), math.comb(n, d))


def random_subsets(words: Array, d: int, count: int, as_picks: bool) -> Source:
    """Without `d` units that are drawn at random."""
    return Source(Partial(derive, words, 0), _WithoutRandom(d, as_picks), count)


def each_alone(n: int, as_picks: bool) -> Source:
    """Without all units but one."""
    return numbered(_Alone(as_picks), n)


def _members(table: Array, ranks: Array) -> Array:
    """`(count, d)` units in ascending order, by the combinatorial number system."""
    xp, members = namespace(table, ranks), []
    for row in table[::-1]:
        members.append(xp.searchsorted(row, ranks, "right").astype(np.int32) - 1)
        ranks = ranks - row[members[-1]]
    return xp.stack(members[::-1], axis=1)


@record
class _Without:
    as_picks: bool = dataclasses.field(metadata=STATIC)

    def __call__(self, plans: Sequence[Plan], members: Array) -> list[Resamples]:
        [plan], d = plans, members.shape[1]
        if not self.as_picks:
            whole = jnp.broadcast_to(plan.whole(), (len(members), plan.capacity))
            return [Resamples(counts=tally(whole, members, -1))]
        xp = namespace(members)
        places, kept_before = (
            xp.arange(plan.capacity - d, dtype=np.int32),
            members - xp.arange(d, dtype=np.int32),
        )
        return [Resamples(places + (kept_before[..., None] <= places).sum(1, dtype=np.int32))]


@record
class _WithoutRandom:
    d: int = dataclasses.field(metadata=STATIC)
    as_picks: bool = dataclasses.field(metadata=STATIC)

    def __call__(self, plans: Sequence[Plan], seeds: Array) -> list[Resamples]:
        [plan] = plans
        if self.as_picks:
            return [Resamples(shuffles(seeds, plan, plan.capacity - self.d))]
        return [Resamples(counts=jnp.where(among_first(seeds, plan, [self.d])[0], 0, plan.whole()))]


@record
class _Alone:
    as_picks: bool = dataclasses.field(metadata=STATIC)

    def __call__(self, plans: Sequence[Plan], units: Array) -> list[Resamples]:
        if self.as_picks:
            return [Resamples(units[:, None])]
        return [
            Resamples(counts=(lax.iota(jnp.int32, plans[0].capacity) == units[:, None]).astype(jnp.int32))
        ]
