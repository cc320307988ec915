"""`jb.cluster.stability`."""

import dataclasses
import numbers
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jboot._archive import PathLike
from jboot._arrays.checks import check_count, check_memory, check_untraced
from jboot._arrays.digests import digest
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import STATIC, Array, record
from jboot._arrays.samples import read_sample
from jboot._engine.calls import Outcome
from jboot._engine.checkpoint import Origin, resumed_outcome, words_for
from jboot._engine.pace import Pace
from jboot._engine.sources import draws
from jboot._random import known_words, typed_key
from jboot._status import warn
from jboot.cluster._kmeans import N_STARTS
from jboot.cluster._points import Points
from jboot.cluster._refits import HostClusterer, is_clusterer
from jboot.cluster._trials import Trial, by_kmeans, on_host
from jboot.inference._cautions import about_error, share
from jboot.inference._summary import Summary, Tabular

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


@explains_keywords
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
    checkpoint: PathLike | None = None,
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
        key, n_resamples, batch_size, mesh, progress, checkpoint: As for `jb.bootstrap`.

    >>> import jboot as jb
    >>> x = [0, 1, 2, 3, 4] * 4 + [50, 51, 52, 53, 54] * 4
    >>> jb.cluster.stability(x, lambda rows: rows > 25, key=0).jaccard.tolist()
    [1.0, 1.0]
    """
    count, words = (
        check_count(n_resamples, "n_resamples", least=2),
        known_words(words_for(key, checkpoint), "clustering"),
    )
    pace = Pace.read(batch_size, mesh, progress)
    check_untraced(X, "clustering")
    if is_clusterer(clusterer):
        if n_starts is not None:
            raise ValueError("n_starts applies only to k-means, where clusterer is a number; leave it out")
        trial = on_host(HostClusterer(clusterer, read_sample(X, "X").with_row_labels()), labels)
    elif not isinstance(clusterer, numbers.Number) and getattr(clusterer, "ndim", None) != 0:
        raise TypeError(
            "clusterer must be a number of clusters, a function from rows to labels, or an instance of an "
            f"estimator with fit_predict, got {type(clusterer).__name__}; pass clusters to judge as labels="
        )
    else:
        n_starts = N_STARTS if n_starts is None else check_count(n_starts, "n_starts")
        trial = by_kmeans(Points.read(X), clusterer, n_starts, labels, words)
    n_clusters, source = len(trial.names), draws(words, [trial.plan], count)
    if not n_clusters:
        raise ValueError("every row is labelled -1, as noise, so there is no cluster to judge")
    check_memory(24 * count * n_clusters, f"the replicates of {n_clusters:,} clusters", "lower n_resamples")
    if checkpoint is None:
        found = trial.evaluate(source, pace)
    else:
        run = {"key": words.tolist(), "data": digest(trial.data), "clusters": digest([trial.codes])}
        found = resumed_outcome(
            checkpoint, run, trial.evaluate, source, pace, Origin({"clusterer": clusterer})
        )
    if found.error is not None and found.status.all():
        found.error.add_note("The clusterer raised an error on every resample.")
        raise found.error
    return _finish(found, trial, words)


def _finish(found: Outcome, trial: Trial, words: np.ndarray) -> Stability:
    codes, notes = trial.codes, list(trial.notes)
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
        **{name: trial.library.export(array) for name, array in arrays.items()},
        n_failed=n_failed,
        _words=words,
        clusters=tuple(trial.names.tolist()),
        engine=trial.engine,
        _notes=tuple(notes),
    )
