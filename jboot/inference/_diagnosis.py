"""Reasons not to trust a run, in plain words."""

import dataclasses
import html
import textwrap
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jboot._arrays.pooling import free_columns
from jboot._arrays.values import is_numeric
from jboot._engine.supplied import Supplied
from jboot.inference import _limits, _symptoms
from jboot.inference._acceleration import MOST_JACKKNIFE_UNITS
from jboot.inference._cautions import about_failures, about_masses, is_fixed, which
from jboot.inference._leave_out import has_closed_form
from jboot.inference._run import Run
from jboot.inference._unit_influence import by_deletions, by_derivatives
from jboot.schemes._plan import Plan

_ALARM = 0.005
"""The chance of a false alarm that each test of the influences is allowed, over all the values."""
_FEWEST_ROWS, _FEWEST_CLUSTERS, _FEWEST_RESAMPLES = 8, 20, 999
_FEWEST_EFFECTIVE = 100
_LARGEST_PILE, _MOST_FAILURES = 0.12, 0.01

Finding = tuple[str, str]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """The result of `Bootstrap.diagnose`. Finding nothing is no proof that all is well."""

    findings: dict[str, str]
    """A sentence for each of these that was found: "failures", "boundary", "dominant", "heavy-tails",
    "dependence", "few-clusters", "few-rows" and "few-resamples"."""
    unchecked: tuple[str, ...] = ()
    """Those that could not be looked for."""

    @property
    def ok(self) -> bool:
        """Whether nothing was found."""
        return not self.findings

    def _lines(self) -> list[str]:
        lines = list(self.findings.values()) or ["No sign of trouble was found."]
        if of_influences := [name for name in self.unchecked if name != "dependence"]:
            lines.append(f"Not checked, for want of influence values: {', '.join(of_influences)}.")
        if "dependence" in self.unchecked:
            lines.append(
                "Not checked: dependence. If neighboring rows are correlated, the scheme must allow for it."
            )
        return lines

    def __repr__(self) -> str:
        return "\n".join(textwrap.fill(line, 100, subsequent_indent="  ") for line in self._lines())

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in self._lines())


def diagnose(run: Run) -> Diagnosis:
    found, unchecked, influences = [*_about_replicates(run), *_about_sizes(run)], [], None
    if run.traits.stretch == 1:  # smaller resamples are the remedy for the rest
        found += _about_piles(run)
        if (influences := _influences(run)) is None:
            unchecked += ["dominant", "heavy-tails"]
        else:
            found += _about_tails(run, influences)
    is_serial = run.traits.is_serial
    if is_serial is None or (
        not is_serial and influences is None and isinstance(run.problem.program, Supplied)
    ):
        unchecked.append("dependence")
    elif not is_serial:
        found += _about_order(run, influences)
    return Diagnosis(dict(found), tuple(unchecked))


def _about_replicates(run: Run) -> Iterator[Finding]:
    n_failed = int(np.count_nonzero(run.status))
    if not (defined := np.isfinite(run.estimate)).all():
        yield "failures", f"The estimate is not finite for {which(run, ~defined)}."
    elif n_failed > _MOST_FAILURES * run.count:
        yield "failures", about_failures(run, None)
    if note := about_masses(run, _FEWEST_EFFECTIVE):
        yield "few-resamples", note
    elif run.count < _FEWEST_RESAMPLES and not run.traits.is_exact and run.traits.count is None:
        yield (
            "few-resamples",
            f"Too few resamples: with {run.count:,}, a 95% limit moves by about "
            f"{2.7 / run.count**0.5:.2f} standard errors from one key to the next. Use 999 or more.",
        )


def _about_sizes(run: Run) -> Iterator[Finding]:
    plan = min(run.problem.setting.plans, key=_degrees)
    if plan.clusters is not None and _degrees(plan) < _FEWEST_CLUSTERS - 1:
        yield (
            "few-clusters",
            f"Too few clusters: with {plan.capacity:,}, intervals are too short. Use a studentized one, "
            "or for a regression, wild_test.",
        )
    elif _degrees(plan) < _FEWEST_ROWS - 1 and not plan.changes_data:
        yield (
            "few-rows",
            f"Too few rows: {plan.capacity:,} say little about their law, so intervals are too short.",
        )


def _degrees(plan: Plan) -> int:
    return plan.capacity - len(plan.stratum_sizes)


def _about_piles(run: Run) -> Iterator[Finding]:
    law = run.known_law
    with np.errstate(all="ignore"):
        shares, tolerance = law.shares(), _limits.tie_tolerance(law.values, np.asarray(run.estimate))
        ends = np.fmin.reduce(law.values), np.fmax.reduce(law.values)
        piles = np.array(
            [np.where(abs(law.values - end) <= tolerance, shares, 0).sum(0) for end in ends]
        ).max(0)
    is_piled = (piles >= max(_LARGEST_PILE, 5 / run.count)) & ~is_fixed(run.problem)
    if is_piled.any() and not run.traits.is_mirrored:
        yield (
            "boundary",
            f"An extreme or a boundary: {piles[is_piled].max():.0%} of the replicates of "
            f"{which(run, is_piled)} lie at one end of their range, so they cannot show the error on that "
            "side. For a maximum or a constrained parameter use jb.schemes.MOutOfN, and for rare events an "
            "exact binomial interval.",
        )


def _influences(run: Run) -> list[np.ndarray] | None:
    """For each sample, `(units, size)`, centred within strata."""
    problem, plans = run.as_it_ran(), run.problem.setting.plans
    with problem.precision.scope():
        if isinstance(problem.program, Supplied):
            own = problem.program.influences()
            found = None if own is None else [own]
        else:
            found = by_derivatives(problem)
        if found is None and (
            has_closed_form(problem) or sum(p.capacity for p in plans) <= MOST_JACKKNIFE_UNITS
        ):
            if not getattr(problem.program, "resamples_rows", True):
                return None
            try:
                found = by_deletions(problem)
            except ValueError:  # the statistic needs all its rows
                return None
    if found is None:
        return None
    pairs = zip(
        plans, (np.nan_to_num(np.asarray(own, float), posinf=0, neginf=0) for own in found), strict=True
    )
    return [plan.centre(own, np.ones(len(own))) for plan, own in pairs]


def _worst(test: Callable[[np.ndarray], tuple[Any, ...]], columns: np.ndarray) -> tuple[Any, ...] | None:
    """The number of the column that fails a test most clearly, and what the test found there."""
    results = [(test(column), j) for j, column in enumerate(columns.T) if column.any()]
    (chance, *details), number = min(results, default=((1.0,), 0))
    return (number, *details) if chance * len(results) < _ALARM and results else None


def _about_tails(run: Run, influences: list[np.ndarray]) -> Iterator[Finding]:
    joined = np.concatenate(influences)
    joined[:, np.abs(joined).max(0) <= 8 * np.finfo(run.estimate.dtype).eps * np.abs(run.estimate)] = 0
    # Samples differ in scale, and a mixture of scales would pass for a heavy tail.
    each = np.split(joined, np.cumsum(list(map(len, influences)))[:-1])
    for sample, own in enumerate(each):
        rest = own
        if worst := _worst(_symptoms.dominance, own):
            value, units = worst
            share = (own[units, value] ** 2).sum() / (joined[:, value] ** 2).sum()
            rest = np.delete(own, units, axis=0)
            if share >= 0.5:
                yield (
                    "dominant",
                    f"{share:.0%} of the variance of {run.labels[value]} comes from "
                    f"{_name(run, sample, units)}. Check for an outlier, and compare the result without it.",
                )
        if worst := _worst(_symptoms.heaviness, rest):
            yield (
                "heavy-tails",
                f"Heavy tails: the influences on {run.labels[worst[0]]} fall off like a power of about "
                f"{worst[1]:.1f}, so their variance is poorly estimated or infinite, and intervals cover too "
                "rarely. Use a robust statistic, a transform of the data, or jb.schemes.MOutOfN.",
            )


def _name(run: Run, sample: int, units: tuple[int, ...]) -> str:
    setting, plural = run.problem.setting, "s" * (len(units) > 1)
    clusters = setting.plans[sample].clusters
    rows = units if clusters is None else clusters.members[clusters.first[list(units)]]
    name = f"row{plural} {', '.join(map(str, sorted(rows)))}" + f" of sample {sample}" * setting.independent
    name += " among those in use" * bool(setting.n_omitted)
    return f"the dominant {name}" if clusters is None else f"the dominant cluster{plural} of {name}"


def _about_order(run: Run, influences: list[np.ndarray] | None) -> Iterator[Finding]:
    has_strata = any(plan.strata is not None for plan in run.problem.setting.plans)
    for own in influences or _columns(run):
        # Centring within small strata makes neighbours correlate negatively.
        if (worst := _worst(_symptoms.dependence, own)) and not (has_strata and worst[1] < 0):
            yield (
                "dependence",
                "Serial dependence: neighbouring rows or clusters have a rank correlation of "
                f"{worst[1]:.2f}, but the scheme takes them to be independent. Unless they are merely "
                "sorted, use a block scheme, such as jb.schemes.CircularBlock(), or clusters.",
            )


def _columns(run: Run) -> Iterator[np.ndarray]:
    """The data of each sample, by unit and centred within strata."""
    for sample, plan in zip(run.problem.setting.samples, run.problem.setting.plans, strict=True):
        arrays = [column.values for column in free_columns(sample) if is_numeric(column.values)]
        if arrays:
            own = np.nan_to_num(
                np.column_stack([np.real(a).reshape(len(a), -1) for a in arrays]).astype(float)
            )
            yield plan.centre(plan.by_unit(own - own.mean(0)), np.ones(plan.capacity))
