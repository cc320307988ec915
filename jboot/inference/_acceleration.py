"""BCa's acceleration: the skewness of the units' influences, over six."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array, group_totals, is_traced, namespace, portable, take
from jboot._engine.binding import bind_beside
from jboot._engine.problem import Problem
from jboot._engine.programs import BuiltinProgram, without_each
from jboot._engine.sources import Source
from jboot._engine.supplied import Supplied
from jboot.inference._influence import acceleration_of, influence_acceleration, is_differentiable
from jboot.inference._leave_out import without_runs
from jboot.inference._moments import moments
from jboot.schemes._plan import Plan

MOST_JACKKNIFE_UNITS = 2000
"""Leaving each unit out takes quadratic time, so larger samples use derivatives or groups."""
_MOST_CLOSED_FORM_CELLS = 2**20
_FEWEST_GROUPS, _MOST_GROUPS, _GROUPS_IN_A_STRATUM = 256, 1024, 32


class Acceleration(NamedTuple):
    value: Array
    n_undefined: Array = 0
    """For how many deletions the statistic was not finite."""


def acceleration(problem: Problem) -> Acceleration:
    is_large = max(plan.capacity for plan in problem.setting.plans) > MOST_JACKKNIFE_UNITS
    with problem.precision.scope():
        if isinstance(problem.program, Supplied):
            if (value := problem.program.acceleration(is_large=is_large)) is not None:
                return Acceleration(value)
        elif is_large and not _formula_serves(problem) and is_differentiable(problem):
            value = problem.of_sample(influence_acceleration)
            if is_traced(value):
                return Acceleration(jnp.where(jnp.isnan(value), 0, value))
            if np.isfinite(value).all():  # a step function of the weights has no slope to go by
                return Acceleration(value)
        jackknives = [_jackknife(problem, sample) for sample in range(len(problem.setting.plans))]
        return _from_jackknives(problem.estimate, jackknives)


def of_score(problem: Problem, source: Source) -> Acceleration:
    """For a parametric model: the skewness of its score in the resamples, over six."""
    score, order = bind_beside(problem.setting.score, problem, "score")
    values = score.evaluate(source).values
    with problem.precision.scope():
        return Acceleration(moments(values, score.estimate).skewness[order] / 6)


def _formula_serves(problem: Problem) -> bool:
    """Whether each unit can be left out by a formula. Means of many units would lose it to rounding."""
    program, n_units = problem.program, max(plan.capacity for plan in problem.setting.plans)
    if not isinstance(program, BuiltinProgram):
        return False
    if program.only_means:
        return n_units <= MOST_JACKKNIFE_UNITS
    return program.only_quantiles and n_units * problem.layout.size <= _MOST_CLOSED_FORM_CELLS


class _Groups(NamedTuple):
    """Runs of the units, when those are sorted by stratum, that are left out one at a time."""

    start: np.ndarray
    size: np.ndarray
    stratum: np.ndarray
    stratum_size: np.ndarray


def _groups(stratum_sizes: tuple[int, ...], singly: bool) -> _Groups:
    """Single units, or for a large sample runs of nearly one size. A stratum of one unit has none."""
    sizes = np.array(stratum_sizes)
    n_groups = sizes
    if sizes.sum() > MOST_JACKKNIFE_UNITS and not singly:
        # K random groups give the acceleration to about 0.4 / K, and each costs a pass over the data.
        budget = np.clip(2**28 // sizes.sum(), _FEWEST_GROUPS, _MOST_GROUPS)
        n_groups = np.minimum(sizes, np.maximum(_GROUPS_IN_A_STRATUM, budget * sizes // sizes.sum()))
    stratum = np.repeat(np.arange(len(sizes)), n_groups)
    place = np.arange(len(stratum)) - (n_groups.cumsum() - n_groups)[stratum]
    size = (sizes // n_groups)[stratum] + (place < (sizes % n_groups)[stratum])
    groups = _Groups(size.cumsum() - size, size, stratum, sizes[stratum])
    return _Groups(*(array[groups.stratum_size > 1] for array in groups))


def _order(plan: Plan, shuffle: bool) -> Array:
    """The units sorted by stratum. Groups must be random ones, but need not depend on the key."""
    places = np.arange(plan.capacity, dtype=np.int32)
    if shuffle:
        generator = np.random.default_rng(0)
        for stratum in np.split(places, np.cumsum(plan.stratum_sizes)[:-1]):
            generator.shuffle(stratum)
    return places if plan.strata is None else take(plan.strata.members, places)


def _jackknife(problem: Problem, sample: int) -> tuple[Array, _Groups]:
    """The statistic without each group of one sample."""
    plan, program = problem.setting.plans[sample], problem.program
    groups = _groups(plan.stratum_sizes, singly=_formula_serves(problem))
    if not len(groups.size):
        return problem.estimate[None][:0], groups
    order = _order(plan, shuffle=groups.size.max() > 1)
    if isinstance(program, BuiltinProgram) and _formula_serves(problem):
        return take(without_each(program, sample=sample), take(order, groups.start)), groups
    groups = _Groups(*(array[np.argsort(groups.size, kind="stable")] for array in groups))
    values = [
        without_runs(problem, sample, order, groups.start[groups.size == size], size)
        for size in np.unique(groups.size).tolist()
    ]
    return namespace(*values).concatenate(values), groups


def _from_jackknives(estimate: Array, jackknives: list[tuple[Array, _Groups]]) -> Acceleration:
    pieces = [
        _influences(estimate, values, groups, n_strata=int(groups.stratum.max()) + 1)
        for values, groups in jackknives
        if len(values)
    ]
    if not pieces:
        return Acceleration(estimate * 0)
    return _combine(*zip(*pieces, strict=True))


@portable
def _influences(estimate: Array, values: Array, groups: _Groups, *, n_strata: int) -> tuple[Array, Array]:
    """Each group's influence, centred within its stratum, and how many are undefined."""
    xp, dtype = namespace(values), values.dtype
    usable = xp.isfinite(values)
    size, stratum_size = groups.size.astype(dtype)[:, None], groups.stratum_size.astype(dtype)[:, None]
    change = xp.where(usable, (estimate - xp.where(usable, values, 0)) * (1 - size / stratum_size), 0)
    size = xp.where(usable, size, 0)
    per_unit = group_totals(change, groups.stratum, n_strata) / xp.maximum(
        group_totals(size, groups.stratum, n_strata), 1
    )
    influence = change - size * take(per_unit, groups.stratum)
    is_rounding = xp.abs(influence).max(0) <= 2 * np.finfo(dtype).eps * xp.abs(estimate)
    return xp.where(is_rounding, 0, influence), (~usable).any(1).sum()


@portable
def _combine(influences: tuple[Array, ...], n_undefined: tuple[Array, ...]) -> Acceleration:
    return Acceleration(acceleration_of(namespace(*influences).concatenate(influences)), sum(n_undefined))
