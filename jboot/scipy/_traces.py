"""Whether a trace gives what the statistic gives in NumPy, on resamples as well as on the data."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend import core  # noqa: TID251

from jboot._arrays.quotients import is_float, jumps
from jboot._engine.calls import agree
from jboot._engine.problem import of_sample, values_of
from jboot._engine.programs import PlainProgram

_CONSTANT, _EXACT, _ROUNDED = range(3)
"""What a value has become. Compiled code rounds a sum, a product or a quotient otherwise than NumPy."""
_EXACT_OPERATIONS = {
    "abs",
    "add",
    "max",
    "min",
    "neg",
    "reduce_max",
    "reduce_min",
    "sub",
    "convert_element_type",
}
_EXACT_OPERATIONS |= {
    "broadcast_in_dim",
    "concatenate",
    "reshape",
    "select_n",
    "slice",
    "squeeze",
    "transpose",
}


def is_faithful(program: PlainProgram, in_numpy: Callable[[Any], np.ndarray], dtype: np.dtype) -> bool:
    jaxpr = program.function.operations.jaxpr
    # JAX averages booleans in float32, where NumPy uses float64.
    if (dtype.itemsize == 8 and "f32[" in str(jaxpr)) or _follow(jaxpr, [_EXACT] * len(jaxpr.invars)) is None:
        return False
    # The data alone can hide a difference: to centre them in place does nothing if they are centred.
    generator, other = np.random.default_rng(0), []
    for arrays in program.arrays:
        rows = generator.integers(len(arrays[0]), size=len(arrays[0]))
        other.append(tuple(array[rows] for array in arrays))
    traced = np.array(of_sample(dataclasses.replace(program, arrays=tuple(other)), values_of))
    try:
        return agree(traced, in_numpy(other).ravel())
    except Exception:  # the host will report it, if a real resample does the same
        return False


def _follow(jaxpr: core.Jaxpr, given: Sequence[int]) -> list[int] | None:
    """What the results have become; or `None` if rounding could decide a tie, as in `x > x.mean()`."""
    known = dict(zip(map(id, jaxpr.invars), given, strict=True))
    for equation in jaxpr.eqns:
        outputs = _after(equation, [known.get(id(v), _CONSTANT) for v in equation.invars])
        if outputs is None:
            return None
        known.update(zip(map(id, equation.outvars), outputs, strict=True))
    return [known.get(id(v), _CONSTANT) for v in jaxpr.outvars]


def _after(equation: core.JaxprEqn, inputs: list[int]) -> list[int] | None:
    name, bodies = equation.primitive.name, list(core.jaxprs_in_params(equation.params))
    if (worst := max(inputs, default=_CONSTANT)) == _CONSTANT:
        return [_CONSTANT] * len(equation.outvars)
    if name == "jit":
        return _follow(bodies[0], inputs)
    if any(_follow(body, [_ROUNDED] * len(body.invars)) is None for body in bodies):
        return None
    if worst == _ROUNDED and jumps(equation):
        return None
    return [_ROUNDED if is_float(v) and name not in _EXACT_OPERATIONS else worst for v in equation.outvars]
