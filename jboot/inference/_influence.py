"""The influence of each unit: the derivative of a weighted statistic by that unit's count."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.checks import check_memory
from jboot._arrays.portable import Array, constant, namespace
from jboot._engine.problem import Problem
from jboot._engine.programs import BuiltinProgram, WeightedProgram
from jboot.schemes._resamples import Resamples


def is_differentiable(problem: Problem) -> bool:
    """Whether JAX can differentiate the statistic by its weights, in reverse mode."""
    program = problem.program
    if not isinstance(program, WeightedProgram):
        return isinstance(program, BuiltinProgram)
    whole = [
        Resamples(np.arange(plan.capacity, dtype=np.int32)[None], plan.whole()[None])
        for plan in program.plans
    ]
    try:
        with problem.precision.scope():
            jax.eval_shape(influence_variance, program, whole)
    except (NotImplementedError, TypeError, ValueError):  # a while_loop or a callback, say
        return False
    return True


def is_smooth(problem: Problem) -> bool:
    """Whether derivatives by the weights say how the statistic varies. A quantile's do not."""
    return getattr(problem.statistic, "_smooth", True) and is_differentiable(problem)


def influence_variance(program: Any, resamples: Sequence[Resamples]) -> Array:
    """The delta method's variance in each resample."""

    def reduce(counts: list[Array], influences: list[Array], batches: Sequence[Resamples]) -> Array:
        each = zip(program.plans, influences, counts, batches, strict=True)
        return sum(plan.variance(*own) for plan, *own in each)

    return _reduce_influences(program, resamples, reduce)


def influence_acceleration(program: Any, resamples: Sequence[Resamples]) -> Array:
    """NaN where no unit has any influence."""

    def reduce(counts: list[Array], influences: list[Array], _: Any) -> Array:
        pulls = jnp.concatenate(counts) * jnp.concatenate(influences)
        return jnp.where(pulls.any(), acceleration_of(pulls), jnp.nan)

    return _reduce_influences(program, resamples, reduce)


def derivatives(problem: Problem) -> list[Array]:
    """For each sample, the `(units, size)` derivatives by the units' counts, centred within strata."""
    padded = [plan.capacity for plan in problem.program.plans]
    check_memory(24 * sum(padded) * problem.layout.size, "the influence values", "return fewer values")
    flat = problem.of_sample(_all_influences).reshape(problem.layout.size, -1).T
    starts = np.cumsum([0, *padded]).tolist()
    return [
        flat[start : start + plan.capacity]
        for start, plan in zip(starts, problem.setting.plans, strict=False)
    ]


def _all_influences(program: Any, resamples: Sequence[Resamples]) -> Array:
    found = _reduce_influences(program, resamples, lambda _, influences, __: jnp.concatenate(influences))
    return found.reshape(len(found), -1)


def acceleration_of(influence: Array) -> Array:
    """sum(U**3) / (6 sum(U**2)**1.5) along the first axis, and 0 if no unit has any influence."""
    xp = namespace(influence)
    largest = constant(xp.abs(influence).max(0))
    scaled = influence / xp.where(largest > 0, largest, 1)
    squares = scaled * scaled
    return (squares * scaled).sum(0) / (6 * xp.where(largest > 0, squares.sum(0), 1) ** 1.5)


def _reduce_influences(program: Any, resamples: Sequence[Resamples], reduce: Callable[..., Array]) -> Array:
    """`reduce(counts, influences, resample)` for each resample and output, with an entry for each sample.

    The Jacobian never exists whole.
    """

    def at(counts: list[Array], resample: Sequence[Resamples]) -> Array:
        batches = jax.tree.map(lambda array: array[None], resample)

        def statistic(counts: list[Array]) -> Array:
            pairs = zip(counts, batches, strict=True)
            return program([Resamples(counts=own[None], data=batch.data) for own, batch in pairs])[0]

        values, pull_back = jax.vjp(statistic, counts)

        def of_output(index: Array) -> Array:
            [slopes] = pull_back(jax.nn.one_hot(index, len(values), dtype=values.dtype))
            influences = [
                plan.centre(jnp.where(own == 0, 0, slope), own)
                for plan, own, slope in zip(program.plans, counts, slopes, strict=True)
            ]
            return reduce(counts, influences, batches)

        return lax.map(of_output, jnp.arange(len(values)))

    pairs = zip(program.plans, resamples, strict=True)
    counts = [plan.counts(batch).astype(program.dtype) for plan, batch in pairs]
    return jax.vmap(at)(counts, [dataclasses.replace(batch, total=None) for batch in resamples])
