"""Whether a plain statistic depends on the order of the rows, which an exchangeable scheme scrambles."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jboot._arrays.portable import Array, is_traced, namespace, put, record, take
from jboot._engine.audit import extreme_rows, is_repeatable
from jboot._engine.binding import on_host
from jboot._engine.sources import chosen
from jboot.inference._cautions import which
from jboot.inference._leave_out import sees_rows
from jboot.inference._run import Run
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples

_FIRST = 4
_SHARE_OF_ERROR = 0.25
"""Ties that are broken by position, and rounding, move most statistics by less."""


def with_order_checked(run: Run) -> Run:
    """The run, with a warning if some resamples give other values once their rows are in the data's order.

    The most extreme replicates are among those tried, as that is where the harm would show.
    """
    problem, traits, plan = run.problem, run.traits, run.problem.setting.plans[0]
    is_shuffled = traits.rows == "picks" and traits.is_serial is False and not plan.changes_data
    if not is_shuffled or not sees_rows(problem) or is_traced(run) or run.count < 2:
        return run
    numbers = np.union1d(np.arange(min(_FIRST, run.count)), extreme_rows(run.replicates))
    as_drawn, host = chosen(run.draws(), numbers), on_host(problem).quietly()
    in_order = dataclasses.replace(as_drawn, resamples=_InOrder(as_drawn.resamples))
    values = host.evaluate_as_is(in_order).values

    def is_far(others: np.ndarray) -> np.ndarray:
        rounding = np.finfo(values.dtype).eps ** 0.75 * np.abs(values)
        with np.errstate(invalid="ignore"):
            return (np.abs(others - values) > _SHARE_OF_ERROR * run.moments.standard_error + rounding).any(0)

    is_moved = is_far(run.replicates[numbers]) & ~_is_noise(run)
    # A statistic that draws random numbers differs from itself too.
    if not is_moved.any() or not is_repeatable(lambda: host.evaluate_as_is(in_order).values):
        return run
    warning = (
        f"The value of {which(run, is_moved)} changes when the rows are shuffled, as this scheme does to "
        "them. That is harmless if the order only feeds its own seeded randomness, as in a random forest. "
        "Otherwise its standard error and intervals are wrong: sort groups instead of taking them in order "
        "of appearance, keep the units to resample along the first axis, and give a time series a "
        "block scheme."
    )
    setting = dataclasses.replace(problem.setting, warnings=(*problem.setting.warnings, warning))
    return dataclasses.replace(run, problem=dataclasses.replace(problem, setting=setting))


def _is_noise(run: Run) -> np.ndarray:
    """Values such as a mean of residuals, which are nothing but rounding beside the statistic's others."""
    error = np.nan_to_num(run.moments.standard_error)
    return error <= 100 * np.finfo(run.replicates.dtype).eps * error.max()


@record
class _InOrder:
    """The resamples of `draw`, each with its units sorted within their strata."""

    draw: Callable[[Sequence[Plan], Array], Sequence[Resamples]]

    def __call__(self, plans: Sequence[Plan], items: Array) -> list[Resamples]:
        return [_sorted(*pair) for pair in zip(plans, self.draw(plans, items), strict=True)]


def _sorted(plan: Plan, batch: Resamples) -> Resamples:
    picks = plan.picks(batch)
    xp = namespace(picks)
    if plan.strata is None:
        return Resamples(xp.sort(picks, axis=1))
    members = plan.strata.members
    places = xp.sort(
        take(xp.argsort(members), picks), axis=1
    )  # each position holds a unit of its own stratum
    return Resamples(put(picks, np.s_[:, members], take(members, places)))
