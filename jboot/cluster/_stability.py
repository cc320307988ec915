"""`jb.cluster.stability`."""

import dataclasses
import numbers
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jboot._arrays.checks import check_count, check_memory, check_untraced
from jboot._arrays.libraries import Library, read_array
from jboot._arrays.portable import STATIC, Array, record
from jboot._arrays.precision import DOUBLE
from jboot._arrays.samples import read_sample
from jboot._arrays.trees import Layout
from jboot._engine.calls import Outcome
from jboot._engine.host import HostProgram
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot._engine.sources import draws
from jboot._random import derive, known_words, typed_key
from jboot._status import warn
from jboot.cluster._kmeans import N_STARTS, fit_kmeans
from jboot.cluster._labels import clusters_of, read_labels
from jboot.cluster._points import Points
from jboot.cluster._refits import HostClusterer, KMeansRefits, is_clusterer
from jboot.inference._cautions import about_error, share
from jboot.inference._summary import Summary, Tabular
from jboot.schemes._units import plan_of

_DISSOLVED = 0.5


@record
class Stability(Tabular):
    """How well each cluster recurs in resamples. Its arrays are in the order of `clusters`."""

    jaccard: Any
    """The mean, over resamples, of the Jaccard coefficient with the most similar cluster there."""
    monte_carlo_error: Any
    dissolved: Any
    """The share of resamples in which that coefficient is at most a half."""
    sizes: Any
    replicates: Any
    """`(n_resamples, clusters)`, with NaN where a resample failed or has no row of the cluster."""
    labels: Any
    """The cluster of each row, as its place in `clusters`, or -1 for noise."""
    n_failed: int
    _words: Array
    clusters: tuple[Any, ...] = dataclasses.field(metadata=STATIC)
    """The clusterer's own label for each."""
    engine: str = dataclasses.field(metadata=STATIC)
    _notes: tuple[str, ...] = dataclasses.field(metadata=STATIC)

    @property
    def key(self) -> jax.Array:
        """The key that repeats the run."""
        return typed_key(self._words)

    def summary(self) -> Summary:
        """The table that `print` shows. Its `standard_error` is the Monte Carlo error."""
        self._check_known("summary")
        return self._table()

    def _flat_estimate(self) -> Any:
        return read_array(self.jaccard, "jaccard")[0] if hasattr(self.jaccard, "__dlpack__") else self.jaccard

    def _table(self) -> Summary:
        n, count = self.labels.shape[0], self.replicates.shape[0]
        title = f"Stability of {n:,} rows: {count:,} resamples, {self.engine}"
        sizes, *values = (
            read_array(array, "result")[0]
            for array in (self.sizes, self.jaccard, self.monte_carlo_error, self.dissolved)
        )
        names = tuple(f"{name} ({size:,} rows)" for name, size in zip(self.clusters, sizes, strict=True))
        columns = dict(zip(("jaccard", "standard_error", "dissolved"), values, strict=True))
        return Summary(title, ("mean Jaccard", "Monte Carlo error", "dissolved"), names, columns, self._notes)


def stability(
    X: Any,
    clusterer: Any,
    *,
    key: Any = None,
    n_resamples: int = 999,
    labels: Any = None,
    n_starts: int | None = None,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Stability:
    """The bootstrap stability of each cluster (Hennig 2007).

    Each resample is clustered afresh. On the rows that it holds, every original cluster is matched with
    the most similar new one by the Jaccard coefficient: the rows in both, over the rows in either.

    Args:
        X: An array or frame with a row for each point. It is held in memory.
        clusterer: A number of clusters, for weighted k-means that is compiled and refitted in batches.
            Or, on the host, a scikit-learn estimator or a function from rows to their labels or to a
            `Clustering`. The label -1 is noise, and no cluster.
        labels: The clusters to judge, as labels or a `Clustering`. By default, the clusterer's own in `X`.
        n_starts: For k-means, the starts of each fit, 10 by default.
        key, n_resamples, batch_size, mesh, progress: As for `jb.bootstrap`.

    >>> import jboot as jb
    >>> x = [0, 1, 2, 3, 4] * 4 + [50, 51, 52, 53, 54] * 4
    >>> jb.cluster.stability(x, lambda rows: rows > 25, key=0).jaccard.tolist()
    [1.0, 1.0]
    """
    count, words = check_count(n_resamples, "n_resamples", least=2), known_words(key, "clustering")
    pace = Pace.read(batch_size, mesh, progress)
    check_untraced(X, "clustering")
    if is_clusterer(clusterer):
        if n_starts is not None:
            raise ValueError("n_starts applies only to k-means, where clusterer is a number; leave it out")
        return _on_host(HostClusterer(clusterer, read_sample(X, "X")), labels, words, count, pace)
    if not isinstance(clusterer, numbers.Number) and getattr(clusterer, "ndim", None) != 0:
        raise TypeError(
            "clusterer must be a number of clusters, a function from rows to labels, or an instance of an "
            f"estimator with fit_predict, got {type(clusterer).__name__}; pass clusters to judge as labels="
        )
    n_starts = N_STARTS if n_starts is None else check_count(n_starts, "n_starts")
    return _by_kmeans(Points.read(X), clusterer, n_starts, labels, words, count, pace)


def _by_kmeans(
    points: Points, k: Any, n_starts: int, labels: Any, words: np.ndarray, count: int, pace: Pace
) -> Stability:
    k, n = points.check_k(k, "clusterer"), len(points)
    plan = plan_of(n, "X").for_weights()
    check_memory(48 * n * (k + points.width), f"k-means of {n:,} rows in memory", "use a sample of X")
    rows, notes = points.whole(), []
    if labels is None:
        labels = fit_kmeans(rows, np.ones(n), derive(words, 1, 0)[0], k, n_starts)[1]
        if (n_found := len(np.unique(labels))) < k:
            notes.append(f"k-means found {n_found:,} clusters, not {k:,}: X may have too few distinct rows.")
    names, codes = _original(read_labels(labels, n, "labels"), count)
    task = KMeansRefits(plan, rows, codes.astype(np.int32), len(names), k, n_starts)
    cells = n * max(k, len(names), points.width)
    with DOUBLE.scope():
        values = sweep(Job(task, draws(words, [plan], count).items, count, cells, len(names)), pace)
    return _finish(Outcome(values), names, codes, words, points.library, "compiled", notes)


def _on_host(clusterer: HostClusterer, labels: Any, words: np.ndarray, count: int, pace: Pace) -> Stability:
    every = np.arange(len(clusterer.sample))
    plan = plan_of(len(every), "X")
    labels = clusterer.labels(every) if labels is None else read_labels(labels, len(every), "labels")
    names, codes = _original(labels, count)
    dtype, layout = np.dtype(np.float64), Layout.vector(len(names))
    program = HostProgram(
        (plan,), (read_sample(every),), None, clusterer.comparison(codes, len(names)), dtype
    )
    found = program.run(draws(words, [plan], count), layout, dtype, pace)
    if found.error is not None and found.status.all():
        found.error.add_note("The clusterer raised an error on every resample.")
        raise found.error
    return _finish(found, names, codes, words, clusterer.sample.library, "host", [])


def _original(labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    names, codes = clusters_of(labels)
    if not len(names):
        raise ValueError("every row is labelled -1, as noise, so there is no cluster to judge")
    check_memory(24 * count * len(names), f"the replicates of {len(names):,} clusters", "lower n_resamples")
    return names, codes


def _finish(
    found: Outcome,
    names: np.ndarray,
    codes: np.ndarray,
    words: np.ndarray,
    library: Library,
    engine: str,
    notes: list[str],
) -> Stability:
    values, n_failed = found.values, 0 if found.status is None else int(np.count_nonzero(found.status))
    n_present = np.isfinite(values).sum(0)
    with np.errstate(all="ignore"):
        mean = np.nansum(values, 0) / n_present
        error = np.sqrt(np.nansum((values - mean) ** 2, 0) / (n_present - 1) / n_present)
        dissolved = (values <= _DISSOLVED).sum(0) / n_present
    if n_failed:
        notes.append(f"The clusterer failed in {share(n_failed, len(values))}, which are left out.")
        notes[-1] += about_error(found.error)
    if n_rare := np.count_nonzero(n_present < 2):
        notes.append(f"Clusters that are in under two resamples, and so have no error: {n_rare:,}.")
    warn(notes)
    arrays = {"jaccard": mean, "monte_carlo_error": error, "dissolved": dissolved, "replicates": values}
    arrays |= {"sizes": np.bincount(codes[codes >= 0]), "labels": codes.astype(np.int32)}
    return Stability(
        **{name: library.export(array) for name, array in arrays.items()},
        n_failed=n_failed,
        _words=words,
        clusters=tuple(names.tolist()),
        engine=engine,
        _notes=tuple(notes),
    )
