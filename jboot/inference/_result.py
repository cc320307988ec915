"""`Bootstrap`: one run, which many analyses read."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jboot._arrays.checks import check_choice, check_count
from jboot._arrays.keywords import explains_keywords, unknown_keyword
from jboot._arrays.portable import Array, is_traced, record
from jboot._engine.problem import Problem
from jboot._engine.supplied import Supplied
from jboot._status import warn
from jboot.inference import _limits
from jboot.inference._after_bootstrap import JackknifeAfterBootstrap, after_bootstrap
from jboot.inference._calibration import Calibration, calibrate
from jboot.inference._cautions import about_run
from jboot.inference._description import describe_method, summarise
from jboot.inference._diagnosis import Diagnosis, diagnose
from jboot.inference._drawing import draw
from jboot.inference._enough import next_count, shortfall
from jboot.inference._intervals import Interval, bounds, interval_of
from jboot.inference._inversion import is_beyond_replicates, pvalue_at
from jboot.inference._pivots import PivotCheck, pivot_check
from jboot.inference._pvalues import RULES, pvalues, read_rule
from jboot.inference._readings import Readings
from jboot.inference._request import Request, in_order
from jboot.inference._run import Run, resample
from jboot.inference._significance import BEYOND_REPLICATES, Significance
from jboot.inference._stabilising import Stabiliser, stabiliser
from jboot.inference._summary import Summary
from jboot.stats._builtin import Builtin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_STUDENTIZED = 16
"""Each value takes a backward pass over every resample."""


_OPTIONS = ("transform", "variance", "n_inner", "simultaneous")


@record
class Bootstrap(Readings):
    """The result of `jb.bootstrap`: an immutable pytree.

    Values have the structure of the statistic's own value, in the array library of the data.
    Replicates that failed are left out of every summary.
    """

    _run: Run

    @explains_keywords
    def interval(
        self,
        method: str | float | None = None,
        level: float = 0.95,
        alternative: str = "two-sided",
        *,
        transform: Any = None,
        variance: Any = None,
        n_inner: int | None = None,
        simultaneous: bool = False,
    ) -> Interval:
        """A confidence interval for each value of the statistic.

        Args:
            method: "bca", "bc", "percentile", "basic" (or "hybrid"), "normal", "studentized", "symmetric",
                "symmetric-t" or "abc". The default is the scheme's own, which for most is "bca". A number
                in this place is taken as the level, as in `interval(0.9)`.
            level: The confidence level, between 0 and 1.
            alternative: "two-sided", "less" for an upper limit, or "greater" for a lower one.
            transform: The scale to work on: "log", "logit", "arctanh", "sqrt", "square", "reciprocal",
                or a monotone `(function, inverse)`. The limits are mapped back.
            variance: What to studentize by: a statistic that gives the variance of the estimate,
                "influence" (by autodiff), or "bootstrap" (nested). The default is "influence" for a
                smooth weighted statistic, and "bootstrap" for any other.
            n_inner: The resamples of each nested bootstrap, 100 by default.
            simultaneous: Whether `level` is the confidence that all the intervals cover at once.
        """
        options = {"transform": transform, "variance": variance, "n_inner": n_inner}
        request = self._request(method, level, alternative, simultaneous=simultaneous, **options)
        notes: list[str] = []

        def of_run(run: Run) -> list[Array]:
            found, own_notes = bounds(run, request)
            notes.extend(own_notes)
            return found.ends()

        interval = interval_of(self._each(of_run, scoped=False), self._shaped, request)
        warn(notes)
        return interval

    def test(
        self,
        value: Any = 0.0,
        alternative: str = "two-sided",
        *,
        method: str | None = None,
        variance: Any = None,
        n_inner: int | None = None,
    ) -> Significance:
        """Test that the parameter equals `value`, by the level of the interval that ends there.

        `alternative` is "two-sided", "less" or "greater". The other arguments are those of `interval`.
        """
        request = self._request(method, 0.95, alternative, variance=variance, n_inner=n_inner)
        if request.method == "abc":
            raise ValueError("test() needs a method that resamples, and 'abc' does not")
        flat = self._values(value, "value")
        notes: list[str] = []
        pvalue = self._each(lambda run: pvalue_at(run, request, flat, notes), scoped=False)
        warn(notes)
        rule = f"the {describe_method(request)} interval, inverted"
        if is_beyond_replicates(self._run, request, flat, pvalue):
            rule += BEYOND_REPLICATES
        return self._significance(self._run.estimate, pvalue, alternative, rule)

    def null_test(
        self, observed: Any = None, alternative: str = "two-sided", *, two_sided: str = "doubled"
    ) -> Significance:
        """The tail beyond `observed`, where the replicates are the statistic's law under a null hypothesis.

        The resamples must obey that hypothesis: they come from its simulator, or from data moved to fit it.

        Args:
            observed: The statistic of the real data, by default the estimate.
            alternative, two_sided: As for `jb.permutation_test`.
        """
        self._check_has_law("null_test")
        rule = read_rule(alternative, two_sided)
        flat = None if observed is None else self._values(observed, "observed")

        def of_run(run: Run) -> tuple[Array, Array]:
            (values, masses), own = run.law, run.estimate if flat is None else flat
            tolerance = _limits.tie_tolerance(values, own)
            return own, pvalues(values, own, tolerance, masses, rule=rule, is_exact=False)

        statistic, pvalue = self._each(of_run)
        if not is_traced(values := self._run.replicates) and (count := np.isnan(values).any(-1).sum()):
            warn([f"The {count:,} replicates that failed count as extreme, which raises the p-value."])
        return self._significance(statistic, pvalue, alternative, RULES[rule])

    @explains_keywords
    def calibrate(
        self,
        method: str = "percentile",
        level: float = 0.95,
        alternative: str = "two-sided",
        *,
        n_outer: int = 1000,
        n_inner: int = 999,
        variance: Any = None,
    ) -> Calibration:
        """Find by the double bootstrap the level at which an interval truly covers at `level` (Loh 1987).

        Each of the first `n_outer` resamples is resampled `n_inner` times. BCa keeps the sample's
        acceleration. The other arguments are those of `interval`.
        """
        request = self._request(method, level, alternative, variance=variance)
        return calibrate(self._with_data("calibrate"), request, n_outer, n_inner)

    def stabilising_transform(self, *, variance: Any = None, n_inner: int | None = None) -> Stabiliser:
        """A `(function, inverse)` for `interval(transform=...)`, on whose scale the standard error is near 1.

        It smooths each resample's standard error against its replicate. Arguments are as for `interval`.
        """
        self._check_known("stabilising_transform")
        return stabiliser(self._run, self._request("studentized", variance=variance, n_inner=n_inner))

    def pivot_check(
        self,
        method: str = "basic",
        *,
        transform: Any = None,
        variance: Any = None,
        n_outer: int = 1000,
        n_inner: int = 200,
    ) -> PivotCheck:
        """Whether the quantity behind a "basic" or "studentized" interval has one law for all parameters.

        The first `n_outer` resamples stand for nearby parameters, and each is resampled `n_inner` times.
        """
        self._check_known("pivot_check")
        check_choice(method, "method", ("basic", "studentized"))
        request = self._request(method, transform=transform, variance=variance)
        return pivot_check(self._with_data("pivot_check"), request, n_outer, n_inner)

    def extend(self, n_more: int) -> Self:
        """A new result with more replicates, the same as if all had been asked for at first."""
        self._check_extends("extend")
        longer, error = self._extended(check_count(n_more, "n_more"))
        warn(longer._cautions(error))
        return longer

    def resamples_needed(
        self, precision: float, method: str | None = None, level: float | None = 0.95, **options: Any
    ) -> int:
        """The B at which no limit's Monte Carlo error would exceed `precision` standard errors.

        It takes the arguments of `interval`. With `level=None`, the error is that of `standard_error` itself.
        """
        self._check_known("resamples_needed")
        request = self._target(method, level, options)
        return math.ceil(self._run.count * (shortfall(self._run, request, precision) or 1))

    def extend_until(
        self,
        precision: float,
        method: str | None = None,
        level: float | None = 0.95,
        *,
        max_resamples: int = 10**7,
        **options: Any,
    ) -> Self:
        """Extend the run until it has the precision of `resamples_needed`, or warn at `max_resamples`."""
        self._check_known("extend_until")
        request = self._target(method, level, options)
        most = check_count(max_resamples, "max_resamples")
        self._check_extends("extend_until")
        longer, first_error = self, None
        while (ratio := shortfall(longer._run, request, precision)) > 1 and longer.n_resamples < most:
            longer, error = longer._extended(next_count(longer.n_resamples, ratio, most) - longer.n_resamples)
            first_error = first_error or error
        needed = ratio * longer.n_resamples
        note = f"The precision needs about {needed:,.0f} resamples, but max_resamples={most:,}."
        warn(longer._cautions(first_error) + [note] * (ratio > 1))
        return longer

    def jackknife_after_bootstrap(self) -> JackknifeAfterBootstrap:
        """How much each row or cluster moves the replicates, from the resamples that happen to lack it."""
        self._check_known("jackknife_after_bootstrap")
        return after_bootstrap(self._with_data("jackknife_after_bootstrap"))

    def diagnose(self) -> Diagnosis:
        """Look for the usual reasons not to trust a bootstrap, and say them in plain words."""
        self._check_known("diagnose")
        return diagnose(self._with_data("diagnose"))

    def summary(
        self, method: str | None = None, level: float = 0.95, alternative: str = "two-sided", **options: Any
    ) -> Summary:
        """A table of the estimate, bias, standard error and interval, for the arguments of `interval`."""
        self._check_known("summary")
        return summarise(self._run, self._request(method, level, alternative, **options))

    def plot(
        self,
        method: str | None = None,
        level: float = 0.95,
        alternative: str = "two-sided",
        *,
        select: Any = None,
        **options: Any,
    ) -> "Figure":
        """A histogram with the interval, and a normal Q-Q plot, for each value of the statistic.

        It takes the arguments of `interval`. `select` picks values, by label or position.
        """
        self._check_known("plot")
        return draw(self, self._request(method, level, alternative, **options), select)

    def _request(
        self, method: str | float | None, level: float = 0.95, alternative: str = "two-sided", **options: Any
    ) -> Request:
        for keyword in options.keys() - _OPTIONS:
            raise unknown_keyword("interval", keyword, ("method", "level", "alternative", *_OPTIONS))
        method, level = in_order(method, level)
        if method is None:
            asks_to_studentize = any(options.get(name) is not None for name in ("variance", "n_inner"))
            method = "studentized" if asks_to_studentize else self._available_default()
        request = Request.read(method, level, alternative, **options)
        self._run.traits.check(request.method)
        return request

    def _available_default(self) -> str:
        """BCa leaves rows out, which some statistics cannot do. The printed table falls back likewise."""
        run = self._run
        if (method := default_method(run.problem)) != "bca" or run.estimate.ndim > 1:
            return method
        try:
            _ = run.acceleration
        except Exception as error:
            warn([f"BCa is not available: {error}. This is the percentile method instead."])
            return "percentile"
        return method

    def _target(self, method: str | None, level: float | None, options: dict[str, Any]) -> Request | None:
        if level is None and (method is not None or options):
            raise ValueError("level=None asks about the standard error, which takes no method or options")
        return None if level is None else self._request(method, level, **options)

    def _check_extends(self, name: str) -> None:
        run = self._with_data(name)
        if run.traits.why_final:
            raise ValueError(f"{name}() cannot add to this run: {run.traits.why_final}")

    def _extended(self, count: int) -> tuple[Self, Exception | None]:
        run, error = resample(self._run.as_it_ran(), self._run.words, count, self._run)
        return dataclasses.replace(self, _run=run), error

    def _cautions(self, error: Exception | None) -> list[str]:
        return about_run(self._run, error)

    def _significance(self, statistic: Array, pvalue: Array, alternative: str, rule: str) -> Significance:
        found, is_exact = (self._shaped(statistic), self._shaped(pvalue)), self._run.traits.is_exact
        return Significance(*found, is_exact, self._run.count, alternative, rule, self.key)

    def _table(self) -> Summary:
        """A repr must not fail for want of a jackknife, nor call a slow statistic more than the run did."""
        if not self._run.traits.methods:
            return summarise(self._run, None, (f"There is no interval, as {self._run.traits.reason}.",))
        run, notes = self._run, []
        request = self._request(default_method(run.problem))
        is_costly = (
            run.problem.route.engine == "host"
            and sum(plan.capacity for plan in run.problem.setting.plans) > run.count
        )
        if request.method != "bca" or not is_costly:
            try:
                return summarise(run, request)
            except Exception as error:
                notes.append(f"{describe_method(request)} is not available: {error}.")
        return summarise(run, self._request("percentile"), tuple(notes))


def default_method(problem: Problem) -> str:
    """A scheme that prefers to studentize does so only where a formula is sure to serve, and is quick."""
    method, program, statistic = problem.setting.traits.default, problem.program, problem.statistic
    if method != "studentized" or problem.setting.traits.why_no_data:
        return method
    if not isinstance(program, Supplied):
        is_smooth = isinstance(statistic, Builtin) and statistic._smooth and not problem.on_host
        return method if is_smooth and problem.layout.size <= _MOST_STUDENTIZED else "basic"
    if problem.estimate.ndim > 1 or is_traced(problem):
        return method
    with problem.precision.scope():  # a step function of the parameters has no standard error
        influences = program.influences()
    return method if influences is not None and np.any(influences, axis=0).all() else "basic"


def finish(run: Run, error: Exception | None) -> Bootstrap:
    """The result, after the run's one warning."""
    warn(about_run(run, error))
    return Bootstrap(run)
