"""Reading jaxprs: their equations, and a fingerprint that is equal for equal computations."""

import functools
import hashlib
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array, is_traced
from jboot._unstable import Jaxpr, JaxprEqn, Literal, jaxprs_in_params

_CUSTOM_DERIVATIVES = ("custom_jvp_call", "custom_vjp_call")
_ORDERS_COMPARED = 2
"""A derivative rule often calls its own function, as relu's does, so the comparison has to stop somewhere."""


def without_constants(closed: Any) -> Jaxpr:
    """The result of `jax.make_jaxpr`, with its constants turned into its first arguments."""
    jaxpr = getattr(closed, "jaxpr", closed)  # before JAX 0.11, a wrapper held the constants
    return jaxpr.replace(constvars=[], invars=[*jaxpr.constvars, *jaxpr.invars])


def equations(outermost: Iterable[JaxprEqn]) -> Iterator[JaxprEqn]:
    """These equations, and all that lie within them."""
    for equation in outermost:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner.eqns)


def bytes_of(array: Array) -> bytes:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    return np.asarray(array).tobytes()


def fingerprint(value: Any, *, strict: bool = True, orders: int = _ORDERS_COMPARED) -> Hashable:
    """A value that is equal for jaxprs that compute the same thing, and have the same derivatives.

    If `strict`, whatever cannot be compared counts as different. Otherwise it is passed over.
    """
    if hasattr(value, "eqns"):
        return _jaxpr_fingerprint(value, strict, orders)
    if isinstance(value, tuple | list):
        return tuple(fingerprint(item, strict=strict, orders=orders) for item in value)
    if isinstance(value, float):
        return repr(value)  # NaN equals itself, and -0.0 is not 0.0
    if not strict:
        return value if isinstance(value, int | str | np.dtype) else None
    try:
        hash(value)
    except TypeError:
        return object()
    return value


def _jaxpr_fingerprint(jaxpr: Any, strict: bool, orders: int) -> Hashable:
    numbers: dict[Any, int] = {}

    def atoms(variables: Iterable[Any]) -> tuple[Hashable, ...]:
        return tuple(
            (v.aval, bytes_of(v.val) if isinstance(v, Literal) else numbers.setdefault(v, len(numbers)))
            for v in variables
        )

    def constant(array: Array) -> Hashable:
        if is_traced(array):
            return object() if strict else None
        return hashlib.sha256(bytes_of(array)).digest()

    inputs = atoms(jaxpr.constvars), atoms(jaxpr.invars)
    steps = tuple(
        (e.primitive, atoms(e.invars), atoms(e.outvars), _parameters(e, strict, orders)) for e in jaxpr.eqns
    )
    return inputs, steps, atoms(jaxpr.outvars), tuple(map(constant, getattr(jaxpr, "consts", ())))


def _parameters(equation: JaxprEqn, strict: bool, orders: int) -> Hashable:
    if not strict or equation.primitive.name not in _CUSTOM_DERIVATIVES:
        return fingerprint(tuple(equation.params.items()), strict=strict, orders=orders)
    # Each trace wraps the rule in new Python objects, so it is known by what it computes instead.
    primal = fingerprint(equation.params["call_jaxpr"], orders=orders)
    if not orders:
        return primal
    try:
        return primal, fingerprint(_derivative(equation), orders=orders - 1)
    except Exception as error:  # the rule refuses, as for a function that must not be differentiated
        return primal, repr(error)


def _derivative(equation: Any) -> Any:
    """The jaxpr of a custom derivative rule."""
    call = functools.partial(equation.primitive.bind, **equation.primitive.get_bind_params(equation.params))
    inputs, outputs = (
        [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype, weak_type=v.aval.weak_type) for v in variables]
        for variables in (equation.invars, equation.outvars)
    )
    # The leading arguments are values that the function closes over, for which it has no rule.
    moving = [i for i in range(equation.params["num_consts"], len(inputs)) if _is_inexact(inputs[i])]

    def differentiate(arguments: list[Array], tangents: list[Array], cotangents: list[Array]) -> Any:
        def of_moving(*moved: Array) -> list[Array]:
            given = dict(enumerate(arguments)) | dict(zip(moving, moved, strict=True))
            return list(filter(_is_inexact, call(*given.values())))

        primals = [arguments[i] for i in moving]
        if equation.primitive.name == "custom_jvp_call":
            return jax.jvp(of_moving, primals, tangents)
        values, pull_back = jax.vjp(of_moving, *primals)
        return values, pull_back(cotangents)

    return jax.make_jaxpr(differentiate)(
        inputs, [inputs[i] for i in moving], list(filter(_is_inexact, outputs))
    )


def _is_inexact(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.inexact)
