"""`jboot.scipy.bootstrap`."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import DegenerateDataWarning

from jboot._arrays.checks import check_share
from jboot._status import ResamplingWarning
from jboot.inference._cautions import share
from jboot.inference._request import ALTERNATIVES
from jboot.scipy._arguments import check_paired, read_flag, read_keys, read_samples, read_whole, read_word
from jboot.scipy._designs import with_replacement
from jboot.scipy._limits import corrected_levels, jackknife_acceleration, linear_quantiles
from jboot.scipy._routes import on_observations, recognised, resample
from jboot.scipy._statistic import Statistic
from jboot.scipy._ties import tie_tolerance


class ConfidenceInterval(NamedTuple):
    low: Any
    high: Any


@dataclasses.dataclass
class BootstrapResult:
    """The result of `jboot.scipy.bootstrap`."""

    confidence_interval: ConfidenceInterval
    bootstrap_distribution: np.ndarray
    """The statistic of each resample, along the last axis."""
    standard_error: Any


class DegenerateResamplingWarning(ResamplingWarning, DegenerateDataWarning):
    """A filter for SciPy's warning catches it, and so does one for jboot's."""


def bootstrap(
    data: Any,
    statistic: Callable[..., Any],
    *,
    n_resamples: int = 9999,
    batch: int | None = None,
    vectorized: bool | None = None,
    paired: bool = False,
    axis: int = 0,
    confidence_level: float = 0.95,
    alternative: str = "two-sided",
    method: str = "BCa",
    bootstrap_result: Any = None,
    rng: Any = None,
    random_state: Any = None,
) -> BootstrapResult:
    """`scipy.stats.bootstrap`. The manual's page on migrating lists the few differences.

    Args:
        data: A sequence of samples, whose shapes broadcast apart from `axis`.
        statistic: A function of the samples as separate arguments, and of `axis` if it is vectorised.
        n_resamples: How many to draw. It may be 0 if there is a `bootstrap_result`.
        batch: The most resamples that one call of a vectorised statistic is given. It changes no draw.
        vectorized: Whether the statistic takes `axis`. By default its signature says.
        paired: Whether the samples' observations are resampled together.
        axis: The axis of the observations.
        confidence_level: Between 0 and 1.
        alternative: "two-sided", "less" for an upper limit, or "greater" for a lower one.
        method: "BCa", "percentile" or "basic".
        bootstrap_result: An earlier result, SciPy's or jboot's, whose distribution is kept and added to.
        rng: A NumPy generator, a seed for one, or a JAX key. By default, NumPy's global generator.
        random_state: The older name of `rng`.

    >>> import numpy as np
    >>> from jboot.scipy import bootstrap
    >>> result = bootstrap(([1, 2, 3, 3, 3, 3, 3, 4, 5],), np.median, rng=0)
    >>> [float(limit) for limit in result.confidence_interval]
    [2.0, 4.0]
    """
    method = read_word(method, "method", ("bca", "percentile", "basic"))
    alternative = read_word(alternative, "alternative", ALTERNATIVES)
    count, level = read_whole(n_resamples, "n_resamples", 0), float(confidence_level)
    if level not in (0, 1):
        check_share(level, "confidence_level")
    samples = read_samples(data, axis)
    if paired := read_flag(paired, "paired"):
        check_paired(samples, "paired=True")
    keys, bound = read_keys(rng, random_state), Statistic.read(statistic, vectorized, batch, -1, samples)
    values = _earlier(bootstrap_result, bound.observed.shape)
    if not count + len(values):
        raise ValueError("n_resamples must be positive, unless bootstrap_result has a distribution")

    design, weighing = with_replacement(samples, paired)
    formula = recognised(bound, weighing)
    if count:
        # Numbering on from the earlier resamples keeps a seed that is used again from repeating them.
        route, new = resample(bound, design, formula, keys, count, len(values))
        formula = formula if route is formula else None
        values = np.concatenate([values, new]) if len(values) else new
    estimate, tolerance = bound.estimate, tie_tolerance(values, bound, design)
    tail = (1 - level) / (2 if alternative == "two-sided" else 1)
    levels = np.broadcast_to([[tail], [1 - tail]], (2, len(estimate)))
    with np.errstate(all="ignore"):
        gaps = np.where(values == estimate, 0, values - estimate)
        if method == "bca":
            skew = jackknife_acceleration(formula or on_observations(bound, design))
            levels = corrected_levels(gaps, tolerance, skew, levels)
        limits = np.where(np.isnan(estimate), np.nan, linear_quantiles(values, levels))
        low, high = 2 * estimate - limits[::-1] if method == "basic" else limits
        error = np.where(np.isnan(estimate), np.nan, _deviation(values))
    _warn(gaps, tolerance, limits, tail)

    low = np.full_like(low, -np.inf) if alternative == "less" else low
    high = np.full_like(high, np.inf) if alternative == "greater" else high
    low, high, error = (bound.shaped(flat, bound.dtype) for flat in (low, high, error))
    return BootstrapResult(ConfidenceInterval(low, high), bound.distribution(values), error)


def _earlier(result: Any, shape: tuple[int, ...]) -> np.ndarray:
    """`(resamples, size)`."""
    if result is None:
        return np.zeros((0, math.prod(shape)))
    if not hasattr(result, "bootstrap_distribution"):
        raise ValueError(f"bootstrap_result must have a bootstrap_distribution, got {type(result).__name__}")
    values = np.asarray(result.bootstrap_distribution, np.float64)
    if not values.ndim or values.shape[:-1] != shape:
        raise ValueError(
            f"bootstrap_result has a distribution of shape {values.shape}, but statistic has shape {shape}; "
            "pass a result for the same data and statistic"
        )
    return values.reshape(math.prod(shape), values.shape[-1]).T


def _deviation(values: np.ndarray) -> np.ndarray:
    is_known = ~np.isnan(values)
    count = is_known.sum(0)
    deviations = values - values.sum(0, where=is_known) / count
    return np.sqrt((deviations**2).sum(0, where=is_known) / np.maximum(count - 1, 0))


def _warn(gaps: np.ndarray, tolerance: np.ndarray, limits: np.ndarray, tail: float) -> None:
    """One warning for the run. It is SciPy's too, unless it only asks for more resamples."""
    notes, count, has_limits = [], len(gaps), ~np.isnan(limits).any(0)
    if not has_limits.all():
        notes.append(
            "The confidence interval cannot be calculated: the statistic is NaN, or for BCa, it is undefined "
            "without some observation or every replicate is on one side of it."
        )
    if n_failed := int(np.isnan(gaps)[:, has_limits].any(1).sum()):
        notes.append(
            f"The statistic was NaN in {share(n_failed, count)}, which the interval and the standard error "
            "leave out. If resamples lack a small group, pass the groups as separate samples."
        )
    if n_infinite := int(np.isinf(gaps).any(1).sum()):
        notes.append(
            f"The statistic was infinite in {share(n_infinite, count)}, so it has no standard error."
        )
    with np.errstate(invalid="ignore"):
        is_constant = np.abs(gaps - gaps[0]) <= tolerance
    if count > 1 and is_constant.all(0).any():
        what = "equals the estimate" if (np.abs(gaps) <= tolerance).all(0).any() else "is the same"
        notes.append(
            f"Every replicate {what}, so resampling shows nothing about the error: "
            "a width of zero is not certainty."
        )
    category = DegenerateResamplingWarning if notes else ResamplingWarning
    if 0 < (count + 1) * tail < 1 - 1e-9:
        needed = math.ceil(1 / tail - 1 - 1e-6)
        notes.append(f"{count:,} resamples are too few for this level; at least {needed:,} are needed.")
    if notes:
        warnings.warn(" ".join(notes), category, stacklevel=3)
