"""The histogram of replicates, which may count unequally."""

from typing import TYPE_CHECKING

import numpy as np

from jboot.inference._law import finite_part
from jboot.inference._run import Run
from jboot.plot._figures import BLUE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 60
_INVISIBLE = 1e-5


def sorted_law(run: Run, index: int) -> tuple[np.ndarray, np.ndarray | None]:
    """One value's finite replicates in order, and any masses. Tails too light to see are cut."""
    law = finite_part(run.known_law)
    values = np.asarray(law.values[:, index], np.float64)
    if law.masses is None:
        return np.sort(values[np.isfinite(values)]), None
    order = np.argsort(values)[: np.isfinite(values).sum()]
    masses = np.asarray(law.shares())[order, index]
    is_visible = (masses.cumsum() > _INVISIBLE) & (masses[::-1].cumsum()[::-1] > _INVISIBLE)
    return values[order][is_visible], masses[is_visible]


def draw_bars(axes: "Axes", values: np.ndarray, masses: np.ndarray | None) -> None:
    if len(values):
        counts, edges = np.histogram(values, _edges(values), weights=masses)
        axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.6)
    axes.set_ylabel("resamples" if masses is None else "probability")


def _edges(values: np.ndarray) -> np.ndarray:
    """Even bins. Values on a lattice get a whole number of its steps in each, or the bars would zigzag."""
    span, gaps = values[-1] - values[0], np.diff(values)
    if span <= 1e-13 * abs(values[0]):
        return values[0] + np.array([-0.5, 0.5]) * (abs(values[0]) / 100 or 1)
    width = span / min(_MOST_BARS, max(8, round(len(values) ** 0.5)))
    step = gaps[gaps > 1e-6 * span].min(initial=span)
    width = step * np.ceil(width / step)
    return values[0] - step / 2 + width * np.arange(int((span + step / 2) / width) + 2)
