"""`jb.abc_interval`."""

from collections.abc import Callable
from typing import Any

from jboot._arrays.keywords import explains_keywords
from jboot._status import warn
from jboot.inference._curvature import abc_limits
from jboot.inference._form import form_of
from jboot.inference._intervals import Interval, both_ends, interval_of
from jboot.inference._request import Request
from jboot.inference._unit_influence import bind_to_units
from jboot.schemes import IID


@explains_keywords
def abc_interval(
    data: Any,
    statistic: Callable[..., Any],
    level: float = 0.95,
    alternative: str = "two-sided",
    *,
    scheme: IID | None = None,
    nan_policy: str = "raise",
) -> Interval:
    """BCa's limits from exact derivatives, with no resampling (DiCiccio and Efron 1992).

    The statistic must be weighted and smooth, and is given weights that may be negative.

    >>> import jboot as jb
    >>> [round(float(limit), 2) for limit in jb.abc_interval(jb.datasets.gravity()["g"], jb.stats.mean)]
    [76.24, 81.34]
    """
    request, problem = (
        Request.read("abc", level, alternative),
        bind_to_units(data, statistic, scheme, nan_policy),
    )
    notes: list[str] = []
    with problem.precision.scope():
        limits = abc_limits(problem, request.probabilities, notes)
        found = both_ends(limits, problem.estimate, alternative=alternative)
    warn(notes)
    return interval_of(found.ends(), form_of(problem).shaped, request)
