"""Limits for a series' next values, which allow for the error of its fit (Pascual, Romo and Ruiz 2004)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_memory
from jboot._arrays.portable import Array, compiled, take
from jboot._engine.loop import Job, sweep
from jboot._engine.problem import Problem
from jboot._engine.sources import draws, numbers_themselves
from jboot._random import derive, uniform_indices
from jboot.inference import _limits
from jboot.inference._request import Request
from jboot.inference._run import Run
from jboot.regression._bands import reported
from jboot.regression._model import Solution
from jboot.timeseries._model import SeriesModel


@compiled
def expected(model: SeriesModel, *, steps: int) -> Array:
    return _path(model, _state(model, model.inner), jnp.zeros(steps, model.z.dtype))


def limits(problem: Problem, words: Array, count: int, steps: int, request: Request) -> Array:
    """Each refit goes on from the observed series, with residuals drawn afresh."""
    refits: Any = problem.program
    model, pace = refits.model, problem.setting.pace
    check_memory(24 * count * steps, f"{count:,} paths of {steps:,} steps", "lower n_resamples")
    states, status, _ = refits.collect(
        _read, model.orders.size + model.orders.q, draws(words, refits.plans, count), pace
    )
    seeds = derive(words, 1, np.arange(count))  # a stream of its own
    task = Partial(_paths, model, refits.errors.pool[:, 0], np.arange(steps, dtype=np.int32), states, seeds)
    paths = sweep(Job(task, Partial(numbers_themselves), count, steps, steps), pace)
    found = _limits.percentile(paths, request.probabilities)
    return reported(found, Run(problem, words, paths, status), (1 - request.level) / 2, request)


def _state(model: SeriesModel, inner: Array) -> Array:
    """The parameters, and the last errors of the observed series under them."""
    errors = model.orders.residuals(inner, model.z)
    return jnp.concatenate([inner, errors[len(errors) - model.orders.q :]])


def _read(refits: Any, solution: Solution, _: Array) -> Array:
    return _state(refits.model, refits.model.inward(solution.params))


def _path(model: SeriesModel, state: Array, errors: Array) -> Array:
    size, past = model.orders.size, model.z[len(model.z) - model.orders.p :]
    return model.centre + model.orders.continued(state[:size], past, state[size:], errors)


def _paths(
    model: SeriesModel, pool: Array, steps: Array, states: Array, seeds: Array, numbers: Array
) -> Array:
    errors = take(pool, uniform_indices(take(seeds, numbers), steps, np.int32(len(pool)), len(pool)))
    return jax.vmap(_path, (None, 0, 0))(model, take(states, numbers), errors)
