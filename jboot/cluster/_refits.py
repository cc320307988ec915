"""Clusterings of resamples, each reduced to the best Jaccard coefficient of every original cluster."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import STATIC, Array, matmul, namespace, record
from jboot._arrays.samples import Sample
from jboot._random import scramble
from jboot.cluster._kmeans import weighted_kmeans
from jboot.cluster._labels import clusters_of, read_labels
from jboot.schemes._plan import Plan


def best_jaccard(shared: Array, sizes: Array, new_sizes: Array) -> Array:
    """From the `(old, new)` counts of shared rows. It is NaN for a cluster with no row in the resample."""
    xp = namespace(shared)
    union = xp.maximum(sizes[:, None] + new_sizes - shared, 1)
    return xp.where(sizes > 0, (shared / union).max(1, initial=0), np.nan)


@record
class KMeansRefits:
    """A task of the loop. Each resample gets new starts, as the sample's centres would flatter it."""

    plan: Plan
    rows: Array
    codes: Array
    """The original cluster of each row."""
    n_clusters: int = dataclasses.field(metadata=STATIC)
    k: int = dataclasses.field(metadata=STATIC)
    n_starts: int = dataclasses.field(metadata=STATIC)

    def __call__(self, seeds: Array) -> Array:
        counts = self.plan.counts(self.plan.draw(seeds[:, 0]))
        return jax.vmap(self._of_one)(counts.astype(self.rows.dtype), scramble(seeds[:, 0]))

    def _of_one(self, weights: Array, seed: Array) -> Array:
        labels = weighted_kmeans(self.rows, weights, seed, self.k, self.n_starts)[1]
        old, new = (
            ((codes == lax.iota(jnp.int32, count)[:, None]) & (weights > 0)).astype(weights.dtype)
            for codes, count in ((self.codes, self.n_clusters), (labels, self.k))
        )
        return best_jaccard(matmul(old, new.T), old.sum(1), new.sum(1))


@dataclasses.dataclass(frozen=True)
class HostClusterer:
    """A function or an estimator, which is given rows of the caller's own type."""

    clusterer: Any
    sample: Sample

    def labels(self, picks: np.ndarray) -> np.ndarray:
        data = self.sample.take(picks)
        if any(getattr(self.clusterer, name, None) == "precomputed" for name in ("metric", "affinity")):
            if (shape := np.shape(data)) != (len(picks),) * 2:
                raise ValueError(f"X must be square for a clusterer of precomputed tables, got shape {shape}")
            data = np.asarray(data)[:, picks]
        if not _is_estimator(self.clusterer):
            found = self.clusterer(data)
        else:
            fresh = getattr(self.clusterer, "__sklearn_clone__", lambda: copy.deepcopy(self.clusterer))()
            found = fresh.fit_predict(data)
        return read_labels(found, len(picks), "the clusterer's result")

    def comparison(self, codes: np.ndarray, n_clusters: int) -> Callable[[Sequence[np.ndarray]], np.ndarray]:
        """A statistic of resampled row numbers. A row that is drawn again counts once, by its first label."""

        def jaccard(samples: Sequence[np.ndarray]) -> np.ndarray:
            drawn, first = np.unique(samples[0], return_index=True)
            old, (names, new) = codes[drawn], clusters_of(self.labels(samples[0])[first])
            shape = n_clusters + 1, len(names) + 1  # noise comes first
            table = np.bincount((old + 1) * shape[1] + new + 1, minlength=shape[0] * shape[1]).reshape(shape)
            return best_jaccard(table[1:, 1:], table[1:].sum(1), table[:, 1:].sum(0))

        return jaccard


def is_clusterer(value: Any) -> bool:
    return not isinstance(value, type) and (_is_estimator(value) or callable(value))


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "fit_predict")
