"""A histogram of the replicates with their interval, beside a normal Q-Q plot."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jboot._status import warn
from jboot.inference._intervals import Request, bounds
from jboot.inference._quantiles import normal_cdf, normal_quantile
from jboot.inference._result import Bootstrap
from jboot.inference._summary import describe_interval, format_number
from jboot.plot._figures import AS_TEXT, BLUE, ORANGE, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_VALUES = 12
_MOST_BARS, _MOST_POINTS = 60, 1000


def draw_replicates(result: Bootstrap, request: Request, select: Any) -> "Figure":
    run = result._run
    chosen = _positions(select, run.labels)
    (limits, _), notes = bounds(run, request)
    warn(notes)
    figure, axes = panels(len(chosen), 2, (9, 0.4 + 3 * len(chosen)))
    for index, (left, right) in zip(chosen, axes, strict=True):
        values = np.asarray(run.replicates)[:, index]
        values = np.sort(values[np.isfinite(values)]).astype(np.float64, copy=False)
        estimate, spread = float(run.estimate[index]), float(run.moments.standard_error[index])
        _histogram(left, values, estimate, limits[:, index], spread, describe_interval(request))
        _normal_qq(right, values)
        left.set_xlabel(run.labels[index], **AS_TEXT)
        right.set_ylabel(run.labels[index], **AS_TEXT)
        if len(values) < run.count:
            left.set_ylabel(f"resamples ({run.count - len(values):,} failed)")
    return figure


def _positions(select: Any, labels: tuple[str, ...]) -> list[int]:
    if select is None:
        select = range(len(labels))
    chosen = []
    for item in [select] if isinstance(select, str | int | np.integer) else select:
        if item not in labels and item not in range(len(labels)):
            raise ValueError(
                f"select must hold positions below {len(labels)} or labels of the result, got {item!r}"
            )
        chosen.append(labels.index(item) if item in labels else int(item))
    if not 1 <= len(chosen) <= MOST_VALUES:
        raise ValueError(
            f"a plot shows 1 to {MOST_VALUES} values, not {len(chosen)}; choose some with select=[...]"
        )
    return chosen


def _histogram(
    axes: "Axes", values: np.ndarray, estimate: float, limits: np.ndarray, error: float, name: str
) -> None:
    if len(values):
        counts, edges = np.histogram(values, _edges(values))
        axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.6)
    axes.axvline(estimate, color="black", label=f"estimate {format_number(estimate, error)}")
    low, high = (format_number(limit, error) for limit in limits)
    for number, limit in enumerate(limits[np.isfinite(limits)]):
        axes.axvline(limit, color=ORANGE, linestyle="--", label=None if number else f"{name} [{low}, {high}]")
    axes.set_ylabel("resamples")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")


def _edges(values: np.ndarray) -> np.ndarray:
    """Even bins. Values on a lattice get a whole number of its steps in each, or the bars would zigzag."""
    span, gaps = values[-1] - values[0], np.diff(values)
    if span <= 1e-13 * abs(values[0]):
        return values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) / 100 or 1)
    width = span / min(_MOST_BARS, max(8, round(len(values) ** 0.5)))
    step = gaps[gaps > 1e-6 * span].min(initial=span)
    width = step * np.ceil(width / step)
    return values[0] - step / 2 + width * np.arange(int((span + step / 2) / width) + 2)


def _normal_qq(axes: "Axes", values: np.ndarray) -> None:
    axes.set_xlabel("normal quantile")
    if not len(values):
        return
    ranks = np.arange(len(values))
    if len(values) > _MOST_POINTS:  # evenly spaced on the axis, which keeps every point of the tails
        reach = normal_quantile(1 - 0.5 / len(values))
        ranks = np.unique((normal_cdf(np.linspace(-reach, reach, _MOST_POINTS)) * len(values)).astype(int))
    z = normal_quantile((ranks + 0.5) / len(values))
    axes.plot(z, values.mean() + values.std() * z, color="black", linewidth=1)
    axes.plot(z, values[ranks], ".", color=BLUE, markersize=4)
