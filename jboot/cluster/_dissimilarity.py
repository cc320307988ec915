"""Any dissimilarity, as a function from some medoids and many rows to a table."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import check_choice
from jboot._arrays.portable import Array, compiled, pad_rows
from jboot._arrays.precision import DOUBLE

Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From `(m, columns)` medoids and `(n, columns)` rows to `(m, n)` dissimilarities."""

_TILE_MEDOIDS = 16
_TILE_CELLS = 2**17
_LEAST = -1e-6
"""A caller's 1 - cos may round below zero."""


def _squared(a: Array, b: Array) -> Array:
    return ((a - b) ** 2).sum()


def _manhattan(a: Array, b: Array) -> Array:
    return jnp.abs(a - b).sum()


def _cosine(a: Array, b: Array) -> Array:
    """1 - cos, in a form that does not cancel for rows that are nearly parallel."""
    return _squared(a / jnp.linalg.norm(a), b / jnp.linalg.norm(b)) / 2


def _correlation(a: Array, b: Array) -> Array:
    a, b = a - a[0], b - b[0]  # so that rounding lends no direction to a constant row
    return _cosine(a - a.mean(), b - b.mean())


def _jaccard(a: Array, b: Array) -> Array:
    return ((a != 0) != (b != 0)).sum(dtype=a.dtype) / jnp.maximum(
        ((a != 0) | (b != 0)).sum(dtype=a.dtype), 1
    )


METRICS: dict[str, Callable[[Array, Array], Array]] = {
    "euclidean": lambda a, b: jnp.sqrt(_squared(a, b)),
    "sqeuclidean": _squared,
    "manhattan": _manhattan,
    "cityblock": _manhattan,
    "chebyshev": lambda a, b: jnp.abs(a - b).max(),
    "cosine": _cosine,
    "correlation": _correlation,
    "hamming": lambda a, b: (a != b).mean(dtype=a.dtype),
    "jaccard": _jaccard,
}


def read_metric(metric: Any) -> Measure | None:
    """That of a name. `None` stands for a precomputed table."""
    if not isinstance(metric, str):
        raise TypeError(
            f"metric must be a name or a function of two rows, got {type(metric).__name__}; "
            "pass a table of dissimilarities as X, with metric='precomputed'"
        )
    if check_choice(metric, "metric", [*METRICS, "precomputed"]) == "precomputed":
        return None
    return functools.partial(in_tiles, _named(metric))


def checked(table: np.ndarray, medoids: np.ndarray, rows: np.ndarray | range) -> np.ndarray:
    """The table of these row numbers, unless it holds what no dissimilarity can be."""
    if not (table.min() >= _LEAST and table.max() < np.inf):
        i, j = np.argwhere(~np.isfinite(table) | (table < _LEAST))[0]
        raise ValueError(
            f"the dissimilarity of rows {medoids[i]} and {rows[j]} is {table[i, j]:g}, but metric must give "
            "finite numbers that are not negative; cosine has none for a row of zeros, nor correlation "
            "for a constant row"
        )
    return table


@functools.cache
def _named(name: str) -> Measure:
    return compiled(functools.partial(all_pairs, METRICS[name]))


def all_pairs(function: Callable[[Array, Array], Array], medoids: Array, rows: Array) -> Array:
    return jax.vmap(lambda medoid: jax.vmap(lambda row: function(medoid, row))(rows))(medoids)


def in_tiles(measure: Measure, medoids: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Tiles of two shapes at most, so that the metric is seldom compiled."""
    height, length = (
        _TILE_MEDOIDS,
        max(16, min(256 if len(rows) <= 256 else 2048, _TILE_CELLS // rows.shape[1])),
    )
    table = np.empty((len(medoids), len(rows)))
    with DOUBLE.scope():
        for left in range(0, len(rows), length):
            some = jax.device_put(pad_rows(rows[left : left + length], length, repeat=True))
            for top in range(0, len(medoids), height):
                tile = table[top : top + height, left : left + length]
                found = measure(pad_rows(medoids[top : top + height], height, repeat=True), some)
                tile[:] = found[: tile.shape[0], : tile.shape[1]]
    return table
