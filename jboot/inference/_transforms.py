"""The scale on which an interval is built."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import check_choice
from jboot._arrays.portable import Array, is_traced, namespace

_Map = Callable[[Array], Array]


def _logit(x: Array) -> Array:
    return namespace(x).log(x) - namespace(x).log1p(-x)


def _logistic(y: Array) -> Array:
    return 1 / (1 + namespace(y).exp(-y))


def _either(name: str) -> _Map:
    return lambda x: getattr(namespace(x), name)(x)


class Transform(NamedTuple):
    forward: _Map
    inverse: _Map

    @property
    def is_traced(self) -> bool:
        """Whether it closes over traced values."""
        try:
            return is_traced(jax.make_jaxpr(lambda x: self.forward(x))(np.float32(0.5)).consts)
        except TypeError:
            return False

    def slope(self, x: Array) -> Array:
        """The derivative at each value, by central differences if JAX cannot trace the function."""
        try:
            return _like(x, jax.jvp(self.forward, (jnp.asarray(x),), (jnp.ones_like(x),))[1])
        except TypeError:
            if is_traced(x):
                raise
        step = np.cbrt(np.finfo(x.dtype).eps) * np.where(x == 0, 1, np.abs(x))
        return (self.apply(x + step) - self.apply(x - step)) / (2 * step)

    def apply(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return _like(x, self.forward(x))

    def undo(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return _like(y, self.inverse(y))


def _like(argument: Array, result: Array) -> Array:
    return result if is_traced(result) else np.asarray(result, argument.dtype)


_NAMED = {
    "log": Transform(_either("log"), _either("exp")),
    "logit": Transform(_logit, _logistic),
    "arctanh": Transform(_either("arctanh"), _either("tanh")),
    "sqrt": Transform(_either("sqrt"), lambda y: namespace(y).maximum(y, 0) ** 2),
    "reciprocal": Transform(lambda x: 1 / x, lambda y: 1 / y),
    "square": Transform(lambda x: x * x, _either("sqrt")),
}


def read_transform(transform: Any) -> Transform | None:
    if transform is None:
        return None
    if isinstance(transform, str):
        return _NAMED[check_choice(transform, "transform", _NAMED)]
    if isinstance(transform, tuple | list) and len(transform) == 2 and all(map(callable, transform)):
        return Transform(*(_either(f.__name__) if _has_jax_twin(f) else f for f in transform))
    names = ", ".join(map(repr, _NAMED))
    raise TypeError(f"transform must be one of {names} or a pair (function, inverse), got {transform!r}")


def _has_jax_twin(function: _Map) -> bool:
    name = getattr(function, "__name__", "")
    return hasattr(jnp, name) and hasattr(np, name) and function in (getattr(np, name), getattr(jnp, name))
