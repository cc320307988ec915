"""Moments of each column, from means of the powers of centred values."""

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.portable import Array, constant, namespace, root
from jboot.stats._builtin import Columnwise, Means
from jboot.stats._ddof import ColumnwiseWithDdof


def spread(mean: Array, mean_square: Array) -> Array:
    """A variance from raw moments. What is only rounding error becomes exactly zero."""
    variance = mean_square - mean**2
    noise = 16 * np.finfo(variance.dtype).eps * mean_square
    return namespace(variance).where(variance <= noise, 0, variance)


def unbias(moment: Array, total: Array, ddof: float) -> Array:
    """Change the divisor from the total weight to that less `ddof`."""
    return moment * namespace(total).where(total > ddof, total / (total - ddof), np.nan)


def _powers(columns: Array, centre: Array, highest: int) -> Array:
    deviations = columns - centre[:, None]
    powers = [deviations]
    while len(powers) < highest:
        powers.append(powers[-1] * deviations)
    return namespace(deviations).concatenate(powers)


def _mean(columns: Array, centre: Array) -> Means:
    return Means(columns - centre[:, None], Partial(_finish_mean, centre))


def _finish_mean(centre: Array, means: Array, _: Array) -> Array:
    return centre + means


def _variance(columns: Array, centre: Array, ddof: float) -> Means:
    return Means(_powers(columns, centre, 2), Partial(_finish_variance, ddof))


def _finish_variance(ddof: float, means: Array, total: Array) -> Array:
    return unbias(spread(*namespace(means).split(means, 2, axis=-1)), total, ddof)


def _std(columns: Array, centre: Array, ddof: float) -> Means:
    return Means(_powers(columns, centre, 2), Partial(_finish_std, ddof))


def _finish_std(ddof: float, means: Array, total: Array) -> Array:
    return root(_finish_variance(ddof, means, total))


def _standardised_powers(columns: Array, centre: Array, highest: int) -> Array:
    """Powers that cannot overflow, for the statistics that ignore scale."""
    scale = scale_of(columns, centre)
    return _powers((columns - centre[:, None]) / scale[:, None], centre * 0, highest)


def scale_of(columns: Array, centre: Array) -> Array:
    """A power of two near each column's mean deviation, so that dividing by it is exact."""
    xp = namespace(columns, centre)
    deviations = xp.abs(constant(columns) - centre[:, None])
    _, exponent = xp.frexp(xp.where(xp.isfinite(deviations), deviations, 0).mean(-1))
    return xp.ldexp(xp.ones_like(centre), exponent)


def _skewness(columns: Array, centre: Array) -> Means:
    return Means(_standardised_powers(columns, centre, 3), Partial(_finish_skewness))


def _finish_skewness(means: Array, _: Array) -> Array:
    m1, m2, m3 = namespace(means).split(means, 3, axis=-1)
    return over(m3 - 3 * m1 * m2 + 2 * m1**3, spread(m1, m2) ** 1.5)


def _kurtosis(columns: Array, centre: Array) -> Means:
    return Means(_standardised_powers(columns, centre, 4), Partial(_finish_kurtosis))


def _finish_kurtosis(means: Array, _: Array) -> Array:
    m1, m2, m3, m4 = namespace(means).split(means, 4, axis=-1)
    return over(m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4, spread(m1, m2) ** 2) - 3


def over(numerator: Array, denominator: Array) -> Array:
    """A quotient that is NaN, not rounding error over zero, when a column is constant."""
    return namespace(numerator, denominator).where(denominator == 0, np.nan, numerator / denominator)


mean = Columnwise("mean", "The mean of each column.", Partial(_mean))
variance = ColumnwiseWithDdof(
    "variance",
    "The variance of each column, as `np.var`. `variance(ddof=1)` divides by n - 1.",
    Partial(_variance, ddof=0.0),
)
std = ColumnwiseWithDdof(
    "std",
    "The standard deviation of each column, as `np.std`. `std(ddof=1)` divides by n - 1.",
    Partial(_std, ddof=0.0),
)
skewness = Columnwise("skewness", "The skewness of each column, as `scipy.stats.skew`.", Partial(_skewness))
kurtosis = Columnwise(
    "kurtosis", "The excess kurtosis of each column, as `scipy.stats.kurtosis`.", Partial(_kurtosis)
)
