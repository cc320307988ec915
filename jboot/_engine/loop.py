"""The one loop: a task applied to numbered items, a cache-sized chunk at a time.

A task is a pytree that maps a chunk of items (seeds, say) to a chunk of results. Outside a trace,
chunks are grouped into blocks of about a millisecond, which threads hand to one compiled program.
Under `jit`, `vmap` or `grad` the same chunks run in a single `lax.map`.
"""

import collections
import dataclasses
import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.checks import MAX_COUNT, check_memory
from jboot._arrays.portable import Array, is_traced, pad_rows
from jboot._engine.progress import Progress

_CPU_CHUNK_CELLS = 2**15
_ACCELERATOR_CHUNK_CELLS = 2**24
_BLOCK_CELLS = 2**20
_CELLS_IN_FLIGHT = 2**22
_ITEMS_AT_ONCE = 2**15
CACHED_PROGRAMS = 128


@dataclasses.dataclass(frozen=True)
class Pace:
    """The caller's wishes for how a run is carried out. None of them changes a draw."""

    batch_size: int | None = None
    progress: bool | None = None


@dataclasses.dataclass(frozen=True)
class Job:
    task: Callable[[Array], Any]
    items: Callable[[Array], Array]
    """From the numbers of some items to the items themselves."""
    count: int
    cells: int
    """The size of the largest array that the task makes for one item."""


def sweep(job: Job, pace: Pace) -> Array:
    """The task's results for all the items, along a first axis."""
    if is_traced(job.task, job.items):
        chunk = min(_chunk_size(job, pace), job.count)
        leaves, structure = jax.tree.flatten(job.task)
        items = job.items(jnp.arange(job.count, dtype=jnp.int32))
        return _traceable(structure, chunk)(leaves, items)
    results = None
    with Progress(job.count, pace.progress) as progress:
        for start, block in stream(job, pace):
            if results is None:
                results = np.empty((job.count, *block.shape[1:]), block.dtype)
            results[start : start + len(block)] = block
            progress.advance(len(block))
    return results


def stream(job: Job, pace: Pace, *, threads: bool = True) -> Iterator[tuple[int, Any]]:
    """Each block's first number and its results in NumPy, in order. Few blocks exist at a time."""
    chunk = _chunk_size(job, pace)
    room = max(1, min(64, _BLOCK_CELLS // (chunk * job.cells)))
    n_chunks = -(-job.count // chunk)
    workers = min(_worker_count(chunk * job.cells), n_chunks) if threads else 1
    size = chunk * min(room, -(-n_chunks // workers))
    leaves, structure = jax.tree.flatten(job.task)
    with jax.core.eval_context():  # the values are known, even if the caller is inside `jit`
        leaves = jax.device_put(leaves)
        item = jax.ShapeDtypeStruct.like(job.items(np.zeros(1, np.int64))[0])
        types = tuple(map(jax.typeof, leaves))
        program = _compiled(structure, types, item, room, chunk, _settings())
    x64 = jax.enable_x64.value

    def run(items: np.ndarray) -> Any:
        chunks = pad_rows(items, room * chunk, repeat=True).reshape(room, chunk, *item.shape)
        with jax.enable_x64(x64):  # the setting is local to a thread
            results = program(leaves, chunks, np.int32(-(-len(items) // chunk)))
        return jax.tree.map(lambda r: np.asarray(r).reshape(-1, *r.shape[2:])[: len(items)], results)

    yield from zip(range(0, job.count, size), _in_order(run, _blocks(job, size), workers), strict=True)


def _blocks(job: Job, size: int) -> Iterator[np.ndarray]:
    step = size * max(1, _ITEMS_AT_ONCE // size)
    for start in range(0, job.count, step):
        items = job.items(np.arange(start, min(start + step, job.count)))
        yield from (items[offset : offset + size] for offset in range(0, len(items), size))


def _in_order(run: Callable[[Any], Any], blocks: Iterator[Any], workers: int) -> Iterator[Any]:
    if workers == 1:
        yield from map(run, blocks)
        return
    pool = ThreadPoolExecutor(workers, "jboot")
    pending: collections.deque[Future[Any]] = collections.deque()
    try:
        for block in blocks:
            pending.append(pool.submit(run, block))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def _chunk_size(job: Job, pace: Pace) -> int:
    if pace.batch_size is not None:
        chunk = min(pace.batch_size, job.count)
        check_memory(24 * chunk * job.cells, f"batch_size={pace.batch_size:,}", "lower it, or leave it out")
        if chunk * job.cells > MAX_COUNT:
            raise ValueError(f"batch_size={pace.batch_size:,} makes arrays of over 2**31 cells; lower it")
        return chunk
    if jax.default_backend() != "cpu":
        return max(1, min(4096, _ACCELERATOR_CHUNK_CELLS // job.cells))
    # Wide data is read once for each chunk, so it is worth a chunk that outgrows the cache.
    width = max((np.size(leaf) for leaf in jax.tree.leaves(job.task)), default=0) // job.cells
    return max(1, min(128, _CPU_CHUNK_CELLS // job.cells), min(width, 32, 2**21 // job.cells))


def _worker_count(cells: int) -> int:
    """XLA runs a scatter on one core, so blocks run side by side, as far as memory allows."""
    if jax.default_backend() != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, 8, _CELLS_IN_FLIGHT // cells))


def _settings() -> tuple[Any, ...]:
    """What a compiled program depends on, besides its arguments."""
    return jax.enable_x64.value, jax.default_device.value


@functools.lru_cache(maxsize=CACHED_PROGRAMS)
def _compiled(structure: Any, types: Any, item: Any, room: int, chunk: int, _: Any) -> Callable[..., Any]:
    """A program for up to `room` chunks. How many is an argument, so that every B shares it."""

    def block(leaves: list[Array], chunks: Array, n_chunks: Array) -> Any:
        task = jax.jit(lambda items: structure.unflatten(leaves)(items), inline=True)  # traced just once
        shapes = jax.eval_shape(task, jax.ShapeDtypeStruct(chunks.shape[1:], chunks.dtype))

        def step(index: Array, results: Any) -> Any:
            values = task(
                lax.dynamic_index_in_dim(chunks, index, keepdims=False, allow_negative_indices=False)
            )
            store = functools.partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
            return jax.tree.map(lambda all_, new: store(all_, new, index, 0), results, values)

        empty = jax.tree.map(lambda shape: lax.full((room, *shape.shape), 0, shape.dtype), shapes)
        return lax.fori_loop(np.int32(0), n_chunks, step, empty)

    chunks = jax.ShapeDtypeStruct((room, chunk, *item.shape), item.dtype)
    shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types]
    return jax.jit(block).lower(shapes, chunks, np.int32(0)).compile()


@functools.lru_cache(maxsize=CACHED_PROGRAMS)
def _traceable(structure: Any, chunk: int) -> Callable[..., Array]:
    def over_chunks(leaves: list[Array], items: Array) -> Array:
        padded = pad_rows(items, -(-len(items) // chunk) * chunk, repeat=True)
        # A backward pass draws the weights again, and so never stores the B x n matrix.
        task = jax.checkpoint(lambda some: structure.unflatten(leaves)(some), prevent_cse=False)
        results = lax.map(task, padded.reshape(-1, chunk, *items.shape[1:]))
        return results.reshape(-1, *results.shape[2:])[: len(items)]

    guarded = jax.custom_jvp(over_chunks)

    @guarded.defjvp
    def _(primals: Any, tangents: Any) -> tuple[Array, Array]:
        # A failed replicate's NaN derivative would reach every gradient, even when multiplied by zero.
        leaves, items = primals
        results = guarded(leaves, items)
        usable = jnp.isfinite(results).any(axis=1)
        items = jnp.where(usable.reshape(-1, *[1] * (items.ndim - 1)), items, items[usable.argmax()])
        _, change = jax.jvp(lambda leaves: over_chunks(leaves, items), (leaves,), (tangents[0],))
        return results, jnp.where(usable[:, None], change, 0)

    return jax.jit(guarded)
