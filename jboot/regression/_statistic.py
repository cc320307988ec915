"""A function of a fit's parameters, which is applied to the refits as the engine's gateway decides."""

import abc
import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.portable import STATIC, Array, compiled, is_traced, matmul, record
from jboot._arrays.tracing import Traced, trace
from jboot._arrays.trees import Layout
from jboot._engine.calls import Outcome, agree, call_on_each, check_unchanged, holds_jax_arrays, read_result
from jboot._engine.gateway import TRANSFORMED, Gate, Route, trace_if_possible
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot._engine.supplied import Supplied
from jboot._engine.traces import check_same_layout, flat_value
from jboot._solvers.curve import values_and_jacobian
from jboot._unstable import eval_context
from jboot.inference._form import Form

REFITS = Route("compiled", "refits are always compiled")


@dataclasses.dataclass(frozen=True)
class OnHost:
    """The caller's statistic, as Python calls it."""

    statistic: Callable[[Any], Any]
    params: Form
    layout: Layout
    needs_jax: bool = False
    """Whether it gets JAX arrays."""
    first_trace: Traced | None = dataclasses.field(default=None, compare=False)
    """Made with the run. It serves if a variable that the statistic uses changes later, as in a loop."""

    def __call__(self, flat: np.ndarray) -> Any:
        leaves = self.params.layout.split(np.array(flat))
        return self._of_leaves(map(jnp.asarray, leaves) if self.needs_jax else (leaf[()] for leaf in leaves))

    def _of_leaves(self, leaves: Iterable[Array]) -> Any:
        try:
            return self.statistic(self.params.layout.structure.build(leaves))
        except (AttributeError, IndexError, TypeError) as error:
            if self.params.layout.structure.kind is None:
                error.add_note(
                    f"The parameters come as one array, in the order {self.params.labels[:12]}. "
                    "To pick one by name, use params[fit.labels.index(name)]."
                )
            raise

    def of_each(self, params: np.ndarray, show: bool | None = False) -> Outcome:
        return call_on_each(self, params, len(params), self.layout, params.dtype, show)

    def trace_with_layout(self) -> tuple[Traced, Layout]:
        """The trace takes each array of the parameters as an argument of its own."""
        layouts, dtype = [], self.params.precision.dtype

        def flat(*leaves: Array) -> list[Array]:
            value, layout = flat_value(self._of_leaves(leaves), dtype)
            layouts.append(layout)
            return [value.astype(dtype)]

        return trace(
            flat, *(jax.ShapeDtypeStruct(s.shape, dtype) for s in self.params.layout.slots)
        ), layouts[0]

    def trace(self) -> Traced:
        if self.first_trace is not None:
            return self.first_trace
        function, layout = self.trace_with_layout()
        check_same_layout(layout, self.layout)
        return function

    def slopes(self, params: np.ndarray, basis: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Along each column of the basis, by central differences of a small part of its standard error."""
        lengths = np.cbrt(np.finfo(params.dtype).eps) * 100 * np.where(errors > 0, errors, 1)[:, None]
        above, below = (self.of_each(params + sign * lengths * basis.T).values for sign in (1, -1))
        return (above - below) / (2 * lengths)


@record
class OfFlat:
    """The trace of an `OnHost`, as a function of flat parameters."""

    function: Traced
    params: Layout = dataclasses.field(metadata=STATIC)

    def __call__(self, flat: Array) -> list[Array]:
        return self.function(*self.params.split(flat))

    @property
    def cells(self) -> int:
        return self.function.cells

    def reads(self) -> list[bool]:
        """For each array of the parameters, whether the value depends on it."""
        return [self.function.reads(place, place + 1) for place in range(len(self.params.slots))]


class FitStatistic(NamedTuple):
    """What a bootstrap reads from each refit. With neither function, it is the parameters themselves."""

    estimate: Array
    layout: Layout
    function: Callable[[Array], list[Array]] | None = None
    host: OnHost | None = None
    gate: Gate | None = None
    route: Route = REFITS


def bind_statistic(statistic: Any, params: Array, form: Form, engine: str) -> FitStatistic:
    if statistic is None:
        if engine == "host":
            raise ValueError("refits are always compiled, so engine='host' applies only to a statistic=")
        return FitStatistic(params, form.layout)
    if not callable(statistic):
        raise TypeError(f"statistic must be a function of the parameters, got {statistic!r}")
    host, dtype = OnHost(statistic, form, form.layout), form.precision.dtype

    def call(needs_jax: bool) -> tuple[FitStatistic, bool]:
        own = dataclasses.replace(host, needs_jax=needs_jax or form.library.module == "jax")
        with eval_context():
            estimate, layout = read_result(value := own(params), dtype)
        own = dataclasses.replace(own, layout=layout)
        if engine != "host":
            own = dataclasses.replace(own, first_trace=trace_if_possible(own.trace))
        bound = FitStatistic(estimate.astype(dtype), layout, host=own)
        return bound, own.needs_jax or holds_jax_arrays(value)

    bound, traced, gate = Gate(engine).first_call(
        call, host.trace_with_layout, is_transformed=is_traced(params)
    )
    if bound is not None:
        return bound._replace(gate=gate)
    function, layout = OfFlat(traced[0], form.layout), traced[1]
    return FitStatistic(value_of(function, params), layout, function, route=TRANSFORMED)


def of_each(
    function: Callable[[Array], list[Array]] | None, host: OnHost, params: np.ndarray, show: bool | None
) -> Outcome:
    """The statistic of each row of parameters: by its trace if it has one, and otherwise by calling it.

    The trace is a program apart from the refits, so that an audit, which needs those too, compiles none.
    """
    if function is None or not len(params):
        return host.of_each(params, show)
    cells = max(params.shape[1], host.layout.size, getattr(function, "cells", 1))
    job = Job(Partial(_of_rows, function), params.__getitem__, len(params), cells, host.layout.size)
    return Outcome(sweep(job, Pace(progress=False)), np.zeros(len(params), np.int8))


def _of_rows(function: Callable[[Array], list[Array]], params: Array) -> Array:
    return jax.vmap(function)(params)[0]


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


class AppliesStatistic(Supplied):
    """Refits with a statistic, and what the gateway needs of them."""

    function: Callable[[Array], list[Array]] | None
    host: OnHost | None

    @property
    def on_host(self) -> bool:
        return self.host is not None and self.function is None

    @property
    def input_size(self) -> int:
        return cast(OnHost, self.host).params.layout.size

    def trace(self, layout: Layout, most_rows: int | None) -> Traced:
        return cast(OnHost, self.host).trace()

    def compiled(self, function: Traced) -> Self:
        return dataclasses.replace(
            cast(Any, self), function=OfFlat(function, cast(OnHost, self.host).params.layout)
        )

    @property
    @abc.abstractmethod
    def first_params(self) -> Array:
        """Those of the fit to the sample, flat."""

    def check_unchanged(self, estimate: Array) -> None:
        if (host := self.host) is not None:
            check_unchanged(lambda: host.of_each(self.first_params[None]).values[0], estimate)

    def as_first_traced(self, estimate: Array) -> Self | None:
        """With the trace from the time of the run in place of the statistic, if that gives the estimate."""
        if self.host is None or self.host.first_trace is None:
            return None
        kept = self.compiled(self.host.first_trace)
        return kept if agree(value_of(cast(OfFlat, kept.function), self.first_params), estimate) else None

    def auditor(self, function: Traced) -> Self:
        return self
