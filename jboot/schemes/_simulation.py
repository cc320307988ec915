"""Plans whose resamples are new values for some columns, made from a key."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import STATIC, Array, namespace, record
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced, trace
from jboot._random import derive, seeds_of, typed_key
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples, with_data
from jboot.schemes._traits import ORDINARY, Traits

Columns = Sequence[Sequence[Array]]
"""The usable columns of each sample."""
Simulator = Callable[[Any, Columns], list[dict[int, Array]]]
"""From a key and the columns to the new ones of each sample, by place."""


@record
class DataPlan(Variant):
    arrays: tuple[Array, ...] = ()
    """The sample's usable columns, in types that can hold their new values."""
    changed: tuple[int, ...] = dataclasses.field(default=(), metadata=STATIC)
    own_traits: Traits = dataclasses.field(default=ORDINARY, metadata=STATIC)

    changes_data = True

    @property
    def traits(self) -> Traits:
        return self.own_traits

    def counts(self, resamples: Resamples) -> Array:
        if resamples.data is None or resamples.counts is not None:
            return Plan.counts(self, resamples)
        return jnp.broadcast_to(self.whole(), (len(resamples.data[self.changed[0]]), self.capacity))


@record
class SimulationPlan(DataPlan):
    """The first sample's plan holds the simulator, which makes all the samples at once."""

    simulator: Simulator | None = dataclasses.field(default=None, metadata=STATIC)
    """Until the plan is `ready`."""
    function: Traced | None = None
    """From a seed and all the columns to the changed ones."""

    draws_with_jax = True

    @classmethod
    def of(cls, plans: Sequence[Plan], simulator: Simulator, traits: Traits) -> list[Plan]:
        return [cls.over(plan, simulator=simulator, own_traits=traits) for plan in plans]

    @classmethod
    def ready(cls, plans: Sequence[Any], samples: Sequence[Sample], precision: Precision) -> tuple[Any, ...]:
        if (simulator := plans[0].simulator) is None:
            return tuple(plans)
        given = [precision.columns(sample) for sample in samples]
        function, made = _traced(simulator, given, precision.dtype)
        columns = widened(given, made, precision.dtype)
        if jax.tree.map(lambda a: a.dtype, columns) != jax.tree.map(lambda a: a.dtype, given):
            function, made = _traced(simulator, columns, precision.dtype)
        traits = dataclasses.replace(plans[0].traits, nests=plans[0].traits.nests and function.reads(1))
        return tuple(
            dataclasses.replace(
                plan,
                arrays=columns[number],
                changed=tuple(made[number]),
                own_traits=traits,
                simulator=None,
                function=None if number else function,
            )
            for number, plan in enumerate(plans)
        )

    @classmethod
    def draw_all(cls, plans: Sequence[Any], seeds: jax.Array) -> list[Resamples]:
        made = jax.vmap(lambda seed: _simulate(plans, seed, [{}] * len(plans)))(seeds[:, 0])
        return [Resamples(data=own) for own in made]

    @classmethod
    def redraw_all(cls, plans: Sequence[Any], outer: jax.Array, inner: jax.Array) -> list[Resamples]:
        first = [batch.data or {} for batch in cls.draw_all(plans, outer)]
        return [Resamples(data=own) for own in jax.vmap(_simulate, (None, 0, 0))(plans, inner[:, 0], first)]


def _simulate(plans: Sequence[Any], seed: Array, new: Sequence[dict[int, Array]]) -> list[dict[int, Array]]:
    columns = itertools.chain(*with_data([plan.arrays for plan in plans], new))
    made = iter(plans[0].function(seed, *columns))
    return [{place: next(made).astype(plan.arrays[place].dtype) for place in plan.changed} for plan in plans]


def _traced(simulator: Simulator, columns: Columns, dtype: np.dtype) -> tuple[Traced, list[dict[int, Any]]]:
    """The flat function, and the types of what it makes."""
    types: list[dict[int, Any]] = []
    structure: Any
    leaves, structure = jax.tree.flatten(columns)

    def flat(seed: Array, *arrays: Array) -> list[Array]:
        made = simulator(typed_key(seed), structure.unflatten(arrays))
        types.extend({place: array.dtype for place, array in own.items()} for own in made)
        return [array for own in made for array in own.values()]

    return trace(flat, jax.ShapeDtypeStruct((2,), np.uint32), *leaves), types


def widened(columns: Columns, made: Sequence[dict[int, Any]], working: np.dtype) -> list[tuple[Array, ...]]:
    """The columns, with those whose type could not hold the simulated values turned to floats."""

    def holding(array: Array, dtype: Any) -> Array:
        fits = dtype is None or array.dtype.kind in "fc" or np.can_cast(dtype, array.dtype)
        return array if fits else array.astype(working)

    pairs = zip(columns, made, strict=True)
    return [tuple(holding(array, new.get(place)) for place, array in enumerate(own)) for own, new in pairs]


def real_columns(sample: Sample, scheme: str) -> list[int]:
    """The places of the columns that a scheme adds noise to."""
    places, columns = sample.measured(), sample.usable_columns()
    if not places or any(columns[place].values.dtype.kind == "c" for place in places):
        raise TypeError(f"{scheme} needs columns of real numbers in {sample.name}")
    return places


def as_matrix(columns: Sequence[Array], places: Sequence[int]) -> Array:
    """`(rows, values)` floats."""
    chosen = [columns[place].reshape(len(columns[place]), -1) for place in places]
    floats = [array.dtype for array in chosen if array.dtype.kind == "f"]
    dtype = np.result_type(np.float32, *floats) if floats else float
    return namespace(*chosen).concatenate([array.astype(dtype) for array in chosen], axis=1)


def from_matrix(matrix: Array, columns: Sequence[Array], places: Sequence[int]) -> dict[int, Array]:
    ends = np.cumsum([columns[place].size // len(matrix) for place in places])
    pieces = zip(places, jnp.split(matrix, ends[:-1], axis=1), strict=True)
    return {place: piece.reshape(columns[place].shape) for place, piece in pieces}


def each_apart(
    makers: Sequence[Callable[[Array, Array], Array]],
    places: Sequence[Sequence[int]],
    key: Any,
    columns: Columns,
) -> list[dict[int, Array]]:
    """A `Simulator` in which each sample has a seed of its own, and a function of that and its matrix."""
    seeds = derive(seeds_of(key), 1, np.arange(len(columns), dtype=np.uint32))
    return [
        from_matrix(make(seeds[number, None], as_matrix(own, chosen)), own, chosen)
        for number, (make, own, chosen) in enumerate(zip(makers, columns, places, strict=True))
    ]
