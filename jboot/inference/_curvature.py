"""Second derivatives of a weighted statistic by its counts, and the ABC limits that they give."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import check_memory
from jboot._arrays.portable import Array, compiled, is_traced, namespace, portable, root
from jboot._engine.problem import Problem
from jboot._engine.programs import BuiltinProgram, with_each_changed
from jboot._engine.shifts import along, unit_directions
from jboot.inference._influence import acceleration_of, derivatives, is_smooth
from jboot.inference._leave_out import check_passes
from jboot.inference._limits import Limits
from jboot.inference._quantiles import normal_quantile
from jboot.schemes._resamples import Resamples

_LARGEST_SHARE = 0.8


def check_smooth(problem: Problem, what: str, mend: str) -> None:
    if not is_smooth(problem):
        raise ValueError(
            f"{what} needs derivatives by the weights: use a smooth statistic from jb.stats, or write "
            f"f(data, w) with jax.numpy and mark it @jb.weighted; otherwise {mend}"
        )


def second_order_bias(problem: Problem) -> Array:
    """Half the sum of the second derivatives towards each unit."""
    program, total = problem.program, 0
    for sample, plan in enumerate(problem.setting.plans):
        if isinstance(program, BuiltinProgram) and program.only_means:
            each = _of_means(program, sample=sample)[: plan.capacity]
        else:
            check_passes(problem, "the second derivative", "put the rows in groups or clusters")
            each = problem.sweep(_curvatures, unit_directions(sample, plan.capacity, problem.precision.dtype))
        total += each.sum(0) / 2
    return total


def _twice(function: Callable[[Array], Array], dtype: np.dtype) -> Array:
    """The second derivative at zero."""
    zero, one = jnp.zeros((), dtype), jnp.ones((), dtype)
    return jax.jvp(lambda step: jax.jvp(function, (step,), (one,))[1], (zero,), (one,))[1]


@compiled
def _of_means(program: BuiltinProgram, *, sample: int) -> Array:
    plan = program.plans[sample]
    whole = plan.whole().astype(program.dtype)
    return _twice(
        lambda step: with_each_changed(
            program, sample, lambda own: own.sum(0) + step * plan.centre(own, whole)
        ),
        program.dtype,
    )


def _curvatures(program: Any, directions: Sequence[Resamples]) -> Array:
    def at(step: Array) -> Array:
        pairs = zip(program.plans, directions, strict=True)
        return program([Resamples(counts=p.whole().astype(step.dtype) + step * d.counts) for p, d in pairs])

    return _twice(at, program.dtype)


def abc_limits(problem: Problem, p: Array, notes: list[str]) -> Limits:
    """The statistic at the step along its influence where BCa's limit would be (DiCiccio and Efron 1992)."""
    check_smooth(problem, "the ABC interval", "use method='bca'")
    size, dtype = problem.layout.size, problem.precision.dtype
    check_memory(32 * size**2, f"the ABC interval of {size:,} values", "return fewer values")
    directions, spread, acceleration = _standardised(derivatives(problem))
    if not is_traced(spread) and (flat := (spread == 0) & np.isfinite(problem.estimate)).any():
        label = problem.layout.labels("the statistic")[flat.argmax()]
        raise ValueError(f"no row has any influence on {label}, so the ABC interval is undefined; use 'bca'")
    bends = problem.sweep(_curvatures, along(directions, np.ones((1, size), dtype), from_sample=False))
    steps = _steps(bends.diagonal(), second_order_bias(problem), spread, acceleration, normal_quantile(p))
    if not is_traced(directions) and max(np.max(own**2) for own in directions) > _LARGEST_SHARE:
        notes.append("One row makes most of the variance, so the ABC limits may be far off; use 'bca'.")
    values = problem.evaluate(along(directions, steps, from_sample=True)).values
    xp, limits = namespace(values), values.reshape(len(p), size, size).diagonal(axis1=1, axis2=2)
    return Limits(limits, xp.zeros_like(limits), xp.full_like(limits, np.nan), xp.ones_like(limits[0]))


@portable
def _standardised(influences: list[Array]) -> tuple[list[Array], Array, Array]:
    xp = namespace(*influences)
    joined = xp.concatenate(influences)
    spread = root((joined**2).sum(0))
    return [own / xp.where(spread == 0, 1, spread) for own in influences], spread, acceleration_of(joined)


@portable
def _steps(bend: Array, bias: Array, spread: Array, acceleration: Array, z: Array) -> Array:
    shifted = acceleration - (bias - bend / 2).astype(spread.dtype) / spread + z.astype(spread.dtype)
    return shifted / (1 - acceleration * shifted) ** 2
