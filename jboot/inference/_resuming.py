"""A problem's replicates by way of a checkpoint."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jboot._arrays.checks import check_untraced
from jboot._arrays.digests import digest
from jboot._arrays.portable import Array
from jboot._engine.calls import Outcome
from jboot._engine.checkpoint import Origin, resumed_outcome, was_begun_on_host
from jboot._engine.problem import Problem
from jboot._engine.sources import Source
from jboot._engine.supplied import Supplied
from jboot.stats._weighted import name_of


def run_with_checkpoint(
    checkpoint: Any, problem: Problem, words: Array, source: Source
) -> tuple[Outcome, Problem]:
    """`problem.run(source)`. The gateway decides once for the whole run, and not for each piece of it."""
    check_untraced((problem, words), "a checkpoint", "leave it out")
    run, setting, gate = _identity(problem, words), problem.setting, problem.gate
    functions = {"statistic": problem.statistic, "simulate": setting.simulate}
    if gate and gate.engine == "auto" and not gate.obstacle and was_begun_on_host(checkpoint, setting.pace):
        gate = dataclasses.replace(gate, obstacle="the checkpoint was begun on the host")
    was_compiled = False

    def evaluate(routed: Problem, source: Source) -> Outcome:
        nonlocal was_compiled
        # The gateway turns to the host after a compiled run only if that failed its audit.
        origin = Origin(functions, on_host=routed.on_host, starts_over=was_compiled)
        was_compiled = not routed.on_host
        return resumed_outcome(
            checkpoint,
            run,
            lambda some, pace: routed.paced(pace).evaluate_as_is(some),
            source,
            setting.pace,
            origin,
        )

    return dataclasses.replace(problem, gate=gate).run(source, evaluate)


def _identity(problem: Problem, words: Array) -> dict[str, Any]:
    setting = problem.setting
    per_row = [
        (plan.strata and plan.strata.of_item, plan.clusters and plan.clusters.of_item, plan.sampling_weights)
        for plan in setting.plans
    ]
    columns = [array for sample in setting.samples for array in sample.contents()]
    if isinstance(problem.program, Supplied):  # a fit's are computed, and another processor rounds otherwise
        columns = list(map(np.shape, columns))
    return {
        "key": np.asarray(words).tolist(),
        "data": digest(columns),
        "scheme": [setting.traits.title, digest(jax.tree.leaves(per_row))],
        "statistic": list(problem.layout.labels(name_of(problem.statistic))),
    }
