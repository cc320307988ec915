"""The sieve bootstrap: a long autoregression stands in for the series' own dependence."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.checks import check_count
from jboot._arrays.portable import Array, is_traced, matmul, namespace, take
from jboot._arrays.samples import Sample
from jboot._random import uniform_indices
from jboot.schemes._block_length import series_of
from jboot.schemes._plan import Plan
from jboot.schemes._scheme import SerialScheme
from jboot.schemes._simulation import SimulationPlan, each_apart, real_columns
from jboot.schemes._traits import UNACCELERATED, Traits

_BURN_IN = 100
_MOST_COEFFICIENTS = 256
"""In the equation of one column."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sieve(SerialScheme):
    """Fit an autoregression, and run it on its own resampled residuals (Bühlmann 1997).

    It suits linear series, whose resamples then have no seams. Several columns get a vector autoregression.
    The fit is by the Yule-Walker equations, so it is always stationary.

    Args:
        order: How many lags. By default AIC chooses, from up to 10 log10(n).
    """

    order: int | None = None

    _reweighs: ClassVar = False

    def __post_init__(self) -> None:
        if self.order is not None:
            check_count(self.order, "order", least=0)

    def _together(
        self, samples: Sequence[Sample], plans: Sequence[Plan], independent: bool, count: int
    ) -> Sequence[Plan]:
        places, orders = (
            [real_columns(sample, "Sieve") for sample in samples],
            list(map(self._order, samples)),
        )
        traits = Traits(
            f"Sieve bootstrap (order {' and '.join(map(str, orders))})",
            "basic",
            UNACCELERATED,
            "the acceleration is derived for independent rows",
            is_serial=True,
            omits_units=False,
        )
        makers = [functools.partial(_series, order=order) for order in orders]
        return SimulationPlan.of(plans, functools.partial(each_apart, makers, places), traits)

    def _order(self, sample: Sample) -> int:
        n, columns = len(sample), sample.usable_columns()
        width = sum(columns[place].values.size for place in sample.measured()) // n
        most = min((n - 2) // (2 * width + 1), _MOST_COEFFICIENTS // width)
        if self.order is not None and self.order > most:
            raise ValueError(f"order={self.order} is too high for {sample.name}, whose size allows {most}")
        if is_traced(sample):
            if self.order is None:
                raise TypeError("the order of a sieve cannot be chosen from traced data; pass an order")
            return self.order
        x = series_of(sample, "a sieve").T
        if not np.ptp(x, axis=0).all():
            raise ValueError(f"a column of {sample.name} has zero variance, so it has no autoregression")
        covariances = _covariances(_standardised(x)[0], min(most, int(10 * math.log10(n))))
        if np.linalg.eigvalsh(covariances[0])[0] < 1e-10:
            raise ValueError(f"the columns of {sample.name} are collinear; leave one out")

        def criterion(order: int) -> float:
            own = covariances[: order + 1]
            noise = own[0] - own[1:].reshape(-1, width).T @ _coefficients(own)
            return n * np.linalg.slogdet(noise)[1] + 2 * order * width**2

        return min(range(len(covariances)), key=criterion) if self.order is None else self.order


def _standardised(x: Array) -> tuple[Array, Array, Array]:
    centre, spread = x.mean(0), x.std(0)
    return (x - centre) / spread, centre, spread


def _covariances(z: Array, order: int) -> Array:
    """`(lags, columns, columns)`: at lag k, that of z[t - k] with z[t]."""
    return namespace(z).stack([matmul(z[: len(z) - k].T, z[k:]) for k in range(order + 1)]) / len(z)


def _coefficients(covariances: Array) -> Array:
    """`(order * columns, columns)`: they multiply the earlier rows, laid flat with the latest first."""
    xp, order, width = namespace(covariances), len(covariances) - 1, covariances.shape[1]
    both = xp.concatenate([covariances[:0:-1].swapaxes(1, 2), covariances])
    blocks = both[order + np.subtract.outer(np.arange(order), np.arange(order))]
    return xp.linalg.solve(
        blocks.swapaxes(1, 2).reshape((order * width,) * 2), covariances[1:].reshape(-1, width)
    )


def _series(seed: Array, x: Array, order: int) -> Array:
    z, centre, spread = _standardised(x)
    n, width = z.shape
    picks = uniform_indices(seed, jnp.arange(n + _BURN_IN, dtype=jnp.int32), np.int32(n - order), n)[0]
    if not order:
        return take(x, picks[:n])
    coefficients = _coefficients(_covariances(z, order))
    earlier = jnp.concatenate([z[order - k : n - k] for k in range(1, order + 1)], axis=1)
    residuals = z[order:] - matmul(earlier, coefficients)

    def step(state: Array, error: Array) -> tuple[Array, Array]:
        row = (state[:, None] * coefficients).sum(0) + error
        return jnp.concatenate([row, state[:-width]]), row

    # A start from observed rows is nearly stationary already, however slowly the series forgets.
    _, rows = lax.scan(step, take(earlier, picks[0]), take(residuals - residuals.mean(0), picks[1:]))
    return centre + spread * rows[-n:]
