"""The jackknives of a least-squares fit, as pseudovalues less the estimate."""

from typing import Any

import numpy as np

from jboot._arrays.portable import Array, is_traced, matmul, portable
from jboot._engine.problem import Problem
from jboot._engine.sources import Deletion, deletions
from jboot._status import FIT_FAILURES, Status, warn
from jboot.regression._leverage import spare_shares
from jboot.regression._model import Solution
from jboot.regression._rows import Rows

METHODS = ("exact", "linearized", "linearised", "chambers", "hinkley")


def changes(problem: Problem, rows: Rows, method: str) -> Array:
    refits: Any = problem.program
    first, model, n = refits.first, refits.model, len(rows)
    if method == "hinkley":
        return n * _pulls(first, model.w, model.basis)
    if method != "exact" or model.is_linear:  # for a linear model, one step is the refit
        spare = spare_shares(first, model.w, rows, "the jackknife")
        return (n - 1) * _pulls(first, model.w, model.basis) / spare[:, None]
    each = np.arange(n, dtype=np.int32)
    values, status, _ = problem.evaluate(deletions(Deletion(each, 0, 1, as_picks=False), each))
    if not is_traced(status) and len(failed := np.flatnonzero(status)):
        cause = FIT_FAILURES.get(Status(status[failed[0]]), "was not finite")
        warn([f"Without row {rows.kept[failed[0]]} the fit {cause}; {len(failed)} pseudovalues are NaN."])
    return (n - 1) * (problem.estimate - values)


@portable
def _pulls(first: Solution, w: Array, basis: Array) -> Array:
    return matmul(first.scores(w), basis.T)
