"""The bootstrap's law of the estimate: replicates as the scheme says that they should be read."""

from typing import NamedTuple

import numpy as np

from jboot._arrays.portable import Array, is_traced, namespace, portable
from jboot.inference import _masses, _moments
from jboot.inference._masses import Masses, masses_of
from jboot.schemes._traits import Traits


class Law(NamedTuple):
    values: Array
    """`(B, size)`."""
    masses: Masses | None = None
    """`None` if all the values count alike, and are a random sample."""

    def moments(self, estimate: Array) -> _moments.Moments:
        if self.masses is None:
            return _moments.moments(self.values, estimate)
        return _masses.moments(self.values, estimate, self.masses)

    def covariance(self, estimate: Array) -> Array:
        if self.masses is None:
            return _moments.covariance(self.values, estimate)
        return _masses.covariance(self.values, estimate, self.masses)

    def shares(self) -> Array:
        """`(B, size)` masses, which add up to 1 over each column's values that are not NaN."""
        xp = namespace(self.values)
        masses = self.masses or Masses(
            np.ones(len(self.values), float if xp is np else self.values.dtype), False
        )
        return masses.among(~xp.isnan(self.values))


def law_of(replicates: Array, estimate: Array, log_masses: Array | None, traits: Traits) -> Law:
    if traits.is_recentred:
        replicates = _recentred(replicates, estimate)
    if traits.stretch != 1 or traits.is_mirrored:
        replicates = stretched(replicates, estimate, traits.stretch, is_mirrored=traits.is_mirrored)
    if log_masses is None and traits.is_exact:
        log_masses = namespace(replicates).zeros_like(replicates[:, 0])
    if log_masses is None:
        return Law(replicates)
    masses = masses_of(log_masses, is_exact=traits.is_exact)
    if is_traced(replicates):
        masses = Masses(masses.values.astype(replicates.dtype), masses.is_exact)
    return Law(replicates, masses)


@portable
def _recentred(replicates: Array, estimate: Array) -> Array:
    return replicates - _moments.moments(replicates, estimate).bias.astype(replicates.dtype)


@portable
def stretched(replicates: Array, estimate: Array, stretch: float, *, is_mirrored: bool = False) -> Array:
    errors = stretch * (replicates - estimate)
    return estimate + (namespace(errors).concatenate([errors, -errors]) if is_mirrored else errors)


def finite_part(law: Law) -> Law:
    """With NaN for each infinity, for a summary that rests on moments."""
    xp = namespace(law.values)
    return law._replace(values=xp.where(xp.isfinite(law.values), law.values, np.nan))
