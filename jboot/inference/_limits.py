"""The formula of each interval method, as confidence limits at given probabilities.

Each takes `(B, size)` replicates, with NaN for those that failed, and `(limits, 1)` probabilities
`p`. The parameter lies below a limit with confidence `p`. Replicates that count unequally come with `masses`.
"""

from typing import NamedTuple

import numpy as np

from jboot._arrays.portable import Array, constant, namespace, portable, root
from jboot.inference._law import Law
from jboot.inference._masses import Masses, Steps
from jboot.inference._moments import slabs
from jboot.inference._quantiles import normal_cdf, normal_quantile, quantiles


class Limits(NamedTuple):
    values: Array
    errors: Array
    """Their Monte Carlo standard errors."""
    tails: Array
    """The share of the replicates that should lie beyond each quantile used."""
    count: Array


def _count(values: Array) -> Array:
    xp = namespace(values)
    count: Array = sum((~xp.isnan(slab)).sum(0) for slab in slabs(values))
    return count.astype(np.float64 if xp is np else values.dtype)


def _quantile_limits(values: Array, p: Array, masses: Masses | None, noise: Array = None) -> Limits:
    """`noise` is B times the variance of the probability at which a limit falls."""
    xp, count = namespace(values), _count(values)
    p = xp.broadcast_to(p, (len(p), values.shape[1])).astype(count.dtype)
    if masses is not None:
        return _weighed_limits(values, p, masses)
    limits, slopes = quantiles(values, count, p)
    errors = slopes * root(constant(p * (1 - p) if noise is None else noise) / count)
    return Limits(limits, errors, xp.minimum(p, 1 - p), count)


def _weighed_limits(
    values: Array, p: Array, masses: Masses, moved: tuple[Array, Array] | None = None
) -> Limits:
    """`moved` says how the level depends on the replicates: which ones move it, and by what gain."""
    xp, count, shares = namespace(values), _count(values), Law(values, masses).shares()
    steps = Steps.of(values, shares)
    limits = steps.quantiles(p)
    if masses.is_exact:
        return Limits(limits, xp.zeros_like(limits), xp.full_like(limits, np.nan), count)
    pulls = [(values <= limit).astype(shares.dtype) for limit in limits]
    if moved is not None:
        pulls = [
            pull - gain * moved[0].astype(shares.dtype) for pull, gain in zip(pulls, moved[1], strict=True)
        ]
    step = 2 * root(xp.stack([masses.noise(shares, pull) for pull in pulls]))
    below, above = steps.quantiles(p - step), steps.quantiles(p + step)
    errors = constant(xp.where(above == below, 0, (above - below) / 4))
    return Limits(limits, errors, steps.ends_within(p) / (count + 1), count)


@portable
def percentile(replicates: Array, p: Array, masses: Masses | None = None) -> Limits:
    return _quantile_limits(replicates, p, masses)


@portable
def normal(replicates: Array, estimate: Array, p: Array, masses: Masses | None = None) -> Limits:
    xp, found = namespace(replicates), Law(replicates, masses).moments(estimate)
    z = normal_quantile(p).astype(found.bias.dtype)
    if found.noise is None:
        noise = 1 - z * found.skewness + z**2 * (found.kurtosis - 1) / 4
        errors = found.standard_error * root(xp.maximum(noise, 0) / found.count)
    else:
        of_bias, of_error, of_sum = found.noise
        errors = root(xp.maximum((1 + z) * (of_bias + z * of_error) - z * of_sum, 0))
    limits = estimate - found.bias + z * found.standard_error
    return Limits(limits, constant(errors), xp.full_like(limits, np.nan), found.count)


@portable
def basic(replicates: Array, estimate: Array, p: Array, masses: Masses | None = None) -> Limits:
    found = _quantile_limits(replicates, 1 - p, masses)
    return found._replace(values=estimate - (found.values - estimate))


@portable
def pivotal(pivots: Array, estimate: Array, scale: Array, p: Array, masses: Masses | None = None) -> Limits:
    """estimate - scale * (the pivots' quantile at 1 - p)."""
    found = _quantile_limits(pivots, 1 - p, masses)
    return found._replace(values=estimate - _times(scale, found.values), errors=_times(scale, found.errors))


@portable
def symmetric(pivots: Array, estimate: Array, scale: Array, p: Array, masses: Masses | None = None) -> Limits:
    """estimate -+ scale * (a quantile of |pivots|)."""
    xp, coverage = namespace(pivots), abs(2 * p - 1)
    found = _quantile_limits(xp.abs(pivots), coverage, masses)
    half_width = _times(xp.sign(p - 0.5).astype(scale.dtype) * scale, found.values)
    tails = xp.broadcast_to(1 - coverage, half_width.shape) if masses is None else found.tails
    return Limits(estimate + half_width, _times(scale, found.errors), tails, found.count)


def _times(scale: Array, x: Array) -> Array:
    xp = namespace(scale, x)
    return scale * xp.where(scale == 0, 0, x)


@portable
def studentize(replicates: Array, estimate: Array, own_scale: Array, scales: Array) -> tuple[Array, Array]:
    """(t* - t) / s*, infinite where s* is zero and t* is not t; and how many are infinite."""
    xp, eps = namespace(replicates), np.finfo(replicates.dtype).eps
    is_zero = scales <= eps**0.5 * own_scale
    usable = xp.isfinite(replicates) & xp.isfinite(scales) & ~is_zero
    deviations = replicates - estimate
    is_tie = xp.abs(deviations) <= 4 * eps * xp.abs(estimate) + eps**0.5 * own_scale
    unbounded = xp.where(is_tie, 0, constant(deviations) * np.inf)
    pivots = xp.where(usable, deviations, 0) / xp.where(usable, scales, 1)
    pivots = xp.where(usable, pivots, xp.where(is_zero | xp.isinf(replicates), unbounded, np.nan))
    return pivots, (is_zero & xp.isinf(pivots)).sum(0)


@portable
def tie_tolerance(replicates: Array, estimate: Array) -> Array:
    """Rounding must not decide a tie, so this follows the size of the estimate.

    It follows the spread of the replicates too, for an estimate that is a small difference of large numbers.
    """
    xp, eps = namespace(replicates), np.finfo(replicates.dtype).eps
    deviations = xp.sort(xp.abs(constant(replicates[:255] - estimate)), axis=0)
    typical = xp.take_along_axis(deviations, (_count(deviations) * 0.75).astype(np.int32)[None], axis=0)[0]
    return 4 * eps * xp.abs(constant(estimate)) + np.cbrt(eps) / 8 * xp.nan_to_num(typical, posinf=0)


@portable
def share_below(replicates: Array, estimate: Array, masses: Masses | None = None) -> Array:
    """The share of replicates below the estimate. Ties count half."""
    replicates, estimate = constant(replicates), constant(estimate)
    tolerance = tie_tolerance(replicates, estimate)
    if masses is not None:
        shares, gaps = Law(replicates, masses).shares(), replicates - estimate
        return (
            sum(
                namespace(shares).where(is_low, shares, 0).sum(0)
                for is_low in (gaps < -tolerance, gaps <= tolerance)
            )
            / 2
        )
    halves: Array = sum(
        (slab - estimate < -tolerance).sum(0) + (slab - estimate <= tolerance).sum(0)
        for slab in slabs(replicates)
    )
    count = _count(replicates)
    return halves.astype(count.dtype) / (2 * count)


def bca_levels(z0: Array, acceleration: Array, p: Array) -> tuple[Array, Array]:
    """Phi(z0 + (z0 + z_p) / (1 - a (z0 + z_p))), and its derivative by Phi(z0)."""
    xp = namespace(z0, acceleration, p)
    shifted = z0 + normal_quantile(p)
    divisor = xp.maximum(1 - acceleration * shifted, 1e-3)  # past the pole the level would wrap around
    z = z0 + shifted / divisor
    return normal_cdf(z), xp.exp((z0**2 - z**2) / 2) * (1 + 1 / divisor**2)


@portable
def bca(
    replicates: Array, below: Array, acceleration: Array, p: Array, masses: Masses | None = None
) -> Limits:
    xp, half = namespace(replicates), 0.5 / _count(replicates)
    if masses is not None:
        half = xp.minimum(half, 1e-6)
    below = xp.clip(below, half, 1 - half)
    levels, gain = bca_levels(normal_quantile(below), acceleration.astype(half.dtype), p.astype(half.dtype))
    # The level is itself estimated from the replicates, through `below`, and that adds to the error.
    if masses is not None:
        middle = Steps.of(replicates, Law(replicates, masses).shares()).quantiles(below[None])
        return _weighed_limits(replicates, levels, masses, (replicates <= middle, gain))
    shared = xp.minimum(below, levels) - below * levels
    noise = levels * (1 - levels) + gain**2 * below * (1 - below) - 2 * gain * shared
    return _quantile_limits(replicates, levels, None, xp.maximum(noise, 0))
