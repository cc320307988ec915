"""Divisions that XLA leaves as they are.

It turns `x / 49` into `x * (1 / 49)`, by which 49 / 49 is just under 1. A mean of whole numbers would then
miss a value that it equals in NumPy, and `x > x.mean()` would count that value's rows.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
from jax.extend import core  # noqa: TID251

from jboot._arrays.jaxprs import equations
from jboot._arrays.portable import Array
from jboot._arrays.tracing import Operations, Traced, trace

_JUMPS = {"ceil", "floor", "rem", "round", "sign"}
"""Those that give floats. Any that turns floats into booleans or integers jumps too."""


def is_float(variable: Any) -> bool:
    return jnp.issubdtype(getattr(variable.aval, "dtype", int), jnp.inexact)


def jumps(equation: core.JaxprEqn) -> bool:
    """Whether the rounding of an input could change a result by a whole step."""
    is_step = equation.primitive.name in _JUMPS or not all(map(is_float, equation.outvars))
    return is_step and any(map(is_float, equation.invars))


def with_exact_quotients(function: Traced) -> Traced:
    """Only those that could decide a tie are changed, as a true division is slower."""
    jaxpr = function.operations.jaxpr
    return Traced(function.constants, Operations(_rewritten(jaxpr, [False] * len(jaxpr.outvars))[0]))


def _rewritten(jaxpr: core.Jaxpr, results_decide: Sequence[bool]) -> tuple[core.Jaxpr, list[bool]]:
    """Given which of its results lead to a jump: the new jaxpr, and which of its arguments do."""
    deciding = set(map(id, itertools.compress(jaxpr.outvars, results_decide)))
    backwards: list[core.JaxprEqn] = []
    for equation in reversed(jaxpr.eqns):
        outputs = [id(v) in deciding for v in equation.outvars]
        if equation.primitive.name == "jit":
            closed = equation.params["jaxpr"]
            body, inputs = _rewritten(closed.jaxpr, outputs)
            backwards.append(
                equation.replace(params={**equation.params, "jaxpr": closed.replace(jaxpr=body)})
            )
        else:
            decides = any(outputs) or any(map(jumps, equations([equation])))
            inputs = [decides] * len(equation.invars)
            backwards += reversed(list(_in_place_of(equation))) if decides else [equation]
        deciding.update(map(id, itertools.compress(equation.invars, inputs)))
    return jaxpr.replace(eqns=backwards[::-1]), [id(v) in deciding for v in jaxpr.invars]


def _in_place_of(equation: core.JaxprEqn) -> Iterator[core.JaxprEqn]:
    if equation.primitive.name != "div" or not is_float(equation.outvars[0]):
        yield equation.replace(params={name: _within(value) for name, value in equation.params.items()})
        return
    hiding = trace(_hidden_divisor, *(operand.aval for operand in equation.invars)).operations.jaxpr
    operands = dict(zip(map(id, hiding.invars), equation.invars, strict=True))
    for step in hiding.eqns:
        yield step.replace(invars=[operands.get(id(v), v) for v in step.invars])
    yield equation.replace(invars=[equation.invars[0], *hiding.outvars])


def _within(parameter: Any) -> Any:
    """The body of a loop, a branch or the like. Any of its results may decide."""
    if type(parameter) is tuple:
        return tuple(map(_within, parameter))
    if isinstance(parameter, core.ClosedJaxpr) and core.ClosedJaxpr is not core.Jaxpr:
        return parameter.replace(jaxpr=_within(parameter.jaxpr))
    if isinstance(parameter, core.Jaxpr):
        return _rewritten(parameter, [True] * len(parameter.outvars))[0]
    return parameter


def _hidden_divisor(dividend: Array, divisor: Array) -> list[Array]:
    """It seems to depend on the dividend, so it has no reciprocal that could be worked out beforehand."""
    return [jnp.where(dividend != dividend, dividend, divisor)]
