"""The one loop: a task applied to numbered items, a cache-sized chunk at a time.

A task is a pytree that maps a chunk of items (seeds, say) to a chunk of results. Outside a trace,
chunks are grouped into blocks of a few milliseconds, which threads hand to one compiled program.
Under `jit`, `vmap` or `grad` the same chunks run in a single `lax.map`.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import MAX_COUNT, check_count, check_memory
from jboot._arrays.portable import Array, is_traced, pad_rows
from jboot._engine.compiled import block_program, traceable_program
from jboot._engine.progress import Progress
from jboot._engine.threads import in_order, worker_count

_CPU_CHUNK_CELLS = 2**15
_ACCELERATOR_CHUNK_CELLS = 2**24
_BLOCK_CELLS = 2**22
_BLOCK_RESULT_CELLS = 2**19
_ITEMS_AT_ONCE = 2**15
_FEWEST_SHARED_CELLS = 2**18


@dataclasses.dataclass(frozen=True)
class Pace:
    """The caller's wishes for how a run is carried out. None of them changes a draw."""

    batch_size: int | None = None
    progress: bool | None = None

    @classmethod
    def read(cls, batch_size: Any, mesh: Any, progress: Any) -> "Pace":
        if not isinstance(progress, bool | None):
            raise TypeError(f"progress must be True, False or None, got {progress!r}")
        if mesh is not None:
            raise ValueError("mesh must be None: jboot runs on one device")
        return cls(None if batch_size is None else check_count(batch_size, "batch_size"), progress)


@dataclasses.dataclass(frozen=True)
class Job:
    task: Callable[[Array], Any]
    items: Callable[[Array], Array]
    """From the numbers of some items to the items themselves."""
    count: int
    cells: int
    """The size of the largest array that the task makes for one item."""
    result_cells: int
    """For results of floats: the leading ones, which are all NaN for an item that fails."""


def sweep(job: Job, pace: Pace) -> Array:
    """The task's results for all the items, along a first axis."""
    if is_traced(job.task, job.items):
        chunk = min(_chunk_size(job, pace), job.count)
        leaves, structure = jax.tree.flatten(job.task)
        items = job.items(jnp.arange(job.count, dtype=jnp.int32))
        return traceable_program(structure, chunk, job.result_cells)(leaves, items)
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
    n_chunks = -(-job.count // chunk)
    room = max(1, min(64, min(_BLOCK_CELLS // job.cells, _BLOCK_RESULT_CELLS // job.result_cells) // chunk))
    most_workers = worker_count(chunk * job.cells)
    workers = min(most_workers, n_chunks) if threads and job.count * job.cells >= _FEWEST_SHARED_CELLS else 1
    n_blocks = workers * -(-n_chunks // (room * workers))  # an equal share for each worker
    size = chunk * -(-n_chunks // n_blocks)
    leaves, structure = jax.tree.flatten(job.task)
    with jax.core.eval_context():  # the values are known, even if the caller is inside `jit`
        if job.count > size:  # one copy serves every block
            leaves = jax.device_put(leaves)
        blocks = _blocks(job, size)
        first = next(blocks)
        chunks = jax.ShapeDtypeStruct((room, chunk, *first.shape[1:]), first.dtype)
        program = block_program(structure, leaves, chunks, one_core=most_workers > 1)
    x64 = jax.enable_x64.value

    def run(items: np.ndarray) -> Any:
        padded = pad_rows(items, room * chunk, repeat=True).reshape(chunks.shape)
        with jax.enable_x64(x64), jax.disable_jit(False):  # settings are local to a thread
            results = program(leaves, padded, np.int32(-(-len(items) // chunk)))
        return jax.tree.map(lambda r: np.asarray(r).reshape(-1, *r.shape[2:])[: len(items)], results)

    results = in_order(run, itertools.chain([first], blocks), workers)
    yield from zip(range(0, job.count, size), results, strict=True)


def _blocks(job: Job, size: int) -> Iterator[np.ndarray]:
    # An item is usually a seed, but may be a whole simulated sample.
    step = size * max(1, min(_ITEMS_AT_ONCE, 4 * _BLOCK_CELLS // job.cells) // size)
    for start in range(0, job.count, step):
        items = job.items(np.arange(start, min(start + step, job.count)))
        yield from (items[offset : offset + size] for offset in range(0, len(items), size))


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
