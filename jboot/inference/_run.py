"""A finished run in flat form, `(B, size)`, and what is worked out from it on demand."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from jboot._arrays.checks import MAX_COUNT
from jboot._arrays.portable import Array, is_traced, namespace, portable, record, to_host
from jboot._engine.problem import Problem
from jboot._engine.sources import Source, draws
from jboot._engine.statistic_checks import check_replicates_fit
from jboot._status import Status
from jboot.inference._acceleration import Acceleration, acceleration, of_score
from jboot.inference._form import Form, form_of
from jboot.inference._law import Law, law_of
from jboot.inference._moments import Moments, slabs
from jboot.inference._resuming import run_with_checkpoint
from jboot.inference._studentize import Scales, scales
from jboot.inference._unchanged import as_it_ran
from jboot.schemes._traits import Traits
from jboot.stats._weighted import name_of

_Value = TypeVar("_Value")


@record
class Run:
    problem: Problem
    words: Array
    """The key."""
    replicates: Array
    status: Array
    log_masses: Array = None
    """If the replicates count unequally."""

    @property
    def estimate(self) -> Array:
        return self.problem.estimate

    @property
    def count(self) -> int:
        return self.replicates.shape[-2]

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        return self.problem.layout.labels(name_of(self.problem.statistic))

    @property
    def traits(self) -> Traits:
        return self.problem.setting.traits

    @functools.cached_property
    def form(self) -> Form:
        return form_of(self.problem)

    def draws(self, count: int | None = None) -> Source:
        """The run's resamples, or the first so many."""
        return draws(self.words, self.problem.setting.plans, count or self.count)

    @property
    def law(self) -> Law:
        return self._remember(
            "law", lambda: law_of(self.replicates, self.estimate, self.log_masses, self.traits)
        )

    @property
    def known_law(self) -> Law:
        """In NumPy, unless it is traced. Failed values are NaN, and an infinity is a value like any other."""
        return to_host(self.law)

    @property
    def moments(self) -> Moments:
        return self._remember("moments", lambda: self.law.moments(self.estimate))

    @property
    def acceleration(self) -> Acceleration:
        self.traits.check("bca")
        if self.problem.setting.score is not None:
            return self._remember("acceleration", lambda: of_score(self.problem, self.draws()))
        return self._remember("acceleration", lambda: acceleration(self.as_it_ran()))

    def scales(self, variance: Any, n_inner: int) -> Scales:
        with self.problem.precision.scope():
            error = self.moments.standard_error.astype(self.replicates.dtype)

        def compute() -> Scales:
            problem = self.problem if callable(variance) else self.as_it_ran()
            return scales(problem, self.words, self.count, error, variance, n_inner)

        return compute() if callable(variance) else self._remember((variance, n_inner), compute)

    def as_it_ran(self) -> Problem:
        """The problem, for a method that calls the statistic again."""
        if not self.problem.on_host:
            return self.problem
        with self.problem.precision.scope():
            return as_it_ran(self.problem, self.draws(), self.replicates, self.moments.standard_error)

    def _remember(self, name: Hashable, compute: Callable[[], _Value]) -> _Value:
        known = self.__dict__.setdefault("_known", {})
        if name in known:
            return known[name]
        value = compute()
        if not is_traced(value):  # a tracer would outlive its trace
            known[name] = value
        return value


def resample(
    problem: Problem, words: Array, count: int, earlier: Run | None = None, *, checkpoint: Any = None
) -> tuple[Run, Exception | None]:
    """`count` replicates after any earlier ones, and the first error that the statistic raised."""
    first, size = 0 if earlier is None else earlier.count, problem.layout.size
    if first + count > MAX_COUNT:
        raise ValueError(f"{first + count:,} resamples in all are beyond the limit of {MAX_COUNT:,}")
    check_replicates_fit(first + count, size, problem.estimate.dtype)
    source = draws(words, problem.setting.plans, count, first)
    if checkpoint is None:
        (values, known, error), routed = problem.run(source)
    else:
        (values, known, error), routed = run_with_checkpoint(checkpoint, problem, words, source)
    if earlier is None or routed.route.engine == "compiled":
        problem = routed
    elif problem.route.engine == "compiled" and routed.gate and routed.gate.obstacle:
        return resample(routed, words, first + count)  # one mismatch sends the whole run to the host
    masses = problem.log_masses(source) if problem.setting.plans[0].has_masses else None
    if error is not None and count > 10 and np.all(known != 0):
        error.add_note("The statistic worked on the sample, but raised this on every resample.")
        raise error
    with problem.precision.scope():
        status = status_of_each(values, known)
        if earlier is not None:
            values, status = _append(earlier.replicates, values), _append(earlier.status, status)
            masses = None if masses is None else _append(earlier.log_masses, masses)
    problem = problem.paced(problem.setting.pace.afterwards(traced=is_traced(values)))
    return Run(problem, words, values, status, masses), error


@portable
def status_of_each(values: Array, known: Array | None) -> Array:
    xp = namespace(values)
    ok, not_finite = np.int8(Status.OK), np.int8(Status.NOT_FINITE)
    status = xp.concatenate([xp.where(xp.isfinite(slab).all(1), ok, not_finite) for slab in slabs(values)])
    return status if known is None else xp.where(known != ok, known, status)


@portable
def _append(first: Array, second: Array) -> Array:
    return namespace(first, second).concatenate([first, second])
