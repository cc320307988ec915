"""The level at which separate intervals hold all at once (Davison and Hinkley 1997, section 4.2.4)."""

import jax
import numpy as np

from jboot._arrays.portable import Array, constant, namespace, portable
from jboot.inference._law import Law
from jboot.inference._masses import Steps


@portable
def joint_level(law: Law, level: float, *, tails: str) -> Array:
    """The level whose limits leave out, in any of its values, only 1 - `level` of the replicates.

    Limits cut off the "low" or "high" tail, or "both". Ranks, unlike a largest t, need no common shape of
    the values' laws. Bonferroni's level is the ceiling, and is what too few replicates lead to.
    """
    xp, values, shares = namespace(law.values), constant(law.values), law.shares()
    steps = Steps.of(values, shares)
    if xp is np:
        below = np.stack(list(map(_midrank, values.T, steps.ordered.T, steps.cumulative.T)), axis=1)
    else:
        below = jax.vmap(_midrank, 1, 1)(values, steps.ordered, steps.cumulative)
    needed = {"low": 1 - below, "high": below, "both": xp.abs(2 * below - 1)}[tails]
    needed = xp.where(xp.isnan(values), 0, needed).max(1, keepdims=True)
    worst = Law(xp.where(xp.isnan(values).all(1, keepdims=True), np.nan, needed), law.masses)
    found = Steps.of(worst.values, worst.shares()).quantiles(xp.full((1, 1), level, shares.dtype))[0]
    ceiling = 1 - (1 - level) / values.shape[1]
    is_resolved = (1 - found) * len(values) > 2
    return xp.where(is_resolved, xp.clip(found, level, ceiling), ceiling)


def _midrank(values: Array, ordered: Array, cumulative: Array) -> Array:
    xp = namespace(values)
    running = xp.concatenate([xp.zeros_like(cumulative[:1]), cumulative])
    return sum(running[xp.searchsorted(ordered, values, side)] for side in ("left", "right")) / 2
