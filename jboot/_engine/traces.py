"""A user's statistic traced to a flat function, at the size of the sample or with rows left out."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array
from jboot._arrays.precision import Precision
from jboot._arrays.tracing import Traced, trace
from jboot._arrays.trees import Layout, Slot, flatten, ravel, result_dtype
from jboot._engine.calls import CHANGED
from jboot._engine.problem import Problem, Setting
from jboot._engine.programs import PlainProgram
from jboot.stats._weighted import is_weighted


def flat_value(result: Any, working: np.dtype) -> tuple[Array, Layout]:
    """What a traced statistic returned, laid flat."""
    leaves, structure = flatten(result)
    leaves = [jnp.asarray(leaf) for leaf in leaves]
    firm = [leaf.dtype if not leaf.weak_type else working for leaf in leaves]
    return ravel(leaves, result_dtype(firm, working)), Layout(
        structure, tuple(Slot(leaf.shape) for leaf in leaves)
    )


def trace_statistic(
    statistic: Any, setting: Setting, arrays: Sequence[Sequence[Any]], precision: Precision
) -> tuple[Traced, Layout]:
    layouts = []

    def flat_statistic(*flat: Array) -> list[Array]:
        remaining = iter(flat)
        pairs = zip(setting.samples, arrays, strict=True)
        data = setting.as_given([sample.assemble([next(remaining) for _ in own]) for sample, own in pairs])
        weights = list(remaining)
        result = statistic(data, setting.as_given(weights)) if weights else statistic(data)
        value, layout = flat_value(result, precision.dtype)
        layouts.append(layout)
        return [value]

    arguments = [array for columns in arrays for array in columns]
    if is_weighted(statistic):
        arguments += [jax.ShapeDtypeStruct((plan.n_rows,), precision.dtype) for plan in setting.plans]
    return trace(flat_statistic, *arguments), layouts[0]


def shortened(problem: Problem, sample: int, n_deleted: int) -> Problem:
    """The problem for resamples of one sample that lack some units. Only a traced plain statistic cares."""
    program, setting = problem.program, problem.setting
    if not isinstance(program, PlainProgram):
        return problem
    shapes: list[Any] = list(program.arrays)
    n_rows = len(setting.samples[sample]) - n_deleted * (setting.plans[sample].cluster_size or 1)
    with problem.precision.scope():
        if not program.function.is_same_as(
            trace_statistic(problem.statistic, setting, shapes, problem.precision)[0]
        ):
            raise ValueError(CHANGED)
        shapes[sample] = [jax.ShapeDtypeStruct((n_rows, *a.shape[1:]), a.dtype) for a in shapes[sample]]
        try:
            function, layout = trace_statistic(problem.statistic, setting, shapes, problem.precision)
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(_NEEDS_FEWER_ROWS.format(n_rows)) from error
    if layout != problem.layout:
        raise ValueError(_NEEDS_FEWER_ROWS.format(n_rows))
    return dataclasses.replace(problem, program=dataclasses.replace(program, function=function))


_NEEDS_FEWER_ROWS = (
    "BCa leaves rows out, but the statistic fails or changes shape on {} rows; "
    "pass all the arrays that it uses as data, or use method='bc'"
)
