"""A histogram of the replicates with their interval, beside a normal Q-Q plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jboot._status import warn
from jboot.inference._description import describe_interval
from jboot.inference._intervals import bounds
from jboot.inference._quantiles import normal_cdf, normal_quantile
from jboot.inference._request import Request
from jboot.inference._result import Bootstrap
from jboot.inference._summary import format_number
from jboot.plot._figures import AS_TEXT, BLUE, ORANGE, panels, positions
from jboot.plot._histogram import draw_bars, sorted_law

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 1000


def draw_replicates(result: Bootstrap, request: Request, select: Any) -> "Figure":
    run = result._run
    chosen = positions(select, run.labels)
    (limits, _), notes = bounds(run, request)
    warn(notes)
    figure, axes = panels(len(chosen), 2, (9, 0.4 + 3 * len(chosen)))
    for index, (left, right) in zip(chosen, axes, strict=True):
        law = sorted_law(run, index)
        estimate, spread = float(run.estimate[index]), float(run.moments.standard_error[index])
        draw_bars(left, *law)
        _mark(left, estimate, limits[:, index], spread, describe_interval(request))
        _normal_qq(right, *law)
        left.set_xlabel(run.labels[index], **AS_TEXT)
        right.set_ylabel(run.labels[index], **AS_TEXT)
        if n_failed := np.count_nonzero(~np.isfinite(run.replicates[:, index])):
            left.set_ylabel(f"{left.get_ylabel()} ({n_failed:,} failed)")
    return figure


def _mark(axes: "Axes", estimate: float, limits: np.ndarray, error: float, name: str) -> None:
    axes.axvline(estimate, color="black", label=f"estimate {format_number(estimate, error)}")
    low, high = (format_number(limit, error) for limit in limits)
    for number, limit in enumerate(limits[np.isfinite(limits)]):
        axes.axvline(limit, color=ORANGE, linestyle="--", label=None if number else f"{name} [{low}, {high}]")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")


def _normal_qq(axes: "Axes", values: np.ndarray, masses: np.ndarray | None) -> None:
    axes.set_xlabel("normal quantile")
    if not len(values):
        return
    below = (
        (np.arange(len(values)) + 0.5) / len(values)
        if masses is None
        else (masses.cumsum() - masses / 2) / masses.sum()
    )
    ranks = np.arange(len(values))
    if len(values) > _MOST_POINTS:  # evenly spaced on the axis, which keeps every point of the tails
        grid = normal_cdf(np.linspace(normal_quantile(below[0]), normal_quantile(below[-1]), _MOST_POINTS))
        ranks = np.unique(np.minimum(below.searchsorted(grid * (1 - 1e-12)), len(values) - 1))
    z, mean = normal_quantile(below[ranks]), np.average(values, weights=masses)
    axes.plot(
        z, mean + np.average((values - mean) ** 2, weights=masses) ** 0.5 * z, color="black", linewidth=1
    )
    axes.plot(z, values[ranks], ".", color=BLUE, markersize=4)
