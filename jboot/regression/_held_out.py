"""The error of predicting each row from a refit without its fold."""

import dataclasses
from typing import Any

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.portable import Array, namespace, take
from jboot._engine.problem import Problem
from jboot.inference._folds import Folds
from jboot.inference._leave_out import check_passes
from jboot.regression._leverage import spare_of
from jboot.regression._model import Solution
from jboot.regression._refits import Refits


def held_out_errors(problem: Problem, split: Folds) -> Array:
    refits: Any = problem.program
    refits = dataclasses.replace(refits, plans=(split.plan,))
    if refits.model.is_linear and split.plan.capacity == split.plan.n_rows:
        spare = spare_of(refits.first, refits.model.w)
        return refits.first.residuals / namespace(spare).where(spare == 0, np.nan, spare)
    setting = dataclasses.replace(problem.setting, plans=refits.plans)
    check_passes(dataclasses.replace(problem, setting=setting), "cross-validation", "use fewer folds")
    table = split.table()
    return split.by_row(
        refits.collect(Partial(_of_fold, table), table.shape[1], split.source(), setting.pace).values
    )


def _of_fold(table: Array, refits: Refits, solution: Solution, counts: Array) -> Array:
    return take(refits.model.all_residuals(solution), take(table, counts.argmin()))
