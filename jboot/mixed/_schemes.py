"""What each scheme means for a mixed model, and what may be concluded from it."""

import dataclasses
from typing import Any

import numpy as np

from jboot._arrays.portable import root
from jboot._arrays.precision import Precision
from jboot.mixed._model import Model, Solution, Whitened
from jboot.mixed._simulation import ErrorsPlan, reflated
from jboot.mixed._structure import Factor, lies_within
from jboot.regression._rows import Rows
from jboot.regression._schemes import Wild, plan_of_fit
from jboot.schemes._multipliers import MultiplierPlan
from jboot.schemes._plan import Plan
from jboot.schemes._scheme import Scheme
from jboot.schemes._traits import ORDINARY, STUDENTIZED, Traits
from jboot.schemes._units import plan_of

_ON_BOUNDARY = (
    "the fit is on the boundary, where a variance component's replicates lie on one side of its estimate, "
    "so limits that are reflected, symmetric or corrected for bias would leave its range or collapse"
)


@dataclasses.dataclass(frozen=True, eq=False)
class Units:
    """The rows of a fit, and its factors in the order of elimination."""

    rows: Rows
    factors: list[Factor]

    def clusters(self, scheme: Any, name: str) -> np.ndarray:
        """Labels of groups of rows that share no random effect."""
        if getattr(scheme, "clusters", None) is None:
            return self._outermost(name).codes
        labels = self.rows.labels(scheme.clusters, "clusters")
        codes = plan_of(len(labels), "the fit", clusters=labels).clusters.of_item  # type: ignore[union-attr]
        if cut := [factor.name for factor in self.factors if not lies_within(factor.codes, codes)]:
            raise ValueError(
                f"clusters must hold whole levels of every factor, but they divide a level of {cut[0]!r}; "
                "leave clusters out"
            )
        return labels

    def _outermost(self, scheme: str) -> Factor:
        outer = min(self.factors, key=lambda factor: len(factor.levels))
        if crossed := [factor.name for factor in self.factors if not lies_within(factor.codes, outer.codes)]:
            raise ValueError(_CROSSED.format(scheme, crossed[0], outer.name))
        return outer


_CROSSED = (
    "the {} scheme needs independent groups, but {!r} is crossed with {!r}; use 'parametric' or 'residual'"
)


def plan_of_pairs(scheme: Scheme, units: Units, model: Model, count: int, precision: Precision) -> Plan:
    if (n_nested := model.shape.n_nested) < len(units.factors):
        raise ValueError(_CROSSED.format("pairs", units.factors[n_nested].name, units.factors[0].name))
    if scheme._needs_order():
        raise TypeError(
            f"a mixed model draws whole groups, which {type(scheme).__name__} cannot; use 'pairs'"
        )
    labels = {"clusters": units.clusters(scheme, "pairs")}
    if (strata := getattr(scheme, "strata", None)) is not None:
        labels["strata"] = units.rows.labels(strata, "strata")
    return plan_of_fit(scheme, model.has_company, labels, count, precision)


def plan_of_errors(scheme: Any, name: str, units: Units, solution: Solution, whitened: Whitened) -> Plan:
    n_rows, takes = len(units.rows), ("multiplier", "clusters") if isinstance(scheme, Wild) else ()
    for option, value in vars(scheme).items():
        if option not in takes and value is not None and value is not False:
            raise ValueError(f"the {name} scheme of a mixed model has no use for {option}; leave it out")
    if isinstance(scheme, Wild):
        plan = plan_of(n_rows, "the fit", clusters=units.clusters(scheme, name))
        return MultiplierPlan.over(plan, law=scheme.multiplier, dtype=whitened.root.dtype)
    deviation, pools = root(solution.residual_variance), None
    if name == "residual":
        pools = reflated(solution, whitened)
    return ErrorsPlan.over(plan_of(n_rows, "the fit"), deviation=deviation, root=whitened.root, pools=pools)


def traits_of(plan: Plan, name: str, *, is_of_params: bool, is_on_boundary: bool) -> Traits:
    """The default interval is the percentile one, which stays in the range of any variance component."""
    traits = plan.traits
    refused = {"abc": "ABC needs derivatives by weights that may be negative"}
    is_symmetric = name == "parametric" or getattr(plan, "third_moment", None) == 0
    if name != "pairs" and not (is_of_params and is_symmetric):
        refused["bca"] = "BCa's acceleration is known only for the fixed effects under symmetric errors"
    if name != "pairs" and not is_of_params:
        refused |= dict.fromkeys(STUDENTIZED, "only the fixed effects have standard errors to studentize by")
    if is_on_boundary and traits.stretch == 1 and "percentile" in traits.methods:
        refused = {method: _ON_BOUNDARY for method in traits.methods if method != "percentile"}
    methods = tuple(method for method in traits.methods if method not in refused)
    return dataclasses.replace(
        traits,
        title=f"{name.capitalize()} bootstrap" if traits == ORDINARY else traits.title,
        default="percentile" if traits.default == "bca" or traits.default not in methods else traits.default,
        methods=methods,
        reason="; ".join(dict.fromkeys(filter(None, [traits.reason, *reversed(refused.values())]))),
        nests=traits.nests and name == "pairs",
        omits_units=traits.omits_units and name == "pairs",
    )
