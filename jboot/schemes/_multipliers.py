"""Independent multipliers of mean 0 and variance 1, one for each unit."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import STATIC, record
from jboot._random import random_words, standard_normals
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Variant
from jboot.schemes._resamples import Resamples

_GOLDEN = (1 + math.sqrt(5)) / 2

DISCRETE_LAWS = {
    "rademacher": ((-1.0, 1.0), (1 / 2,) * 2),
    "mammen": ((1 - _GOLDEN, _GOLDEN), (_GOLDEN / math.sqrt(5), 1 - _GOLDEN / math.sqrt(5))),
    "webb": (tuple(math.copysign(math.sqrt(abs(k) / 2), k) for k in (-3, -2, -1, 1, 2, 3)), (1 / 6,) * 6),
}
"""The values of each, and their chances."""
LAWS = (*DISCRETE_LAWS, "normal")


@record
class MultiplierPlan(Variant):
    """A plan whose "counts" are multipliers."""

    law: str = dataclasses.field(default="normal", metadata=STATIC)
    dtype: np.dtype = dataclasses.field(default=np.dtype(np.float32), metadata=STATIC)

    @property
    def third_moment(self) -> float:
        return float(self.law == "mammen")

    def draw(self, seeds: jax.Array) -> Resamples:
        return Resamples(
            counts=unfused(lambda: self._multipliers(seeds), (len(seeds), self.capacity), self.dtype)
        )

    def _multipliers(self, seeds: jax.Array) -> jax.Array:
        units = lax.iota(jnp.int32, self.capacity)
        if self.law == "normal":
            return standard_normals(seeds, units, self.dtype)
        words, _ = random_words(seeds, units)
        values, chances = DISCRETE_LAWS[self.law]
        multipliers = jnp.full(words.shape, values[0], self.dtype)
        for value, below in zip(values[1:], np.cumsum(chances), strict=False):
            multipliers = jnp.where(words >= np.uint32(round(below * 2**32)), value, multipliers)
        return multipliers
