"""Plans of permutation tests. Their units are the rows of a pool, of which each resample takes some.

Built-in statistics, which alone are `padded`, get counts over the pool. Any other gets picks.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import STATIC, Array, namespace, pad_rows, put, record, take
from jboot._arrays.samples import Address
from jboot._random import random_words
from jboot.schemes._arrangements import Arrangements
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._shuffles import among_first, shuffles
from jboot.schemes._simulation import DataPlan


@record
class PermutedPlan(Variant):
    """A stretch of one permutation of the pool, which all the samples share."""

    ends: Array = None
    stretch: tuple[int, int] | None = dataclasses.field(default=None, metadata=STATIC)
    """`ends` again, for as long as they fix a shape."""
    arrangements: Arrangements | None = None
    """If all are enumerated."""
    columns: tuple[Address, ...] = dataclasses.field(default=(), metadata=STATIC)

    by_number = True

    @property
    def apart(self) -> tuple[Address, ...]:
        return self.columns

    @property
    def n_picks(self) -> int:
        return self.capacity if self.stretch is None else self.stretch[1] - self.stretch[0]

    def padded(self) -> Plan:
        plan = Plan.padded(self)
        arrangements = jax.tree.map(lambda array: pad_rows(array, plan.capacity), self.arrangements)
        return dataclasses.replace(plan, stretch=None, arrangements=arrangements)  # type: ignore[call-arg]

    @classmethod
    def draw_all(cls, plans: Sequence[Any], seeds: Array) -> list[Resamples]:
        first, words, numbers = plans[0], seeds[:, 0, :2], seeds[:, 0, 4]
        if first.stretch is not None:
            order = shuffles(words, first) if first.arrangements is None else first._order(numbers)
            return [Resamples(order[:, slice(*plan.stretch)]) for plan in plans]
        if first.arrangements is None and first.strata is None:
            up_to = among_first(words, first, [plan.ends[1] for plan in plans[:-1]])
            members = [up_to[0], *(more & ~fewer for fewer, more in itertools.pairwise(up_to)), ~up_to[-1]]
        elif first.arrangements is None:  # the inverse of a random permutation is as random
            places = shuffles(words, first)
            members = [(places >= plan.ends[0]) & (places < plan.ends[1]) for plan in plans]
        else:
            labels = first._by_unit(first.arrangements.labels(numbers))
            members = [labels == number for number in range(len(plans))]
        return [
            Resamples(counts=jnp.where(own, first.whole(), 0), total=plan.ends[1] - plan.ends[0])
            for plan, own in zip(plans, members, strict=True)
        ]

    def _order(self, numbers: Array) -> Array:
        xp = namespace(numbers)
        assert self.arrangements is not None
        strata = (self.arrangements.ways > 0).cumsum(dtype=np.int32)
        keys = strata * self.arrangements.sizes.shape[1] + self.arrangements.labels(numbers)
        order = xp.argsort(keys, axis=1, stable=True).astype(np.int32)
        return order if self.strata is None else self._by_unit(take(self.strata.members, order))

    def _by_unit(self, values: Array) -> Array:
        """From `(batch, positions)` values that are sorted by stratum."""
        return values if self.strata is None else put(values, np.s_[:, self.strata.members], values)


@record
class FlippedPlan(Variant):
    """The pool has each row and then its mirror image. A resample takes one of each two."""

    is_exact: bool = dataclasses.field(default=False, metadata=STATIC)
    as_counts: bool = dataclasses.field(default=False, metadata=STATIC)

    by_number = True

    @property
    def n_picks(self) -> int:
        return self.capacity // 2

    def padded(self) -> Plan:
        return dataclasses.replace(Plan.padded(self), as_counts=True)  # type: ignore[call-arg]

    def draw(self, seeds: Array) -> Resamples:
        xp = namespace(seeds)

        def flips(pairs: Array) -> Array:
            if self.is_exact:
                return (seeds[:, 4:].astype(np.int32) >> xp.minimum(pairs, 30)) & 1
            return (random_words(seeds[:, :2], pairs)[0] >> np.uint32(31)).astype(np.int32)

        def counts() -> Array:
            units = xp.arange(self.capacity, dtype=np.int32)
            return xp.where(flips(units >> 1) == units & 1, self.whole(), 0)

        if self.as_counts:
            return Resamples(
                counts=unfused(counts, (len(seeds), self.capacity), xp=xp), total=self.n_units // 2
            )
        pairs = xp.arange(self.n_picks, dtype=np.int32)
        return Resamples(unfused(lambda: 2 * pairs + flips(pairs), (len(seeds), self.n_picks), xp=xp))


@record
class GatheredPlan(DataPlan):
    """The picks of another plan, as new values for a sample's columns."""

    inner: Any = None
    pool: tuple[Array, ...] = ()
    only_last: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether just the last column of a matrix moves."""

    by_number = True

    @classmethod
    def draw_all(cls, plans: Sequence[Any], seeds: Array) -> list[Resamples]:
        batches = plans[0].inner.draw_all([plan.inner for plan in plans], seeds)
        return [
            Resamples(data={place: plan._gathered(plan.pool[place], batch.picks) for place in plan.changed})
            for plan, batch in zip(plans, batches, strict=True)
        ]

    def _gathered(self, array: Array, picks: Array) -> Array:
        xp = namespace(array, picks)
        if not self.only_last:
            return take(array, picks)
        rest = xp.broadcast_to(array[:, :-1], (len(picks), len(array), array.shape[1] - 1))
        return xp.concatenate([rest, take(array[:, -1:], picks)], axis=-1)
