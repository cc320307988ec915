"""The two-level correction of a clade's support (Efron, Halloran and Holmes 1996)."""

import dataclasses
import functools
import math

import numpy as np
from jax.tree_util import Partial
from scipy.special import ndtr, ndtri

from jboot._arrays.checks import check_count
from jboot._arrays.portable import Array
from jboot._engine.loop import Job, sweep_blocks
from jboot._engine.pace import Pace
from jboot._engine.progress import Progress
from jboot._random import derive
from jboot._status import warn
from jboot.schemes._plan import Plan
from jboot.trees._counts import Counts
from jboot.trees._forest import Forest, Weigh
from jboot.trees._weights import WHOLE, Around, Between

_HALVINGS = 20


@dataclasses.dataclass(frozen=True)
class Correction:
    """The confidence in one clade. One less the `level` acts as a p-value."""

    level: float
    monte_carlo_error: float
    """The standard error of `level`, from those of `support` and `z0`."""
    support: float
    """Felsenstein's proportion."""
    z0: float
    """The normal quantile of the share of the resamples around the boundary that have the clade."""
    acceleration: float
    """Out of the region in which the clade holds."""
    n_boundary: int
    n_failed: int
    """Resamples around the boundary that had an undefined distance, and so are left out."""

    @property
    def standard_error(self) -> float:
        """Another name for `monte_carlo_error`."""
        return self.monte_carlo_error


def corrected_level(support: float, z0: float, acceleration: float) -> float:
    """Phi(d / (1 + a d) - z0), where d = z - z0. Betinec's formula (70) has 1 - a d by a misprint."""
    if not math.isfinite(z0):
        return math.nan
    distance = ndtri(support) - z0
    if not math.isfinite(distance) or 1 + acceleration * distance <= 0:  # at or past the formula's pole
        return float(np.heaviside(distance, 0.5))
    return float(ndtr(distance / (1 + acceleration * distance) - z0))


def correct(
    counts: Counts, plan: Plan, group: int, most: int, n_inner: int, direction: str, words: Array, pace: Pace
) -> Correction:
    tips, lengths = counts.tips, counts.tree._lengths or {}
    if not tips.is_trivial(group) and lengths.get(tips.shown(group), 0) <= 0:
        raise ValueError(
            "names must be a clade of the data's own tree, with a branch longer than zero, as the "
            "correction measures how far the data are from losing it; of(names) gives any other's support"
        )
    [n_having], [n_trees] = counts.of(group).tolist(), counts.n_trees.tolist()
    if not n_trees:
        raise ValueError("corrected() needs resamples that have a tree, but all of them failed")
    if n_having == n_trees:
        return Correction(1.0, 0.0, 1.0, math.nan, math.nan, 0, 0)
    n_points, support = min(most, n_trees - n_having), n_having / n_trees
    n_around = check_count(n_points * n_inner, "n_boundary * n_resamples")
    first = dataclasses.replace(counts.forests[0], pace=pace)
    numbers = _first_lacking(first, group, n_points)

    with Progress(n_points * _HALVINGS + n_around, pace.progress) as progress:
        points = _boundary(first, plan, group, first.items(numbers), progress)

        def items(at: np.ndarray) -> np.ndarray:
            point = at // n_inner  # stream 0 is that of the first level
            return np.hstack([derive(words, 1 + numbers[point], at % n_inner), points[point]])

        has, lacks = _verdicts(_regrown(first, Around(plan), items, n_around), group, progress)
    having, trees = (found.reshape(n_points, n_inner).sum(1) for found in (has, has | lacks))
    z0, z0_error = _bias(having, trees)
    acceleration = _acceleration(plan, points, direction)
    level, n_failed = corrected_level(support, z0, acceleration), n_around - int(trees.sum())
    warn(_cautions(support, z0, n_failed, n_around))
    error = _error(support, math.sqrt(support * (1 - support) / n_trees), z0, z0_error, acceleration)
    return Correction(level, error, support, z0, acceleration, n_points, n_failed)


def _regrown(forest: Forest, weigh: Weigh, items: Array, count: int) -> Forest:
    return Forest(dataclasses.replace(forest.grower, weigh=weigh), items, count, forest.pace)


def _verdicts(forest: Forest, group: int, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    has, lacks = zip(*forest.search(group, progress), strict=True)
    return np.concatenate(has), np.concatenate(lacks)


def _first_lacking(forest: Forest, group: int, count: int) -> np.ndarray:
    """The numbers of the first trees that lack the group."""
    numbers: list[int] = []
    start = 0
    for _, lacks in forest.search(group, Progress(forest.count, show=False)):
        numbers += (start + np.flatnonzero(lacks)).tolist()
        start += len(lacks)
        if len(numbers) >= count:
            break
    return np.array(numbers[:count])


def _boundary(forest: Forest, plan: Plan, group: int, seeds: np.ndarray, progress: Progress) -> np.ndarray:
    """`Between`'s items, found by bisecting all the segments at once."""
    points = np.column_stack([seeds, np.full(len(seeds), WHOLE // 2, np.uint32)])
    between = _regrown(forest, Between(plan), points.__getitem__, len(points))
    for halving in range(_HALVINGS):
        has, _ = _verdicts(between, group, progress)
        step = WHOLE >> (halving + 2)
        points[:, 2] = np.where(has, points[:, 2] + step, points[:, 2] - step)
    return points


def _bias(having: np.ndarray, trees: np.ndarray) -> tuple[float, float]:
    """z0 and its error. The points differ, so each is one observation of the share."""
    if not trees.any():
        return math.nan, math.nan
    share = having.sum() / trees.sum()
    variance = share * (1 - share) / trees.sum()
    if len(trees) > 1:
        variance = max(variance, (having - share * trees).var(ddof=1) * len(trees) / trees.sum() ** 2)
    z0 = float(ndtri(share))
    return z0, math.sqrt(variance) / density(z0) if math.isfinite(z0) else math.nan


def density(z: Array) -> Array:
    return np.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def _departures(plan: Plan, seeds: Array) -> Array:
    return plan.counts(plan.draw(seeds)) - plan.whole()


def _acceleration(plan: Plan, points: np.ndarray, direction: str) -> float:
    """sum(u^3) / (6 sum(u^2)^1.5), where u is the step from the data to a point, or the mean of those."""

    def of(steps: np.ndarray) -> np.ndarray:
        return (steps**3).sum(-1) / (6 * np.maximum((steps**2).sum(-1), np.finfo(float).eps ** 4) ** 1.5)

    each, total = 0.0, np.zeros(plan.capacity)
    job = Job(
        Partial(_departures, plan), points[:, :2].__getitem__, len(points), plan.capacity, plan.capacity
    )
    for start, departures in sweep_blocks(job, Pace()):
        steps = departures * (points[start : start + len(departures), 2:] / WHOLE)
        each, total = each + of(steps).sum(), total + steps.sum(0)
    return float(each / len(points) if direction == "each" else of(total))


def _error(support: float, support_error: float, z0: float, z0_error: float, acceleration: float) -> float:
    """Half of the change in the level over one error to either side, for each of the two sources."""
    level = functools.partial(corrected_level, acceleration=acceleration)
    low, high = max(support - support_error, 0), min(support + support_error, 1)
    changes = level(high, z0) - level(low, z0), level(support, z0 + z0_error) - level(support, z0 - z0_error)
    return math.hypot(*changes) / 2


def _cautions(support: float, z0: float, n_failed: int, n_around: int) -> list[str]:
    notes = []
    if support < 0.5:
        notes.append(
            f"The clade's support is {support:.3g}. Below about 0.5 the corrected level rises as the "
            "support falls, so a high level is no evidence for the clade."
        )
    if math.isinf(z0):
        notes.append(
            "The resamples around the boundary all agree, so z0 is infinite and there is no level. "
            "This happens when no site contradicts the clade, so that it holds until its last site is gone."
        )
    if n_failed:
        notes.append(
            f"{n_failed:,} of {n_around:,} resamples around the boundary have no tree, and are left out."
        )
    return notes
