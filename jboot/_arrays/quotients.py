"""Divisions that XLA leaves as they are.

It turns `x / 49` into `x * (1 / 49)`, by which 49 / 49 is just under 1. A mean of whole numbers would then
miss a value that it equals in NumPy, and `x > x.mean()` would count that value's rows.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax.extend import core

from jboot._arrays.portable import Array
from jboot._arrays.tracing import Operations, Traced, trace


def with_exact_quotients(function: Traced) -> Traced:
    return Traced(function.constants, Operations(_rewritten(function.operations.jaxpr)))


def _rewritten(jaxpr: core.Jaxpr) -> core.Jaxpr:
    return jaxpr.replace(eqns=[new for equation in jaxpr.eqns for new in _in_place_of(equation)])


def _in_place_of(equation: core.JaxprEqn) -> Iterator[core.JaxprEqn]:
    result: Any = equation.outvars[0].aval if equation.primitive.name == "div" else None
    if result is None or not jnp.issubdtype(result.dtype, jnp.floating):
        yield equation.replace(params={name: _within(value) for name, value in equation.params.items()})
        return
    hiding = trace(_hidden_divisor, *(operand.aval for operand in equation.invars)).operations.jaxpr
    operands = dict(zip(map(id, hiding.invars), equation.invars, strict=True))
    for step in hiding.eqns:
        yield step.replace(invars=[operands.get(id(v), v) for v in step.invars])
    yield equation.replace(invars=[equation.invars[0], *hiding.outvars])


def _within(parameter: Any) -> Any:
    """The body of a call, a loop or a branch."""
    if type(parameter) is tuple:
        return tuple(map(_within, parameter))
    if isinstance(parameter, core.ClosedJaxpr):
        return parameter.replace(jaxpr=_rewritten(parameter.jaxpr))
    return parameter


def _hidden_divisor(dividend: Array, divisor: Array) -> list[Array]:
    """It seems to depend on the dividend, so it has no reciprocal that could be worked out beforehand."""
    return [jnp.where(dividend != dividend, dividend, divisor)]
