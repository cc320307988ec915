"""A function of a fit's parameters: compiled with the refits if JAX can trace it, else called afterwards."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array, compiled, is_traced, matmul
from jboot._arrays.tracing import trace
from jboot._arrays.trees import Layout
from jboot._engine.calls import Outcome, call_on_each, read_result
from jboot._engine.traces import flat_value
from jboot._solvers.curve import values_and_jacobian
from jboot.inference._form import Form


@dataclasses.dataclass(frozen=True)
class OnHost:
    statistic: Callable[[Any], Any]
    params: Form
    layout: Layout

    def of_each(self, params: np.ndarray, show: bool | None = False) -> Outcome:
        layout = self.params.layout

        def call(flat: np.ndarray) -> Any:
            return self.statistic(layout.structure.build(leaf[()] for leaf in layout.split(flat.copy())))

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
    layouts, dtype = [], form.precision.dtype

    def flat(values: Array) -> list[Array]:
        value, layout = flat_value(statistic(form.layout.structure.build(form.layout.split(values))), dtype)
        layouts.append(layout)
        return [value.astype(dtype)]

    try:
        function = trace(flat, params)
        if is_traced(params) or (function.is_same_as(trace(flat, params)) and not function.sorts_in_place):
            return function, value_of(function, params), layouts[0]
    except Exception:
        if is_traced(params):
            raise
    # If that was a bug, and not a limit of tracing, this call raises it again.
    given = form.layout.structure.build(leaf[()] for leaf in form.layout.split(np.array(params)))
    with jax.core.eval_context():
        estimate, layout = read_result(statistic(given), dtype)
    return OnHost(statistic, form, layout), estimate.astype(dtype), layout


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
