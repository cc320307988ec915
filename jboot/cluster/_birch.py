"""`jb.cluster.birch` and `jb.cluster.birch_kmeans`."""

from typing import Any

import numpy as np

from jboot._arrays.checks import check_count, check_number
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import pad_rows
from jboot._random import known_words
from jboot.cluster._features import Features
from jboot.cluster._groups import Groups
from jboot.cluster._kmeans import fit_kmeans
from jboot.cluster._lloyd import refine
from jboot.cluster._points import MOST_CLUSTERS, Points
from jboot.cluster._result import Clustering, finish
from jboot.cluster._tree import FeatureTree
from jboot.cluster._ward import check_room, ward

_MOST_GROUPS = 2 * MOST_CLUSTERS


@explains_keywords
def birch(
    X: Any,
    k: int,
    *,
    threshold: float | None = None,
    branching: int = 50,
    max_groups: int | None = None,
    n_steps: int = 3,
    key: Any = 0,
) -> Clustering:
    """BIRCH: a tree of small groups from one pass, which are then joined by Ward's rule (Zhang et al. 1996).

    Args:
        X: An array or frame with a row for each point. A NumPy array or memory map is read in chunks.
        k: The number of clusters.
        threshold: The cap on the root mean square radius of a leaf entry. It is raised whenever the tree
            outgrows `max_groups`. By default it starts at 0, and so is found from the data.
        branching: The most children of a node, and the most entries of a leaf.
        max_groups: The most leaf entries: by default 1,024, or 8 for each cluster.
        n_steps: The closing steps of Lloyd's algorithm, each of which is a pass. With 0, the rows are
            just assigned to the nearest centre.
        key: It only picks the rows that are inserted first, so it has a fixed default.

    >>> import jboot as jb
    >>> sorted(jb.cluster.birch([0, 1, 2, 10, 12], 2).centers.tolist())
    [[1.0], [11.0]]
    """
    points, words = Points.read(X), known_words(key, "clustering")
    k, n_steps = points.check_k(k), check_count(n_steps, "n_steps", least=0)
    most, branching = _read_most(max_groups, k, 1024), check_count(branching, "branching", least=3)
    tree = FeatureTree(_no_groups(points), most, _read_threshold(threshold), branching=min(branching, most))
    _condense(tree, points, k, words)
    centers = pad_rows(ward(tree.features, k).centers, k, repeat=True)
    centers, labels, cost, n_steps = refine(points, centers, n_steps)
    return finish("BIRCH", points, words, centers, labels, cost, n_steps=n_steps, threshold=tree.threshold)


@explains_keywords
def birch_kmeans(
    X: Any,
    k: int,
    *,
    key: Any = None,
    threshold: float | None = None,
    max_size: int | None = None,
    max_groups: int | None = None,
    n_steps: int = 3,
) -> Clustering:
    """BIRCH k-means: a list of small groups from one pass, weighted k-means on those, and Lloyd's steps.

    Args:
        X, k, threshold, n_steps: As for `birch`.
        key: A JAX key or an int. Left out, it is drawn afresh and kept in the result's `key`.
        max_size: The cap on the rows in a group: by default, four times an even share.
        max_groups: The most groups: by default 256, or 8 for each cluster, or as `max_size` needs.
            Beyond it, the closest are joined and both caps are raised.

    >>> import jboot as jb
    >>> sorted(jb.cluster.birch_kmeans([0, 1, 2, 10, 12], 2, key=0).centers.tolist())
    [[1.0], [11.0]]
    """
    points, words = Points.read(X), known_words(key, "clustering")
    k, n_steps = points.check_k(k), check_count(n_steps, "n_steps", least=0)
    size = None if max_size is None else check_count(max_size, "max_size")
    most = _read_most(max_groups, k, max(256, 4 * len(points) // (size or len(points))))
    groups = Groups(_no_groups(points), most, _read_threshold(threshold), size or -(-4 * len(points) // most))
    _condense(groups, points, k, words)
    centers = fit_kmeans(groups.features.centers, groups.features.sizes, words, k)[0]
    centers, labels, cost, n_steps = refine(points, centers, n_steps)
    return finish(
        "BIRCH k-means", points, words, centers, labels, cost, n_steps=n_steps, threshold=groups.threshold
    )


def _no_groups(points: Points) -> Features:
    return Features.of_rows(np.empty((0, points.width)))


def _read_threshold(threshold: Any) -> float:
    radius = 0.0 if threshold is None else check_number(threshold, "threshold")
    if not 0 <= radius <= 1e100:
        raise ValueError(f"threshold is a radius and must lie between 0 and 1e100, got {radius:g}")
    return radius


def _read_most(max_groups: Any, k: int, default: int) -> int:
    if max_groups is None:
        max_groups = min(max(default, 8 * k), _MOST_GROUPS)
    if (most := check_count(max_groups, "max_groups", least=2 * k)) > _MOST_GROUPS:
        raise ValueError(f"max_groups={most:,} is beyond the limit of {_MOST_GROUPS:,}")
    return most


def _condense(groups: Groups, points: Points, k: int, words: np.ndarray) -> None:
    check_room(min(len(points), groups.most * 5 // 4))
    groups.read(points, np.random.default_rng(words))
    if len(groups.features) < k and groups.features.squares.any():
        raise ValueError(
            f"threshold={groups.threshold:g} leaves {len(groups.features):,} groups, too few for k={k:,}; "
            "lower it, or leave it out"
        )
