"""The units of a jackknife: rows or groups, within strata, with weights."""

import dataclasses
import numbers
from typing import Any, ClassVar

import numpy as np

from jboot._arrays.checks import check_count
from jboot._arrays.portable import Array, record
from jboot._arrays.samples import Sample
from jboot.schemes._plan import Plan, Variant
from jboot.schemes._scheme import Scheme


@dataclasses.dataclass(frozen=True, eq=False)
class JackknifeUnits(Scheme):
    groups: Any
    strata: Any
    weights: Any
    n_groups: int | None
    """Of consecutive rows, in place of labels."""

    _per_row: ClassVar = ("groups", "weights", "strata")
    _roles: ClassVar = {"groups": "clusters"}

    @classmethod
    def read(cls, groups: Any, strata: Any, weights: Any) -> "JackknifeUnits":
        if isinstance(groups, numbers.Number):
            return cls(None, strata, weights, check_count(groups, "groups", least=2))
        return cls(groups, strata, weights, None)

    def _plan(self, sample: Sample, values: dict[str, Array]) -> Plan:
        if self.n_groups is not None:
            if self.n_groups > len(sample):
                raise ValueError(
                    f"groups={self.n_groups} is more than the {len(sample)} rows of {sample.name}"
                )
            values = values | {"clusters": np.arange(len(sample)) * self.n_groups // len(sample)}
        plan, given = super()._plan(sample, values), values.get("weights")
        return plan if given is None else WeighedPlan.over(plan, given=given.max())


@record
class WeighedPlan(Variant):
    given: Array = None
    """The largest weight, before it was scaled to count units."""

    padded = Plan.padded

    def unit_weights(self) -> Array:
        scaled: Array = self.sampling_weights
        return self.by_unit(scaled * (self.given.astype(scaled.dtype) / scaled.max()))
