"""The smoothed bootstrap."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import check_flag, check_positive
from jboot._arrays.portable import Array, is_traced, matmul, namespace, portable, root, take
from jboot._arrays.samples import Sample
from jboot._random import standard_normals, uniform_indices
from jboot.schemes._plan import Plan
from jboot.schemes._scheme import Scheme
from jboot.schemes._simulation import SimulationPlan, as_matrix, each_apart, real_columns
from jboot.schemes._traits import Traits

_TRAITS = Traits(
    "Smoothed bootstrap",
    "percentile",
    ("normal", "basic", "percentile", "studentized", "symmetric", "symmetric-t"),
    "smoothing moves the statistic, so the replicates show its spread but not its bias",
    is_recentred=True,
    omits_units=False,
)


@dataclasses.dataclass(frozen=True, eq=False)
class Smoothed(Scheme):
    """Draw rows with replacement, and add normal noise (Silverman and Young 1987). It helps quantiles.

    Smoothing also moves the statistic, so summaries first move the replicates' mean to the estimate.

    Args:
        bandwidth: The noise's standard deviation as a share of each column's, by default Silverman's
            (4 / (n (d + 2)))**(1 / (d + 4)) for d columns, and less where the quartiles show a narrower
            core. The noise has the columns' correlations.
        shrink: Whether to pull the result towards the mean, so that it keeps the sample's variance.
    """

    bandwidth: Any = None
    _: dataclasses.KW_ONLY
    shrink: bool = True

    _leaves: ClassVar = ("bandwidth",)
    _reweighs: ClassVar = False

    def __post_init__(self) -> None:
        check_flag(self.shrink, "shrink")
        if self.bandwidth is not None and not is_traced(self.bandwidth):
            check_positive(self.bandwidth, "bandwidth")

    def _together(
        self, samples: Sequence[Sample], plans: Sequence[Plan], independent: bool, count: int
    ) -> Sequence[Plan]:
        for sample in samples:
            if sample.unusable_columns():
                raise TypeError(f"Smoothed adds noise to every column, but {sample.name} has text or dates")
        places = [real_columns(sample, "Smoothed") for sample in samples]
        bandwidths = [_silverman(sample) if self.bandwidth is None else self.bandwidth for sample in samples]
        # A scalar would become part of the program, and each sample would then be compiled for afresh.
        makers = [functools.partial(self._smoothed, bandwidth=namespace(b).reshape(b, 1)) for b in bandwidths]
        return SimulationPlan.of(plans, functools.partial(each_apart, makers, places), _TRAITS)

    def _smoothed(self, seed: Array, x: Array, bandwidth: Array) -> Array:
        n, d = x.shape
        bandwidth, centre = jnp.asarray(bandwidth, x.dtype), x.mean(0)
        picks = uniform_indices(seed, jnp.arange(n, dtype=jnp.int32), np.int32(n), n)[0]
        noise = standard_normals(seed, -1 - jnp.arange(x.size, dtype=jnp.int32), x.dtype).reshape(n, d)
        drawn = take(x - centre, picks) + bandwidth * matmul(noise, _covariance_root(x - centre))
        return centre + (drawn / jnp.sqrt(1 + bandwidth**2) if self.shrink else drawn)


def _silverman(sample: Sample) -> Array:
    columns = [column.values for column in sample.usable_columns()]
    return _rule_of_thumb(as_matrix(columns, sample.measured()))


@portable
def _rule_of_thumb(x: Array) -> Array:
    xp, (n, d) = namespace(x), x.shape
    core = (xp.quantile(x, 0.75, axis=0) - xp.quantile(x, 0.25, axis=0)) / 1.349
    share = xp.where(core > 0, core / xp.where(core > 0, root(x.var(0)), 1), 1)
    return (4 / (n * (d + 2))) ** (1 / (d + 4)) * xp.minimum(share.min(), 1)


def _covariance_root(deviations: Array) -> Array:
    n, d = deviations.shape
    spreads = root((deviations**2).mean(0))
    if d == 1:
        return spreads[None]
    scaled = deviations / jnp.where(spreads == 0, 1, spreads)
    jitter = 16 * d * np.finfo(scaled.dtype).eps * np.eye(d, dtype=scaled.dtype)  # columns may be collinear
    return jnp.linalg.cholesky(matmul(scaled.T, scaled) / n + jitter).T * spreads
