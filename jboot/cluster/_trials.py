"""The clusters to judge, with the refits that judge them: compiled k-means, or any clusterer on the host."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jboot._arrays.checks import check_memory
from jboot._arrays.libraries import Library
from jboot._arrays.precision import DOUBLE
from jboot._arrays.samples import read_sample
from jboot._arrays.trees import Layout
from jboot._engine.calls import Outcome
from jboot._engine.host import HostProgram
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot._engine.sources import Source
from jboot._random import derive
from jboot.cluster._kmeans import fit_kmeans
from jboot.cluster._labels import clusters_of, read_labels
from jboot.cluster._points import Points
from jboot.cluster._refits import HostClusterer, KMeansRefits
from jboot.schemes._plan import Plan
from jboot.schemes._units import plan_of


class Trial(NamedTuple):
    """The clusters to judge, and how resamples judge them."""

    names: np.ndarray
    codes: np.ndarray
    data: list[np.ndarray]
    plan: Plan
    evaluate: Callable[[Source, Pace], Outcome]
    library: Library
    engine: str
    notes: list[str]


def by_kmeans(points: Points, k: Any, n_starts: int, labels: Any, words: np.ndarray) -> Trial:
    k, n = points.check_k(k, "clusterer"), len(points)
    plan = plan_of(n, "X").for_weights()
    check_memory(48 * n * (k + points.width), f"k-means of {n:,} rows in memory", "use a sample of X")
    rows, notes = points.whole(), []
    if labels is None:
        labels = fit_kmeans(rows, np.ones(n), derive(words, 1, 0)[0], k, n_starts)[1]
        if (n_found := len(np.unique(labels))) < k:
            notes.append(f"k-means found {n_found:,} clusters, not {k:,}: X may have too few distinct rows.")
    names, codes = clusters_of(read_labels(labels, n, "labels"))
    task = KMeansRefits(plan, rows, codes.astype(np.int32), len(names), k, n_starts)
    cells = n * max(k, len(names), points.width)

    def evaluate(source: Source, pace: Pace) -> Outcome:
        with DOUBLE.scope():
            return Outcome(sweep(Job(task, source.items, source.count, cells, len(names)), pace))

    return Trial(names, codes, [rows], plan, evaluate, points.library, "compiled", notes)


def on_host(clusterer: HostClusterer, labels: Any) -> Trial:
    sample, every = clusterer.sample, np.arange(len(clusterer.sample))
    plan = plan_of(len(every), "X")
    labels = clusterer.labels(every) if labels is None else read_labels(labels, len(every), "labels")
    names, codes = clusters_of(labels)
    comparison = clusterer.comparison(codes, len(names))
    program = HostProgram((plan,), (read_sample(every),), None, comparison, DOUBLE)

    def evaluate(source: Source, pace: Pace) -> Outcome:
        return program.run(source, Layout.vector(len(names)), DOUBLE.dtype, pace)

    data = list(sample.contents())
    return Trial(names, codes, data, plan, evaluate, sample.library, "host", [])
