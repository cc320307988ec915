"""Whether an interval's quantity has one law whatever the parameter."""

import dataclasses
from typing import Any

import numpy as np

from jboot._process.pickling import always_picklable
from jboot.inference import _limits
from jboot.inference._calibration import Nest, second_level
from jboot.inference._request import Request
from jboot.inference._run import Run
from jboot.inference._studentize import Scales
from jboot.inference._transforms import Transform

PROBABILITIES = (0.05, 0.5, 0.95)
_N_GROUPS = 5
_MOST_DRIFT = 0.1


@always_picklable
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PivotCheck:
    """The result of `Bootstrap.pivot_check`. Resamples are put in five groups by their replicates."""

    parameters: Any
    """The median replicate of each group, along a new first axis."""
    quantiles: Any
    """`(groups, 3, ...)`: the quantity's 5%, 50% and 95% points in resamples of each group's resamples."""
    drift: Any
    """The most that one of those points moves between groups, as a share of the mean 5% to 95% range."""
    is_pivot: Any
    """Whether the drift is under a tenth."""

    def __repr__(self) -> str:
        return f"PivotCheck(drift={self.drift}, is_pivot={self.is_pivot})"


def pivot_check(run: Run, request: Request, n_outer: Any, n_inner: Any) -> PivotCheck:
    size, found = run.problem.layout.size, list(second_level(run, request, "pivot_check()", n_outer, n_inner))
    outer = np.concatenate([nest.estimates for nest in found]).reshape(-1, size)
    with run.problem.precision.scope(), np.errstate(all="ignore"):
        inner = np.concatenate([_quantity(nest, request.transform, size) for nest in found], axis=1)
    parameters, quantiles = np.full((_N_GROUPS, size), np.nan), np.full((_N_GROUPS, 3, size), np.nan)
    for j in range(size):
        order = np.argsort(outer[:, j])[: np.isfinite(outer[:, j]).sum()]
        for group, members in enumerate(np.array_split(order, _N_GROUPS) if len(order) >= _N_GROUPS else ()):
            parameters[group, j] = np.median(outer[members, j])
            pooled = inner[:, members, j].reshape(-1, 1)
            quantiles[group, :, j] = _limits.percentile(pooled, np.array(PROBABILITIES)[:, None]).values[:, 0]
    with np.errstate(all="ignore"):
        drift = np.ptp(quantiles, axis=0).max(0) / (quantiles[:, -1] - quantiles[:, 0]).mean(0)
    return PivotCheck(*map(run.form.shaped, (parameters, quantiles, drift, drift < _MOST_DRIFT)))


def _quantity(nest: Nest, transform: Transform | None, size: int) -> np.ndarray:
    """`(inner, outer, size)`."""
    shape = len(nest.values), -1, size
    centres, values, scales = nest.estimates.reshape(shape[1:]), nest.values.reshape(shape), nest.scales
    if transform is not None:
        if scales is not None:
            own, each = (np.abs(transform.slope(array)) for array in (centres, values))
            scales = Scales(
                own.ravel() * scales.of_estimate, each.reshape(nest.values.shape) * scales.of_replicates
            )
        centres, values = transform.apply(centres), transform.apply(values)
    if scales is None:
        return values - centres
    return _limits.studentize(values.reshape(nest.values.shape), centres.ravel(), *scales)[0].reshape(shape)
