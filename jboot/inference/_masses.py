"""Summaries of `(B, size)` replicates that count unequally, as after enumeration or importance sampling."""

import dataclasses

import numpy as np

from jboot._arrays.portable import STATIC, Array, constant, matmul, namespace, portable, record, root
from jboot.inference._moments import Moments

_NEWTON_STEPS = 24


@record
class Masses:
    values: Array
    """`(B,)`, adding up to 1."""
    is_exact: bool = dataclasses.field(metadata=STATIC)

    def among(self, usable: Array) -> Array:
        """`(B, size)` masses that add up to 1 over the usable replicates of each column."""
        kept = namespace(self.values, usable).where(usable, self.values[:, None], 0)
        return kept / kept.sum(0)

    def noise(self, shares: Array, g: Array) -> Array:
        """The Monte Carlo variance of `(shares * g).sum(0)`, allowing for how the masses were scaled."""
        xp, g, squares = namespace(shares, g), constant(g).astype(shares.dtype), shares**2
        if self.is_exact:
            return xp.zeros_like(shares[0])
        g = g - (squares * g).sum(0) / squares.sum(0)
        return xp.maximum((squares * g**2).sum(0) - (shares * g).sum(0) ** 2 / len(g), 0)


@portable
def masses_of(logarithms: Array, *, is_exact: bool) -> Masses:
    """Importance weights w become w / (B (1 + k w)), with the k that makes them add up to 1.

    Dividing by their sum would carry the noise of the few large weights into the tail that was favoured.
    """
    xp = namespace(logarithms)
    logarithms = logarithms.astype(np.float64) if xp is np else logarithms
    if is_exact:
        values = xp.exp(logarithms - logarithms.max())
        return Masses(values / values.sum(), True)
    inverses = xp.exp(xp.minimum(-logarithms, 80))
    gaps, shift = len(inverses) * (inverses - inverses.min()), 1.0
    for _ in range(_NEWTON_STEPS):  # on 1 / sum, which is concave, so that no step overshoots
        values = 1 / (gaps + shift)
        shift += values.sum() * (values.sum() - 1) / (values**2).sum()
    return Masses(values / values.sum(), False)


def _deviations(values: Array, estimate: Array, masses: Masses) -> tuple[Array, Array]:
    xp = namespace(values, masses.values)
    usable = xp.isfinite(values)
    shares = masses.among(usable)
    return xp.where(usable, xp.where(usable, values, 0).astype(shares.dtype) - estimate, 0), shares


@portable
def moments(values: Array, estimate: Array, masses: Masses) -> Moments:
    xp, (deviations, shares) = namespace(values, masses.values), _deviations(values, estimate, masses)
    bias, reach = (shares * deviations).sum(0), constant(xp.abs(deviations).max(0))
    unit = xp.where(reach > 0, reach, 1)
    scaled = (deviations - bias) / unit
    squares = scaled * scaled
    m2, m3, m4 = ((shares * power).sum(0) for power in (squares, squares * scaled, squares * squares))
    safe = xp.where(m2 == 0, 1, m2)
    pull = squares / (2 * xp.sqrt(safe))  # of each replicate on the standard error
    noise = xp.stack([masses.noise(shares, g) for g in (scaled, pull, scaled + pull)]) * unit**2
    count = xp.isfinite(values).sum(0).astype(bias.dtype)
    return Moments(count, bias, unit * root(m2), m3 / safe**1.5, m4 / safe**2, reach, noise)


@portable
def covariance(values: Array, estimate: Array, masses: Masses) -> Array:
    xp, (deviations, shares) = namespace(values, masses.values), _deviations(values, estimate, masses)
    present = xp.isfinite(values).astype(shares.dtype)
    centred, each = (deviations - (shares * deviations).sum(0)) * present, masses.values[:, None]
    return matmul((centred * each).T, centred) / matmul((present * each).T, present)


@record
class Steps:
    """The cdf of each column. NaNs are left out."""

    ordered: Array
    cumulative: Array
    count: Array

    @classmethod
    def of(cls, values: Array, shares: Array) -> "Steps":
        xp = namespace(values, shares)
        order = xp.argsort(constant(values), axis=0)
        ordered, masses = (xp.take_along_axis(array, order, axis=0) for array in (values, shares))
        return cls(ordered, masses.cumsum(0), (~xp.isnan(values)).sum(0))

    def quantiles(self, p: Array) -> Array:
        """The least values at which the cdf reaches the `(levels, size)` probabilities."""
        xp, slack = namespace(self.ordered, p), 1 - float(np.finfo(self.cumulative.dtype).eps) ** 0.75
        ranks = xp.stack([(self.cumulative < level * slack).sum(0) for level in p])
        found = xp.take_along_axis(self.ordered, xp.clip(ranks, 0, xp.maximum(self.count - 1, 0)), axis=0)
        return xp.where(xp.isnan(p), np.nan, found)

    def ends_within(self, p: Array) -> Array:
        """How many times the mass of the nearer extreme replicate fits beyond each quantile."""
        xp = namespace(self.cumulative, p)
        last = 1 - xp.take_along_axis(self.cumulative, xp.maximum(self.count - 2, 0)[None], axis=0)
        return xp.minimum(p / self.cumulative[0], (1 - p) / xp.abs(last))
