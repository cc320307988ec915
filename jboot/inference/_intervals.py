"""From a run and the user's choices to a confidence interval."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jboot._arrays.checks import check_choice, check_count, check_number
from jboot._arrays.portable import STATIC, Array, constant, is_traced, namespace, portable, record, to_host
from jboot._arrays.precision import NEEDS_X64
from jboot.inference import _limits
from jboot.inference._cautions import about_tails, share, which
from jboot.inference._limits import Limits
from jboot.inference._run import Run
from jboot.inference._studentize import Scales
from jboot.inference._transforms import Transform, read_transform

METHODS = ("normal", "basic", "percentile", "bc", "bca", "studentized", "symmetric", "symmetric-t")
_OTHER_NAMES = {"hybrid": "basic", "symmetric_t": "symmetric-t"}
_STUDENTIZED = ("studentized", "symmetric-t")
_SAME_ON_ANY_SCALE = ("percentile", "bc", "bca")
_N_INNER = 100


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

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.high))

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> Any:
        return (self.low, self.high)[index]

    def __repr__(self) -> str:
        side = "" if self.alternative == "two-sided" else f", alternative={self.alternative!r}"
        return (
            f"Interval(low={self.low}, high={self.high}, method={self.method!r}, level={self.level:g}{side})"
        )


class Request(NamedTuple):
    """The checked arguments of `Bootstrap.interval`."""

    method: str
    level: float
    alternative: str
    transform: Transform | None
    variance: Any
    n_inner: int

    @classmethod
    def read(
        cls,
        method: Any,
        level: Any,
        alternative: Any,
        transform: Any = None,
        variance: Any = None,
        n_inner: Any = None,
    ) -> "Request":
        if method is None:
            method = "bca" if variance is None and n_inner is None else "studentized"
        if isinstance(method, str):
            method = _OTHER_NAMES.get(method.lower(), method.lower())
        check_choice(method, "method", METHODS)
        level = check_number(level, "level")
        if not 0 < level < 1:
            hint = f"; for {level:g}%, pass {level / 100:g}" if 1 < level < 100 else ""
            raise ValueError(f"level must lie strictly between 0 and 1, got {level:g}{hint}")
        check_choice(alternative, "alternative", ("two-sided", "less", "greater"))
        if method not in _STUDENTIZED and not (variance is None and n_inner is None):
            raise ValueError(f"variance and n_inner apply to studentized intervals, not to method={method!r}")
        if not (variance is None or isinstance(variance, str) or callable(variance)):
            raise TypeError(
                "variance must be 'influence', 'bootstrap', or a statistic that gives the variance"
            )
        if n_inner is not None:
            if variance not in (None, "bootstrap"):
                raise ValueError("n_inner applies only to variance='bootstrap'")
            variance, n_inner = "bootstrap", check_count(n_inner, "n_inner", least=2)
        return cls(method, level, alternative, read_transform(transform), variance, n_inner or _N_INNER)

    @property
    def probabilities(self) -> np.ndarray:
        """The confidence that the parameter is below each finite limit, as a column."""
        two_sided = [(1 - self.level) / 2, (1 + self.level) / 2]
        return np.array({"less": [self.level], "greater": [1 - self.level]}.get(self.alternative, two_sided))[
            :, None
        ]


class Bounds(NamedTuple):
    """An interval in flat form: low and high in the rows of `(2, size)` arrays."""

    values: Array
    errors: Array


def bounds(run: Run, request: Request) -> tuple[Bounds, list[str]]:
    """The interval, and anything that should be said about it."""
    notes: list[str] = []
    if (
        request.transform
        and run.problem.precision.x64
        and not jax.enable_x64.value
        and request.transform.is_traced
    ):
        raise TypeError(NEEDS_X64.format("transform"))
    scales = run.scales(request.variance, request.n_inner) if request.method in _STUDENTIZED else None
    with run.problem.precision.scope():
        estimate, replicates = to_host((run.estimate, run.replicates))
        if is_traced(replicates) or np.count_nonzero(run.status):
            replicates = _without_failures(replicates)
        if request.method in _SAME_ON_ANY_SCALE:
            limits = _percentile_family(run, request, replicates, estimate, notes)
        elif request.transform is None:
            limits = _around_estimate(run, request, replicates, estimate, scales, notes)
        else:
            limits = _transformed(run, request, request.transform, replicates, estimate, scales, notes)
        tail = float(min(request.probabilities.min(), 1 - request.probabilities.max()))
        nominal = 2 * tail if request.method.startswith("symmetric") else tail
        notes += about_tails(limits, nominal, request.level, namespace(estimate).isfinite(estimate))
        return _both_ends(limits, estimate, alternative=request.alternative), notes


@portable
def _without_failures(replicates: Array) -> Array:
    xp = namespace(replicates)
    return xp.where(xp.isfinite(replicates), replicates, np.nan)


@portable
def _both_ends(limits: Limits, estimate: Array, *, alternative: str) -> Bounds:
    xp = namespace(limits.values, estimate)
    values, errors = limits.values.astype(estimate.dtype), limits.errors.astype(estimate.dtype)
    if alternative != "two-sided":
        order = 1 if alternative == "greater" else -1
        values = xp.concatenate([values, xp.full_like(values, order * np.inf)][::order])
        errors = xp.concatenate([errors, xp.zeros_like(errors)][::order])
    return Bounds(*(xp.where(xp.isfinite(estimate), array, np.nan) for array in (values, errors)))


def _percentile_family(
    run: Run, request: Request, replicates: Array, estimate: Array, notes: list[str]
) -> Limits:
    if request.method == "percentile":
        return _limits.percentile(replicates, request.probabilities)
    below = _limits.share_below(replicates, estimate)
    acceleration, n_undefined = run.acceleration if request.method == "bca" else (below * 0, 0)
    if not is_traced(estimate, below, n_undefined):
        if (lopsided := ((below == 0) | (below == 1)) & np.isfinite(estimate)).any():
            notes.append(
                f"Every replicate is on one side of the estimate for {which(run, lopsided)}, "
                "so the bias correction is unreliable."
            )
        if n_undefined and np.isfinite(estimate).all():
            notes.append(
                f"BCa's acceleration ignores {n_undefined} deletions on which the statistic is undefined."
            )
    return _limits.bca(replicates, below, acceleration, request.probabilities)


def _around_estimate(
    run: Run,
    request: Request,
    replicates: Array,
    estimate: Array,
    scales: Scales | None,
    notes: list[str],
) -> Limits:
    p = request.probabilities
    if request.method in ("normal", "basic"):
        return getattr(_limits, request.method)(replicates, estimate, p)
    if scales is None:
        return _limits.symmetric(replicates - estimate, estimate, np.ones(len(estimate), estimate.dtype), p)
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
    return formula(pivots, estimate, scales.of_estimate, p)


def _transformed(
    run: Run,
    request: Request,
    transform: Transform,
    replicates: Array,
    estimate: Array,
    scales: Scales | None,
    notes: list[str],
) -> Limits:
    """Build the interval on the transformed scale, turned to be increasing, and map it back."""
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
    found = _around_estimate(run, request, sign * values, sign * centre, scales, notes)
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
