"""How a resample becomes new errors, and what that implies for BCa.

To first order a statistic moves by sum(pull * errors). If that has the variance V and the third
cumulant K, and its covariance with the estimate of V is C, the acceleration that makes BCa agree with
a studentized interval to second order is (C / 2 - K / 3) / V**1.5.
"""

from typing import Any

import numpy as np

from jboot._arrays.checks import check_memory
from jboot._arrays.portable import Array, constant, namespace, portable, record, take
from jboot.inference._influence import acceleration_of
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples


@record
class Multiplied:
    sizes: Array

    def errors(self, plan: Plan, resamples: Resamples) -> Array:
        return self.sizes * plan.row_weights(resamples.counts)

    def acceleration(self, plan: Any, pulls: Array) -> Array:
        """`pulls` is `(rows, size)`. Each unit estimates its own variance, so C equals K."""
        return plan.third_moment * acceleration_of(plan.by_unit(pulls * self.sizes[:, None]))


@record
class Shuffled:
    pool: Array
    """`(units, rows in a unit)` centred residuals, on the scale of a weight of 1."""
    scales: Array
    places: Array | None
    """With clusters, where each row stands in the pool."""

    @classmethod
    def of(cls, plan: Plan, residuals: Array, w: Array) -> "Shuffled":
        places = None if plan.clusters is None else np.argsort(plan.clusters.members).astype(np.int32)
        return cls(*_pool(plan, residuals, w), places)

    def errors(self, plan: Plan, resamples: Resamples) -> Array:
        drawn = take(self.pool, resamples.picks).reshape(len(resamples.picks), -1)
        return self.scales * (drawn if self.places is None else take(drawn, self.places, axis=1))

    def acceleration(self, plan: Plan, pulls: Array) -> Array:
        xp = namespace(self.pool, pulls)
        pulls = _by_unit(plan, pulls * self.scales[:, None])
        largest = constant(xp.abs(pulls).max((0, 1)) * xp.abs(self.pool).max())
        pulls, ones = pulls / xp.where(largest > 0, largest, 1), xp.ones_like(self.pool[:, 0])
        strata = plan.stratum_of_each()
        # For each unit's errors, the mean over the positions of its stratum of a power of the move.
        if plan.clusters is None:
            m1, m2, m3 = (plan.stratum_means(pulls[:, 0] ** k, ones) * self.pool**k for k in (1, 2, 3))
        else:
            check_memory(
                24 * plan.capacity**2 * pulls.shape[-1], "BCa for so many clusters", "use method='bc'"
            )
            shares = (strata[:, None] == strata).astype(ones.dtype)
            moves, shares = xp.einsum("vm,ums->vus", self.pool, pulls), shares / shares.sum(1, keepdims=True)
            m1, m2, m3 = ((shares[..., None] * moves**k).sum(1) for k in (1, 2, 3))
        return (m1 * m2 / 2 - m3 / 3).sum(0) / xp.where(m2.sum(0) > 0, m2.sum(0), 1) ** 1.5


def _by_unit(plan: Plan, values: Array) -> Array:
    ordered = values if plan.clusters is None else take(values, plan.clusters.members)
    return ordered.reshape(plan.capacity, -1, *values.shape[1:])


@portable
def _pool(plan: Plan, residuals: Array, w: Array) -> tuple[Array, Array]:
    xp = namespace(residuals, w)
    scales = 1 / xp.sqrt(w)
    # A traced weight of zero could not be dropped, and its row has no error to give.
    pool = _by_unit(plan, xp.where(w == 0, np.nan, residuals / scales))
    return plan.centre(pool, xp.ones_like(pool[:, 0])), scales
