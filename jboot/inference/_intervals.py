"""From a run and the user's choices to a confidence interval."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jboot._arrays.portable import STATIC, Array, constant, is_traced, namespace, portable, record, to_host
from jboot._arrays.precision import NEEDS_X64
from jboot.inference import _limits
from jboot.inference._cautions import about_tails, share, which
from jboot.inference._curvature import abc_limits
from jboot.inference._law import Law, stretched
from jboot.inference._limits import Limits
from jboot.inference._request import Request
from jboot.inference._run import Run
from jboot.inference._simultaneous import joint_level
from jboot.inference._studentize import Scales
from jboot.inference._transforms import Transform

_SAME_ON_ANY_SCALE = ("percentile", "bc", "bca")


@record
class Interval:
    """Confidence limits, each shaped like the estimate. It unpacks as `low, high`."""

    low: Any
    high: Any
    monte_carlo_error: tuple[Any, Any]
    """The standard error of `low` and of `high` that comes from a finite number of resamples."""
    method: str = dataclasses.field(metadata=STATIC)
    level: float = dataclasses.field(metadata=STATIC)
    alternative: str = dataclasses.field(metadata=STATIC)
    simultaneous: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether `level` is the confidence in all the limits at once."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> Any:
        return (self.low, self.high)[index]

    def __repr__(self) -> str:
        side = "" if self.alternative == "two-sided" else f", alternative={self.alternative!r}"
        side += ", simultaneous=True" * self.simultaneous
        return (
            f"Interval(low={self.low}, high={self.high}, method={self.method!r}, level={self.level:g}{side})"
        )


class Bounds(NamedTuple):
    """An interval in flat form: low and high in the rows of `(2, size)` arrays."""

    values: Array
    errors: Array

    def ends(self) -> list[Array]:
        return [array[end] for array in self for end in (0, 1)]


def interval_of(found: Sequence[Array], shaped: Callable[[Array], Any], request: Request) -> Interval:
    """From flat low and high limits, and their errors."""
    low, high, *errors = map(shaped, found)
    about = request.method, request.level, request.alternative, request.simultaneous
    return Interval(low, high, (errors[0], errors[1]), *about)


def bounds(run: Run, request: Request) -> tuple[Bounds, list[str]]:
    """The interval, and anything that should be said about it."""
    notes: list[str] = []
    if (
        request.transform
        and run.problem.precision.x64
        and not jax.config.jax_enable_x64
        and request.transform.is_traced
    ):
        raise TypeError(NEEDS_X64.format("transform"))
    scales = run.scales(request.variance, request.n_inner) if request.is_studentized else None
    with run.problem.precision.scope():
        estimate, law = to_host(run.estimate), law_for(run, request)
        if request.simultaneous:
            request = request._replace(nominal=_joint_level(request, law, estimate, scales))
        if request.method == "abc":
            limits = abc_limits(run.problem, request.probabilities, notes)
        elif request.method in _SAME_ON_ANY_SCALE:
            limits = _percentile_family(run, request, law, estimate, notes)
        elif request.transform is None:
            limits = _around_estimate(run, request, law, estimate, scales, notes)
        else:
            limits = _transformed(run, request, request.transform, law, estimate, scales, notes)
        if not is_traced(p := request.probabilities):
            nominal = float(min(p.min(), 1 - p.max())) * (2 if request.is_symmetric else 1)
            notes += about_tails(limits, nominal, request.level, namespace(estimate).isfinite(estimate))
        return both_ends(limits, estimate, alternative=request.alternative), notes


def law_for(run: Run, request: Request) -> Law:
    """A resample's own standard error already allows for its size, so the rate must not."""
    law = run.known_law
    if request.is_studentized and run.traits.stretch != 1:
        return law._replace(values=stretched(run.replicates, run.estimate, run.traits.pivot_stretch))
    return law


def _joint_level(request: Request, law: Law, estimate: Array, scales: Scales | None) -> Array:
    errors = law.values - estimate if scales is None else _limits.studentize(law.values, estimate, *scales)[0]
    if request.is_symmetric:
        is_two_sided = request.alternative == "two-sided"
        level = request.level if is_two_sided else max(2 * request.level - 1, 0)
        found = joint_level(law._replace(values=abs(errors)), level, tails="high")
        return found if is_two_sided else (1 + found) / 2
    cuts_low = (request.alternative == "greater") == (request.method in (*_SAME_ON_ANY_SCALE, "abc"))
    tails = "both" if request.alternative == "two-sided" else "low" if cuts_low else "high"
    return joint_level(law._replace(values=errors), request.level, tails=tails)


@portable
def both_ends(limits: Limits, estimate: Array, *, alternative: str) -> Bounds:
    xp = namespace(limits.values, estimate)
    values, errors = limits.values.astype(estimate.dtype), limits.errors.astype(estimate.dtype)
    if alternative != "two-sided":
        order = 1 if alternative == "greater" else -1
        values = xp.concatenate([values, xp.full_like(values, order * np.inf)][::order])
        errors = xp.concatenate([errors, xp.zeros_like(errors)][::order])
    return Bounds(*(xp.where(xp.isfinite(estimate), array, np.nan) for array in (values, errors)))


def _percentile_family(run: Run, request: Request, law: Law, estimate: Array, notes: list[str]) -> Limits:
    replicates, masses = law
    if request.method == "percentile":
        return _limits.percentile(replicates, request.probabilities, masses)
    below = _limits.share_below(replicates, estimate, masses)
    acceleration, n_undefined = run.acceleration if request.method == "bca" else (below * 0, 0)
    if not is_traced(estimate, below, n_undefined):
        if (lopsided := ((below == 0) | (below >= 1 - 1e-12)) & np.isfinite(estimate)).any():
            notes.append(
                f"Every replicate is on one side of the estimate for {which(run, lopsided)}, "
                "so the bias correction is unreliable."
            )
        if n_undefined and np.isfinite(estimate).all():
            notes.append(
                f"BCa's acceleration ignores {n_undefined} deletions on which the statistic is undefined."
            )
    return _limits.bca(replicates, below, acceleration, request.probabilities, masses)


def _around_estimate(
    run: Run,
    request: Request,
    law: Law,
    estimate: Array,
    scales: Scales | None,
    notes: list[str],
) -> Limits:
    (replicates, masses), p = law, request.probabilities
    if request.method in ("normal", "basic"):
        return getattr(_limits, request.method)(replicates, estimate, p, masses)
    if scales is None:
        return _limits.symmetric(
            replicates - estimate, estimate, np.ones(len(estimate), estimate.dtype), p, masses
        )
    pivots, n_zero = _limits.studentize(replicates, estimate, *scales)
    if not is_traced(pivots):
        if n_zero.any():
            notes.append(
                f"The standard error is zero in {share(n_zero.max(), run.count)} for {which(run, n_zero)}. "
                "Their studentized values are infinite, and so may a limit be."
            )
        if (lost := (np.isnan(pivots) & ~np.isnan(replicates) & np.isfinite(estimate)).sum(0)).any():
            notes.append(f"The variance is undefined in {share(lost.max(), run.count)}, which are left out.")
    formula = _limits.pivotal if request.method == "studentized" else _limits.symmetric
    return formula(pivots, estimate, scales.of_estimate, p, masses)


def _transformed(
    run: Run,
    request: Request,
    transform: Transform,
    law: Law,
    estimate: Array,
    scales: Scales | None,
    notes: list[str],
) -> Limits:
    """Build the interval on the transformed scale, turned to be increasing, and map it back."""
    replicates = law.values
    centre, values, slope = transform.apply(estimate), transform.apply(replicates), transform.slope(estimate)
    xp = namespace(centre, values, slope)
    if not is_traced(centre, values):
        _check_transform(run, transform, estimate, centre)
        # An infinite value still has a rank, but no place in a mean.
        unusable = ~np.isfinite(values) if request.method == "normal" else np.isnan(values)
        if (lost := (unusable & ~np.isnan(replicates)).sum(0)).any():
            notes.append(f"The transform is undefined in {share(lost.max(), run.count)}, which are left out.")
    sign = constant(xp.where(slope < 0, -1, 1).astype(centre.dtype))
    if scales is not None:
        with np.errstate(invalid="ignore"):
            slopes = xp.where(scales.of_replicates == 0, 0, transform.slope(replicates))
            scales = Scales(xp.abs(slope) * scales.of_estimate, xp.abs(slopes) * scales.of_replicates)
    found = _around_estimate(run, request, law._replace(values=sign * values), sign * centre, scales, notes)
    limits, errors = sign * found.values.astype(sign.dtype), found.errors.astype(sign.dtype)
    with np.errstate(invalid="ignore"):
        errors = constant(xp.abs(transform.undo(limits + errors) - transform.undo(limits - errors)) / 2)
    mapped, side = transform.undo(limits), xp.sign(found.values - sign * centre).astype(sign.dtype)
    with np.errstate(invalid="ignore"):  # past the end of the transform's range, as 1 / t is past 0
        has_left = xp.isfinite(limits) & ~(side * (mapped - estimate) >= -1e-3 * xp.abs(estimate))
        if not is_traced(has_left) and has_left.any():
            notes.append(
                f"A limit for {which(run, has_left.any(0))} is outside the transform's range, so infinite."
            )
        return found._replace(values=xp.where(has_left, constant(side) * np.inf, mapped), errors=errors)


def _check_transform(run: Run, transform: Transform, estimate: Array, centre: Array) -> None:
    defined = np.isfinite(estimate)
    if (outside := defined & ~np.isfinite(centre)).any():
        raise ValueError(
            f"transform is undefined at the estimate, {estimate[outside][0]:g}, of {which(run, outside)}"
        )
    tolerance = 1e-3 * (np.abs(estimate) + run.moments.reach)
    if not (np.abs(transform.undo(centre) - estimate) <= tolerance)[defined].all():
        raise ValueError("transform must be (function, inverse), but the second does not undo the first")
