"""Moments of `(B, size)` replicates. Values that are not finite are left out, column by column."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.portable import Array, constant, matmul, namespace, portable, root

_SLAB_CELLS = 2**19


class Moments(NamedTuple):
    count: Array
    bias: Array
    standard_error: Array
    skewness: Array
    kurtosis: Array
    """Not the excess: 3 for a normal law."""
    reach: Array
    """The distance from the estimate to the farthest replicate."""
    noise: Array = None
    """For unequal masses: the Monte Carlo variances of the bias, the standard error, and their sum."""

    @property
    def error_of_standard_error(self) -> Array:
        """Its Monte Carlo standard error, from the variance of a sample variance."""
        if self.noise is not None:
            return root(self.noise[1])
        count = namespace(self.count).maximum(self.count, 2)
        return self.standard_error * root((self.kurtosis - (count - 3) / (count - 1)) / (4 * count))


def slabs(values: Array) -> Iterator[Array]:
    """The rows in pieces, so that NumPy's temporaries stay small whatever B."""
    step = max(1, _SLAB_CELLS // values.shape[1]) if isinstance(values, np.ndarray) else len(values)
    return (values[start : start + step] for start in range(0, len(values), step))


def _deviations(values: Array, estimate: Array, bias: Array = 0) -> Iterator[tuple[Array, Array]]:
    """For each slab, the deviations (zero where failed) and which are usable."""
    xp = namespace(values)
    for slab in slabs(values):
        usable = xp.isfinite(slab)
        wide = slab.astype(np.float64, copy=False) if xp is np else slab
        yield xp.where(usable, xp.where(usable, wide, 0) - estimate - bias, 0), usable


def _column_sums(pieces: Iterator[tuple[Array, Array]], terms: Callable[..., tuple[Array, ...]]) -> list[Any]:
    sums = ([term.sum(0) for term in terms(*piece)] for piece in pieces)
    return [sum(parts) for parts in zip(*sums, strict=True)]


@portable
def moments(values: Array, estimate: Array) -> Moments:
    xp = namespace(values)
    total, count = _column_sums(_deviations(values, estimate), lambda d, usable: (d, usable))
    count = count.astype(total.dtype)
    bias = xp.where(xp.isfinite(estimate), total / count, np.nan)
    reach = constant(xp.stack([xp.abs(d).max(0) for d, _ in _deviations(values, estimate)]).max(0))
    unit = xp.where(reach > 0, reach, 1)  # keeps the fourth powers in range

    def powers(d: Array, _: Array) -> tuple[Array, ...]:
        scaled = d / unit
        square = scaled * scaled
        return square, square * scaled, square * square

    m2, m3, m4 = (s / count for s in _column_sums(_deviations(values, estimate, bias), powers))
    standard_error = xp.where(count > 1, unit * root(m2 * count / xp.maximum(count - 1, 1)), np.nan)
    m2 = xp.where(m2 == 0, 1, m2)
    return Moments(count, bias, standard_error, m3 / m2**1.5, xp.maximum(m4 / m2**2, 1), reach)


@portable
def covariance(values: Array, estimate: Array) -> Array:
    """Each pair of columns uses the replicates in which both are finite."""
    products = pairs = 0
    for deviations, usable in _deviations(values, estimate, moments(values, estimate).bias):
        present = usable.astype(deviations.dtype)
        products, pairs = products + matmul(deviations.T, deviations), pairs + matmul(present.T, present)
    return namespace(values).where(pairs > 1, products / (pairs - 1), np.nan)
