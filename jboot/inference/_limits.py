"""The formula of each interval method, as confidence limits at given probabilities.

Each takes `(B, size)` replicates, with NaN for those that failed, and `(limits, 1)` probabilities
`p`. The parameter lies below a limit with confidence `p`.
"""

from typing import NamedTuple

import numpy as np

from jboot._arrays.portable import Array, constant, namespace, portable, root
from jboot.inference._moments import moments, slabs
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
    count = sum((~xp.isnan(slab)).sum(0) for slab in slabs(values))
    return count.astype(np.float64 if xp is np else values.dtype)


def _quantile_limits(values: Array, p: Array, noise: Array = None) -> Limits:
    """`noise` is B times the variance of the probability at which a limit falls."""
    xp, count = namespace(values), _count(values)
    p = xp.broadcast_to(p, (len(p), values.shape[1])).astype(count.dtype)
    limits, slopes = quantiles(values, count, p)
    errors = slopes * root(constant(p * (1 - p) if noise is None else noise) / count)
    return Limits(limits, errors, xp.minimum(p, 1 - p), count)


@portable
def percentile(replicates: Array, p: Array) -> Limits:
    return _quantile_limits(replicates, p)


@portable
def normal(replicates: Array, estimate: Array, p: Array) -> Limits:
    xp, found = namespace(replicates), moments(replicates, estimate)
    z = normal_quantile(p).astype(found.bias.dtype)
    noise = 1 - z * found.skewness + z**2 * (found.kurtosis - 1) / 4
    limits = estimate - found.bias + z * found.standard_error
    errors = constant(found.standard_error * root(xp.maximum(noise, 0) / found.count))
    return Limits(limits, errors, xp.full_like(limits, np.nan), found.count)


@portable
def basic(replicates: Array, estimate: Array, p: Array) -> Limits:
    found = _quantile_limits(replicates, 1 - p)
    return found._replace(values=estimate - (found.values - estimate))


@portable
def pivotal(pivots: Array, estimate: Array, scale: Array, p: Array) -> Limits:
    """estimate - scale * (the pivots' quantile at 1 - p)."""
    found = _quantile_limits(pivots, 1 - p)
    return found._replace(values=estimate - _times(scale, found.values), errors=_times(scale, found.errors))


@portable
def symmetric(pivots: Array, estimate: Array, scale: Array, p: Array) -> Limits:
    """estimate -+ scale * (a quantile of |pivots|)."""
    xp, coverage = namespace(pivots), abs(2 * p - 1)
    found = _quantile_limits(xp.abs(pivots), coverage)
    half_width = _times(xp.sign(p - 0.5).astype(scale.dtype) * scale, found.values)
    tails = xp.broadcast_to(1 - coverage, half_width.shape)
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
def share_below(replicates: Array, estimate: Array) -> Array:
    """The share of replicates below the estimate. Ties count half.

    Rounding must not decide a tie, so the tolerance follows the size of the estimate, and the
    spread of the replicates too, for an estimate that is a small difference of large numbers.
    """
    xp, eps = namespace(replicates), np.finfo(replicates.dtype).eps
    replicates, estimate = constant(replicates), constant(estimate)
    deviations = xp.sort(xp.abs(replicates[:255] - estimate), axis=0)
    typical = xp.take_along_axis(deviations, (_count(deviations) * 0.75).astype(np.int32)[None], axis=0)[0]
    tolerance = 4 * eps * xp.abs(estimate) + np.cbrt(eps) / 8 * xp.nan_to_num(typical)
    halves = sum(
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
def bca(replicates: Array, below: Array, acceleration: Array, p: Array) -> Limits:
    xp, half = namespace(replicates), 0.5 / _count(replicates)
    below = xp.clip(below, half, 1 - half)
    levels, gain = bca_levels(normal_quantile(below), acceleration.astype(half.dtype), p.astype(half.dtype))
    # The level is itself estimated from the replicates, through `below`, and that adds to the error.
    shared = xp.minimum(below, levels) - below * levels
    noise = levels * (1 - levels) + gain**2 * below * (1 - below) - 2 * gain * shared
    return _quantile_limits(replicates, levels, xp.maximum(noise, 0))
