"""`jb.influence`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice
from jboot._arrays.portable import Array, is_traced, namespace, take
from jboot._engine.binding import bind
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem
from jboot._engine.reading import read_setting
from jboot.inference._curvature import check_smooth
from jboot.inference._form import form_of
from jboot.inference._influence import derivatives, is_smooth
from jboot.inference._leave_out import check_strata_are_weighed, without_each_unit
from jboot.schemes import IID
from jboot.schemes._plan import Plan
from jboot.stats._builtin import Builtin


def influence(
    data: Any,
    statistic: Callable[..., Any],
    *,
    method: str | None = None,
    scheme: IID | None = None,
    nan_policy: str = "raise",
) -> Any:
    """The empirical influence of each row, on the scale of R's `empinf`: for a mean, x - mean(x).

    A new first axis runs over the rows, or over clusters in order of first appearance. `Independent`
    samples give a tuple. The other arguments are those of `jb.bootstrap`.

    Args:
        method: "derivative" is exact, by autodiff, and is the default for a smooth weighted statistic.
            "jackknife" is (n - 1) (t - t_(i)). With strata, n is the size of the row's own.

    >>> import jboot as jb
    >>> jb.influence([1.0, 2.0, 6.0], jb.stats.mean).round(9).tolist()
    [-2.0, -1.0, 3.0]
    """
    if method is not None:
        check_choice(method, "method", ("derivative", "jackknife"))
    problem = bind_to_units(data, statistic, scheme, nan_policy)
    with problem.precision.scope():
        if method == "derivative":
            check_smooth(problem, "method='derivative'", "use method='jackknife'")
        found = None if method == "jackknife" else by_derivatives(problem, always=method is not None)
        if found is None:
            check_strata_are_weighed(problem)
        pairs = zip(found or by_deletions(problem), problem.setting.plans, strict=True)
        scaled = [own * _stratum_sizes(plan).astype(own.dtype) for own, plan in pairs]
    return problem.setting.as_given(list(map(form_of(problem).shaped, scaled)))


def bind_to_units(data: Any, statistic: Any, scheme: Any, nan_policy: str) -> Problem:
    if not isinstance(scheme, IID | None):
        raise TypeError(
            f"scheme must be jb.schemes.IID(...), for its strata, clusters or weights, got {scheme!r}"
        )
    return bind(statistic, read_setting(data, scheme or IID(), nan_policy, Pace()))


def by_derivatives(problem: Problem, *, always: bool = False) -> list[Array] | None:
    """Each sample's `(units, size)` influences, unless the statistic has no slope to go by."""
    if not is_smooth(problem):
        return None
    found = derivatives(problem)
    if always or is_traced(found) or isinstance(problem.statistic, Builtin):
        return found
    return found if np.concatenate(found).any(0).all() else None


def by_deletions(problem: Problem) -> list[Array]:
    found = []
    for sample, plan in enumerate(problem.setting.plans):
        changes = problem.estimate - without_each_unit(problem, sample)
        sizes = _stratum_sizes(plan).astype(changes.dtype)
        found.append(namespace(changes).where(sizes > 1, changes, 0) * (1 - 1 / sizes))
    return found


def _stratum_sizes(plan: Plan) -> Array:
    """For each unit, as a column."""
    return (
        np.array([[plan.capacity]])
        if plan.strata is None
        else take(plan.strata.size, plan.strata.of_item)[:, None]
    )
