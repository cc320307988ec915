"""`jb.cluster.fekm`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice, check_count, check_memory, check_number
from jboot._arrays.keywords import explains_keywords
from jboot._random import known_words
from jboot.cluster._features import Features
from jboot.cluster._kmeans import fit_kmeans
from jboot.cluster._lloyd import assign, assign_all, has_settled, refine
from jboot.cluster._points import MOST_CLUSTERS, Points
from jboot.cluster._result import Clustering, finish
from jboot.cluster._stages import Survey, boundary_room, foresee
from jboot.cluster._ward import ward

_MOST_STAGES = 8
_SAMPLE_ROWS = 2**14
_SAMPLE_CELLS = 2**22
_SEEDING_ROWS = 2**11
_SEEDING_STEPS = 20

_Step = Callable[[np.ndarray], tuple[np.ndarray | None, Features]]


@explains_keywords
def fekm(
    X: Any,
    k: int,
    *,
    init: Any = "ward",
    key: Any = None,
    sample_size: int | None = None,
    tolerance: float = 0.0,
    max_steps: int = 1000,
) -> Clustering:
    """Fast and exact k-means: the result of Lloyd's algorithm, in fewer passes (Jin et al. 2006).

    Lloyd's steps on a sample foretell where the centres will go. One pass then sums the rows whose
    cluster is certain near those places and keeps the others, and the exact steps are replayed in memory.

    Args:
        X: An array or frame with a row for each point. A NumPy array or memory map is read in chunks.
        k: The number of clusters.
        init: The `(k, columns)` starting centres. Or they are fitted to the sample, from the clusters
            that "ward" finds in a part of it, or from the best of ten runs of "k-means++".
        key: A JAX key or an int. With `init` given, it changes only the number of passes.
        sample_size: The rows in the sample. If that is all of them, they are read just once.
        tolerance: Stop when no centre moves by more than this share of its cluster's radius.
        max_steps: Stop, with a warning, after this many steps.

    >>> import jboot as jb
    >>> jb.cluster.fekm([0, 1, 2, 10, 12], 2, init=[0, 1], key=0).centers.tolist()
    [[1.0], [11.0]]
    """
    points, words = Points.read(X), known_words(key, "clustering")
    k, max_steps = points.check_k(k), check_count(max_steps, "max_steps")
    if not 0 <= (tolerance := check_number(tolerance, "tolerance")) < 1:
        raise ValueError(f"tolerance is a share of a radius and must lie in [0, 1), got {tolerance:g}")
    start = _read_start(init, points, k)
    size = max(min(_SAMPLE_ROWS, _SAMPLE_CELLS // points.width), 32 * k)
    size = min(len(points), size if sample_size is None else check_count(sample_size, "sample_size", k))
    check_memory(24 * size * points.width, f"a sample of {size:,} rows", "lower sample_size")
    numbers = points.draw(size, np.random.default_rng(words))
    sample = points.take(numbers)
    if isinstance(start, str):
        start = _fitted_start(start, sample, k, words)
    step = _in_memory(sample[np.argsort(numbers)]) if size == len(points) else _Replay(points, sample)
    centers, n_steps = start, 0
    labels, clusters = step(centers)
    while not (settled := has_settled(centers, clusters, tolerance)) and n_steps < max_steps:
        centers, n_steps = clusters.centers, n_steps + 1
        labels, clusters = step(centers)
    if labels is None:
        labels, clusters = assign_all(points, centers)
    notes = [] if settled else [f"The centres still moved after max_steps={max_steps:,}; raise it."]
    return finish("FEKM", points, words, centers, labels, clusters.cost(centers), notes, n_steps=n_steps)


def _read_start(init: Any, points: Points, k: int) -> np.ndarray | str:
    if init is None or isinstance(init, str):
        return check_choice("ward" if init is None else init, "init", ["ward", "k-means++"])
    start = Points.read(init, "init")
    if start.array.shape != (k, points.width):
        raise ValueError(f"init must have shape {(k, points.width)}, a row a centre, got {start.array.shape}")
    if points.columns and start.columns and points.columns != start.columns:
        raise ValueError(f"init has the columns {start.columns}, but X has {points.columns}; match them")
    return start.whole()


def _fitted_start(method: str, sample: np.ndarray, k: int, words: np.ndarray) -> np.ndarray:
    some = sample[: min(max(_SEEDING_ROWS, 8 * k), 2 * MOST_CLUSTERS)]
    if method == "ward":
        centers = ward(Features.of_rows(some), k).centers
    else:
        centers = fit_kmeans(some, np.ones(len(some)), words, k)[0]
    return refine(Points.read(sample), centers, _SEEDING_STEPS)[0]


def _in_memory(rows: np.ndarray) -> _Step:
    return lambda centers: assign(rows, centers)


class _Replay:
    """Lloyd's step from the last pass, or from a new one when the centres have left its reach."""

    def __init__(self, points: Points, sample: np.ndarray) -> None:
        self._points, self._sample = points, sample
        self._survey: Survey | None = None
        self._earlier: np.ndarray | None = None
        self._n_used = _MOST_STAGES

    def __call__(self, centers: np.ndarray) -> tuple[np.ndarray | None, Features]:
        if self._survey is None or (place := self._survey.place_of(centers)) is None:
            self._survey = None  # its memory is freed first
            # Each stage costs a search of all the rows, so few are tried where the sample foretold little.
            most, room = min(_MOST_STAGES, self._n_used + 1), boundary_room(self._points)
            stages, share = foresee(self._sample, centers, self._earlier, most, room / len(self._points))
            self._survey, self._n_used, place = Survey(self._points, stages, share), 0, 0
        self._earlier, self._n_used = centers, max(self._n_used, place + 1)
        return self._survey.step(centers, place)
