"""A function of a fit's parameters: compiled with the refits if JAX can trace it, else called afterwards."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array, compiled, is_traced, matmul
from jboot._arrays.tracing import Traced, trace
from jboot._arrays.trees import Layout
from jboot._engine.calls import Outcome, call_on_each, read_result
from jboot._engine.probes import if_traceable, may_write, means_the_same_in_numpy
from jboot._engine.traces import flat_value
from jboot._solvers.curve import values_and_jacobian
from jboot._unstable import eval_context
from jboot.inference._form import Form


@dataclasses.dataclass(frozen=True)
class OnHost:
    statistic: Callable[[Any], Any]
    params: Form
    layout: Layout

    def of_each(self, params: np.ndarray, show: bool | None = False) -> Outcome:
        def call(flat: np.ndarray) -> Any:
            return _of_flat(self.statistic, self.params.layout, flat.copy())

        return call_on_each(call, params, len(params), self.layout, params.dtype, show)

    def slopes(self, params: np.ndarray, basis: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Along each column of the basis, by central differences of a small part of its standard error."""
        lengths = np.cbrt(np.finfo(params.dtype).eps) * 100 * np.where(errors > 0, errors, 1)[:, None]
        above, below = (self.of_each(params + sign * lengths * basis.T).values for sign in (1, -1))
        return (above - below) / (2 * lengths)


def bind_statistic(statistic: Any, params: Array, form: Form) -> tuple[Any, Array, Layout]:
    """A `Traced` or an `OnHost`, the flat estimate, and its layout."""
    if not callable(statistic):
        raise TypeError(f"statistic must be a function of the parameters, got {statistic!r}")
    dtype, of_flat = form.precision.dtype, functools.partial(_of_flat, statistic, form.layout)
    if found := if_traceable(functools.partial(_trace, of_flat, params, dtype), must=is_traced(params)):
        function, layout = found
        estimate, traced = value_of(function, params), functools.partial(value_of, function)
        is_pure = is_traced(estimate) or form.library.module == "jax" or not may_write(of_flat, params)
        if is_pure or means_the_same_in_numpy(of_flat, [traced], params, estimate, _moved):
            return function, estimate, layout
    with eval_context():
        estimate, layout = read_result(of_flat(np.array(params)), dtype)
    return OnHost(statistic, form, layout), estimate.astype(dtype), layout


def _of_flat(statistic: Callable[[Any], Any], layout: Layout, params: Array) -> Any:
    return statistic(layout.structure.build(leaf[()] for leaf in layout.split(params)))


def _moved(params: np.ndarray) -> np.ndarray:
    return params + np.linspace(0.01, 0.02, len(params), dtype=params.dtype) * (1 + np.abs(params))


def _trace(of_flat: Callable[[Array], Any], params: Array, dtype: np.dtype) -> tuple[Traced, Layout]:
    layouts = []

    def flat(values: Array) -> list[Array]:
        value, layout = flat_value(of_flat(values), dtype)
        layouts.append(layout)
        return [value.astype(dtype)]

    return trace(flat, params), layouts[0]


@compiled
def value_of(function: Callable[[Array], list[Array]], params: Array) -> Array:
    return function(params)[0]


def slopes_of(function: Callable[[Array], list[Array]] | None, params: Array, basis: Array) -> Array:
    """`(params, size)` derivatives along the columns of the basis. `None` is the parameters themselves."""
    if function is None:
        return basis.T
    return values_and_jacobian(
        lambda step: function(params + matmul(basis, step))[0], jnp.zeros_like(params)
    )[1]
