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

_MOST_CHECKED_ROWS = 4096
_CHECKED_ELEMENTS = 2**21


class Medoids(NamedTuple):
    """What a search finds."""

    numbers: np.ndarray
    centers: np.ndarray
    labels: np.ndarray
    cost: float


def search_by_function(
    metric: Any, points: Points, search: Callable[[Measure], Medoids], engine: str
) -> Medoids:
    """The audit is of pairs of rows: each of some rows with its medoid, and with another row."""
    on_host: Any
    width, found, pairs = points.width, [], []

    def trace_pair(most: int | None = None) -> Traced:
        row = jax.ShapeDtypeStruct((min(width, most or width),), np.float64)
        return trace(lambda a, b: [_checked(jnp.asarray(metric(a, b))).astype(np.float64)], row, row)

    def call(needs_jax: bool) -> tuple[Callable[..., Any], bool]:
        copy = jnp.array if needs_jax else np.array  # it may write to its rows

        def of_copies(a: np.ndarray, b: np.ndarray) -> Any:
            return metric(copy(a), copy(b))

        value = _checked(of_copies(*points.take(np.array([0, len(points) - 1]))))
        return of_copies, needs_jax or holds_jax_arrays(value)

    def run_compiled(function: Traced) -> Outcome:
        found.append(search(functools.partial(in_tiles, functools.partial(_table, function))))
        _, centers, labels, _ = found[-1]
        count = min(len(points), _MOST_CHECKED_ROWS, max(1, _CHECKED_ELEMENTS // width))
        rows = np.random.default_rng(0).choice(len(points), count, replace=False)
        own = points.take(rows)
        pairs.append(
            np.stack([centers[labels[rows]], own, np.roll(own, 1, 0), own], axis=1).reshape(-1, 2, width)
        )
        job = Job(Partial(_of_pairs, function), pairs[0].__getitem__, len(pairs[0]), 2 * width, 1)
        return Outcome(sweep(job, Pace(progress=False)))

    def run_on_host() -> Outcome:
        found.append(search(functools.partial(_on_host, on_host)))
        return Outcome(None)

    def call_at(_: Traced, numbers: np.ndarray) -> Outcome:
        return Outcome(np.array([[on_host(*pair)] for pair in pairs[0][numbers]], np.float64))

    with DOUBLE.scope():
        on_host, _, gate = Gate(engine).first_call(call, lambda: (trace_pair(), None), is_transformed=False)
        gate.run(Workload(len(points) ** 2, 2 * width, trace_pair, run_compiled, run_on_host, call_at))
    return found[-1]


@compiled
def _table(function: Traced, medoids: Array, rows: Array) -> Array:
    return all_pairs(lambda a, b: function(a, b)[0], medoids, rows)


def _of_pairs(function: Traced, pairs: Array) -> Array:
    return jax.vmap(function)(pairs[:, 0], pairs[:, 1])[0][:, None]


def _on_host(metric: Any, medoids: np.ndarray, rows: np.ndarray) -> np.ndarray:
    values = (metric(medoid, row) for medoid in medoids for row in rows)
    return np.fromiter(values, np.float64).reshape(len(medoids), len(rows))


def _checked(value: Any) -> Any:
    if shape := np.shape(value):
        raise TypeError(f"metric must give one number for two rows, but gave shape {shape}")
    return value
