"""Covariance, Pearson's correlation, and the ratio of means."""

from collections.abc import Sequence
from typing import Any

from jax.tree_util import Partial

from jboot._arrays.portable import Array, matmul, namespace
from jboot._arrays.trees import Layout, Slot, Structure, flatten
from jboot.stats._builtin import Means, Paired, Recipe, Term, harmless, plain_means, square
from jboot.stats._ddof import PairedWithDdof
from jboot.stats._moments import over, scale_of, spread, unbias


def _scatter(columns: Array, w: Array) -> Array:
    """The matrix of covariances with divisor `w.sum()`. A constant column gets exactly zero."""
    xp = namespace(columns, w)
    w = w.astype(columns.dtype)
    columns, share = harmless(columns, w), w / w.sum()
    means = matmul(columns, share)
    deviations = columns - means[:, None]
    matrix = matmul(deviations * share, deviations.T)
    varies = spread(means, xp.diagonal(matrix) + means**2) != 0
    return xp.where((varies[:, None] & varies) | xp.isnan(matrix), matrix, 0)


def _covariance(columns: Array, centre: Array, ddof: float) -> Any:
    columns = columns - centre[:, None]
    if len(columns) > 2:  # the products of all pairs would outgrow the data
        return Partial(_covariance_matrix, columns, ddof)
    x, y = columns
    return Means(namespace(columns).stack([x, y, x * y]), Partial(_finish_covariance, ddof))


def _covariance_matrix(columns: Array, ddof: float, w: Array) -> Array:
    return unbias(_scatter(columns, w), w.astype(columns.dtype).sum(), ddof).ravel()


def _finish_covariance(ddof: float, means: Array, total: Array) -> Array:
    x, y, xy = namespace(means).split(means, 3, axis=-1)
    return unbias(xy - x * y, total, ddof)


def _correlation(columns: Array, centre: Array) -> Any:
    columns = (columns - centre[:, None]) / scale_of(columns, centre)[:, None]
    if len(columns) > 2:
        return Partial(correlation_matrix, columns)
    x, y = columns
    return Means(namespace(columns).stack([x, y, x * x, y * y, x * y]), Partial(_finish_correlation))


def correlation_matrix(columns: Array, w: Array) -> Array:
    matrix = _scatter(columns, w)
    variances = namespace(matrix).diagonal(matrix)
    return _normalise(matrix, variances[:, None], variances).ravel()


def _finish_correlation(means: Array, _: Array) -> Array:
    x, y, xx, yy, xy = namespace(means).split(means, 5, axis=-1)
    return _normalise(xy - x * y, spread(x, xx), spread(y, yy))


def _normalise(covariance: Array, variance_x: Array, variance_y: Array) -> Array:
    xp = namespace(covariance)
    return xp.clip(over(covariance, xp.sqrt(variance_x * variance_y)), -1, 1)


def _ratio(columns: Array, _: Array) -> Means:
    # Not centred, so that a denominator of zeros sums to exactly zero.
    return Means(columns, Partial(_finish_ratio))


def _finish_ratio(means: Array, _: Array) -> Array:
    return means[..., :1] / means[..., 1:]


class _Ratio(Paired):
    def _arrange(self, tree: Any, *, merge: bool = False) -> Recipe:
        blocks = flatten(tree)[0]
        if [(block.sample, block.slot.size) for block in blocks] != [(0, 1), (1, 1)]:
            return super()._arrange(tree)
        terms = [Term(block, Partial(_plain_mean)) for block in blocks]
        return Recipe(terms, Layout(Structure(), (Slot(()),)), _quotient)


def _plain_mean(columns: Array, _: Array) -> Means:
    return plain_means(columns)


def _quotient(values: Sequence[Array]) -> Array:
    return values[0] / values[1]


covariance = PairedWithDdof(
    "covariance",
    "The covariance of two columns, or the matrix for more. Like `np.cov`, it has `ddof=1` by default.",
    Partial(_covariance, ddof=1.0),
    square,
)
correlation = Paired(
    "correlation",
    "Pearson's correlation of two columns, or the matrix for more.",
    Partial(_correlation),
    square,
)
ratio = _Ratio(
    "ratio",
    "The mean of the first column over the mean of the second, or of one `Independent` sample over another.",
    Partial(_ratio),
)
