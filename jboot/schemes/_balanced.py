"""The balanced bootstrap, without ever making its B copies of the rows."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jboot._arrays.portable import Array, namespace, put, record, take
from jboot._arrays.samples import Sample
from jboot._random import random_words, uniform_indices
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import Scheme
from jboot.schemes._traits import Traits

_ROUNDS = 9


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Balanced(Scheme):
    """Use every row exactly B times over all the resamples (Davison, Hinkley and Schechtman 1986).

    That takes the first-order Monte Carlo error out of `bias`. Every draw depends on B, so a run cannot
    be extended. The arguments are those of `IID`.

    >>> import jboot as jb
    >>> r = jb.bootstrap([1.0, 2.0, 9.0], jb.stats.mean, key=0, n_resamples=50, scheme=jb.schemes.Balanced())
    >>> r.weights(slice(None)).sum(0).tolist()
    [50.0, 50.0, 50.0]
    """

    strata: Any = None
    clusters: Any = None
    weights: Any = None
    relabel: bool | None = None

    def _together(
        self, samples: Sequence[Sample], plans: Sequence[Plan], independent: bool, count: int
    ) -> Sequence[Plan]:
        return [BalancedPlan.over(plan, n_resamples=np.int32(count)) for plan in plans]


_TRAITS = Traits(
    "Balanced bootstrap", why_final="balanced draws all depend on B; run again with a larger one"
)


@record
class BalancedPlan(Variant):
    n_resamples: Array = None

    by_number = True
    padded = Plan.padded

    @property
    def traits(self) -> Traits:
        return _TRAITS

    def draw(self, seeds: Array) -> Resamples:
        """A Feistel network shuffles the cells (resample, position). Each picks the position it lands on."""
        xp = namespace(seeds)
        positions, strata = xp.arange(self.capacity, dtype=np.int32), self.strata
        first, size = xp.zeros_like(positions), self.n_units
        if strata is not None:
            first, size = (take(a, strata.of_item) for a in (strata.first, strata.size))
            positions_in_order = put(xp.zeros_like(positions), strata.members, positions)
        start = positions if strata is None else positions_in_order - first
        keys = xp.stack(random_words(seeds[:, 2:4], xp.arange(_ROUNDS, dtype=np.int32)), axis=-1)
        apart = first.astype(np.uint32) * np.uint32(0x9E3779B9)  # each stratum has a network of its own

        def places() -> Array:
            place, number = start.astype(np.uint32), seeds[:, 4:]
            for step in range(_ROUNDS):
                if step % 2:
                    number = _shifted(number, keys[:, step], place + apart, self.n_resamples, 2**31)
                else:
                    place = _shifted(place, keys[:, step], number + apart, size, self.capacity)
            return xp.where(positions < self.n_units, first + place.astype(np.int32), positions)

        picks = unfused(places, (len(seeds), self.capacity), xp=xp)
        return Resamples(picks if strata is None else take(strata.members, picks), total=self.n_units)


def _shifted(value: Array, key: Array, other: Array, modulus: Array, most: int) -> Array:
    xp = namespace(value, key)
    value = value + uniform_indices(key, other, modulus, most).astype(np.uint32)
    return xp.minimum(value, value - modulus.astype(np.uint32))  # too small a value wraps to a huge one
