"""What a user should be told about a run or an interval, in plain sentences."""

import math
from collections.abc import Sequence

import numpy as np

from jboot._arrays.portable import Array, is_traced, to_host
from jboot._engine.problem import Problem
from jboot._engine.supplied import Supplied
from jboot._status import FIT_FAILURES, Status
from jboot.inference._form import Form
from jboot.inference._limits import Limits
from jboot.inference._run import Run
from jboot.stats._weighted import is_weighted

_FEWEST_EFFECTIVE = 20


def which(run: Run | Form, chosen: Array) -> str:
    """The labels of some of the statistic's values."""
    labels = [run.labels[index] for index in np.flatnonzero(chosen)]
    return ", ".join(labels[:4]) + (f" and {len(labels) - 4} more" if len(labels) > 4 else "")


def share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} resamples ({count / total:.1%})"


def about_run(run: Run, error: Exception | None = None) -> list[str]:
    notes = list(run.problem.setting.warnings)
    if is_traced(run.replicates, run.estimate):
        return notes
    estimate, found = to_host(run.estimate), run.moments
    defined = np.isfinite(estimate)
    if not defined.all():
        notes.append(
            f"The estimate is not finite on the sample itself for {which(run, ~defined)}, "
            "so its standard error and intervals are NaN."
        )
    if (defined & (found.count < len(run.law.values))).any():
        notes.append(about_failures(run, error))
    if note := about_masses(run, _FEWEST_EFFECTIVE):
        notes.append(note)
    values, rounding = run.known_law.values, 4 * np.finfo(estimate.dtype).eps
    least, most = np.fmin.reduce(values), np.fmax.reduce(values)
    with np.errstate(invalid="ignore"):
        is_constant = defined & (found.count > 1) & (most - least <= 2 * rounding * np.abs(least))
    is_constant &= np.isfinite(least) & ~is_fixed(run.problem)
    is_estimate = found.reach <= rounding * np.abs(estimate)
    for chosen, what in (
        (is_estimate, "equals the estimate"),
        (~is_estimate, "is the same, though not the estimate,"),
    ):
        if (is_constant & chosen).any():
            notes.append(
                f"Every replicate {what} for {which(run, is_constant & chosen)}: resampling shows nothing "
                "about its error, and an interval of zero width does not mean certainty."
            )
    return notes


def about_masses(run: Run, fewest: int) -> str:
    masses = run.law.masses
    if masses is None or masses.is_exact or (count := 1 / (masses.values**2).sum()) >= fewest:
        return ""
    return (
        f"The importance weights are so uneven that the run is worth about {count:.0f} plain resamples. "
        "Trust only a tail that the probabilities favour, and not the standard error or the bias."
    )


def about_omitted(count: int) -> tuple[str, ...]:
    return (f"Rows omitted for missing values: {count:,}.",) if count else ()


def about_error(error: Exception | None) -> str:
    return "" if error is None else f" The first error was {type(error).__name__}: {error}."


def about_failures(run: Run, error: Exception | None) -> str:
    status, values = np.asarray(run.status), np.asarray(run.replicates)
    is_undefined, n_infinite = np.isnan(values), int(np.isinf(values).any(1).sum())
    infinite = (
        f"The statistic was infinite in {share(n_infinite, run.count)}. Quantiles and the intervals that "
        "come from them count these as the most extreme values; the standard error and bias leave them out."
    )
    if not (has_failed := is_undefined.any(1)).any():
        return infinite
    failed = share(int(has_failed.sum()), run.count)
    note = f"The statistic failed or was not finite in {failed}, which summaries leave out."
    if run.log_masses is not None and (masses := run.law.masses) is not None:
        note += f" Their probability is {masses.values[has_failed].sum():.2%}."
    note += about_error(error) + _about_absent(run, is_undefined[status == Status.NOT_FINITE].any(0))
    for code, words in FIT_FAILURES.items():
        if count := np.count_nonzero(status == code):
            note += f" In {count:,}, the fit {words}."
    if run.traits.omits_units and getattr(run.problem.program, "resamples_rows", True):
        note += " If resamples lack a small group, draw within groups with scheme=jb.schemes.IID(strata=...)."
    return note + f" {infinite}" * bool(n_infinite)


def _about_absent(run: Run, is_undefined: np.ndarray) -> str:
    """Entries of a pandas result are matched by name, and one that a resample's result lacks is NaN."""
    slots = run.problem.layout.slots
    is_named = np.repeat([any(slot.axis_names) for slot in slots], [slot.size for slot in slots])
    if is_weighted(run.problem.statistic) or not (is_absent := is_named & is_undefined).any():
        return ""
    return (
        f" In some, the result has NaN or no entry for {which(run, is_absent)}. If a missing entry means "
        "zero, as in value_counts, end the statistic with .reindex(levels, fill_value=0)."
    )


def is_fixed(problem: Problem) -> np.ndarray:
    """Values that are constant by nature: a fit's fixed parameters, or a correlation matrix's diagonal."""
    if isinstance(problem.program, Supplied):
        with problem.precision.scope():
            if (is_given := problem.program.fixed_values()) is not None:
                return is_given
    layout = problem.layout
    shape = layout.slots[0].shape
    if len(layout.slots) == 1 and len(shape) == 2 and shape[0] == shape[1] > 1:
        return np.eye(shape[0], dtype=bool).ravel() & np.isclose(problem.estimate, 1)
    return np.zeros(layout.size, bool)


def about_tails(limits: Limits, nominal: float, level: float, defined: Array) -> Sequence[str]:
    """Whether there are replicates enough beyond each limit. `nominal` is the tail before BCa moves it."""
    if is_traced(limits, defined):
        return []
    short = defined & ((limits.count + 1) * limits.tails < 1 - 1e-9)
    if not short.any():
        return []
    count = int(limits.count[short.any(0)].min())
    tail = nominal if (count + 1) * nominal < 1 - 1e-9 else float(limits.tails[short].min())
    needed = (
        f"at least {math.ceil(1 / tail - 1 - 1e-6):,} are needed" if tail > 1e-9 else "no number would do"
    )
    return [
        f"{count:,} resamples are too few for this interval at level {level:g}, so a limit is just the most "
        f"extreme replicate; {needed}."
    ]
