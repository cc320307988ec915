"""The double bootstrap: how often an interval covers, and the level at which it would cover as asked."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.checks import check_count
from jboot._arrays.portable import Array, is_traced, namespace, portable, record, root, to_host
from jboot._status import warn
from jboot.inference import _limits
from jboot.inference._cautions import which
from jboot.inference._intervals import Interval, bounds, interval_of
from jboot.inference._inversion import tails
from jboot.inference._law import Law
from jboot.inference._nesting import check_nests, nests, side_by_side
from jboot.inference._request import Request
from jboot.inference._run import Run
from jboot.inference._studentize import Scales, by_formula


@record
class Calibration:
    """The result of `Bootstrap.calibrate`. It unpacks as the calibrated `low, high`."""

    interval: Interval
    """At `nominal_level`. Its Monte Carlo error leaves out that of the calibration."""
    nominal_level: Any
    """The level to ask of the method, so that it covers at the level that was wanted."""
    coverage: Any
    """How often the method covers without calibration, as the double bootstrap estimates it."""
    coverage_error: Any
    """The Monte Carlo standard error of `coverage`."""

    def __iter__(self) -> Iterator[Any]:
        return iter(self.interval)

    def __repr__(self) -> str:
        return f"Calibration({self.interval}, nominal_level={self.nominal_level}, coverage={self.coverage})"


class Nest(NamedTuple):
    """Some outer resamples, with a column for each value of each."""

    estimates: Array
    values: Array
    scales: Scales | None


def second_level(run: Run, request: Request, what: str, n_outer: Any, n_inner: Any) -> Iterator[Nest]:
    problem = run.problem
    check_nests(problem, what, "it needs independent rows drawn whole, or a simulator that fits its data")
    if run.log_masses is not None or run.traits.is_recentred:
        raise ValueError(
            f"{what} needs resamples that stand for samples as they are; run again with the ordinary scheme"
        )
    count, n_inner = min(check_count(n_outer, "n_outer", 10), run.count), check_count(n_inner, "n_inner", 10)
    problem = run.as_it_ran()

    def scales(source: Any) -> Array:
        if found := by_formula(problem, source, run.moments.standard_error, request.variance):
            return found.of_replicates
        raise ValueError(
            f"{what} cannot studentize by a third level of resampling; "
            "pass a statistic as variance=..., or use a smooth weighted statistic"
        )

    outer = scales(run.draws(count)) if request.is_studentized else None
    for rows, inner in nests(problem, run.words, count, n_inner):
        values, own = problem.evaluate(inner).values, None
        each = None if outer is None else scales(inner)
        with problem.precision.scope():
            if outer is not None:
                own = Scales(outer[rows].ravel(), side_by_side(each, n_inner=n_inner))
            estimates = to_host(run.replicates)[rows].ravel()
            nest = Nest(estimates, side_by_side(values, n_inner=n_inner), own)
        yield nest


def calibrate(run: Run, request: Request, n_outer: Any, n_inner: Any) -> Calibration:
    if request.method == "abc":
        raise ValueError("calibrate() needs a method that resamples, and 'abc' does not")
    acceleration = run.acceleration.value if request.method == "bca" else None
    pieces = []
    for nest in second_level(run, request, "calibrate()", n_outer, n_inner):
        with run.problem.precision.scope():
            pieces.append(_confidences(nest, run.estimate, acceleration, method=request.method))
    with run.problem.precision.scope():
        needed = _levels_needed(namespace(*pieces).concatenate(pieces), alternative=request.alternative)
        nominal, coverage, error = _calibrated(needed, request.level)
    found, notes = bounds(run, request._replace(nominal=nominal))
    if not is_traced(nominal) and (short := (1 - nominal) * (n_inner + 1) <= 1.5).any():
        notes.append(
            f"The calibrated level of {which(run, short)} is as high as n_inner={n_inner:,} can resolve, so "
            "the interval may still cover too rarely; raise n_inner, or start from a studentized interval."
        )
    warn(notes)
    shaped = run.form.shaped
    return Calibration(interval_of(found.ends(), shaped, request), *map(shaped, (nominal, coverage, error)))


@portable
def _confidences(nest: Nest, truth: Array, acceleration: Array | None, *, method: str) -> Array:
    """`(outer, size)`: the probability at which each outer resample's limit meets the estimate."""
    xp, repeats = namespace(nest.values), len(nest.estimates) // len(truth)
    acceleration = None if acceleration is None else xp.tile(acceleration, repeats)
    law, value = Law(nest.values), xp.tile(truth, repeats)
    greater, less = tails(law, nest.estimates, value, nest.scales, acceleration, method=method)
    least = 0.5 / (len(nest.values) + 1)
    return xp.clip((greater + 1 - less) / 2, least, 1 - least).reshape(repeats, -1)


@portable
def _levels_needed(confidences: Array, *, alternative: str) -> Array:
    return {"less": confidences, "greater": 1 - confidences, "two-sided": abs(2 * confidences - 1)}[
        alternative
    ]


@portable
def _calibrated(needed: Array, level: float) -> tuple[Array, Array, Array]:
    found = _limits.percentile(needed, level * np.ones((1, 1), needed.dtype))
    coverage = (needed <= level).sum(0).astype(needed.dtype) / found.count  # NaN if none is defined
    return found.values[0], coverage, root(coverage * (1 - coverage) / found.count)
