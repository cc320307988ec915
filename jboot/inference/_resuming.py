"""A problem's replicates by way of a checkpoint."""

from typing import Any

import jax
import numpy as np

from jboot._arrays.checks import check_untraced
from jboot._arrays.digests import digest
from jboot._arrays.portable import Array
from jboot._engine.calls import Outcome
from jboot._engine.checkpoint import resumed_outcome
from jboot._engine.problem import Problem
from jboot._engine.sources import Source
from jboot._engine.supplied import Supplied
from jboot.stats._weighted import name_of


def evaluate_with(checkpoint: Any, problem: Problem, words: Array, source: Source) -> Outcome:
    check_untraced((problem, words), "a checkpoint", "leave it out")
    setting = problem.setting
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
    return resumed_outcome(
        checkpoint, run, lambda some, pace: problem.paced(pace).evaluate(some), source, setting.pace
    )
