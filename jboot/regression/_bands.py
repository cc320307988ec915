"""Limits for a curve, and for new observations around it."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array, is_traced, namespace, portable, root, take
from jboot._engine.problem import Problem
from jboot._engine.sources import draws
from jboot._random import derive
from jboot._status import warn
from jboot.inference import _limits
from jboot.inference._cautions import about_failures, about_tails
from jboot.inference._request import Request
from jboot.inference._run import Run, resample
from jboot.regression._model import Solution
from jboot.regression._refits import Refits


def of_curve(problem: Problem, words: Array, count: int, request: Request, simultaneous: bool) -> Array:
    run, _ = resample(problem, words, count)
    scales = run.scales(None, 0)
    with problem.precision.scope():
        pivots, _ = _limits.studentize(run.replicates, run.estimate, *scales)
        pivots = _largest(pivots) if simultaneous else pivots
        limits = _limits.symmetric(pivots, run.estimate, scales.of_estimate, request.probabilities)
        return reported(limits, run, 1 - request.level, request)


def of_observation(problem: Problem, words: Array, count: int, request: Request) -> Array:
    """The error of each refit in predicting the fitted curve plus a fresh residual."""
    refits: Any = problem.program
    with problem.precision.scope():
        found, status, _ = refits.collect(
            _with_deviation, refits.size + 1, draws(words, refits.plans, count), problem.setting.pace
        )
        fresh = derive(words, 1, np.arange(count))[:, 0] % np.uint32(
            len(refits.model.w)
        )  # a stream of its own
        pivots, scale = _prediction_errors(refits, found, fresh, problem.estimate, method=request.method)
        limits = _limits.pivotal(pivots, problem.estimate, scale, request.probabilities)
        return reported(limits, Run(problem, words, found, status), (1 - request.level) / 2, request)


def _with_deviation(refits: Refits, solution: Solution, _: Array) -> Array:
    return jnp.append(refits.values(solution), root(solution.residual_variance(refits.model.w)))


@portable
def _prediction_errors(refits: Any, found: Array, fresh: Array, estimate: Array, *, method: str) -> Any:
    predictions, deviations = found[:, :-1] - take(refits.errors.pool, fresh.astype(np.int32)), found[:, -1:]
    if method == "basic":
        return predictions - estimate, np.ones(1, estimate.dtype)
    own = root(refits.first.residual_variance(refits.model.w))[None]
    return _limits.studentize(predictions, estimate, own, deviations)[0], own


@portable
def _largest(pivots: Array) -> Array:
    return namespace(pivots).abs(pivots).max(1, keepdims=True)


def reported(limits: _limits.Limits, run: Run, tail: float, request: Request) -> Array:
    if not is_traced(limits, run.status):
        failures = [about_failures(run, None)] if np.count_nonzero(run.status) else []
        warn([*failures, *about_tails(limits, tail, request.level, True)])
    return limits.values
