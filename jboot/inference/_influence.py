"""The influence of each unit: the derivative of a weighted statistic by that unit's count."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jboot._arrays.portable import Array, constant, namespace
from jboot._engine.problem import Problem
from jboot._engine.programs import BuiltinProgram, WeightedProgram
from jboot.schemes._plan import Resamples


def is_differentiable(problem: Problem) -> bool:
    """Whether JAX can differentiate the statistic by its weights, in reverse mode."""
    program = problem.program
    if not isinstance(program, WeightedProgram):
        return isinstance(program, BuiltinProgram)
    whole = [Resamples(counts=plan.whole()[None]) for plan in program.plans]
    try:
        with problem.precision.scope():
            jax.eval_shape(influence_variance, program, whole)
    except (NotImplementedError, TypeError, ValueError):  # a while_loop or a callback, say
        return False
    return True


def influence_variance(program: Any, resamples: Sequence[Resamples]) -> Array:
    """The delta method's variance in each resample: the sum of count * influence**2."""
    return _reduce_influences(program, resamples, lambda counts, influence: (counts * influence**2).sum())


def influence_acceleration(program: Any, resamples: Sequence[Resamples]) -> Array:
    """NaN where no unit has any influence."""

    def reduce(counts: Array, influence: Array) -> Array:
        return jnp.where((counts * influence).any(), acceleration_of(counts * influence), jnp.nan)

    return _reduce_influences(program, resamples, reduce)


def acceleration_of(influence: Array) -> Array:
    """sum(U**3) / (6 sum(U**2)**1.5) along the first axis, and 0 if no unit has any influence."""
    xp = namespace(influence)
    largest = constant(xp.abs(influence).max(0))
    scaled = influence / xp.where(largest > 0, largest, 1)
    squares = scaled * scaled
    return (squares * scaled).sum(0) / (6 * xp.where(largest > 0, squares.sum(0), 1) ** 1.5)


def _reduce_influences(
    program: Any, resamples: Sequence[Resamples], reduce: Callable[[Array, Array], Array]
) -> Array:
    """`reduce(counts, influence)` for each resample and output. The Jacobian never exists whole."""

    def at(counts: list[Array]) -> Array:
        values, pull_back = jax.vjp(lambda c: program([Resamples(counts=own[None]) for own in c])[0], counts)

        def of_output(index: Array) -> Array:
            [slopes] = pull_back(jax.nn.one_hot(index, len(values), dtype=values.dtype))
            influences = [
                plan.centre(jnp.where(own == 0, 0, slope), own)
                for plan, own, slope in zip(program.plans, counts, slopes, strict=True)
            ]
            return reduce(jnp.concatenate(counts), jnp.concatenate(influences))

        return lax.map(of_output, jnp.arange(len(values)))

    pairs = zip(program.plans, resamples, strict=True)
    return jax.vmap(at)([plan.counts(batch).astype(program.dtype) for plan, batch in pairs])
