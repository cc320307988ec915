"""Schemes that give each unit a random weight of its own: Poisson and Bayesian."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import STATIC, Array, record
from jboot._arrays.samples import Sample
from jboot._random import random_words
from jboot.schemes._multinomial import poisson_counts, poisson_cuts, unfused
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import Scheme
from jboot.schemes._traits import Traits


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Poisson(Scheme):
    """Take each row a Poisson(1) number of times, whatever the others do (Hanley and MacGibbon 2006).

    A resample's size varies, and it is empty with chance exp(-n). The arguments are those of `IID`.
    """

    clusters: Any = None
    weights: Any = None

    def _plan(self, sample: Sample, values: dict[str, Array]) -> Plan:
        return PoissonPlan.over(super()._plan(sample, values))


@record
class PoissonPlan(Variant):
    padded = Plan.padded

    @property
    def traits(self) -> Traits:
        rows = "counts" if self.clusters is None else None
        return Traits("Poisson bootstrap", rows=rows, nests=False)

    def draw(self, seeds: Array) -> Resamples:
        counts = poisson_counts(seeds, poisson_cuts(math.inf), self.n_units, self.capacity)
        return Resamples(counts=counts.astype(jnp.int32))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Bayesian(Scheme):
    """Give the rows flat Dirichlet weights, scaled to average 1 (Rubin 1981).

    No row is ever left out, so a small group cannot go missing. The replicates are draws from a
    posterior, and need a weighted statistic. The arguments are those of `IID`.
    """

    strata: Any = None
    clusters: Any = None
    weights: Any = None

    def _plan(self, sample: Sample, values: dict[str, Array]) -> Plan:
        return DirichletPlan.over(super()._plan(sample, values))


_BAYESIAN = Traits(
    "Bayesian bootstrap",
    "percentile",
    ("normal", "basic", "percentile", "symmetric"),
    "its replicates are a posterior, whose skewness is not that of a sampling law",
    rows=None,
    nests=False,
    omits_units=False,
)


@record
class DirichletPlan(Variant):
    dtype: np.dtype = dataclasses.field(default=np.dtype(np.float32), metadata=STATIC)

    padded = Plan.padded

    @property
    def traits(self) -> Traits:
        return _BAYESIAN

    def astype(self, dtype: np.dtype) -> Plan:
        return dataclasses.replace(Plan.astype(self, dtype), dtype=dtype)  # type: ignore[call-arg]

    def draw(self, seeds: jax.Array) -> Resamples:
        real = self.whole().astype(self.dtype)

        def exponentials() -> jax.Array:
            words, _ = random_words(seeds, lax.iota(jnp.int32, self.capacity))
            # Just under 1 at most, so that no weight is zero.
            return -jnp.log(
                (words.astype(self.dtype) + 0.5) * (2.0**-32 * (1 - np.finfo(self.dtype).eps.item()))
            )

        draws = unfused(exponentials, (len(seeds), self.capacity), self.dtype)
        counts = jax.vmap(lambda own: own * real / self.stratum_means(own, real))(draws)
        return Resamples(counts=counts, total=self.n_units)
