"""A statistic bound to samples and their plans: everything needed to evaluate it on any resamples."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.libraries import NUMPY, Library
from jboot._arrays.portable import STATIC, Array, is_traced, record
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced
from jboot._arrays.trees import Layout
from jboot._engine.calls import Outcome
from jboot._engine.gateway import BUILT_IN, Gate, Route, Workload
from jboot._engine.host import HostProgram
from jboot._engine.loop import Job, sweep, sweep_in_numpy
from jboot._engine.pace import Pace
from jboot._engine.programs import BuiltinProgram, PlainProgram, WeightedProgram
from jboot._engine.sources import Source, chosen, whole
from jboot._engine.supplied import Supplied
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples, unless_invalid
from jboot.schemes._traits import Traits

Program = BuiltinProgram | WeightedProgram | PlainProgram | HostProgram | Supplied


@record
class Setting:
    """The data and how they are resampled, apart from any statistic."""

    samples: tuple[Sample, ...]
    plans: tuple[Plan, ...]
    independent: bool = dataclasses.field(metadata=STATIC)
    """Whether the statistic expects a tuple of samples."""
    n_omitted: int = dataclasses.field(metadata=STATIC)
    pace: Pace = dataclasses.field(metadata=STATIC)
    title: str = dataclasses.field(default="Bootstrap", metadata=STATIC)
    own_traits: Traits | None = dataclasses.field(default=None, metadata=STATIC)
    """Where the plans do not tell the whole story, as for a fit."""
    score: Callable[..., Any] | None = dataclasses.field(default=None, metadata=STATIC)
    """That of a parametric model, as a statistic."""
    rows: str = dataclasses.field(default="", metadata=STATIC)
    """What to call the data in a title, if `samples` only stand in for them."""
    relabel: bool | None = dataclasses.field(default=None, metadata=STATIC)
    simulate: Callable[..., Any] | None = dataclasses.field(default=None, metadata=STATIC)
    """The user's function behind the scheme, if there is one."""
    remarks: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)
    """Sentences for the printed result."""
    warnings: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)
    """Sentences for the run's warning, which are printed too."""

    @classmethod
    def without_data(cls, traits: Traits, rows: str, n_omitted: int, library: Library = NUMPY) -> "Setting":
        """That of a stream, or of a result from a file."""
        nothing = (Sample.stand_in(np.zeros(1), "data", library),), (Plan(np.int32(1), 1),)
        return cls(*nothing, False, n_omitted, Pace(), traits.title, traits, rows=rows)

    @property
    def traits(self) -> Traits:
        return self.own_traits or self.plans[0].traits

    def as_given(self, values: Sequence[Any]) -> Any:
        """One value for each sample, in the form that the caller gave the data."""
        return tuple(values) if self.independent else values[0]


@record
class Problem:
    setting: Setting
    program: Program
    estimate: Array
    """The flat value on the sample itself."""
    statistic: Callable[..., Any] = dataclasses.field(metadata=STATIC)
    layout: Layout = dataclasses.field(metadata=STATIC)
    precision: Precision = dataclasses.field(metadata=STATIC)
    route: Route = dataclasses.field(default=BUILT_IN, metadata=STATIC)
    """How the replicates were computed."""
    gate: Gate | None = dataclasses.field(default=None, metadata=STATIC)
    """For a program on the host: what decides, at each evaluation, whether a trace of it runs instead."""
    rounding: Array = None
    """For each value, how far an audit found the compiled replicates to be from the statistic's own."""

    @property
    def on_host(self) -> bool:
        """Whether the program calls the statistic itself, unless the gate lets a trace stand in."""
        return (
            self.program.on_host
            if isinstance(self.program, Supplied)
            else isinstance(self.program, HostProgram)
        )

    def paced(self, pace: Pace) -> "Problem":
        return dataclasses.replace(self, setting=dataclasses.replace(self.setting, pace=pace))

    def check_unchanged(self) -> None:
        """Before a statistic on the host is called again, long after the run."""
        if self.on_host and not is_traced(self.program):
            with self.precision.scope():
                cast(HostProgram | Supplied, self.program).check_unchanged(self.estimate)

    def evaluate(self, source: Source) -> Outcome:
        """The statistic of each of the source's resamples, `(count, size)`."""
        return self.run(source)[0]

    def run(
        self, source: Source, evaluate: Callable[["Problem", Source], Outcome] | None = None
    ) -> tuple[Outcome, "Problem"]:
        """`evaluate`, and the problem with the route that was taken.

        The argument `evaluate` stands in for `evaluate_as_is`, as for a run with a checkpoint.
        """
        evaluate = evaluate or Problem.evaluate_as_is
        if self.gate is None:
            return evaluate(self, source), self
        program: Any = self.program

        def compiled(function: Traced) -> Problem:
            return dataclasses.replace(self, program=program.compiled(function), gate=None)

        def call_at(function: Traced, numbers: np.ndarray) -> Outcome:
            auditor = dataclasses.replace(self.quietly(), program=program.auditor(function))
            return auditor.evaluate_as_is(chosen(source, numbers))

        with self.precision.scope():
            work = Workload(
                count=source.count,
                size=program.input_size,
                trace=functools.partial(program.trace, self.layout),
                run_compiled=lambda function: evaluate(compiled(function), source),
                run_on_host=lambda: evaluate(self, source),
                call_at=call_at,
                is_traced=is_traced(source.items, program),
                mesh=self.setting.pace.mesh,
            )
            outcome, route, function, gate, rounding = self.gate.run(work)
            if function is not None and gate is None:
                estimate = self.estimate.astype(outcome.values.dtype)
                return outcome, dataclasses.replace(
                    compiled(function), estimate=estimate, route=route, rounding=rounding
                )
        outcome = outcome._replace(values=outcome.values.astype(self.estimate.dtype, copy=False))
        return outcome, dataclasses.replace(self, route=route, gate=gate, rounding=rounding)

    def evaluate_as_is(self, source: Source) -> Outcome:
        """By the program that the problem has, with no say for the gate."""
        with self.precision.scope():
            if isinstance(self.program, HostProgram):
                return self.program.run(source, self.layout, self.estimate.dtype, self.setting.pace)
            if isinstance(self.program, Supplied):
                return self.program.evaluate(source, self.setting.pace)
            return Outcome(self.sweep(values_of, source))

    def quietly(self) -> "Problem":
        """For a few resamples on the side: in this process alone, and with no progress bar."""
        return self.paced(dataclasses.replace(self.setting.pace.afterwards(traced=True), progress=False))

    def row_weights(self, source: Source, sample: int) -> Array:
        """`(count, rows)` weights of one sample in the source's resamples."""
        plan, dtype = self.setting.plans[sample], self.precision.dtype
        if not source.count:
            return np.zeros((0, plan.n_rows), dtype)
        return self.of_draws(_RowWeights(sample, dtype), source, plan.n_rows)

    def log_masses(self, source: Source) -> Array:
        job = self._job_of_draws(_LogMass(self.precision.dtype), source, 1)
        if self.route.engine == "host":  # its statistic takes far longer than NumPy does for these
            return np.concatenate(list(sweep_in_numpy(job)))[:, 0]
        with self.precision.scope():
            return sweep(job, Pace(progress=False))[:, 0]

    def of_draws(self, task: Callable[[Sequence[Plan], Any], Array], source: Source, size: int) -> Array:
        """`(count, size)` values of `task(plans, resamples)`, which has no need of the statistic."""
        with self.precision.scope():
            return sweep(self._job_of_draws(task, source, size), Pace(progress=False))

    def _job_of_draws(self, task: Callable[[Sequence[Plan], Any], Array], source: Source, size: int) -> Job:
        plans = self.setting.plans
        bound = Partial(_of_draws, Partial(task), plans, source.resamples)
        return Job(bound, source.items, source.count, sum(plan.n_rows for plan in plans), size)

    def sweep(self, task: Callable[..., Array], source: Source) -> Array:
        """`task(program, resamples)` for each of the source's resamples."""
        return _sweep(self.program, task, source, self.setting.pace, self.layout.size)

    def of_sample(self, task: Callable[..., Array]) -> Array:
        return of_sample(self.program, task)


def of_sample(program: Any, task: Callable[..., Array]) -> Array:
    """`task(program, resamples)` for the sample itself."""
    return _sweep(program, task, whole(), Pace(batch_size=1, progress=False))[0]


def _sweep(program: Any, task: Callable[..., Array], source: Source, pace: Pace, size: int = 1) -> Array:
    cells = max(program.cells, size, sum(plan.capacity for plan in program.plans))
    bound = Partial(_apply, task if isinstance(task, Partial) else Partial(task), program, source.resamples)
    return sweep(Job(bound, source.items, source.count, cells, size), pace)


def _apply(task: Callable[..., Array], program: Any, resamples: Callable[..., Any], items: Array) -> Array:
    batches = resamples(program.plans, items)
    return unless_invalid(task(program, batches), batches)


def _of_draws(task: Callable[..., Array], plans: Any, resamples: Callable[..., Any], items: Array) -> Array:
    return task(plans, resamples(plans, items))


def values_of(program: Any, resamples: Any) -> Array:
    return program(resamples)


@dataclasses.dataclass(frozen=True)
class _RowWeights:
    sample: int
    dtype: np.dtype

    def __call__(self, plans: Sequence[Plan], batches: Sequence[Resamples]) -> Array:
        plan = plans[self.sample]
        return unless_invalid(plan.row_weights(plan.counts(batches[self.sample])).astype(self.dtype), batches)


@dataclasses.dataclass(frozen=True)
class _LogMass:
    dtype: np.dtype

    def __call__(self, plans: Sequence[Plan], batches: Sequence[Resamples]) -> Array:
        return sum(
            plan.log_mass(batch, self.dtype)[:, None] for plan, batch in zip(plans, batches, strict=True)
        )
