"""Whether a statistic on the host is still the function that made a run, when it is called again later."""

import dataclasses

import numpy as np

from jboot._arrays.portable import Array, is_traced
from jboot._engine.audit import extreme_rows, is_repeatable
from jboot._engine.calls import CHANGED
from jboot._engine.host import HostProgram
from jboot._engine.problem import Problem
from jboot._engine.sources import Source, chosen

_FIRST = 8
_SHARE_OF_ERROR = 0.05
"""Above all that an audit lets pass, if the run was compiled."""


def as_it_ran(problem: Problem, draws: Source, replicates: Array, standard_error: Array) -> Problem:
    """The problem, with the statistic that gave these replicates. If that is not to be had, it raises."""
    if not problem.on_host or is_traced(problem.program, replicates):
        return problem
    try:
        problem.check_unchanged()
    except ValueError:
        if (kept := getattr(problem.program, "as_first_traced", lambda _: None)(problem.estimate)) is None:
            raise
        return dataclasses.replace(problem, program=kept, gate=None)
    if isinstance(problem.program, HostProgram) and problem.program.arrays is None:
        # A new threshold, say, may leave the estimate as it was.
        numbers = np.union1d(np.arange(min(_FIRST, len(replicates))), extreme_rows(replicates))

        def again() -> np.ndarray:
            return problem.quietly().evaluate_as_is(chosen(draws, numbers)).values

        allowance = _SHARE_OF_ERROR * np.nan_to_num(standard_error)
        if not np.allclose(again(), replicates[numbers], 1e-5, allowance, equal_nan=True) and is_repeatable(
            again
        ):
            raise ValueError(CHANGED)
    return problem
