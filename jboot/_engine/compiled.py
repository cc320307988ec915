"""The compiled forms of the loop, and their bounded caches."""

import functools
import re
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import Array, pad_rows

CACHED_PROGRAMS = 128

_WAITS_FOR_THREADS = re.compile(r'@lapack\w+\((?!.*num_batch_dims = "0")|stablehlo\.fft')
_ONE_AT_A_TIME = threading.Lock()


def block_program(
    structure: Any, leaves: Sequence[Array], chunks: jax.ShapeDtypeStruct, *, one_core: bool
) -> Callable[..., Any]:
    """A task over some of the `chunks`. How many is an argument, so that every B shares the program."""
    settings = jax.enable_x64.value, jax.default_device.value
    return _compile(structure, tuple(map(jax.typeof, leaves)), chunks, one_core, settings)


@functools.lru_cache(maxsize=CACHED_PROGRAMS)
def _compile(structure: Any, types: Any, all_chunks: Any, one_core: bool, _settings: Any) -> Any:
    def block(leaves: list[Array], chunks: Array, n_chunks: Array) -> Any:
        task = jax.jit(lambda items: structure.unflatten(leaves)(items), inline=True)  # traced just once
        shapes = jax.eval_shape(task, jax.ShapeDtypeStruct(chunks.shape[1:], chunks.dtype))

        def step(index: Array, results: Any) -> Any:
            values = task(
                lax.dynamic_index_in_dim(chunks, index, keepdims=False, allow_negative_indices=False)
            )
            store = functools.partial(lax.dynamic_update_index_in_dim, allow_negative_indices=False)
            return jax.tree.map(lambda all_, new: store(all_, new, index, 0), results, values)

        empty = jax.tree.map(lambda shape: lax.full((len(chunks), *shape.shape), 0, shape.dtype), shapes)
        return lax.fori_loop(np.int32(0), n_chunks, step, empty)

    shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types]
    with jax.disable_jit(False):
        lowered = jax.jit(block).lower(shapes, all_chunks, np.int32(0))
    if jax.default_backend() != "cpu":
        return lowered.compile()
    text = lowered.as_text()
    waits = bool(_WAITS_FOR_THREADS.search(text))
    try:
        program = lowered.compile(_cpu_options(text, one_core and not waits))
    except jax.errors.JaxRuntimeError:  # another XLA may not know these options
        program = lowered.compile()
    return functools.partial(_alone, program) if waits else program


def _alone(program: Callable[..., Any], *arguments: Any) -> Any:
    """A batch of LAPACK calls or an FFT waits for XLA's threads on one of them, so a few at once deadlock."""
    with _ONE_AT_A_TIME:
        return jax.block_until_ready(program(*arguments))


def _cpu_options(program: str, one_core: bool) -> dict[str, Any]:
    """These save about a quarter of the time, by keeping a chunk on one core and in its cache."""
    skipped = ["cpu-parallel-task-assigner"] if one_core else []
    if "f32>" not in program and "f16>" not in program:  # short floats need their sums taken in a tree
        skipped.append("tree_reduction_rewriter")
    return {
        "xla_disable_hlo_passes": ",".join(skipped),
        "xla_cpu_multi_thread_eigen": not one_core,
        "xla_cpu_experimental_ynn_fusion_type": "",  # that library's sums do not fuse with a gather
        # The older code generator compiles in half the time, but makes a slow scatter.
        "xla_cpu_use_fusion_emitters": "scatter" in program,
    }


@functools.lru_cache(maxsize=CACHED_PROGRAMS)
def traceable_program(structure: Any, chunk: int, n_values: int) -> Callable[..., Array]:
    """A task over all the items, which `jit`, `vmap` and `grad` can pass through."""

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
        usable = jnp.isfinite(results[:, :n_values]).any(axis=1)
        items = jnp.where(usable.reshape(-1, *[1] * (items.ndim - 1)), items, items[usable.argmax()])
        _, change = jax.jvp(lambda leaves: over_chunks(leaves, items), (leaves,), (tangents[0],))
        return results, jnp.where(usable[:, None], change, 0)

    return jax.jit(guarded)
