"""SciPy's rules for confidence limits, on `(resamples, size)` values. Those that are NaN are left out."""

import numpy as np

from jboot._engine.programs import BuiltinProgram, without_each
from jboot.inference._acceleration import acceleration
from jboot.inference._influence import acceleration_of
from jboot.inference._leave_out import without_each_unit
from jboot.inference._limits import bca_levels
from jboot.inference._quantiles import normal_quantile
from jboot.scipy._routes import Binding

MOST_DELETIONS = 2**14
"""A statistic that is not recognised takes quadratic time to lose each observation, so more go in groups."""


def linear_quantiles(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """NumPy's default rule, at `(limits, size)` levels."""
    ordered, last = np.sort(values, axis=0), np.maximum((~np.isnan(values)).sum(0) - 1, 0)
    rank = np.nan_to_num(levels) * last
    low, high = (np.take_along_axis(ordered, end(rank).astype(int), axis=0) for end in (np.floor, np.ceil))
    between = np.where(low == high, low, (1 - rank % 1) * low + rank % 1 * high)
    return np.where(np.isnan(levels), np.nan, between)


def corrected_levels(
    gaps: np.ndarray, tolerance: np.ndarray, skew: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """BCa's, from each replicate's distance above the estimate. They are NaN if all lie on one side."""
    below = ((gaps < -tolerance).sum(0) + (gaps <= tolerance).sum(0)) / (2 * (~np.isnan(gaps)).sum(0))
    return bca_levels(normal_quantile(np.where((below > 0) & (below < 1), below, np.nan)), skew, levels)[0]


def jackknife_acceleration(route: Binding) -> np.ndarray:
    problem, influences = route.problem, []
    program, sizes = problem.program, [plan.capacity for plan in problem.setting.plans]
    if not isinstance(program, BuiltinProgram) and max(sizes) > MOST_DELETIONS:
        return acceleration(problem).value
    for sample, size in enumerate(sizes):
        if isinstance(program, BuiltinProgram):
            values = without_each(program, sample=sample)[:size]
        else:
            values = without_each_unit(problem, sample)
        values = route.finish(values).astype(np.float64)
        changes = values[0] - values  # so that equal values have no influence, whatever their mean rounds to
        influences.append((changes - changes.mean(0)) * (1 - 1 / size))
    return acceleration_of(np.concatenate(influences))
