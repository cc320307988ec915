"""The wild cluster test, on totals of the clusters, so that a resample costs nothing for each row."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_finite, check_memory
from jboot._arrays.libraries import Library, read_numbers
from jboot._arrays.portable import Array, is_traced, matmul, namespace, portable, take
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot._engine.sources import Source, draws, numbered
from jboot._random import typed_key
from jboot.inference._pvalues import RULES, pvalues, read_rule
from jboot.inference._significance import Significance
from jboot.schemes._multipliers import DISCRETE_LAWS, MultiplierPlan
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples


class _Totals(NamedTuple):
    """Under multipliers K, the estimate less the null value is K @ pulls."""

    pulls: Array
    steps: Array
    """`(clusters, params)`: the refit moves the parameters by K @ steps."""
    absorbed: Array
    """`(params, clusters)`: how much of each cluster's pull a move takes out of its residuals."""
    correction: Array

    def spread(self, multipliers: Array) -> Array:
        scores = multipliers * self.pulls - matmul(matmul(multipliers, self.steps), self.absorbed)
        return namespace(scores).sqrt(self.correction * (scores**2).sum(-1))

    def statistic(self, multipliers: Array) -> Array:
        return matmul(multipliers, self.pulls) / self.spread(multipliers)


def read_hypothesis(term: Any, value: Any, labels: Sequence[str], dtype: np.dtype) -> tuple[Array, Array]:
    if isinstance(term, str) and term in labels:
        term = labels.index(term)
    if isinstance(term, numbers.Integral) and -len(labels) <= int(term) < len(labels):
        term = np.eye(len(labels))[int(term)]
    if isinstance(term, str) or np.shape(term) != (len(labels),):
        raise ValueError(
            f"term must be one of {list(labels)}, a position, or a coefficient for each, got {term!r}"
        )
    contrast, null = read_numbers(term, "term")[0], read_numbers(value, "value")[0]
    if null.ndim or not (is_traced(contrast) or contrast.any()):
        raise ValueError("value must be one number, and term must not be all zeros")
    check_finite(contrast, "term")
    check_finite(null[None], "value")
    return contrast.astype(dtype), null.astype(dtype)


def wild_test(
    model: Any,
    y: Array,
    plan: MultiplierPlan,
    hypothesis: tuple[Array, Array],
    alternative: str,
    words: Array,
    count: int,
    pace: Pace,
    library: Library,
) -> Significance:
    totals, observed = _totals(model, y, plan, *hypothesis)
    if not is_traced(observed) and np.isnan(observed):
        raise ValueError(
            "t is undefined, as its standard error is zero: the fit is exact, or the clusters fix the term"
        )
    source = _enumeration(plan, count)
    exact, source = source is not None, source or draws(words, [plan], count)
    check_memory(10 * source.count, f"n_resamples={count:,}", "lower it")
    task = Partial(_statistics, totals, plan, source.resamples)
    each = sweep(Job(task, source.items, source.count, max(plan.capacity, totals.steps.shape[1]), 1), pace)
    rule = read_rule(alternative, "absolute")
    pvalue = pvalues(each, observed, _tolerance(observed), rule=rule, is_exact=exact)[0]
    found = map(library.export, (observed, pvalue))
    return Significance(
        next(found), next(found), exact, source.count, alternative, RULES[rule], typed_key(words)
    )


@portable
def _totals(model: Any, y: Array, plan: Plan, contrast: Array, null: Array) -> tuple[_Totals, Array]:
    first, w = model.first, model.w
    slope = matmul(contrast, model.basis)
    direction = matmul(first.inverse, slope)
    pull = matmul(direction, first.jacobian)
    restricted = first.residuals + pull * (matmul(contrast, first.params) - null) / matmul(slope, direction)
    n, n_clusters = (w != 0).sum().astype(w.dtype), plan.capacity
    totals = _Totals(
        plan.by_unit(w * pull * restricted),
        plan.by_unit(first._replace(residuals=restricted).scores(w)),
        plan.by_unit((first.jacobian * (w * pull)).T).T,
        n_clusters / (n_clusters - 1) * (n - 1) / (n - len(slope)),
    )
    xp, ones = namespace(restricted, y), np.ones(n_clusters, w.dtype)
    rounding = 16 * np.finfo(w.dtype).eps * xp.linalg.norm(w * pull * (xp.abs(y) + xp.abs(restricted)))
    is_defined = (
        totals.spread(ones) > rounding + np.finfo(w.dtype).eps ** 0.75 * xp.linalg.norm(totals.pulls)
    ) & (first.status == 0)
    return totals, xp.where(is_defined, totals.statistic(ones), np.nan)


def _enumeration(plan: MultiplierPlan, most: int) -> Source | None:
    values, chances = DISCRETE_LAWS.get(plan.law, ((), ()))
    if len(set(chances)) != 1 or plan.capacity > math.log2(most) or len(values) ** plan.capacity > most:
        return None
    return numbered(Partial(_patterns, np.array(values, plan.dtype)), len(values) ** plan.capacity)


def _patterns(values: Array, plans: Sequence[Plan], pattern_numbers: Array) -> list[Resamples]:
    places = len(values) ** np.arange(plans[0].capacity, dtype=np.int32)
    return [Resamples(counts=take(values, pattern_numbers[:, None] // places % len(values)))]


def _statistics(totals: _Totals, plan: Plan, draw: Callable[..., Sequence[Resamples]], items: Array) -> Array:
    return totals.statistic(draw([plan], items)[0].counts)[:, None]


@portable
def _tolerance(observed: Array) -> Array:
    """t is free of the data's scale, so a relative tolerance keeps rounding from deciding a tie."""
    xp = namespace(observed)
    return xp.where(xp.isfinite(observed), np.finfo(observed.dtype).eps ** 0.6 * (1 + xp.abs(observed)), 0)
