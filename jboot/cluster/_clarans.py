"""`jb.cluster.clarans`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jboot._arrays.checks import check_count, check_flag, check_memory
from jboot._arrays.keywords import explains_keywords
from jboot._engine.pace import Pace
from jboot._random import known_words
from jboot.cluster._dissimilarity import Measure, checked, read_metric
from jboot.cluster._own_metric import Medoids, search_by_function
from jboot.cluster._points import Points
from jboot.cluster._representatives import representatives as central_rows
from jboot.cluster._result import Clustering, finish
from jboot.cluster._swaps import Table, default_neighbors, descend

_MOST_DIRECT_ROWS = 10_000
_MOST_TABULATED_ROWS = 4096
_HELD_CELLS = 2**22
_ROWS_IN_A_LEAF = 24


@explains_keywords
def clarans(
    X: Any,
    k: int,
    *,
    key: Any = None,
    metric: str | Callable[..., Any] = "euclidean",
    n_starts: int = 2,
    max_neighbors: int | None = None,
    representatives: bool | None = None,
    sample_size: int | None = None,
    engine: str = "auto",
) -> Clustering:
    """CLARANS: k-medoids for any dissimilarity, by a random search among swaps (Ng and Han 1994).

    Args:
        X: An array or frame with a row for each point. A NumPy array or memory map is read in chunks.
        k: The number of clusters.
        key: A JAX key or an int. Left out, it is drawn afresh and kept in the result's `key`.
        metric: "euclidean", "sqeuclidean", "manhattan" or "cityblock", "chebyshev", "cosine",
            "correlation", "hamming" or "jaccard"; a function `f(medoid, row)`; or "precomputed", where
            `X[i, j]` is the cost of giving row j the medoid i.
        n_starts: The searches from random medoids, of which the best is kept (numlocal).
        max_neighbors: A search ends when so many swaps in a row fail. By default 250, or 1.25% of k(n - k).
        representatives: Whether to search among the most central rows of an R*-tree's leaves, and then
            assign all rows. That needs the rtree package, and is the default above 10,000 rows.
        sample_size: The rows that the R*-tree indexes: by default 24,000, or 120 for each cluster.
        engine: Whether a function as `metric` is compiled, as for the statistic of `jb.bootstrap`.

    >>> import jboot as jb
    >>> found = jb.cluster.clarans([0, 1, 2, 10, 12, 13], 2, key=0)
    >>> found.medoids.tolist(), found.cost
    ([1, 4], 5.0)
    """
    points, words = Points.read(X), known_words(key, "clustering")
    k, n_starts, n = points.check_k(k), check_count(n_starts, "n_starts"), len(points)
    max_neighbors = None if max_neighbors is None else check_count(max_neighbors, "max_neighbors")
    named, engine = (
        None if callable(metric) else read_metric(metric),
        Pace.read(None, None, None, engine).engine,
    )
    is_precomputed = named is None and not callable(metric)
    if engine == "host" and not callable(metric):
        raise ValueError("engine='host' applies only to a metric that is a function; leave it out")
    if representatives is None:
        representatives = not is_precomputed and (n > _MOST_DIRECT_ROWS or sample_size is not None)
    if not check_flag(representatives, "representatives") and sample_size is not None:
        raise ValueError("sample_size applies only to representatives from an R*-tree; leave it out")

    def search(
        table: Table, weights: np.ndarray, generator: np.random.Generator
    ) -> tuple[float, np.ndarray, np.ndarray]:
        check_memory(8 * (3 * k + 40) * len(weights), "the dissimilarities", "use representatives=True")
        if len(weights) <= _MOST_TABULATED_ROWS and (not is_precomputed or points.array.size <= _HELD_CELLS):
            table = _tabulated(table, len(weights), max(64, _HELD_CELLS // points.width))
        patience = max_neighbors or default_neighbors(len(weights), k)
        runs = (descend(table, weights, k, patience, generator) for _ in range(n_starts))
        return min(runs, key=lambda run: run[0])

    def search_by(measure: Measure) -> Medoids:
        generator = np.random.default_rng(words)
        if representatives:
            numbers, rows, weights = _representatives(points, k, sample_size, generator)
            chosen = search(functools.partial(_in_memory, measure, rows, numbers), weights, generator)[1]
            medoids, centers = numbers[chosen], rows[chosen]
            return Medoids(medoids, centers, *_assign_all(measure, points, medoids, centers))
        if points.array.size <= _HELD_CELLS:
            table = functools.partial(_in_memory, measure, rows := points.whole(), np.arange(n))
            cost, medoids, labels = search(table, np.ones(n), generator)
            return Medoids(medoids, rows[medoids], labels, cost)
        cost, medoids, labels = search(functools.partial(_by_pass, measure, points), np.ones(n), generator)
        return Medoids(medoids, points.take(medoids), labels, cost)

    if is_precomputed:
        _check_precomputed(points, representatives)
        looked_up = functools.partial(_looked_up, points)
        cost, medoids, labels = search(looked_up, np.ones(n), np.random.default_rng(words))
        return finish("CLARANS", points, words, None, labels, cost, medoids=medoids)
    found = search_by(named) if named else search_by_function(metric, points, search_by, engine)
    return finish("CLARANS", points, words, found.centers, found.labels, found.cost, medoids=found.numbers)


def _tabulated(table: Table, n: int, step: int) -> Table:
    """All of it, found `step` medoids at a time, so that wide rows are not all held at once."""
    whole = np.empty((n, n))
    for start in range(0, n, step):
        whole[start : start + step] = table(np.arange(n)[start : start + step])
    return lambda medoids: whole[medoids]


def _check_precomputed(points: Points, representatives: bool) -> None:
    if representatives:
        raise ValueError("representatives need coordinates, which a precomputed table lacks; leave it out")
    if points.width != len(points):
        raise ValueError(
            f"X must be square for metric='precomputed', got shape {points.array.shape}; "
            "expand the result of pdist with scipy.spatial.distance.squareform"
        )


def _looked_up(points: Points, medoids: np.ndarray) -> np.ndarray:
    table = points.take(medoids)
    own = table[np.arange(len(medoids)), medoids]
    if (is_far := own > table.min(1) + 1e-6 * np.abs(table).max(1)).any():
        raise ValueError(
            f"row {medoids[is_far][0]} of X is nearer to another row than to itself; "
            "metric='precomputed' takes dissimilarities, not similarities"
        )
    return checked(table, medoids, range(len(points)))


def _in_memory(measure: Measure, rows: np.ndarray, numbers: np.ndarray, medoids: np.ndarray) -> np.ndarray:
    return checked(measure(rows[medoids], rows), numbers[medoids], numbers)


def _by_pass(measure: Measure, points: Points, medoids: np.ndarray) -> np.ndarray:
    centers, table = points.take(medoids), np.empty((len(medoids), len(points)))
    for place, rows in points.chunks():
        table[:, place] = measure(centers, rows)
    return checked(table, medoids, range(len(points)))


def _representatives(
    points: Points, k: int, sample_size: Any, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their row numbers in order, their rows, and their weights."""
    count = max(1000, 5 * k)
    size = _ROWS_IN_A_LEAF * count if sample_size is None else check_count(sample_size, "sample_size")
    size = min(size, len(points))
    check_memory(size * (32 * points.width + 500), f"an index of {size:,} rows", "lower sample_size")
    numbers = points.draw(size, generator)
    rows = points.take(numbers)
    places, weights = central_rows(rows, count)
    if len(places) < k:
        raise ValueError(
            f"an R*-tree of {size:,} rows has {len(places):,} leaves, too few for k={k:,}; "
            "raise sample_size, or pass representatives=False"
        )
    order = np.argsort(numbers[places])
    return numbers[places[order]], rows[places[order]], weights[order]


def _assign_all(
    measure: Measure, points: Points, medoids: np.ndarray, centers: np.ndarray
) -> tuple[np.ndarray, float]:
    labels, cost, step = np.empty(len(points), np.int32), 0.0, max(2048, 2**18 // len(medoids) // 2048 * 2048)
    for place, rows in points.chunks():
        for start in range(0, len(rows), step):
            numbers = range(place.start, place.stop)[start : start + step]
            table = checked(measure(centers, rows[start : start + step]), medoids, numbers)
            labels[numbers.start : numbers.stop] = table.argmin(0)
            cost += float(table.min(0).sum())
    return labels, cost
