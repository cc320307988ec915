"""A statistic without some of its units."""

import numpy as np

from jboot._arrays.portable import Array, namespace
from jboot._engine.binding import without_units
from jboot._engine.host import HostProgram
from jboot._engine.problem import Problem
from jboot._engine.programs import BuiltinProgram, PlainProgram, without_each
from jboot._engine.sources import Deletion, deletions

MOST_PASSES = 2**17
"""The limit on units, for methods that pass over the data once for each."""


def check_passes(problem: Problem, what: str, mend: str) -> None:
    if (n_units := sum(plan.capacity for plan in problem.setting.plans)) > MOST_PASSES:
        raise ValueError(
            f"{what} of this statistic takes quadratic time, so the limit is {MOST_PASSES:,} rows or "
            f"clusters, but there are {n_units:,}; {mend}"
        )


def sees_rows(problem: Problem) -> bool:
    """Whether the statistic is plain, and so needs picks."""
    program = problem.program
    return isinstance(program, PlainProgram) or (isinstance(program, HostProgram) and program.arrays is None)


def without_runs(problem: Problem, sample: int, order: Array, starts: np.ndarray, size: int) -> Array:
    """The statistic without the units `order[start : start + size]` of one sample, for each start."""
    padding = np.arange(len(order), problem.program.plans[sample].capacity, dtype=np.int32)
    deletion = Deletion(namespace(order).concatenate([order, padding]), sample, size, sees_rows(problem))
    return without_units(problem, sample, size, deletions(deletion, starts))


def has_closed_form(problem: Problem) -> bool:
    program = problem.program
    return isinstance(program, BuiltinProgram) and (program.only_means or program.only_quantiles)


def without_each_unit(problem: Problem, sample: int) -> Array:
    """`(units, size)`, in the order of the units."""
    units = np.arange(problem.setting.plans[sample].capacity, dtype=np.int32)
    if isinstance(problem.program, BuiltinProgram) and has_closed_form(problem):
        return without_each(problem.program, sample=sample)[: len(units)]
    check_passes(problem, "the jackknife", "leave out groups of rows instead")
    return without_runs(problem, sample, units, units, 1)


def check_strata_are_weighed(problem: Problem) -> None:
    if sees_rows(problem) and any(plan.strata is not None for plan in problem.setting.plans):
        raise ValueError(
            "the rest of a stratum takes over the weight of what is left out, so the statistic "
            "must be weighted; use one from jb.stats, or write f(data, w) and mark it @jb.weighted"
        )
