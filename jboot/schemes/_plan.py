"""A scheme fitted to one sample: which units there are, and how a batch of them is drawn.

A unit is a row, or a cluster of rows. Each position of a resample picks one unit uniformly from its
own stratum, so the counts are exactly multinomial. Weighted statistics see the counts and plain
ones the picks. For a weighted statistic of very many units, the counts are drawn directly.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import (
    STATIC,
    Array,
    bucket,
    group_totals,
    namespace,
    pad_rows,
    record,
    take,
    take_along_rows,
)
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Address, Sample
from jboot._random import uniform_indices
from jboot.schemes._multinomial import FEWEST_POISSON_UNITS, poisson_cuts, tally, topped_up_poisson, unfused
from jboot.schemes._resamples import Resamples
from jboot.schemes._traits import ORDINARY, Traits


@record
class Groups:
    """A division of items into groups: units into strata, or rows into clusters."""

    of_item: Array
    members: Array
    """The items, sorted by group."""
    first: Array
    """Where each group starts in `members`."""
    size: Array

    @classmethod
    def from_codes(cls, codes: np.ndarray) -> "Groups":
        size = np.bincount(codes)
        arrays = codes, np.argsort(codes, kind="stable"), size.cumsum() - size, size
        return cls(*(array.astype(np.int32) for array in arrays))


@record
class Plan:
    """The ordinary bootstrap's plan. Those of other schemes are `Variant`s."""

    n_units: Array
    """A leaf, so that samples of different sizes can share one compiled program."""
    capacity: int = dataclasses.field(metadata=STATIC)
    """`n_units` and any padding. A padding position picks itself, and has no weight."""
    strata: Groups | None = None
    clusters: Groups | None = None
    sampling_weights: Array | None = None
    cuts: Array | None = None
    """If counts are drawn directly, the table for that."""
    stratum_sizes: tuple[int, ...] = dataclasses.field(default=(), metadata=STATIC)
    """Known even when the arrays are traced. A padded plan forgets them."""
    cluster_size: int | None = dataclasses.field(default=1, metadata=STATIC)
    """The rows in every unit, or `None` if that varies."""

    by_number: ClassVar[bool] = False
    """Whether a draw needs more than its own seed. The run's seed and the resample's number then follow."""
    has_masses: ClassVar[bool] = False
    """Whether resamples count unequally, each by the exponential of its `log_mass`."""
    changes_data: ClassVar[bool] = False
    """Whether resamples have `data`, and keep every row once."""
    draws_on_host: ClassVar[bool] = False
    draws_with_jax: ClassVar[bool] = False
    """Whether a draw runs a traced function. Any other plan draws its picks in the library of the seeds."""

    @property
    def traits(self) -> Traits:
        return ORDINARY

    @property
    def n_picks(self) -> int:
        """How many units a plain statistic sees."""
        return self.capacity

    @property
    def n_rows(self) -> int:
        return self.capacity if self.clusters is None else len(self.clusters.of_item)

    @classmethod
    def ready(cls, plans: Sequence[Any], samples: Sequence[Sample], precision: Precision) -> tuple[Any, ...]:
        """The plans of all the samples, once the run's precision is known."""
        return tuple(plan.astype(precision.dtype) for plan in plans)

    @classmethod
    def items(cls, plans: Sequence[Any], seeds: Array) -> Array:
        """For a plan that `draws_on_host`: what `draw_all` gets in place of the seeds."""
        raise NotImplementedError

    @classmethod
    def draw_all(cls, plans: Sequence[Any], seeds: Array) -> list[Resamples]:
        """A batch of resamples of each sample, from `(batch, samples, words)` seeds."""
        return [plan.draw(seeds[:, sample]) for sample, plan in enumerate(plans)]

    @classmethod
    def redraw_all(cls, plans: Sequence[Any], outer: Array, inner: Array) -> list[Resamples]:
        """An ordinary resample of each of the resamples that the `outer` seeds give."""
        # A position keeps its stratum in every resample, so the plan can draw positions of the outer one.
        pairs = [
            (plan.picks(batch), plan.draw_picks(inner[:, sample]))
            for sample, (plan, batch) in enumerate(zip(plans, cls.draw_all(plans, outer), strict=True))
        ]
        return [Resamples(take_along_rows(*pair)) for pair in pairs]

    def draw(self, seeds: Array) -> Resamples:
        if self.cuts is None:
            return Resamples(self.draw_picks(seeds), total=self.n_units)
        counts = topped_up_poisson(seeds, self.cuts, self.n_units, self.capacity)
        return Resamples(counts=counts, total=self.n_units)

    def draw_picks(self, seeds: Array) -> Array:
        xp = namespace(seeds)

        def places() -> Array:
            positions = xp.arange(self.capacity, dtype=np.int32)
            if self.strata is None:
                drawn = uniform_indices(seeds, positions, self.n_units, self.capacity)
            else:
                drawn = first + uniform_indices(seeds, positions, size, self.capacity)
            return xp.where(positions < self.n_units, drawn, positions)

        if self.strata is not None:
            first, size = (take(a, self.strata.of_item) for a in (self.strata.first, self.strata.size))
        picks = unfused(places, (len(seeds), self.capacity), xp=xp)
        return picks if self.strata is None else take(self.strata.members, picks)

    def whole(self) -> Array:
        """The counts of the sample itself."""
        return self._real().astype(np.int32)

    def stratum_of_each(self) -> Array:
        return np.zeros(self.capacity, np.int32) if self.strata is None else self.strata.of_item

    def counts(self, resamples: Resamples) -> Array:
        if resamples.counts is not None:
            return resamples.counts
        picks = self.picks(resamples)
        # Padding picks itself once, so it starts at -1. A mask afterwards would slow whatever comes next.
        start = namespace(picks).broadcast_to(self.whole() - 1, (len(picks), self.capacity))
        return tally(start, picks)

    def picks(self, resamples: Resamples) -> Array:
        if resamples.picks is not None:
            return resamples.picks
        if namespace(resamples.counts) is np:
            return np.stack(
                [np.arange(self.capacity, dtype=np.int32).repeat(own) for own in resamples.counts]
            )
        units, counts = lax.iota(jnp.int32, self.capacity), jnp.where(self._real(), resamples.counts, 1)
        return jax.vmap(lambda own: jnp.repeat(units, own, total_repeat_length=self.n_picks))(counts)

    def log_mass(self, resamples: Resamples, dtype: np.dtype) -> Array:
        raise NotImplementedError

    def run_totals(self, totals: Array) -> Array | None:
        """For a plan that draws `runs`: their totals, from the `(features, units)` totals of units."""
        return None

    def variance(self, influence: Array, counts: Array, resample: Resamples) -> Array:
        """The delta method's, from the influence of each unit in a batch of one resample."""
        return (counts * influence**2).sum()

    @property
    def apart(self) -> tuple[Address, ...]:
        """Columns that alone follow the picks, while the others stay in order."""
        return ()

    def row_weights(self, counts: Array) -> Array:
        """Weights of rows from counts of units. They stay integers where they can."""
        weights = counts if self.clusters is None else take(counts, self.clusters.of_item, axis=-1)
        if self.sampling_weights is None:
            return weights
        dtype = counts.dtype if self.sampling_weights.dtype.kind == "i" else self.sampling_weights.dtype
        return weights.astype(dtype) * self.sampling_weights.astype(dtype)

    def rows(self, picks: Array) -> tuple[Array, Array | None]:
        """The rows of one resample, and the rows to take cluster labels from.

        The cluster at position j borrows the label of cluster j, so that one drawn twice is two.
        """
        if self.clusters is None:
            return picks, None
        xp, groups = namespace(picks), self.clusters
        labels = take(groups.members, groups.first[: len(picks)])
        if self.cluster_size is not None:
            rows = take(groups.members.reshape(-1, self.cluster_size), picks).ravel()
            return rows, xp.repeat(labels, self.cluster_size)
        sizes = groups.size[picks]
        shifts = np.repeat(groups.first[picks] - sizes.cumsum() + sizes, sizes)
        return groups.members[shifts + np.arange(len(shifts))], np.repeat(labels, sizes)

    def unit_totals(self, values: Array) -> Array:
        """`(features, units)` weighted totals of `(features, rows)` values."""
        xp = namespace(values, self.n_units)
        weights = self.row_weights(self.whole()).astype(values.dtype)
        weighted = xp.where(weights == 0, xp.where(xp.isfinite(values), values, 0), values) * weights
        if self.clusters is None:
            return weighted
        return group_totals(weighted.T, self.clusters.of_item, self.capacity).T

    def totals_without_each(self, values: Array) -> Array:
        """The column totals of `(units, features)` values, with each unit left out in turn.

        The rest of its stratum takes over its weight, so that the strata keep their shares.
        """
        others = group_totals(values, None, 1) - values
        if self.strata is None:
            return others
        of_unit, xp = self.strata.of_item, namespace(values)
        neighbours = take(group_totals(values, of_unit, len(self.strata.size)), of_unit) - values
        return (
            others
            + neighbours / xp.maximum(take(self.strata.size, of_unit) - 1, 1).astype(values.dtype)[:, None]
        )

    def centre(self, values: Array, counts: Array) -> Array:
        """A value for each unit, less its stratum's mean under these counts."""
        return values - self.stratum_means(values, counts)

    def stratum_means(self, values: Array, counts: Array) -> Array:
        """What `centre` subtracts. `values` has the units along its first axis."""
        counts = counts.reshape(-1, *[1] * (values.ndim - 1))
        if self.strata is None:
            return (counts * values).sum(0) / counts.sum()
        of_unit, n_strata = self.strata.of_item, len(self.strata.size)
        means = group_totals(counts * values, of_unit, n_strata) / group_totals(counts, of_unit, n_strata)
        return take(means, of_unit)

    def by_unit(self, values: Array) -> Array:
        """The totals of each unit's rows, which lie along the first axis."""
        return values if self.clusters is None else group_totals(values, self.clusters.of_item, self.capacity)

    def astype(self, dtype: np.dtype) -> "Plan":
        if self.sampling_weights is None:
            return self
        return dataclasses.replace(self, sampling_weights=self.sampling_weights.astype(dtype))

    def for_weights(self) -> "Plan":
        """The fastest plan of the same law, for a statistic that cannot see the order of the rows."""
        if self.strata is not None or self.capacity < FEWEST_POISSON_UNITS:
            return self
        return dataclasses.replace(self, cuts=poisson_cuts(self.capacity))

    def padded(self) -> "Plan":
        """The same draws, in arrays of one of a few standard sizes."""
        capacity, n_rows = bucket(self.capacity), bucket(self.n_rows)
        strata, clusters, weights = self.strata, self.clusters, self.sampling_weights
        if strata is not None:
            xp = namespace(strata.members)
            members = xp.concatenate([strata.members, np.arange(self.capacity, capacity, dtype=np.int32)])
            strata = dataclasses.replace(strata, of_item=pad_rows(strata.of_item, capacity), members=members)
        if clusters is not None:
            clusters = Groups(pad_rows(clusters.of_item, n_rows), None, None, None)
            weights = np.ones(self.n_rows, np.int32) if weights is None else weights
        weights = None if weights is None else pad_rows(weights, n_rows)
        changes = {"strata": strata, "clusters": clusters, "sampling_weights": weights}
        return dataclasses.replace(self, capacity=capacity, stratum_sizes=(), cluster_size=None, **changes)

    def _real(self) -> Array:
        return namespace(self.n_units).arange(self.capacity, dtype=np.int32) < self.n_units


@record
class Variant(Plan):
    """The units of an ordinary plan, drawn in another way."""

    @classmethod
    def over(cls, plan: Plan, **own: Any) -> Self:
        return cls(**{field.name: getattr(plan, field.name) for field in dataclasses.fields(Plan)}, **own)

    def for_weights(self) -> Plan:
        return self

    def padded(self) -> Plan:
        return self
