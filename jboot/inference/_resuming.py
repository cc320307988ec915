"""A problem's replicates by way of a checkpoint."""

from typing import Any

import jax
import numpy as np

from jboot._arrays.digests import digest
from jboot._arrays.portable import Array
from jboot._engine.calls import Outcome
from jboot._engine.checkpoint import Arrays, check_untraced, resumed
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem
from jboot._engine.sources import Source
from jboot._engine.supplied import Supplied
from jboot.stats._weighted import name_of


def evaluate_with(checkpoint: Any, problem: Problem, words: Array, source: Source) -> Outcome:
    check_untraced(problem, words)
    setting = problem.setting
    errors: list[Exception] = []

    def compute(some: Source, pace: Pace) -> Arrays:
        values, status, error = problem.paced(pace).evaluate(some)
        errors.extend([error] if error and not errors else [])
        return {"replicates": values, "status": np.zeros(len(values), np.int8) if status is None else status}

    per_row = [
        (plan.strata and plan.strata.of_item, plan.clusters and plan.clusters.of_item, plan.sampling_weights)
        for plan in setting.plans
    ]
    columns = [column.values for sample in setting.samples for column in sample.columns()]
    if isinstance(problem.program, Supplied):  # a fit's are computed, and another processor rounds otherwise
        columns = list(map(np.shape, columns))
    run = {
        "key": np.asarray(words).tolist(),
        "data": digest(columns),
        "scheme": [setting.traits.title, digest(jax.tree.leaves(per_row))],
        "statistic": list(problem.layout.labels(name_of(problem.statistic))),
    }
    found = resumed(checkpoint, run, compute, source, setting.pace)
    return Outcome(found["replicates"], found["status"], next(iter(errors), None))
