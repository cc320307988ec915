"""The one place that decides whether a user's function is compiled, or called from Python on the host.

A function must mean what it means when its author calls it, but a trace can differ from a call: it freezes
random numbers, loses writes to its arguments, clamps indices, and rounds in its own way. So a trace
stands in for a function only where that pays, and only after an audit against real calls.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jax.sharding import Mesh

from jboot._arrays.jaxprs import equations
from jboot._arrays.portable import is_traced
from jboot._arrays.tracing import Traced
from jboot._engine import audit
from jboot._engine.calls import Outcome
from jboot._engine.devices import from_each_process
from jboot._status import warn

_CALL_ELEMENTS = 2**8
"""The cost of one call from Python, in elements of data."""
_LARGE_JOB = 2**23
"""In elements. NumPy takes about as long for this many as XLA does to compile a small program."""
_MOST_EQUATIONS = 500
_PILOT_ROWS = 512
"""A Python loop over this many rows already makes too long a program, and takes little time to trace."""

_Trace = TypeVar("_Trace")
_Value = TypeVar("_Value")


class Route(NamedTuple):
    """How a function ran: "compiled" or "host", and why."""

    engine: str
    reason: str


BUILT_IN = Route("compiled", "the statistic is built in")
TRANSFORMED = Route("compiled", "the call is inside jit, vmap or grad")
_ASKED = {engine: Route(engine, f"engine={engine!r} was asked for") for engine in ("compiled", "host")}
_AUDITED = "and its compiled values passed an audit against real calls"


@dataclasses.dataclass(frozen=True)
class Workload:
    """A function's many inputs, and the two ways to run it on them."""

    count: int
    size: int
    """The elements of one input."""
    trace: Callable[[int | None], Traced]
    """Traces the function. Given a number, it cuts the input to at most so many rows."""
    run_compiled: Callable[[Traced], Outcome]
    run_on_host: Callable[[], Outcome]
    call_at: Callable[[Traced, np.ndarray], Outcome]
    """To audit a trace: calls the function itself on the inputs with these numbers."""
    is_traced: bool = False
    mesh: Mesh | None = None


class Passage(NamedTuple):
    """What came of a workload."""

    outcome: Outcome
    route: Route
    function: Traced | None = None
    """The trace that gave the outcome, if one did."""
    gate: "Gate | None" = None
    """The gate for the function's later workloads, or `None` if the trace can serve them unaudited."""
    rounding: np.ndarray | None = None
    """For each value, how far the audit found the trace to be from real calls."""


@dataclasses.dataclass(frozen=True)
class Gate:
    """What is known of a plain function before it meets a workload."""

    engine: str = "auto"
    uses_jax: bool = False
    """Whether it gets or returns JAX arrays."""
    obstacle: str = ""
    """Why it cannot be compiled, if that is known."""
    can_convert: bool = False
    """Whether the obstacle is only the type of data that are arrays too, as which a trace could take them."""

    @property
    def _is_barred(self) -> bool:
        """Even where there is no choice but to compile."""
        return bool(self.obstacle) and not self.can_convert

    def first_call(
        self, call: Callable[[bool], tuple[_Value, bool]], trace: Callable[[], Any], *, is_transformed: bool
    ) -> tuple[_Value | None, Any, "Gate"]:
        """What `call` gives, or under a transformation what `trace` gives; and the gate from then on.

        `call` is told whether to turn NumPy data into JAX arrays. Beside its value, it says whether the
        function got or returned any. `trace` gives a `Traced` and a layout.
        """
        if is_transformed:
            return None, self._trace_under_transform(trace), self
        try:
            value, uses_jax = call(False)
        except Exception as error:
            if self._is_barred or (traced := trace_if_possible(trace)) is None:
                raise
            if is_traced(traced[0]):  # it closes over a tracer
                return None, self._trace_under_transform(trace), self
            if self.obstacle or not isinstance(error, AttributeError | TypeError):
                raise
            value, uses_jax = call(True)  # it needs what only JAX's arrays have, such as `.at`
        return value, None, dataclasses.replace(self, uses_jax=uses_jax)

    def run(self, work: Workload) -> Passage:
        if work.is_traced:
            traced = self._trace_under_transform(lambda: work.trace(None))
            return Passage(work.run_compiled(traced), TRANSFORMED, traced)
        if self.engine == "host":
            return Passage(work.run_on_host(), _ASKED["host"], gate=self)
        if self.engine == "compiled":
            return self._compile_regardless(work)
        if self.obstacle:
            return self._close(work, self.obstacle)
        if not self.uses_jax and work.mesh is None and _is_small(work.count, work.size):
            reason = "the job is small, so compiling would take longer than calling the function"
            return Passage(work.run_on_host(), Route("host", reason), gate=self)
        try:
            function = work.trace(None) if self.uses_jax else _trace_if_short(work)
        except Exception as error:  # it worked when it was called, so this is a limit of tracing
            return self._close(work, _untraceable(error))
        if function is None:
            return self._close(work, f"the function traces to a program of over {_MOST_EQUATIONS} operations")
        outcome, mismatch, rounding = self._audited(work, function)
        if mismatch:
            return self._close(work, f"when compiled, the function {mismatch}")
        if self.uses_jax:
            return Passage(
                outcome, Route("compiled", f"the function uses JAX, {_AUDITED}"), function, None, rounding
            )
        cause = "the job is large" if work.mesh is None else "the job has a mesh"
        return Passage(
            outcome, Route("compiled", f"{cause}, the function traces, {_AUDITED}"), function, self, rounding
        )

    def _trace_under_transform(self, trace: Callable[[], _Trace]) -> _Trace:
        """Inside the caller's `jit`, `vmap` or `grad` there is no choice, and nothing to audit."""
        if self._is_barred or self.engine == "host":
            raise TypeError(
                "the statistic runs on the host, so it cannot be used under jit, vmap or grad: "
                f"{self.obstacle or _ASKED['host'].reason}. Write it with jax.numpy, and give it numeric "
                "arrays and resamples of one size, or write it as f(data, w) and mark it @jb.weighted"
            )
        return _trace_or_raise(trace)

    def _compile_regardless(self, work: Workload) -> Passage:
        if self._is_barred:
            raise TypeError(f"engine='compiled' is not possible, as {self.obstacle}; leave engine out")
        function = _trace_or_raise(lambda: work.trace(None))
        outcome, mismatch, rounding = self._audited(work, function)
        if mismatch:
            warn([f"When compiled, the function {mismatch}. Leave engine out to get its own values."])
        return Passage(outcome, _ASKED["compiled"], function, None, rounding)

    def _audited(self, work: Workload, function: Traced) -> tuple[Outcome, str, np.ndarray]:
        """The compiled outcome, and what `audit.compare` says of it."""
        outcome = work.run_compiled(function)
        mismatch, rounding = audit.compare(
            outcome, functools.partial(work.call_at, function), work.size, is_short=self.uses_jax
        )
        if from_each_process(bool(mismatch), work.mesh).any():
            mismatch = mismatch or "failed its audit in another process"
        return outcome, mismatch, rounding

    def _close(self, work: Workload, obstacle: str) -> Passage:
        closed = dataclasses.replace(self, obstacle=obstacle)
        return Passage(work.run_on_host(), Route("host", obstacle), gate=closed)


def _is_small(count: int, size: int) -> bool:
    """Whether `count` calls on inputs of `size` elements take less time than compiling would."""
    return count * (size + _CALL_ELEMENTS) < _LARGE_JOB


def admit_jax_function(
    trace: Callable[[], _Trace],
    call: Callable[[_Trace], Any],
    what: str,
    engine: str = "auto",
    *,
    is_transformed: bool = False,
) -> tuple[_Trace | None, Route]:
    """The trace and route of a function that is written for JAX: a weighted statistic, or a simulator.

    Its trace can only differ from it by freezing outside randomness or state, so the audit is to `call`
    it several times on one input. `what` names the function in the route's reason.
    """
    if is_transformed:
        return Gate(engine)._trace_under_transform(trace), TRANSFORMED
    if engine == "host":
        return None, _ASKED["host"]
    try:
        traced = trace()
    except Exception as error:  # if this is a bug, and not a limit of tracing, a call will raise it again
        if engine == "compiled":
            raise
        return None, Route("host", _untraceable(error, what))
    if is_traced(traced):
        return traced, TRANSFORMED
    if audit.is_repeatable(lambda: call(traced)):
        return traced, _ASKED.get(engine, Route("compiled", f"{what} is written for JAX, and traces"))
    reason = f"{what} gives other values when it is called again, which a trace would freeze"
    if engine == "auto":
        return traced, Route("host", reason)
    warn([f"{reason.capitalize()}. Leave engine out to get its own values."])
    return traced, _ASKED["compiled"]


def trace_if_possible(trace: Callable[[], _Trace]) -> _Trace | None:
    try:
        return trace()
    except Exception:
        return None


def _trace_or_raise(trace: Callable[[], _Trace]) -> _Trace:
    try:
        return trace()
    except Exception as error:
        error.add_note(
            "The function must be traceable here. One that is not runs on the host, which jit, vmap, grad "
            "and engine='compiled' rule out. Write it with jax.numpy."
        )
        raise


def _trace_if_short(work: Workload) -> Traced | None:
    """`sum(v)` makes an operation for each row. It would take seconds to trace, and far longer to compile."""
    pilot = trace_if_possible(lambda: work.trace(_PILOT_ROWS)) if work.size > _PILOT_ROWS else None
    if pilot is not None and _is_long(pilot):
        return None
    return None if _is_long(function := work.trace(None)) else function


def _is_long(function: Traced) -> bool:
    return any(itertools.islice(equations(function.operations.jaxpr.eqns), _MOST_EQUATIONS, None))


def _untraceable(error: Exception, what: str = "the function") -> str:
    return f"JAX cannot trace {what} ({type(error).__name__})"
