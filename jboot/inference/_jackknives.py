"""`jb.jackknife`."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh

from jboot._arrays.checks import check_choice, check_count, check_memory, check_number, check_trim
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import Array, is_traced, namespace
from jboot._engine.binding import bind, bind_beside, without_units
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem
from jboot._engine.reading import read_setting
from jboot._engine.shifts import nudges
from jboot._engine.sources import Source
from jboot._engine.subsets import all_subsets, each_alone, random_subsets
from jboot._random import key_words
from jboot._status import warn
from jboot.inference import _jackknife_rules as rules
from jboot.inference._cautions import about_omitted, is_fixed, which
from jboot.inference._curvature import check_smooth, second_order_bias
from jboot.inference._description import describe_rows
from jboot.inference._form import form_of
from jboot.inference._influence import derivatives
from jboot.inference._jackknife import Jackknife, error_of, trimmed_bias
from jboot.inference._jackknife_rules import Found, Strata
from jboot.inference._leave_out import check_passes, check_strata_are_weighed, sees_rows, without_each_unit
from jboot.schemes._arrangements import check_enumerable
from jboot.schemes._jackknife_units import JackknifeUnits, WeighedPlan
from jboot.schemes._plan import Plan
from jboot.schemes._units import all_strata

_TAKES = {
    "ordinary": ("trim",),
    "weighted": ("tau",),
    "infinitesimal": ("tau",),
    "generalised": ("ratio", "other"),
    "second-order": (),
    "aziz": (),
    "delete-d": ("d",),
}
"""Each method, with the options that it takes."""
_STRATIFIED = ("ordinary", "infinitesimal")


class _Options(NamedTuple):
    d: Any
    ratio: Any
    other: Any
    tau: Any
    trim: Any
    key: Any

    def method(self, given: str | None, is_weighed: bool) -> str:
        used = [name for name, value in self._asdict().items() if value is not None and name != "key"]
        if given is None:
            fitting = [method for method, takes in _TAKES.items() if used and used[0] in takes]
            given = fitting[0] if fitting else "weighted" if is_weighed else "ordinary"
        check_choice(given := {"generalized": "generalised"}.get(str(given), given), "method", _TAKES)
        if strays := [name for name in used if name not in _TAKES[given]]:
            raise ValueError(f"{strays[0]} does not apply to the {given} jackknife")
        return given


@explains_keywords
def jackknife(
    data: Any,
    statistic: Callable[..., Any],
    *,
    method: str | None = None,
    groups: Any = None,
    clusters: Any = None,
    strata: Any = None,
    weights: Any = None,
    trim: float = 0.0,
    tau: float | None = None,
    ratio: float | None = None,
    other: Callable[..., Any] | None = None,
    d: int | None = None,
    key: Any = None,
    n_resamples: int = 9999,
    nan_policy: str = "raise",
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
    engine: str = "auto",
) -> Jackknife:
    """Estimate bias and variance by leaving rows out (Quenouille 1956, Tukey 1958).

    The arguments that are not listed are those of `jb.bootstrap`.

    Args:
        method: "ordinary", "weighted" (Rey's), "infinitesimal", "generalised", "second-order", "aziz" or
            "delete-d". Left out, it is the first of these that takes the options given.
        groups: What to leave out in place of rows: so many consecutive groups, labels, or a column's name.
        clusters: Another name for `groups`, as in the schemes.
        strata: Labels of groups that keep their share of the weight.
        weights: A weight for each row. Without strata or a `method`, they select Rey's jackknife.
        trim: The share of the pseudovalues to cut from each end before `corrected` averages them.
        tau: Multiply each weight in turn by 1 + tau. It is -1 for "weighted", and the limit at 0, by
            autodiff, for "infinitesimal".
        ratio: The bias of the statistic over that of `other`, by default (n - 1) / n.
        other: A second statistic of the same parameter, by default the mean of the leave-one-out values.
        d: How many rows to leave out at once. If there are over `n_resamples` ways, that many are drawn
            from `key`.

    >>> import jboot as jb
    >>> j = jb.jackknife([1.0, 2.0, 6.0], jb.stats.variance)
    >>> round(float(j.estimate), 3), round(float(j.corrected), 3)
    (4.667, 7.0)
    """
    options, count = (
        _Options(d, ratio, other, tau, check_trim(trim) or None, key),
        check_count(n_resamples, "n_resamples", 2),
    )
    if groups is not None and clusters is not None:
        raise TypeError("groups and clusters are two names for one argument; pass only one")
    groups = clusters if groups is None else groups
    scheme, pace = JackknifeUnits.read(groups, strata, weights), Pace.read(batch_size, mesh, progress, engine)
    setting = read_setting(data, scheme, nan_policy, pace)
    parts = Strata(*all_strata(setting.plans))
    method = options.method(method, weights is not None and len(parts.sizes) == 1)
    if len(parts.sizes) > 1 and (method not in _STRATIFIED or trim):
        raise ValueError(f"the {'trimmed' if trim else method} jackknife takes one sample, with no strata")
    if (degrees := _degrees(setting.plans, parts)) < 1:
        raise ValueError("every stratum has just one row or group, so none can be left out")
    problem = bind(statistic, setting)
    check_strata_are_weighed(problem)
    check_memory(48 * len(parts.of_unit) * problem.layout.size, "the pseudovalues", "return fewer values")
    with problem.precision.scope():
        found = _compute(problem, parts, method, options, count)
        error = error_of(found.spread)
    notes = _cautions(problem, found, error, method, options)
    warn(notes)
    title = f"Jackknife of {describe_rows(setting, 'groups')}: {method}" + (
        f", {100 * trim:g}% trimmed" if trim else ""
    )
    about = form_of(problem), title, found.spread, degrees, (*about_omitted(setting.n_omitted), *notes)
    return Jackknife(problem.estimate, found.changes, found.bias, error, *about)


def _degrees(plans: Sequence[Plan], strata: Strata) -> int:
    """A unit of no weight adds none."""
    weights = [p.sampling_weights for p in plans]
    has_weight = np.concatenate(
        [
            np.ones(plan.capacity, bool) if w is None or is_traced(w) else plan.by_unit(w) > 0
            for plan, w in zip(plans, weights, strict=True)
        ]
    )
    return int(has_weight.sum()) - len(np.unique(strata.of_unit[has_weight]))


def _compute(problem: Problem, strata: Strata, method: str, options: _Options, count: int) -> Found:
    plan, n = problem.setting.plans[0], len(strata.of_unit)
    if method == "delete-d":
        if options.d is None or (d := check_count(options.d, "d")) >= n:
            raise ValueError(f"the delete-d jackknife needs a d from 1 to {n - 1}, got {options.d}")
        is_few = min(d, n - d) < 32 and math.comb(n, d) <= count
        rows = sees_rows(problem)
        source = all_subsets(n, d, rows) if is_few else random_subsets(key_words(options.key), d, count, rows)
        return rules.deleting(_without(problem, source, d), n, d)
    if method == "aziz":
        if plan.clusters is None:
            raise ValueError("Aziz's jackknife uses each group alone, so it needs groups=...")
        return rules.aziz(_without(problem, each_alone(n, sees_rows(problem)), n - 1))
    if method == "infinitesimal" and options.tau is None:
        check_smooth(problem, "the infinitesimal jackknife", "use the ordinary one")
        each = derivatives(problem)
        return rules.infinitesimal(namespace(*each).concatenate(each), second_order_bias(problem), strata)
    tau = -1.0 if options.tau is None else check_number(options.tau, "tau")
    deltas = _deltas(problem, tau, len(strata.sizes) > len(problem.setting.plans))
    if method == "weighted":
        w = plan.unit_weights() if isinstance(plan, WeighedPlan) else plan.by_unit(np.ones(plan.n_rows))
        return rules.weighted(deltas, problem.estimate, w, tau)
    found = rules.nudged(deltas, strata, tau)
    if method == "generalised":
        return _generalised(problem, strata, deltas, found, options)
    if method == "second-order":
        if n < 3:
            raise ValueError(
                "the second-order jackknife leaves out pairs, so it needs at least 3 rows or groups"
            )
        check_enumerable(math.comb(n, 2), "pairs to leave out", "leave out groups of rows instead")
        pairs = _without(problem, all_subsets(n, 2, sees_rows(problem)), 2)
        return rules.with_bias(found, rules.second_order_bias(deltas, pairs))
    return found._replace(bias=trimmed_bias(found.changes, options.trim)) if options.trim else found


def _without(problem: Problem, source: Source, n_deleted: int) -> Array:
    check_memory(32 * source.count * problem.layout.size, f"{source.count:,} subsets", "return fewer values")
    return _less_estimate(without_units(problem, 0, n_deleted, source), problem)


def _less_estimate(values: Array, problem: Problem) -> Array:
    with np.errstate(invalid="ignore"):
        return values - problem.estimate


def _deltas(problem: Problem, tau: float, is_stratified: bool) -> Array:
    """For each unit of each sample, with its weight multiplied by 1 + tau."""
    plans = problem.setting.plans
    if tau == -1:
        each = [without_each_unit(problem, sample) for sample in range(len(plans))]
    elif not -1 < tau < math.inf or not tau:
        raise ValueError(f"tau must be -1 or more, and not 0, got {tau:g}; the limit at 0 is 'infinitesimal'")
    elif sees_rows(problem) or is_stratified:
        raise ValueError("a tau other than -1 needs a weighted statistic, and no strata")
    else:
        check_passes(problem, "the jackknife", "leave out groups of rows instead")
        step = np.array(tau, problem.precision.dtype)
        each = [problem.evaluate(nudges(i, plan.capacity, step)).values for i, plan in enumerate(plans)]
    return _less_estimate(namespace(*each).concatenate(each), problem)


def _generalised(
    problem: Problem, strata: Strata, deltas: Array, ordinary: Found, options: _Options
) -> Found:
    """(t1 - R t2) / (1 - R), of Schucany, Gray and Owen (1971)."""
    if options.ratio is None and options.other is not None:
        raise ValueError("other needs a ratio: the bias of the statistic over the bias of other")
    ratio = 1 - 1 / len(deltas) if options.ratio is None else check_number(options.ratio, "ratio")
    if ratio == 1 or not math.isfinite(ratio):
        raise ValueError(f"ratio must be finite and not 1, as equal biases cannot cancel, got {ratio:g}")
    gain = ratio / (1 - ratio)
    if options.other is None:
        return rules.with_bias(ordinary, gain * deltas.mean(0))
    other, order = bind_beside(options.other, problem, "other")
    combined = rules.nudged(deltas + gain * (deltas - _deltas(other, -1.0, False)[:, order]), strata, -1.0)
    return rules.with_bias(combined, gain * (other.estimate[order] - problem.estimate))


def _cautions(problem: Problem, found: Found, error: Array, method: str, options: _Options) -> list[str]:
    notes, n = [], len(found.changes)
    if is_traced(found):
        return []
    if not np.isfinite(error).all():
        n_failed = (~np.isfinite(found.changes)).any(1).sum()
        notes.append(f"The statistic failed or was not finite for {n_failed:,} of the {n:,} pseudovalues.")
    if (
        is_flat := (error <= 4 * np.finfo(error.dtype).eps * abs(problem.estimate)) & ~is_fixed(problem)
    ).any():
        notes.append(
            f"No row moves {which(form_of(problem), is_flat)}: the jackknife shows nothing about its error, "
            "and a standard error of zero does not mean certainty."
        )
    leaves_one = method != "aziz" and (options.d or 1) == 1 and problem.setting.plans[0].clusters is None
    if leaves_one and not getattr(problem.statistic, "_smooth", True):
        notes.append(
            "Leaving out one row cannot estimate the variance of a quantile, however large the sample; "
            "pass a d well above the square root of n, or use jb.bootstrap."
        )
    gain = {"second-order": n**2, "aziz": 1, "delete-d": 1}.get(method, n / (options.tau or 1) ** 2)
    rounding = gain * np.finfo(error.dtype).eps * np.abs(problem.estimate)
    if (method != "infinitesimal" or options.tau) and ((rounding > error / 10) & (error > 0)).any():
        notes.append(
            "Rounding, which the jackknife magnifies, may swamp the bias; use float64, centre the data, "
            "or use method='infinitesimal'."
        )
    return notes
