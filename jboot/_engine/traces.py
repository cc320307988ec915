"""A user's statistic traced to a flat function, at the size of the sample or at another."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced, trace
from jboot._arrays.trees import Layout, Slot, flatten, ravel, result_dtype
from jboot._engine.calls import CHANGED
from jboot._engine.problem import Problem, Setting
from jboot._engine.programs import PlainProgram
from jboot.stats._builtin import Builtin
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

    def flat_statistic(columns: Sequence[Sequence[Array]], weights: Sequence[Array]) -> Array:
        data = setting.as_given(list(map(Sample.assemble, setting.samples, columns)))
        result = statistic(data, setting.as_given(weights)) if weights else statistic(data)
        value, layout = flat_value(result, precision.dtype)
        layouts.append(layout)
        return value

    return _trace(flat_statistic, arrays, precision.dtype if is_weighted(statistic) else None), layouts[0]


def trace_builtin(
    statistic: Builtin, setting: Setting, arrays: Sequence[Sequence[Any]], precision: Precision
) -> Traced:
    """For resamples that change the data, so that nothing can be prepared beforehand."""
    plans: Sequence[Any] = setting.plans

    def flat_statistic(columns: Sequence[Sequence[Array]], weights: Sequence[Array]) -> Array:
        simulated = [
            {sample.usable_columns()[place].address: own[place] for place in plan.changed}
            for sample, plan, own in zip(setting.samples, plans, columns, strict=True)
        ]
        return statistic._recipe(setting.samples, precision, setting.independent, simulated).at(weights)

    return _trace(flat_statistic, arrays, precision.dtype)


def _trace(function: Callable[..., Array], arrays: Sequence[Sequence[Any]], dtype: np.dtype | None) -> Traced:
    """`function(columns, weights)`, made flat. Without a `dtype` there are no weights."""
    weights = [] if dtype is None else [jax.ShapeDtypeStruct(own[0].shape[:1], dtype) for own in arrays]
    structure: Any
    leaves, structure = jax.tree.flatten((arrays, weights))
    return trace(lambda *flat: [function(*structure.unflatten(flat))], *leaves)


def retrace(
    problem: Problem, setting: Setting, arrays: Sequence[Sequence[Any]], n_rows: Sequence[int]
) -> Traced:
    """The statistic of so many rows of each sample."""
    shapes = [
        [jax.ShapeDtypeStruct((length, *a.shape[1:]), a.dtype) for a in own]
        for own, length in zip(arrays, n_rows, strict=True)
    ]
    message = _NEEDS_FEWER_ROWS.format(" and ".join(map(str, n_rows)))
    try:
        function, layout = trace_statistic(problem.statistic, setting, shapes, problem.precision)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(message) from error
    if layout != problem.layout:
        raise ValueError(message)
    return function


def shortened(problem: Problem, sample: int, n_deleted: int) -> Problem:
    """The problem for resamples of one sample that lack some units. Only a traced plain statistic cares."""
    program, setting = problem.program, problem.setting
    if not isinstance(program, PlainProgram):
        return problem
    n_rows = list(map(len, setting.samples))
    n_rows[sample] -= n_deleted * (setting.plans[sample].cluster_size or 1)
    with problem.precision.scope():
        again, _ = trace_statistic(problem.statistic, setting, program.arrays, problem.precision)
        if not program.function.is_same_as(again):
            raise ValueError(CHANGED)
        function = retrace(problem, setting, program.arrays, n_rows)
    return dataclasses.replace(problem, program=dataclasses.replace(program, function=function))


_NEEDS_FEWER_ROWS = (
    "this method leaves rows out, but the statistic fails or changes shape on {} rows; "
    "pass all the arrays that it uses as data, or if the method is BCa, use method='bc'"
)
