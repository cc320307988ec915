"""Chooses how a statistic will run: as a built-in, traced and compiled, or on the host."""

import dataclasses
import functools
from typing import Any

import jax

from jboot import stats
from jboot._arrays.checks import required_arguments
from jboot._arrays.libraries import is_numeric
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.precision import SINGLE, Precision, choose_precision, has_traced_floats
from jboot._arrays.tracing import Traced
from jboot._arrays.trees import Layout
from jboot._engine.host import HostProgram, OfTuples
from jboot._engine.probes import if_traceable, suits_numpy, with_meaningful_labels_kept
from jboot._engine.problem import Problem, Setting, of_sample, values_of
from jboot._engine.programs import BuiltinProgram, PlainProgram, WeightedProgram, builtin_estimate
from jboot._engine.traces import retrace, trace_builtin, trace_statistic
from jboot._unstable import eval_context
from jboot.schemes._plan import Plan
from jboot.schemes._simulation import DataPlan
from jboot.stats._builtin import Builtin
from jboot.stats._recognise import recognise
from jboot.stats._weighted import is_weighted, name_of

_OfTuples = OfTuples
"""Its name in pickles."""


def bind(statistic: Any, setting: Setting) -> Problem:
    """The statistic of a run, which decides how its resamples are best drawn."""
    if is_weighted(_builtin_twin(statistic, setting) or statistic):
        setting = dataclasses.replace(setting, plans=tuple(plan.for_weights() for plan in setting.plans))
    elif callable(statistic):
        setting = with_meaningful_labels_kept(statistic, setting)
    return bind_as_drawn(statistic, setting, "statistic")


def bind_as_drawn(statistic: Any, setting: Setting, argument: str) -> Problem:
    """A statistic of the very resamples that `setting` gives. `argument` is its name in messages."""
    statistic = _builtin_twin(statistic, setting) or statistic
    _check(statistic, setting, argument)
    return _bind(statistic, setting, choose_precision(setting.samples, setting.plans))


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
    """The same statistic, estimate and engine, for resamples of other rows or of another length."""
    statistic, program, precision = problem.statistic, problem.program, problem.precision
    with precision.scope():
        if isinstance(program, HostProgram):
            program = _host_program(statistic, setting, precision)
        elif not isinstance(statistic, Builtin):
            arrays = _arrays(setting, precision)
            function = retrace(problem, setting, arrays, [_rows_seen(statistic, p) for p in setting.plans])
            program = _traced_program(statistic, setting, function, arrays, precision)
        elif setting.plans[0].changes_data:
            arrays = _arrays(setting, precision)
            function = trace_builtin(statistic, setting, arrays, precision)
            program = WeightedProgram(setting.plans, function, arrays, precision.dtype)
        else:
            recipe = statistic._recipe(setting.samples, precision, setting.independent)
            program = BuiltinProgram.prepare(recipe, setting.plans)
    return dataclasses.replace(problem, setting=setting, program=program)


def _rows_seen(statistic: Any, plan: Plan) -> int:
    return plan.n_rows if is_weighted(statistic) else plan.n_picks * (plan.cluster_size or 1)


def _bind(statistic: Any, given: Setting, precision: Precision) -> Problem:
    traced: Any
    with precision.scope():
        setting = dataclasses.replace(
            given, plans=given.plans[0].ready(given.plans, given.samples, precision)
        )
        if isinstance(statistic, Builtin):
            if statistic._is_ordered:
                _check_order_is_known(statistic, setting)
            recipe = statistic._recipe(setting.samples, precision, setting.independent)
            traced = BuiltinProgram.prepare(recipe, setting.plans), recipe.layout
        elif (traced := _try_tracing(statistic, setting, precision)) is None:
            return _on_host(statistic, setting, precision)
    program, layout = traced
    # Only tracing can tell that a user's function closes over values that are being differentiated.
    if precision != SINGLE and not jax.config.jax_enable_x64 and has_traced_floats(program):
        return _bind(statistic, given, SINGLE)
    with precision.scope():
        if isinstance(statistic, Builtin):
            estimate, differs = builtin_estimate(program), setting.plans[0].changes_data
        else:
            estimate = of_sample(program, values_of)
            differs = any(_rows_seen(statistic, plan) != plan.n_rows for plan in setting.plans)
        if not is_weighted(statistic) and not suits_numpy(statistic, setting, program, estimate):
            return _on_host(statistic, setting, precision)
    problem = Problem(setting, program, estimate, statistic, layout, precision)
    return rebind(problem, setting) if differs else problem


def _check_order_is_known(statistic: Builtin, setting: Setting) -> None:
    for sample in setting.samples:
        keys = list(map(str, sample.structure.keys))
        if sample.structure.kind is dict and len(keys) > 1 and keys == sorted(keys) and is_traced(sample):
            raise TypeError(
                f"{name_of(statistic)} depends on the order of the columns, but jit, vmap and grad sort a "
                "dict by its keys; pass a tuple"
            )


def _builtin_twin(statistic: Any, setting: Setting) -> Builtin | None:
    """`np.mean` and its like, where each sample is one column: on more, they mean something else."""
    if isinstance(twin := getattr(statistic, "_builtin", None), Builtin):  # a difference of them
        parts = [part for sample in setting.samples for part in sample.parts]
        paired = len(setting.samples) == 1 or all(s.structure.kind is None for s in setting.samples)
        return twin if paired and len(parts) == 2 and all(part.is_column for part in parts) else None
    sample = setting.samples[0]
    is_column = not setting.independent and sample.structure.kind is None and sample.parts[0].is_column
    return recognise(statistic) if is_column else None


def _check(statistic: Any, setting: Setting, argument: str) -> None:
    if not callable(statistic):
        raise TypeError(f"{argument} must be a function, such as jb.stats.mean, got {statistic!r}")
    if any(statistic is maker for maker in (stats.quantile, stats.trimmed_mean, stats.difference)):
        raise TypeError(
            f"jb.stats.{name_of(statistic)} makes a statistic, so call it with its argument first"
        )
    if is_weighted(statistic):
        return
    has_weights = any(plan.sampling_weights is not None for plan in setting.plans)
    if has_weights or setting.traits.rows is None:
        whose = "sampling weights" if has_weights else "the weights of this scheme"
        raise ValueError(
            f"{whose} need a weighted {argument}, as a plain one sees only rows; "
            "use one from jb.stats, or write f(data, w) and mark it @jb.weighted"
        )
    required = required_arguments(statistic)
    if "axis" in required[1:]:
        raise TypeError(f"{argument} is called on one resample at a time, so it needs no axis argument")
    if len(required) > 1:
        raise TypeError(
            f"{argument} {name_of(statistic)}({', '.join(required)}) would be called with the data alone; "
            "if it takes weights, mark it @jb.weighted, and if it takes several arrays, "
            "unpack them: lambda data: f(*data)"
        )


def _arrays(setting: Setting, precision: Precision) -> tuple[tuple[Array, ...], ...]:
    pairs = zip(setting.samples, setting.plans, strict=True)
    return tuple(plan.arrays if isinstance(plan, DataPlan) else precision.columns(s) for s, plan in pairs)


def _can_trace_rows(setting: Setting) -> bool:
    """A plain statistic is traced on numeric NumPy or JAX arrays, if all resamples have one length."""
    parts = [part for sample in setting.samples for part in sample.parts]
    arrays = all(
        p.table is None and p.library.module in ("numpy", "jax") and is_numeric(p.array) for p in parts
    )
    return arrays and all(
        plan.cluster_size is not None and plan.traits.rows == "picks" for plan in setting.plans
    )


def _try_tracing(statistic: Any, setting: Setting, precision: Precision) -> tuple[Any, Layout] | None:
    """The compiled program and its layout, or `None` if the statistic has to run on the host."""
    if not is_weighted(statistic) and not _can_trace_rows(setting):
        if is_traced(setting):
            raise TypeError(
                "under jit, vmap or grad a plain statistic needs numeric NumPy or JAX arrays, and resamples "
                "of one size; write it as f(data, w) and mark it @jb.weighted"
            )
        return None
    arrays = _arrays(setting, precision)
    once = functools.partial(trace_statistic, statistic, setting, arrays, precision)
    if (found := if_traceable(once, must=is_traced(setting), may_sort=is_weighted(statistic))) is None:
        return None
    return _traced_program(statistic, setting, found[0], arrays, precision), found[1]


def _traced_program(
    statistic: Any, setting: Setting, function: Traced, arrays: Any, precision: Precision
) -> Any:
    if is_weighted(statistic):
        return WeightedProgram(setting.plans, function, arrays, precision.dtype)
    labels = tuple(address.part if (address := s.address_of("clusters")) else None for s in setting.samples)
    return PlainProgram(setting.plans, function, arrays, labels)


def _host_program(statistic: Any, setting: Setting, precision: Precision) -> HostProgram:
    arrays = _arrays(setting, precision) if is_weighted(statistic) else None
    function = OfTuples(statistic, setting.independent)
    return HostProgram(setting.plans, setting.samples, arrays, function, precision.dtype)


def _on_host(statistic: Any, setting: Setting, precision: Precision) -> Problem:
    host = _host_program(statistic, setting, precision)
    with eval_context():
        estimate, layout = host.first_call()
    return Problem(setting, host, estimate, statistic, layout, precision)
