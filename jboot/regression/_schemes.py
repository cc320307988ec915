"""Schemes that keep the predictors, and add new errors to the fitted values."""

import dataclasses
from typing import Any

from jboot._arrays.checks import check_choice
from jboot._arrays.portable import Array, namespace, portable, root
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample
from jboot._engine.simulators import ready_plans
from jboot._solvers.algebra import least_pivot
from jboot.regression._errors import Multiplied, Shuffled
from jboot.regression._leverage import spare_of
from jboot.regression._model import Solution
from jboot.regression._rows import Rows
from jboot.schemes import IID
from jboot.schemes._multipliers import LAWS, MultiplierPlan
from jboot.schemes._own import as_scheme
from jboot.schemes._plan import Plan
from jboot.schemes._scheme import Scheme as RowScheme


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Residual:
    """Draw errors from the centred residuals (Efron 1979). It assumes that they have one law.

    Args:
        modified: Whether to divide each by sqrt(1 - leverage) first. Raw residuals are too small by
            about sqrt(1 - p / n).
        strata: Labels of groups that each keep to their own residuals.
        clusters: Labels of groups of one size, whose residuals are drawn as a whole and in order.
    """

    modified: bool = False
    strata: Any = None
    clusters: Any = None

    def _errors(self, rows: Rows, first: Solution, w: Array) -> tuple[Plan, Shuffled]:
        plan = rows.plan(strata=self.strata, clusters=self.clusters)
        if plan.cluster_size is None:
            raise ValueError("Residual can exchange only clusters of one size; use Wild(clusters=...)")
        return plan, Shuffled.of(plan, _residuals(first, w, self.modified), w)


@dataclasses.dataclass(frozen=True, eq=False)
class Wild:
    """Keep each residual in its row, times a random multiplier (Wu 1986). Variances may differ.

    Args:
        multiplier: "rademacher" (a sign), "mammen" (which keeps skewness), "webb" (six values, for
            few clusters), or "normal".
        modified: Whether to divide each residual by sqrt(1 - leverage), which gives HC2 for HC0.
        clusters: Labels of groups whose rows share a multiplier.
    """

    multiplier: str = "rademacher"
    _: dataclasses.KW_ONLY
    modified: bool = False
    clusters: Any = None

    def __post_init__(self) -> None:
        check_choice(self.multiplier, "multiplier", LAWS)

    def _errors(self, rows: Rows, first: Solution, w: Array) -> tuple[Plan, Multiplied]:
        plan = MultiplierPlan.over(rows.plan(clusters=self.clusters), law=self.multiplier, dtype=w.dtype)
        return plan, Multiplied(_residuals(first, w, self.modified))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Parametric:
    """Draw normal errors with the variance RSS / (n - p).

    Args:
        strata: Labels of groups that each have a variance of their own.
    """

    strata: Any = None

    def _errors(self, rows: Rows, first: Solution, w: Array) -> tuple[Plan, Multiplied]:
        plan = MultiplierPlan.over(rows.plan(strata=self.strata), law="normal", dtype=w.dtype)
        return plan, Multiplied(_standard_deviations(plan, first, w))


Scheme = RowScheme | Residual | Wild | Parametric
_NAMED = {"pairs": IID, "residual": Residual, "wild": Wild, "parametric": Parametric}


def read_scheme(scheme: Any) -> tuple[Scheme, str]:
    """The scheme, and its name."""
    if isinstance(scheme, str):
        scheme = _NAMED[check_choice(scheme, "scheme", _NAMED)]()
    names = [name for name, kind in _NAMED.items() if isinstance(scheme, kind)]
    if names and names != ["pairs"]:
        return scheme, names[0]
    try:
        scheme = as_scheme(scheme or object())
    except TypeError:
        raise TypeError(
            f"scheme must be one of {', '.join(map(repr, _NAMED))} or a scheme object, got {scheme!r}"
        ) from None
    if not scheme._reweighs:
        raise TypeError(
            f"a fit cannot use {type(scheme).__name__} from jb.schemes; for new errors, use 'residual', "
            "'wild' or 'parametric', and otherwise pass a statistic that fits to jb.bootstrap"
        )
    if getattr(scheme, "weights", None) is not None:
        raise ValueError("the scheme of a fit takes no weights; pass weights=... to the fit itself")
    return scheme, "pairs"


def plan_of_pairs(
    scheme: RowScheme, rows: Rows, first: Solution, w: Array, count: int, precision: Precision
) -> Plan:
    """Blocks take their length from the rows' scores, whose sum is what moves the fit."""
    given = {role: getattr(scheme, role, None) for role in ("strata", "clusters")}
    labels = {role: rows.labels(value, role) for role, value in given.items() if value is not None}
    scores = w if isinstance(scheme, IID) else _scores(first, w)
    return plan_of_fit(scheme, scores, labels, count, precision)


def plan_of_fit(
    scheme: RowScheme, rows: Array, labels: dict[str, Array], count: int, precision: Precision
) -> Plan:
    """`rows` has a value for each row, which is all that the scheme sees of them."""
    samples = [Sample.stand_in(rows, "the fit")]
    plans = scheme._together(samples, [scheme._plan(samples[0], labels)], False, count)
    return ready_plans(plans, samples, precision)[0].for_weights()


_scores = portable(Solution.scores)


def _residuals(first: Solution, w: Array, modified: bool) -> Array:
    """A row of leverage 1 has no residual to speak of, and keeps its zero."""
    if not modified:
        return first.residuals
    spare = spare_of(first, w)
    xp = namespace(spare)
    return first.residuals / xp.sqrt(xp.where(spare == 0, 1, spare))


@portable
def _standard_deviations(plan: Plan, first: Solution, w: Array) -> Array:
    xp, has_weight = namespace(w, first.residuals), (w != 0).astype(w.dtype)
    squares, spare = (
        plan.stratum_means(v, has_weight) for v in (w * first.residuals**2, 1 - first.leverages(w))
    )
    return root(squares / xp.maximum(spare, least_pivot(w.dtype)) / xp.where(w == 0, 1, w))
