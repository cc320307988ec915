"""What a traced function depends on, and whether it may have kinks, as its operations show."""

import functools
import operator
from collections.abc import Sequence

import jax.numpy as jnp

from jboot._arrays.tracing import Traced
from jboot._unstable import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

# A value's marks are bits: one for a branch on the first argument, and then one for each argument.
_BRANCH, _FIRST_ARGUMENT = 1, 2

_BRANCHING = (
    *("abs", "sign", "max", "min", "clamp", "floor", "ceil", "round", "rem"),
    *("lt", "le", "gt", "ge", "lt_to", "le_to", "sort", "top_k", "argmax", "argmin"),
    *("reduce_max", "reduce_min", "reduce_window_max", "reduce_window_min"),
    *("cummax", "cummin", "scatter-max", "scatter-min"),
)
_CALLS = ("jit", "pjit", "closed_call", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2")
_SMOOTH = ("logaddexp", "logaddexp2", "softplus", "_softmax", "log_sigmoid", "hypot")
"""Functions of JAX that branch only to avoid overflow."""


def has_kinks(function: Traced) -> bool:
    """Whether its derivatives by its first argument may jump. A branch on the others makes no kink."""
    return bool(_marks_of_results(function) & _BRANCH)


def arguments_read(function: Traced) -> list[bool]:
    """For each argument, whether the results depend on it."""
    marks = _marks_of_results(function)
    return [bool(marks & own) for own in _marks_of_arguments(function)]


def _marks_of_arguments(function: Traced) -> list[int]:
    count = len(function.operations.jaxpr.invars) - len(function.constants)
    return [_FIRST_ARGUMENT << place for place in range(count)]


def _marks_of_results(function: Traced) -> int:
    inputs = [0] * len(function.constants) + _marks_of_arguments(function)
    return _union(_propagate(function.operations.jaxpr, inputs))


def _propagate(jaxpr: Jaxpr, inputs: Sequence[int]) -> list[int]:
    """The marks of a jaxpr's outputs, given those of its inputs."""
    marks: dict[object, int] = dict(zip(jaxpr.invars, inputs, strict=True))

    def look_up(atoms: Sequence[object]) -> list[int]:
        return [0 if isinstance(atom, Literal) else marks.get(atom, 0) for atom in atoms]

    for equation in jaxpr.eqns:
        marks.update(zip(equation.outvars, _apply(equation, look_up(equation.invars)), strict=True))
    return look_up(jaxpr.outvars)


def _apply(equation: JaxprEqn, inputs: list[int]) -> list[int]:
    name, marks = equation.primitive.name, _union(inputs)
    bodies = [body for body in jaxprs_in_params(equation.params) if body.debug_info.func_name not in _SMOOTH]
    if name in _CALLS and len(bodies) == 1 and len(bodies[0].invars) == len(inputs):
        return _propagate(bodies[0], inputs)
    for body in bodies:  # in a loop, any input may reach any other
        marks |= _union(_propagate(body, [marks] * len(body.invars)))
    if name == "stop_gradient":  # as of the largest term in softmax
        marks &= ~_BRANCH
    elif marks & _FIRST_ARGUMENT and _branches(equation):
        marks |= _BRANCH
    return [marks] * len(equation.outvars)


def _branches(equation: JaxprEqn) -> bool:
    """Whether it chooses by the size of a real number. Integers only count steps, or follow such a choice."""
    name = equation.primitive.name
    truncates = name == "convert_element_type" and jnp.issubdtype(equation.params["new_dtype"], jnp.integer)
    if name not in _BRANCHING and not truncates:
        return False
    return any(jnp.issubdtype(getattr(atom.aval, "dtype", bool), jnp.floating) for atom in equation.invars)


def _union(marks: Sequence[int]) -> int:
    return functools.reduce(operator.or_, marks, 0)
