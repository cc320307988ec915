"""Statistics bound to their data, as pytrees that map a batch of resamples to `(batch, size)` values."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import STATIC, Array, matmul, namespace, pad_rows, portable, record, take
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples, with_data
from jboot.schemes._simulation import DataPlan
from jboot.stats._builtin import Means, Recipe, typical_values, weigh
from jboot.stats._quantiles import Quantiles

_MOST_GATHERS = 2
"""Up to here, adding up the picked values is faster than counting the picks and multiplying."""
_MOST_FUSED = 8
"""Up to here, sums that read the counts as they are made are faster than a matrix product."""


def columns_of(
    samples: Sequence[Sample], plans: Sequence[Plan], precision: Precision
) -> tuple[tuple[Array, ...], ...]:
    """The usable columns of each sample, in the types that a traced function gets."""
    pairs = zip(samples, plans, strict=True)
    return tuple(plan.arrays if isinstance(plan, DataPlan) else precision.columns(s) for s, plan in pairs)


def rows_drawn(plan: Plan) -> int:
    """The rows that a plain statistic sees in a resample, or about so many if clusters differ in size."""
    return plan.n_picks * plan.n_rows // plan.capacity


@record
class WeightedProgram:
    plans: tuple[Plan, ...]
    function: Traced
    """Of the arrays of all the samples, and then their weights."""
    arrays: tuple[tuple[Array, ...], ...]
    dtype: np.dtype = dataclasses.field(metadata=STATIC)

    @property
    def cells(self) -> int:
        return self.function.cells

    def __call__(self, resamples: Sequence[Resamples]) -> Array:
        weights = [
            plan.row_weights(plan.counts(batch)).astype(self.dtype)
            for plan, batch in zip(self.plans, resamples, strict=True)
        ]
        return jax.vmap(self._at)([batch.data or {} for batch in resamples], weights)

    def _at(self, data: list[dict[int, Array]], weights: list[Array]) -> Array:
        return self.function(*chain(*with_data(self.arrays, data)), *weights)[0]


@record
class PlainProgram:
    plans: tuple[Plan, ...]
    function: Traced
    """Of the resampled arrays of all the samples."""
    arrays: tuple[tuple[Array, ...], ...]
    apart: tuple[tuple[int, ...], ...] = dataclasses.field(metadata=STATIC)
    """The arrays of each sample that take other rows than the rest: its labels, or all that is shuffled."""

    @classmethod
    def of(
        cls, samples: Sequence[Sample], plans: Sequence[Plan], function: Traced, precision: Precision
    ) -> "PlainProgram":
        pairs = zip(samples, plans, strict=True)
        apart = tuple(tuple(address.part for address in plan.apart or s.relabeled) for s, plan in pairs)
        return cls(tuple(plans), function, columns_of(samples, plans, precision), apart)

    def reads_relabeled(self) -> bool:
        starts = np.cumsum([0, *map(len, self.arrays)])
        places = (start + place for start, own in zip(starts, self.apart, strict=False) for place in own)
        return any(self.function.reads(place, place + 1) for place in places)

    @property
    def cells(self) -> int:
        return max(self.function.cells, *(array.size for arrays in self.arrays for array in arrays))

    def __call__(self, resamples: Sequence[Resamples]) -> Array:
        if resamples[0].data is not None:
            data = [batch.data for batch in resamples]
            return jax.vmap(lambda own: self.function(*chain(*with_data(self.arrays, own)))[0])(data)
        pairs = zip(self.plans, resamples, strict=True)
        return jax.vmap(self._at_picks)([plan.picks(batch) for plan, batch in pairs])

    def _at_picks(self, picks: list[Array]) -> Array:
        resampled = []
        for plan, arrays, apart, units in zip(self.plans, self.arrays, self.apart, picks, strict=True):
            rows, other_rows = (jnp.arange(len(units)), units) if plan.apart else plan.rows(units)
            resampled += [take(array, other_rows if i in apart else rows) for i, array in enumerate(arrays)]
        return self.function(*resampled)[0]


@record
class UnitMeans:
    """`Means` with the rows of each unit added up beforehand, so that a cluster costs as much as a row."""

    totals: Array
    """`(features, units)`."""
    mass: Array | None
    """The weight of each unit, unless all have 1."""
    finish: Callable[[Array, Array], Array]
    has_non_finite: bool = dataclasses.field(metadata=STATIC)
    """Known to hold a NaN or infinity, which a matrix product would spread to every resample."""
    of_runs: "UnitMeans | None" = None
    """For a plan that draws runs of units, the same with each run as a unit."""

    def of_counts(self, counts: Array, total: Array | None) -> Array:
        counts = counts.astype(self.totals.dtype)
        if self.mass is not None:
            mass = matmul(counts, self.mass)
        else:
            mass = counts.sum(-1) if total is None else total.astype(counts.dtype)
        if self.has_non_finite:
            return self._finish(weigh(self.totals, counts[:, None]).sum(-1), mass)
        if len(self.totals) <= _MOST_FUSED:
            return self._finish((self.totals * counts[..., None, :]).sum(-1), mass)
        return self._finish(matmul(counts, self.totals.T), mass)

    def of_picks(self, picks: Array, total: Array) -> Array:
        sums = jnp.stack([take(feature, picks).sum(-1) for feature in self.totals], axis=-1)
        return self._finish(
            sums, total.astype(sums.dtype) if self.mass is None else take(self.mass, picks).sum(-1)
        )

    def of_sample(self, whole: Array, kept: Array | None = None) -> Array:
        """On the sample itself, or `(units, size)` with each unit left out in turn.

        `kept` maps the totals of each unit to the totals that remain without it.
        """
        mass = whole.astype(self.totals.dtype) if self.mass is None else self.mass
        if kept is None:
            return self._finish(self.totals.sum(-1), mass.sum())
        return self._finish(kept(self.totals.T), kept(mass[:, None])[:, 0])

    def _finish(self, sums: Array, mass: Array) -> Array:
        return self.finish(sums / mass[..., None], mass[..., None])


@record
class BuiltinProgram:
    plans: tuple[Plan, ...]
    terms: tuple[Any, ...]
    """Each a `UnitMeans`, or a function of one vector of row weights."""
    samples: tuple[int, ...] = dataclasses.field(metadata=STATIC)
    combine: Callable[[Sequence[Array]], Array] = dataclasses.field(metadata=STATIC)
    dtype: np.dtype = dataclasses.field(metadata=STATIC)

    @classmethod
    def prepare(cls, recipe: Recipe, plans: Sequence[Plan]) -> "BuiltinProgram":
        padded = tuple(plan.padded() for plan in plans)
        terms = tuple(
            _prepare(term.prepare, term.block.columns, padded[term.block.sample]) for term in recipe.terms
        )
        samples = tuple(term.block.sample for term in recipe.terms)
        return cls(padded, terms, samples, recipe.combine, recipe.terms[0].block.columns.dtype)

    @property
    def only_means(self) -> bool:
        return all(isinstance(term, UnitMeans) for term in self.terms)

    @property
    def only_quantiles(self) -> bool:
        """Of rows that all count alike."""
        alike = all(plan.strata is None and plan.sampling_weights is None for plan in self.plans)
        return alike and all(isinstance(term, Quantiles) for term in self.terms)

    @property
    def cells(self) -> int:
        by_row = [term for term in self.terms if not isinstance(term, UnitMeans)]
        sizes = [math.prod(np.shape(leaf)) for leaf in jax.tree.leaves(by_row)]
        return max(sum(plan.capacity for plan in self.plans), *sizes, 1)

    def __call__(self, resamples: Sequence[Resamples]) -> Array:
        counts = functools.cache(lambda sample: self.plans[sample].counts(resamples[sample]))
        values = []
        for term, sample in zip(self.terms, self.samples, strict=True):
            plan, batch = self.plans[sample], resamples[sample]
            total = plan.n_units if batch.total is None else batch.total
            if not isinstance(term, UnitMeans):
                values.append(jax.vmap(term)(plan.row_weights(counts(sample))))
            elif batch.runs is not None and term.of_runs is not None:
                values.append(term.of_runs.of_picks(batch.runs, total))
            elif batch.picks is not None and len(term.totals) + (term.mass is not None) <= _MOST_GATHERS:
                values.append(term.of_picks(batch.picks, total))
            else:
                values.append(term.of_counts(counts(sample), batch.total))
        return self.combine(values)


@portable
def _prepare(prepare: Callable[..., Any], columns: Array, plan: Plan) -> Any:
    prepared = prepare(pad_rows(columns.T, plan.n_rows, repeat=True).T, typical_values(columns))
    if not isinstance(prepared, Means):
        return prepared
    mass = None
    if plan.sampling_weights is not None:
        mass = plan.unit_totals(namespace(columns).ones((1, plan.n_rows), columns.dtype))[0]
    totals = plan.unit_totals(prepared.features)
    means = UnitMeans(
        totals, mass, prepared.finish, namespace(totals) is np and not np.isfinite(totals).all()
    )
    runs = plan.run_totals(totals)
    return (
        means if runs is None else dataclasses.replace(means, of_runs=dataclasses.replace(means, totals=runs))
    )


@portable
def builtin_estimate(program: BuiltinProgram) -> Array:
    pairs = zip(program.terms, program.samples, strict=True)
    return program.combine([_of_sample(term, program.plans[own]) for term, own in pairs])


@portable
def without_each(program: BuiltinProgram, *, sample: int) -> Array:
    """The leave-one-out values, `(units, size)`, of a program that has `only_means` or `only_quantiles`."""
    return with_each_changed(program, sample, program.plans[sample].totals_without_each)


def with_each_changed(program: BuiltinProgram, sample: int, kept: Callable[[Array], Array]) -> Array:
    """For each unit of one sample, the value when the totals of its means are those that `kept` gives."""
    values = []
    for term, own in zip(program.terms, program.samples, strict=True):
        plan = program.plans[own]
        if own != sample:
            values.append(_of_sample(term, plan))
        elif isinstance(term, UnitMeans):
            values.append(term.of_sample(plan.whole(), kept))
        else:
            values.append(term.without_each(plan.whole()))
    return program.combine(values)


def _of_sample(term: Any, plan: Plan) -> Array:
    return (
        term.of_sample(plan.whole()) if isinstance(term, UnitMeans) else term(plan.row_weights(plan.whole()))
    )
