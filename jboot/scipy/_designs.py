"""What is resampled, and how the statistic's arguments are cut from it."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jboot._arrays.portable import STATIC, Array, namespace, record
from jboot._random import random_words
from jboot.schemes._arrangements import Arrangements
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._rearranged import FlippedPlan, PermutedPlan
from jboot.schemes._resamples import Resamples
from jboot.schemes._shuffles import shuffles
from jboot.schemes._units import plan_of


class Argument(NamedTuple):
    sample: int
    part: int = 0
    cut: slice = slice(None)


class Design(NamedTuple):
    """For a statistic that sees observations. As they stand, the arrays give the observed value."""

    samples: list[tuple[np.ndarray, ...]]
    """For each plan, the `(..., units)` arrays that follow its picks."""
    plans: list[Plan]
    arguments: list[Argument]


class Weighing(NamedTuple):
    """The same resampling for a statistic that needs only the counts of each argument's units."""

    arguments: list[tuple[int, np.ndarray]]
    """The number of a plan, and `(..., units)` values."""
    plans: list[Plan]
    observed: list[np.ndarray]
    """For each plan, the counts that give the observed value."""


def with_replacement(samples: Sequence[np.ndarray], paired: bool) -> tuple[Design, Weighing]:
    groups: list[tuple[np.ndarray, ...]] = [tuple(samples)] if paired else [(x,) for x in samples]
    plans = [_plan(group[0]) for group in groups]
    arguments = [Argument(0, i) if paired else Argument(i) for i in range(len(samples))]
    weighed = [(argument.sample, sample) for argument, sample in zip(arguments, samples, strict=True)]
    weighing = Weighing(weighed, [plan.for_weights() for plan in plans], [plan.whole() for plan in plans])
    return Design(groups, plans, arguments), weighing


def label_counts(permutation_type: str, samples: Sequence[np.ndarray]) -> np.ndarray:
    """`(strata, labels)`, as `Arrangements` takes them."""
    lengths = [sample.shape[-1] for sample in samples]
    if permutation_type == "independent":
        return np.array([lengths])
    shape = (
        (len(samples), lengths[0]) if permutation_type == "pairings" else (lengths[0], max(len(samples), 2))
    )
    return np.ones(shape, int)


def between_samples(samples: Sequence[np.ndarray], is_exact: bool) -> tuple[Design, Weighing]:
    pool = np.concatenate(samples, axis=-1)
    plan, sizes = _plan(pool), label_counts("independent", samples)
    arrangements = Arrangements.of(sizes) if is_exact else None
    ends = np.cumsum([0, *sizes[0]]).tolist()
    stretches = list(itertools.pairwise(ends))
    design = Design(
        [(pool,)],
        [ShuffledPlan.over(plan, arrangements=arrangements, period=np.int32(1))],
        [Argument(0, cut=slice(*own)) for own in stretches],
    )
    plans: list[Plan] = [
        PermutedPlan.over(plan, ends=np.array(own, np.int32), stretch=own, arrangements=arrangements)
        for own in stretches
    ]
    units = np.arange(plan.capacity)
    observed = [((start <= units) & (units < end)).astype(np.int32) for start, end in stretches]
    return design, Weighing([(number, pool) for number in range(len(samples))], plans, observed)


def within_samples(samples: Sequence[np.ndarray], is_exact: bool) -> tuple[Design, None]:
    plan = _plan(samples[0])
    arrangements = Arrangements.of(label_counts("pairings", samples[:1])) if is_exact else None
    ways = math.factorial(plan.capacity) if is_exact else 1
    plans: list[Plan] = [
        ShuffledPlan.over(plan, arrangements=arrangements, period=np.int32(ways**number))
        for number in range(len(samples))
    ]
    return Design([(sample,) for sample in samples], plans, list(map(Argument, range(len(samples))))), None


def within_pairs(samples: Sequence[np.ndarray], is_exact: bool) -> tuple[Design, Weighing | None]:
    """One sample is paired with its negative."""
    members = list(samples)
    if len(samples) == 1:
        members.append(-(samples[0].astype(int) if samples[0].dtype.kind in "biu" else samples[0]))
    pool, width = _interleaved(members), len(members)
    arrangements = Arrangements.of(label_counts("samples", samples)) if is_exact else None
    plan = _plan(pool)
    design = Design(
        [(pool,)],
        [SwappedPlan.over(plan, arrangements=arrangements, width=width)],
        [Argument(0, cut=slice(member, None, width)) for member in range(len(samples))],
    )
    if width > 2:
        return design, None
    arguments = [(0, pool), (0, _interleaved(members[::-1]))][: len(samples)]
    observed = 1 - np.arange(plan.capacity, dtype=np.int32) % 2
    return design, Weighing(arguments, [FlippedPlan.over(plan, is_exact=is_exact)], [observed])


def _plan(array: np.ndarray) -> Plan:
    return plan_of(array.shape[-1], "data")


def _interleaved(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(arrays, axis=-1).reshape(*arrays[0].shape[:-1], len(arrays) * arrays[0].shape[-1])


@record
class _RearrangedPlan(Variant):
    """Each resample picks every unit once."""

    arrangements: Arrangements | None = None
    """If all are enumerated."""

    by_number = True


@record
class ShuffledPlan(_RearrangedPlan):
    period: Array = None
    """How many resamples in a row share an arrangement, while those of other samples go by."""

    def draw(self, seeds: Array) -> Resamples:
        xp = namespace(seeds)
        if self.arrangements is None:
            return Resamples(shuffles(seeds[:, :2], self))
        labels = self.arrangements.labels(seeds[:, 4].astype(np.int32) // self.period)
        return Resamples(xp.argsort(labels, axis=1, stable=True).astype(np.int32))


@record
class SwappedPlan(_RearrangedPlan):
    """Shuffles each run of `width` neighbours."""

    width: int = dataclasses.field(default=2, metadata=STATIC)

    def draw(self, seeds: Array) -> Resamples:
        xp = namespace(seeds)
        units = xp.arange(self.capacity, dtype=np.int32)
        firsts = units - units % self.width
        if self.arrangements is not None:
            return Resamples(firsts + self.arrangements.labels(seeds[:, 4]))

        def keys() -> Array:
            high, low = random_words(seeds[:, :2], units)
            return high - low  # no two are equal

        runs = unfused(keys, (len(seeds), self.capacity), np.uint32, xp=xp).reshape(
            len(seeds), -1, self.width
        )
        ranks = sum((runs[..., member, None] < runs).astype(np.int32) for member in range(self.width))
        return Resamples(firsts + xp.reshape(ranks, (len(seeds), -1)))
