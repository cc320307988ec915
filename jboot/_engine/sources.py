"""Where resamples come from: random draws, draws within draws, the sample itself, or deletions."""

import dataclasses
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from jboot._arrays.portable import STATIC, Array, namespace, record, take
from jboot._random import derive
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples

_NO_RESAMPLE = np.uint32(2**32 - 1)


@dataclasses.dataclass(frozen=True)
class Source:
    items: Partial
    """From the numbers of some resamples to what they are made from."""
    resamples: Callable[[Sequence[Plan], Array], Sequence[Resamples]]
    """From the plans and a chunk of items to a batch of resamples of each sample."""
    count: int


def draws(words: Array, plans: Sequence[Plan], count: int, first: int = 0) -> Source:
    """The bootstrap resamples numbered from `first`."""
    streams = np.arange(len(plans), dtype=np.uint32)
    items = Partial(_numbered_seeds if plans[0].by_number else _seeds, words, streams, first)
    return Source(
        Partial(_made_on_host, plans, items) if plans[0].draws_on_host else items, Partial(_draw), count
    )


def chosen_draws(words: Array, plans: Sequence[Plan], numbers: Array) -> Source:
    """The bootstrap resamples with these numbers."""
    return chosen(draws(words, plans, 0), numbers)


def chosen(source: Source, numbers: Array) -> Source:
    return Source(Partial(_chosen, source.items, numbers), source.resamples, len(numbers))


def inner_draws(outer: Source, n_inner: int) -> Source:
    """`n_inner` resamples of each of the outer resamples in turn."""
    return Source(Partial(_inner_seeds, outer.items, n_inner), Partial(_redraw), outer.count * n_inner)


def whole() -> Source:
    """The sample itself, once."""
    return numbered(Partial(unchanged), 1)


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


def _numbered_seeds(words: Array, streams: Array, first: int, numbers: Array) -> Array:
    """For each sample: the resample's own seed, a seed that the whole run shares, and the number."""
    own = _seeds(words, streams, first, numbers)
    xp, shared = namespace(own), derive(words, streams, _NO_RESAMPLE)
    number = xp.broadcast_to((first + numbers).astype(np.uint32)[:, None, None], (*own.shape[:2], 1))
    return xp.concatenate([own, xp.broadcast_to(shared, own.shape), number], axis=-1)


def _made_on_host(plans: Sequence[Plan], seeds: Callable[[Array], Array], numbers: Array) -> Array:
    return plans[0].items(plans, seeds(numbers))


def _draw(plans: Sequence[Plan], seeds: Array) -> list[Resamples]:
    return plans[0].draw_all(plans, seeds)


def _inner_seeds(outer_items: Callable[[Array], Array], n_inner: int, numbers: Array) -> Array:
    outer = outer_items(numbers // n_inner)
    return namespace(outer).concatenate([outer, derive(outer, 0, (numbers % n_inner)[:, None])], axis=-1)


def _redraw(plans: Sequence[Plan], seeds: Array) -> list[Resamples]:
    return plans[0].redraw_all(plans, seeds[..., :-2], seeds[..., -2:])


def unchanged(plans: Sequence[Plan], items: Array) -> list[Resamples]:
    """Each sample itself, once for each item."""
    xp = namespace(items)
    shapes = [(len(items), plan.capacity) for plan in plans]
    return [
        Resamples(
            xp.broadcast_to(xp.arange(plan.capacity, dtype=np.int32), shape),
            xp.broadcast_to(plan.whole(), shape),
        )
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
        resamples, plan = unchanged(plans, starts), plans[self.sample]
        resamples[self.sample] = self._picks(starts) if self.as_picks else self._counts(plan, starts)
        return resamples

    def _picks(self, starts: Array) -> Resamples:
        xp = namespace(starts)
        places = xp.arange(len(self.order) - self.size, dtype=np.int32)
        if self.size == 1:  # the rows keep their order
            return Resamples(xp.where(places < take(self.order, starts)[:, None], places, places + 1))
        return Resamples(take(self.order, xp.where(places < starts[:, None], places, places + self.size)))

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
