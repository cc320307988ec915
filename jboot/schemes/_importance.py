"""Importance resampling."""

import dataclasses
from typing import Any, ClassVar

import numpy as np
import scipy.special

from jboot._arrays.checks import check_share
from jboot._arrays.labels import check_weights, read_column
from jboot._arrays.portable import Array, is_traced, namespace, record, take
from jboot._arrays.samples import Independent, Sample
from jboot._random import random_words
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._resamples import Resamples
from jboot.schemes._scheme import Scheme
from jboot.schemes._traits import Traits

_UNKNOWN = "{} must be known, not traced; close over them instead of passing them through jit, vmap or grad"


@dataclasses.dataclass(frozen=True, eq=False)
class Importance(Scheme):
    """Draw rows with unequal chances, and weigh each resample to make up for it (Johns 1988).

    Every summary estimates what the ordinary bootstrap would give: better in the tail that the chances
    favour, and worse elsewhere.

    Args:
        probabilities: A column's name, or a positive number for each row. They are scaled to add up to 1.
    """

    probabilities: Any

    _per_row: ClassVar = ("probabilities",)
    _reweighs: ClassVar = False

    @classmethod
    def for_tail(cls, influence: Any, p: float) -> "Importance":
        """The chances that suit the `p` quantile of a statistic with this `jb.influence`.

        For `Independent` samples, give the tuple of their influences.
        """
        z = scipy.special.ndtri(check_share(p, "p"))
        several = isinstance(influence, tuple) and bool(influence) and np.ndim(influence[0]) > 0
        each = [read_column(own, "influence") for own in (influence if several else [influence])]
        if is_traced(each):
            raise TypeError(_UNKNOWN.format("influence values"))
        if any(own.ndim != 1 or not np.isfinite(own).all() for own in each):
            raise ValueError("influence must be one finite number for each row, as for a scalar statistic")
        each = [own / len(own) for own in each]
        length = np.linalg.norm(np.concatenate(each)) or 1
        chances = [np.exp(z * own / length) for own in each]
        return cls(Independent(*chances) if several else chances[0])

    def _plan(self, sample: Sample, values: dict[str, Array]) -> Plan:
        chances = values.get("probabilities")
        if chances is None or is_traced(chances):
            raise TypeError(
                "probabilities must be given" if chances is None else _UNKNOWN.format("probabilities")
            )
        check_weights(chances, "probabilities")
        cumulative = np.cumsum(chances, dtype=np.float64)
        ends = np.round(cumulative / cumulative[-1] * 2**32)
        shares = np.diff(ends, prepend=0) / 2**32  # the chances as they will be drawn
        if not shares.all():
            raise ValueError(
                f"probabilities must all be above 2**-32 of their sum, but row {shares.argmin()} is not: "
                "a row that is never drawn would be left out of the answer"
            )
        return TiltedPlan.over(
            super()._plan(sample, {}), ends=ends[:-1].astype(np.uint32), costs=-np.log(len(shares) * shares)
        )


_TRAITS = Traits("Importance bootstrap", "percentile")  # BCa needs the centre, which a tilt samples poorly


@record
class TiltedPlan(Variant):
    ends: Array = None
    """A word picks the row whose number is that of the ends at or below it."""
    costs: Array = None
    """The logarithm of what each pick of a row multiplies a resample's mass by."""

    has_masses = True

    @property
    def traits(self) -> Traits:
        return _TRAITS

    def astype(self, dtype: np.dtype) -> Plan:
        return dataclasses.replace(self, costs=self.costs.astype(dtype))

    def draw(self, seeds: Array) -> Resamples:
        xp = namespace(seeds)
        shape = len(seeds), self.capacity
        words = unfused(
            lambda: random_words(seeds, xp.arange(self.capacity, dtype=np.int32))[0], shape, np.uint32, xp=xp
        )
        return Resamples(xp.searchsorted(self.ends, words, "right").astype(np.int32), total=self.n_units)

    def log_mass(self, resamples: Resamples, dtype: np.dtype) -> Array:
        return take(self.costs, resamples.picks).sum(-1)
