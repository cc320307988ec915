"""A user's function, traced into a pytree that the compile cache can recognise.

Caching on the function object would compile again for each new lambda, and would return stale
answers once a variable that it closes over changes. A `Traced` is instead known by its operations,
and the arrays that it closed over, tracers included, are its leaves.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jboot._arrays.jaxprs import bytes_of, equations, fingerprint, without_constants
from jboot._arrays.portable import STATIC, Array, is_traced, record
from jboot._unstable import Jaxpr, checked_indices, eval_jaxpr


class Operations:
    """A jaxpr that equals any other which computes the same thing."""

    def __init__(self, jaxpr: Jaxpr) -> None:
        self.jaxpr = jaxpr
        self._fingerprint = fingerprint(jaxpr)
        self._hash = hash(self._fingerprint)

    def __deepcopy__(self, _: Any) -> "Operations":
        return self

    def __reduce__(self) -> Any:
        raise TypeError("a traced function cannot be pickled")

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operations) and self._fingerprint == other._fingerprint


@record
class Traced:
    """A function from arrays to a list of arrays."""

    constants: tuple[Array, ...]
    operations: Operations = dataclasses.field(metadata=STATIC)

    def __call__(self, *arguments: Array) -> list[Array]:
        return eval_jaxpr(self.operations.jaxpr, [], *self.constants, *arguments)

    @property
    def cells(self) -> int:
        """The size of the largest array that one call makes."""
        every = equations(self.operations.jaxpr.eqns)
        shapes = (getattr(v.aval, "shape", ()) for equation in every for v in equation.outvars)
        return max(map(math.prod, shapes), default=1)

    def reads(self, first: int, last: int | None = None) -> bool:
        """Whether its results depend on any of its arguments `[first:last]`."""
        jaxpr = self.operations.jaxpr
        reached = set(map(id, jaxpr.invars[len(self.constants) :][first:last]))
        for equation in jaxpr.eqns:
            if not reached.isdisjoint(map(id, equation.invars)):
                reached.update(map(id, equation.outvars))
        return not reached.isdisjoint(map(id, jaxpr.outvars))

    def is_same_as(self, other: "Traced") -> bool:
        """Whether two traces of one function did the same, with the same numbers."""
        outlines = (fingerprint(traced.operations.jaxpr, strict=False) for traced in (self, other))
        return next(outlines) == next(outlines) and all(map(_same_numbers, self.constants, other.constants))


def trace(function: Callable[..., list[Array]], *arguments: Any) -> Traced:
    """Trace `function` afresh, on arrays with the shapes and types of `arguments`."""
    shapes = [jax.ShapeDtypeStruct(argument.shape, argument.dtype) for argument in arguments]
    # The loop chooses the devices, so the caller's `jax.set_mesh` must leave no mark on the operations.
    with checked_indices(), jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        # A new lambda defeats JAX's cache.
        closed = jax.make_jaxpr(lambda *arrays: function(*arrays))(*shapes)
    if any(_is_placed(c) and jax.typeof(c).sharding.mesh.explicit_axes for c in closed.consts):
        raise TypeError("the function closes over an array on Explicit mesh axes; pass it as a NumPy array")
    constants = tuple(
        c if isinstance(c, jax.Array) and not _is_placed(c) else np.array(c) for c in closed.consts
    )
    return Traced(constants, Operations(without_constants(closed)))


def _is_placed(array: Array) -> bool:
    """Whether it is tied to devices, which need not be those of the loop."""
    is_known = isinstance(array, jax.Array) and not is_traced(array)
    return is_known and array.committed and not jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def _same_numbers(a: Array, b: Array) -> bool:
    if a is b or is_traced(a, b):
        return True
    return bytes_of(a) == bytes_of(b)
