"""The one loop: a task applied to numbered items, a cache-sized chunk at a time.

A task is a pytree that maps a chunk of items (seeds, say) to a chunk of results. Outside a trace,
chunks are grouped into blocks of a few milliseconds, which threads hand to one compiled program.
Under `jit`, `vmap` or `grad` the same chunks run in a single `lax.map`. On a mesh, each device takes an
equal share of the chunks.
"""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array, is_traced, to_host
from jboot._engine.compiled import block_program, traceable_program, would_deadlock
from jboot._engine.devices import check_same, fetched, first_device, placed
from jboot._engine.pace import Pace
from jboot._engine.progress import Progress
from jboot._engine.threads import in_order, worker_count
from jboot._unstable import eval_context

_BLOCK_CELLS = 2**22
_BLOCK_RESULT_CELLS = 2**19
_ITEMS_AT_ONCE = 2**15
_FEWEST_SHARED_CELLS = 2**18
_NUMPY_CHUNK_CELLS = 2**15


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
        pace = _safe(job, pace)
        chunk = min(_chunk_size(job, pace), -(-job.count // pace.n_devices))
        leaves, structure = jax.tree.flatten(job.task)
        items = job.items(jnp.arange(job.count, dtype=jnp.int32))
        return traceable_program(structure, chunk, job.result_cells, pace.mesh)(leaves, items)
    results = None
    with Progress(job.count, pace.progress) as progress:
        for start, block in sweep_blocks(job, pace):
            if results is None:
                results = np.empty((job.count, *block.shape[1:]), block.dtype)
            results[start : start + len(block)] = block
            progress.advance(len(block))
    return results


def sweep_blocks(job: Job, pace: Pace, *, threads: bool = True) -> Iterator[tuple[int, Any]]:
    """Each block's first number and its results in NumPy, in order. Few blocks exist at a time."""
    pace = _safe(job, pace)
    chunk, mesh, n_devices = _chunk_size(job, pace), pace.mesh, pace.n_devices
    n_chunks = -(-job.count // (chunk * n_devices))
    room = max(1, min(64, min(_BLOCK_CELLS // job.cells, _BLOCK_RESULT_CELLS // job.result_cells) // chunk))
    most_workers = worker_count(chunk * job.cells) if mesh is None else 1
    workers = min(most_workers, n_chunks) if threads and job.count * job.cells >= _FEWEST_SHARED_CELLS else 1
    n_blocks = workers * -(-n_chunks // (room * workers))  # an equal share for each worker
    size = chunk * n_devices * -(-n_chunks // n_blocks)
    leaves, structure = jax.tree.flatten(job.task)
    device, x64 = first_device(mesh), jax.config.jax_enable_x64
    with eval_context(), jax.set_mesh(None):  # the values are known, even inside the caller's `jit`
        blocks = _blocks(job, size)
        first = next(blocks)
        check_same((job.count, chunk, first[0], leaves), mesh)
        chunks = jax.ShapeDtypeStruct((n_devices * room, chunk, *first.shape[1:]), first.dtype)
        program = block_program(
            structure, leaves, chunks, mesh or device, one_core=most_workers * n_devices > 1
        )
        if mesh is not None:
            leaves = [placed(leaf, mesh) for leaf in leaves]
        elif job.count > size:  # one copy serves every block
            leaves = jax.device_put(leaves)

    def run(items: np.ndarray) -> Any:
        share = -(-len(items) // n_devices)
        padded = items.take(
            np.add.outer(share * np.arange(n_devices), np.arange(room * chunk)), 0, mode="clip"
        )

        def unpadded(result: jax.Array) -> np.ndarray:
            kept = fetched(result).reshape(n_devices, room * chunk, *result.shape[2:])[:, :share]
            return kept.reshape(n_devices * share, *result.shape[2:])[: len(items)]

        # Settings are local to a thread.
        with eval_context(), jax.set_mesh(None), jax.enable_x64(x64), jax.disable_jit(False):
            results = program(leaves, padded.reshape(chunks.shape), np.int32(-(-share // chunk)))
            return jax.tree.map(unpadded, results)

    results = in_order(run, itertools.chain([first], blocks), workers)
    yield from zip(range(0, job.count, size), results, strict=True)


def sweep_in_numpy(job: Job) -> Iterator[Any]:
    """The results of a task that is written for both array libraries, a chunk at a time, uncompiled."""
    task = to_host(job.task)
    for items in _blocks(job, max(1, _NUMPY_CHUNK_CELLS // job.cells)):
        yield task(np.asarray(items))


def _safe(job: Job, pace: Pace) -> Pace:
    if pace.mesh is not None and would_deadlock(job.task, job.items(np.zeros(2, np.int32)), pace.mesh):
        return dataclasses.replace(pace, mesh=None)
    return pace


def _blocks(job: Job, size: int) -> Iterator[np.ndarray]:
    # An item is usually a seed, but may be a whole simulated sample.
    step = size * max(1, min(_ITEMS_AT_ONCE, 4 * _BLOCK_CELLS // job.cells) // size)
    for start in range(0, job.count, step):
        items = job.items(np.arange(start, min(start + step, job.count)))
        yield from (items[offset : offset + size] for offset in range(0, len(items), size))


def _chunk_size(job: Job, pace: Pace) -> int:
    data_cells = max((np.size(leaf) for leaf in jax.tree.leaves(job.task)), default=0)
    return pace.chunk_size(job.count, job.cells, data_cells)
