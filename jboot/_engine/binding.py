"""A statistic bound to its samples and their plans, as a program of the kind that suits it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jboot._arrays.libraries import NUMPY
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.precision import SINGLE, Precision, choose_precision, has_traced_floats
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced
from jboot._arrays.trees import Layout, flatten
from jboot._arrays.values import is_numeric
from jboot._engine import gateway
from jboot._engine.calls import CHANGED, NEEDS_FEWER_ROWS, holds_jax_arrays
from jboot._engine.cluster_labels import choose_labels
from jboot._engine.data_types import better_reading, reading_that_works
from jboot._engine.gateway import Gate
from jboot._engine.host import HostProgram, OfTuples, as_jax, is_narrow_integer, widened
from jboot._engine.pandas_index import choose_index
from jboot._engine.problem import Problem, Setting, of_sample, values_of
from jboot._engine.programs import (
    BuiltinProgram,
    PlainProgram,
    WeightedProgram,
    builtin_estimate,
    columns_of,
    rows_drawn,
)
from jboot._engine.simulators import ready_plans
from jboot._engine.sources import Source
from jboot._engine.statistic_checks import (
    builtin_twin,
    check_order_is_known,
    check_replicates_fit,
    check_statistic,
    warn_of_half_precision,
)
from jboot._engine.traces import Columns, check_same_layout, trace_flat, trace_statistic, with_rows
from jboot._unstable import eval_context
from jboot.stats._builtin import Builtin
from jboot.stats._weighted import is_weighted


def bind(statistic: Any, setting: Setting, count: int = 1) -> Problem:
    """The statistic of a run of `count` resamples, which decides how they are best drawn."""
    if is_weighted(builtin_twin(statistic, setting) or statistic):
        setting = dataclasses.replace(setting, plans=tuple(plan.for_weights() for plan in setting.plans))
    return bind_as_drawn(statistic, setting, "statistic", count)


def bind_as_drawn(statistic: Any, setting: Setting, argument: str, count: int = 1) -> Problem:
    """A statistic of the very resamples that `setting` gives. `argument` is its name in messages."""
    statistic = builtin_twin(statistic, setting) or statistic
    check_statistic(statistic, setting, argument)
    problem = _bind(statistic, setting, choose_precision(setting.samples, setting.plans), count)
    warn_of_half_precision(problem, argument)
    return problem


def bind_beside(statistic: Any, problem: Problem, argument: str) -> tuple[Problem, Array]:
    """A second statistic with a value for each of the problem's, and where each of those stands in it."""
    second = bind_as_drawn(statistic, problem.setting, argument)
    if second.layout.size != problem.layout.size:
        raise ValueError(
            f"{argument} must give one value for each of the statistic's {problem.layout.size}, "
            f"but gave {second.layout.size}"
        )
    return second, second.layout.places_of(problem.layout)


def rebind(problem: Problem, setting: Setting) -> Problem:
    """The same statistic and estimate, for resamples of other rows or of another length."""
    statistic, program, precision = problem.statistic, problem.program, problem.precision
    with precision.scope():
        if isinstance(program, HostProgram):
            program = _host_program(statistic, setting, precision, getattr(program.function, "convert", None))
        elif not is_weighted(statistic):
            function = _retrace(problem, setting, list(map(rows_drawn, setting.plans)))
            program = PlainProgram.of(setting.samples, setting.plans, function, precision)
        elif not isinstance(statistic, Builtin):
            function = _retrace(problem, setting, [plan.n_rows for plan in setting.plans])
            program = _weighted_program(setting, function, precision)
        elif setting.plans[0].changes_data:
            arrays = columns_of(setting.samples, setting.plans, precision)
            of_columns = functools.partial(_builtin_of_columns, statistic, setting, precision)
            program = _weighted_program(setting, trace_flat(of_columns, arrays, precision.dtype), precision)
        else:
            recipe = statistic._recipe(setting.samples, precision, setting.independent)
            program = BuiltinProgram.prepare(recipe, setting.plans)
    return dataclasses.replace(problem, setting=setting, program=program)


def on_host(problem: Problem) -> Problem:
    """The problem of a plain statistic with a program that calls it, whatever route it took."""
    if isinstance(problem.program, HostProgram):
        return problem
    with problem.precision.scope():
        host = _host_program(problem.statistic, _as_arrays(problem.setting), problem.precision, as_jax)
    return dataclasses.replace(problem, program=host)


def without_units(problem: Problem, sample: int, n_deleted: int, source: Source) -> Array:
    """The statistic of each of the source's resamples, in which one sample lacks so many units."""
    short = _shortened(problem, sample, n_deleted)
    outcome = short.evaluate(source)
    if outcome.error is not None and outcome.status.all() and _needs_all_rows(problem):
        n_rows = " and ".join(map(str, getattr(short.program, "n_rows", ())))
        raise ValueError(NEEDS_FEWER_ROWS.format(n_rows)) from outcome.error
    return outcome.values


def _needs_all_rows(problem: Problem) -> bool:
    """For a statistic that failed on every deletion: if it traces, shapes are the cause, and not values."""
    if (
        not isinstance(program := problem.program, HostProgram)
        or problem.gate is None
        or problem.gate.obstacle
    ):
        return False
    with problem.precision.scope():
        return gateway.trace_if_possible(lambda: program.trace(problem.layout, None)) is not None


def _shortened(problem: Problem, sample: int, n_deleted: int) -> Problem:
    """The problem for resamples of one sample that lack some units. Only a plain statistic cares."""
    program, setting = problem.program, problem.setting
    n_rows = [plan.n_rows for plan in setting.plans]
    whole = tuple(n_rows)
    n_rows[sample] -= n_deleted * (setting.plans[sample].cluster_size or 1)
    if isinstance(program, HostProgram):
        return dataclasses.replace(problem, program=dataclasses.replace(program, n_rows=tuple(n_rows)))
    if not isinstance(program, PlainProgram):
        return problem
    with problem.precision.scope():
        if not program.function.is_same_as(_retrace(problem, setting, whole)):
            raise ValueError(CHANGED)
        function = _retrace(problem, setting, n_rows)
    return dataclasses.replace(problem, program=dataclasses.replace(program, function=function))


def _bind(statistic: Any, given: Setting, precision: Precision, count: int) -> Problem:
    with precision.scope():
        setting = dataclasses.replace(given, plans=ready_plans(given.plans, given.samples, precision))
        if isinstance(statistic, Builtin):
            bound = _bind_builtin(statistic, setting, precision, count)
        elif is_weighted(statistic):
            bound = _bind_weighted(statistic, setting, precision)
        else:
            bound = _bind_either_type(statistic, setting, precision)
    if bound.estimate is not None:
        return bound
    # Only tracing can tell that a user's function closes over values that are being differentiated.
    if precision != SINGLE and not jax.config.jax_enable_x64 and has_traced_floats(bound.program):
        return _bind(statistic, given, SINGLE, count)
    with precision.scope():
        if isinstance(bound.program, BuiltinProgram):
            estimate, differs = builtin_estimate(bound.program), setting.plans[0].changes_data
        else:
            estimate = of_sample(bound.program, values_of)
            differs = not is_weighted(statistic) and any(rows_drawn(p) != p.n_rows for p in setting.plans)
    problem = dataclasses.replace(bound, estimate=estimate)
    return rebind(problem, problem.setting) if differs else problem


def _bind_builtin(statistic: Builtin, setting: Setting, precision: Precision, count: int) -> Problem:
    """Like the two that follow, it leaves the estimate of a compiled program to `_bind`."""
    if statistic._is_ordered:
        check_order_is_known(statistic, setting)
    if setting.pace.engine == "host":
        return _bind_weighted(statistic, setting, precision)
    recipe = statistic._recipe(setting.samples, precision, setting.independent)
    check_replicates_fit(count, recipe.layout.size, precision.dtype)
    return Problem(
        setting, BuiltinProgram.prepare(recipe, setting.plans), None, statistic, recipe.layout, precision
    )


def _bind_weighted(statistic: Any, setting: Setting, precision: Precision) -> Problem:
    host, layouts = _host_program(statistic, setting, precision), []

    def trace() -> Traced:
        function, layout = _trace(statistic, setting, precision, [plan.n_rows for plan in setting.plans])
        layouts.append(layout)
        return function

    function, route = gateway.admit_jax_function(
        trace,
        lambda _: host.on_sample(),
        "the weighted statistic",
        setting.pace.engine,
        is_transformed=is_traced(setting),
    )
    if function is not None and route.engine == "compiled":
        program = _weighted_program(setting, function, precision)
        return Problem(setting, program, None, statistic, layouts[0], precision, route)
    with eval_context():
        estimate, layout = host.read_estimate(host.on_sample())
    gate = Gate(obstacle=route.reason)
    return Problem(setting, host, estimate, statistic, layout, precision, route, gate)


def _bind_either_type(statistic: Any, setting: Setting, precision: Precision) -> Problem:
    """A list of numbers is also an array, and Decimals are also floats. A statistic may need either."""
    if is_traced(setting) or not any(part.has_alternative for s in setting.samples for part in s.parts):
        return _bind_plain(statistic, setting, precision)
    of_tuples = OfTuples(statistic, setting.independent)
    try:
        problem = _bind_plain(statistic, setting, precision)
    except Exception:
        if (samples := reading_that_works(of_tuples, setting.samples)) is None:
            raise
    else:
        if not problem.on_host or (samples := better_reading(of_tuples, problem.setting.samples)) is None:
            return problem
    return _bind_plain(statistic, dataclasses.replace(setting, samples=samples), precision)


def _bind_plain(statistic: Any, setting: Setting, precision: Precision) -> Problem:
    """On known data it is bound to the host, and each evaluation asks the gate whether to compile it."""
    of_tuples = OfTuples(statistic, setting.independent)
    samples, warnings = choose_index(of_tuples, setting.samples, setting.plans[0])
    labeling = choose_labels(of_tuples, samples, setting.plans, setting.relabel)
    setting = dataclasses.replace(
        setting,
        samples=labeling.samples,
        remarks=setting.remarks + labeling.remarks,
        warnings=warnings + labeling.warnings,
    )
    obstacle = _obstacle(setting)
    can_convert = bool(obstacle) and not _obstacle(_as_arrays(setting))
    gate = Gate(setting.pace.engine, obstacle=obstacle, can_convert=can_convert)

    def trace() -> tuple[Traced, Layout]:
        return _trace(statistic, setting, precision, [plan.n_rows for plan in setting.plans])

    def call(needs_jax: bool, convert: Callable[[Array], Array] | None = None) -> tuple[Problem, bool]:
        host = _host_program(statistic, setting, precision, as_jax if needs_jax else convert)
        with eval_context():
            estimate, layout = host.read_estimate(value := host.on_sample())
        gets_jax = needs_jax or any(sample.library.module == "jax" for sample in setting.samples)
        uses_jax = gets_jax or holds_jax_arrays(value)
        parts = (part for sample in setting.samples for part in sample.parts if part.library == NUMPY)
        if uses_jax and not (needs_jax or convert) and any(is_narrow_integer(part.array) for part in parts):
            return call(False, widened)
        return Problem(setting, host, estimate, statistic, layout, precision), uses_jax

    problem, traced, gate = gate.first_call(call, trace, is_transformed=is_traced(setting))
    if problem is not None:
        return dataclasses.replace(problem, gate=gate)
    function, layout = traced
    program = PlainProgram.of(setting.samples, setting.plans, function, precision)
    if labeling.is_guess and program.reads_relabeled():
        setting = dataclasses.replace(setting, warnings=(*setting.warnings, _LABELS_UNKNOWN))
    return Problem(setting, program, None, statistic, layout, precision, gateway.TRANSFORMED)


def _as_arrays(setting: Setting) -> Setting:
    return dataclasses.replace(setting, samples=tuple(map(Sample.as_arrays, setting.samples)))


def _obstacle(setting: Setting) -> str:
    """What keeps a plain statistic from being traced, if anything does."""
    parts = [part for sample in setting.samples for part in sample.parts]
    if any(sample.has_own_types() for sample in setting.samples):
        return "the data are not NumPy or JAX arrays, and the function gets them in their own type"
    if not all(is_numeric(part.array) for part in parts):
        return "the data hold text, dates or other objects"
    if any(plan.cluster_size is None or plan.traits.rows != "picks" for plan in setting.plans):
        return "the resamples differ in size"
    if any(address.name is not None for sample in setting.samples for address in sample.relabeled):
        return "the cluster labels are a column of a matrix"
    return ""


def _trace(
    statistic: Any, setting: Setting, precision: Precision, n_rows: Sequence[int]
) -> tuple[Traced, Layout]:
    shapes = with_rows(columns_of(setting.samples, setting.plans, precision), n_rows)
    of_tuples = OfTuples(statistic, setting.independent)
    return trace_statistic(of_tuples, setting.samples, shapes, precision.dtype, is_weighted(statistic))


def _retrace(problem: Problem, setting: Setting, n_rows: Sequence[int]) -> Traced:
    """The statistic of so many rows of each sample."""
    try:
        function, layout = _trace(problem.statistic, setting, problem.precision, n_rows)
        check_same_layout(layout, problem.layout)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(NEEDS_FEWER_ROWS.format(" and ".join(map(str, n_rows)))) from error
    return function


def _weighted_program(setting: Setting, function: Traced, precision: Precision) -> WeightedProgram:
    arrays = columns_of(setting.samples, setting.plans, precision)
    return WeightedProgram(setting.plans, function, arrays, precision.dtype)


def _host_program(
    statistic: Any, setting: Setting, precision: Precision, convert: Callable[[Array], Array] | None = None
) -> HostProgram:
    arrays = columns_of(setting.samples, setting.plans, precision) if is_weighted(statistic) else None
    function: Callable[..., Any] = OfTuples(statistic, setting.independent, convert)
    if isinstance(statistic, Builtin):
        layout = statistic._recipe(setting.samples, precision, setting.independent).layout
        function = functools.partial(_builtin_of_data, statistic, setting, precision, layout)
    return HostProgram(setting.plans, setting.samples, arrays, function, precision)


def _builtin_of_columns(
    statistic: Builtin, setting: Setting, precision: Precision, columns: Columns, weights: Sequence[Array]
) -> Array:
    """The flat value with nothing prepared beforehand, as resamples that change the data need it."""
    usable = (sample.usable_columns() for sample in setting.samples)
    simulated = [
        {originals[place].address: own[place] for place in getattr(plan, "changed", ())}
        for originals, plan, own in zip(usable, setting.plans, columns, strict=True)
    ]
    return statistic._recipe(setting.samples, precision, setting.independent, simulated).at(weights)


def _builtin_of_data(
    statistic: Builtin, setting: Setting, precision: Precision, layout: Layout, data: Any, weights: Any
) -> Any:
    flat = _builtin_of_columns(statistic, setting, precision, [flatten(own)[0] for own in data], weights)
    return layout.structure.build(layout.split(np.asarray(flat)))


_LABELS_UNKNOWN = (
    "Under jit, vmap or grad, jboot cannot tell whether the statistic groups by the cluster labels or reads "
    "their values, and gave each copy of a cluster a label of its own. Pass relabel=True or relabel=False."
)
