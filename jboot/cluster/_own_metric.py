"""A clustering by the caller's own dissimilarity, which the engine's gateway may compile."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.portable import Array, compiled
from jboot._arrays.precision import DOUBLE
from jboot._arrays.tracing import Traced, trace
from jboot._engine.calls import Outcome, holds_jax_arrays
from jboot._engine.gateway import Gate, Workload
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot.cluster._dissimilarity import Measure, all_pairs, in_tiles
from jboot.cluster._points import Points

_MOST_AUDITED_ROWS = 4096
_AUDITED_ELEMENTS = 2**21


class Medoids(NamedTuple):
    """What a search finds."""

    numbers: np.ndarray
    centers: np.ndarray
    labels: np.ndarray
    cost: float


def search_by_function(
    metric: Any, points: Points, search: Callable[[Measure], Medoids], engine: str
) -> Medoids:
    with DOUBLE.scope():
        own = _Search(metric, points, search)
        *_, gate = Gate(engine).first_call(own.first_call, lambda: (own.trace(None),), is_transformed=False)
        gate.run(
            Workload(
                len(points) ** 2, 2 * points.width, own.trace, own.run_compiled, own.run_on_host, own.call_at
            )
        )
    return own.found


class _Search:
    """A search as the gateway's workload. The audit is of some rows with their medoid, and with another."""

    found: Medoids
    """By the latest run."""

    def __init__(
        self, metric: Callable[..., Any], points: Points, search: Callable[[Measure], Medoids]
    ) -> None:
        self._metric, self._points, self._search = metric, points, search
        self._copy: Callable[[np.ndarray], Array] = np.array
        self._pairs = np.empty((0, 2, points.width))

    def first_call(self, needs_jax: bool) -> tuple[None, bool]:
        self._copy = jnp.array if needs_jax else np.array
        value = _checked(self._call(*self._points.take(np.array([0, len(self._points) - 1]))))
        return None, needs_jax or holds_jax_arrays(value)

    def trace(self, most_columns: int | None) -> Traced:
        row = jax.ShapeDtypeStruct((min(self._points.width, most_columns or self._points.width),), np.float64)
        return trace(lambda a, b: [_checked(jnp.asarray(self._metric(a, b))).astype(np.float64)], row, row)

    def run_compiled(self, function: Traced) -> Outcome:
        self.found = self._search(functools.partial(in_tiles, functools.partial(_table, function)))
        n, width = len(self._points), self._points.width
        count = min(n, _MOST_AUDITED_ROWS, max(1, _AUDITED_ELEMENTS // width))
        rows = self._points.take(numbers := np.random.default_rng(0).choice(n, count, replace=False))
        medoids = self.found.centers[self.found.labels[numbers]]
        self._pairs = np.stack([medoids, rows, np.roll(rows, 1, 0), rows], axis=1).reshape(-1, 2, width)
        job = Job(Partial(_of_pairs, function), self._pairs.__getitem__, 2 * count, 2 * width, 1)
        return Outcome(sweep(job, Pace(progress=False)))

    def run_on_host(self) -> Outcome:
        self.found = self._search(self._table)
        return Outcome(np.empty((0, 1)))  # there is nothing to audit

    def call_at(self, _: Traced, numbers: np.ndarray) -> Outcome:
        return Outcome(np.array([[self._call(*pair)] for pair in self._pairs[numbers]], np.float64))

    def _call(self, a: np.ndarray, b: np.ndarray) -> Any:
        return self._metric(self._copy(a), self._copy(b))  # it may write to its rows

    def _table(self, medoids: np.ndarray, rows: np.ndarray) -> np.ndarray:
        values = (self._call(medoid, row) for medoid in medoids for row in rows)
        return np.fromiter(values, np.float64).reshape(len(medoids), len(rows))


@compiled
def _table(function: Traced, medoids: Array, rows: Array) -> Array:
    return all_pairs(lambda a, b: function(a, b)[0], medoids, rows)


def _of_pairs(function: Traced, pairs: Array) -> Array:
    return jax.vmap(function)(pairs[:, 0], pairs[:, 1])[0][:, None]


def _checked(value: Any) -> Any:
    if shape := np.shape(value):
        raise TypeError(f"metric must give one number for two rows, but gave shape {shape}")
    return value
