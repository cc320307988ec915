"""Where resamples come from: random draws, draws within draws, the sample itself, or deletions."""

import dataclasses
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from jboot._arrays.portable import STATIC, Array, namespace, record, take
from jboot._random import derive
from jboot.schemes._plan import Plan, Resamples


@dataclasses.dataclass(frozen=True)
class Source:
    items: Partial
    """From the numbers of some resamples to what they are made from."""
    resamples: Callable[[Sequence[Plan], Array], Sequence[Resamples]]
    """From the plans and a chunk of items to a batch of resamples of each sample."""
    count: int


def draws(words: Array, n_samples: int, count: int, first: int = 0) -> Source:
    """The bootstrap resamples numbered from `first`."""
    streams = np.arange(n_samples, dtype=np.uint32)
    return Source(Partial(_seeds, words, streams, first), Partial(_draw), count)


def chosen_draws(words: Array, n_samples: int, numbers: Array) -> Source:
    """The bootstrap resamples with these numbers."""
    items = Partial(_chosen, draws(words, n_samples, 0).items, numbers)
    return Source(items, Partial(_draw), len(numbers))


def inner_draws(outer: Source, n_inner: int) -> Source:
    """`n_inner` resamples of each of the outer resamples in turn."""
    return Source(Partial(_inner_seeds, outer.items, n_inner), Partial(_redraw), outer.count * n_inner)


def whole() -> Source:
    """The sample itself, once."""
    return numbered(Partial(_whole), 1)


def numbered(resamples: Callable[[Sequence[Plan], Array], Sequence[Resamples]], count: int) -> Source:
    """Resamples that are made from their numbers alone, as in an enumeration."""
    return Source(Partial(numbers_themselves), resamples, count)


def deletions(deletion: "Deletion", starts: np.ndarray) -> Source:
    """The sample less one group of units, for each group."""
    return Source(
        Partial(_chosen, Partial(numbers_themselves), starts.astype(np.int32)), deletion, len(starts)
    )


def numbers_themselves(numbers: Array) -> Array:
    return numbers.astype(np.int32)


def _chosen(items: Callable[[Array], Array], chosen: Array, numbers: Array) -> Array:
    return items(take(chosen, numbers))


def _seeds(words: Array, streams: Array, first: int, numbers: Array) -> Array:
    return derive(words, streams, (first + numbers)[:, None])


def _draw(plans: Sequence[Plan], seeds: Array) -> list[Resamples]:
    return [plan.draw(seeds[:, sample]) for sample, plan in enumerate(plans)]


def _inner_seeds(outer_items: Callable[[Array], Array], n_inner: int, numbers: Array) -> Array:
    outer = outer_items(numbers // n_inner)
    return namespace(outer).stack([outer, derive(outer, 0, (numbers % n_inner)[:, None])], axis=1)


def _redraw(plans: Sequence[Plan], seeds: Array) -> list[Resamples]:
    # A position keeps its stratum in every resample, so the plan can draw positions of the outer one.
    resamples = []
    for sample, plan in enumerate(plans):
        outer, inner = plan.picks(plan.draw(seeds[:, 0, sample])), plan.draw_picks(seeds[:, 1, sample])
        resamples.append(Resamples(jnp.take_along_axis(outer, inner, axis=1, mode="promise_in_bounds")))
    return resamples


def _whole(plans: Sequence[Plan], items: Array) -> list[Resamples]:
    shapes = [(len(items), plan.capacity) for plan in plans]
    return [
        Resamples(lax.broadcasted_iota(jnp.int32, shape, 1), jnp.broadcast_to(plan.whole(), shape))
        for plan, shape in zip(plans, shapes, strict=True)
    ]


@record
class Deletion:
    """Leaves out the units `order[start : start + size]` of one sample, for each start."""

    order: Array
    sample: int = dataclasses.field(metadata=STATIC)
    size: int = dataclasses.field(metadata=STATIC)
    as_picks: bool = dataclasses.field(metadata=STATIC)

    def __call__(self, plans: Sequence[Plan], starts: Array) -> list[Resamples]:
        resamples, plan = _whole(plans, starts), plans[self.sample]
        resamples[self.sample] = self._picks(starts) if self.as_picks else self._counts(plan, starts)
        return resamples

    def _picks(self, starts: Array) -> Resamples:
        places = lax.iota(jnp.int32, len(self.order) - self.size)
        if self.size == 1:  # the rows keep their order
            return Resamples(jnp.where(places < take(self.order, starts)[:, None], places, places + 1))
        return Resamples(take(self.order, jnp.where(places < starts[:, None], places, places + self.size)))

    def _counts(self, plan: Plan, starts: Array) -> Resamples:
        places = jnp.zeros_like(self.order).at[self.order].set(lax.iota(jnp.int32, len(self.order)))
        counts = jnp.where(
            (places < starts[:, None]) | (places >= starts[:, None] + self.size), plan.whole(), 0
        )
        if plan.strata is None:
            return Resamples(counts=counts)
        # The rest of the stratum takes over the lost weight, so that the strata keep their shares.
        stratum = take(plan.strata.of_item, take(self.order, starts))[:, None]
        size = take(plan.strata.size, stratum).astype(float)
        scale = jnp.where(plan.strata.of_item == stratum, size / (size - self.size), 1)
        return Resamples(counts=counts.astype(float) * scale)
