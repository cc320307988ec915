"""The compiled forms of the loop, and their bounded caches."""

import functools
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jboot._arrays.portable import Array, pad_rows
from jboot._engine.devices import first_device, sharding_of

CACHED_PROGRAMS = 128

_WAITS_FOR_THREADS = re.compile(r'@lapack\w+\((?!.*num_batch_dims = "0")|stablehlo\.fft')
_ONE_AT_A_TIME = threading.Lock()
_UNKNOWN_OPTIONS: set[str] = set()


def block_program(
    structure: Any, leaves: Sequence[Array], chunks: jax.ShapeDtypeStruct, place: Any, *, one_core: bool
) -> Callable[..., Any]:
    """A task over some of the `chunks`. How many is an argument, so that every B shares the program.

    `place` is the default device, or a mesh, whose devices each take their part of the chunks.
    """
    return _compile(
        structure, tuple(map(_shape_of, leaves)), chunks, place, one_core, jax.config.jax_enable_x64
    )


def would_deadlock(task: Any, items: Any, mesh: Mesh | None) -> bool:
    """CPU devices share XLA's threads, so they cannot all run a task that waits for those."""
    if mesh is None or first_device(mesh).platform != "cpu":
        return False
    leaves, structure = jax.tree.flatten((task, items))
    return _waits(structure, tuple(map(_shape_of, leaves)), jax.config.jax_enable_x64)


@functools.lru_cache(maxsize=CACHED_PROGRAMS)
def _waits(structure: Any, shapes: Any, _x64: bool) -> bool:
    with jax.disable_jit(False):
        lowered = jax.jit(lambda task, items: task(items)).lower(*structure.unflatten(shapes))
    return bool(_WAITS_FOR_THREADS.search(lowered.as_text()))


def _shape_of(leaf: Array) -> jax.ShapeDtypeStruct:
    return _shape_for(jax.typeof(leaf))


@functools.lru_cache(maxsize=8 * CACHED_PROGRAMS)
def _shape_for(own: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(own.shape, own.dtype, weak_type=own.weak_type)


def _block_function(structure: Any, mesh: Mesh | None) -> Any:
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

    if mesh is None:
        return jax.jit(block)
    whole, split = (sharding_of(mesh, split=split) for split in (False, True))
    specs = whole.spec, split.spec, whole.spec
    sharded = jax.shard_map(block, mesh=mesh, in_specs=specs, out_specs=split.spec, check_vma=False)
    return jax.jit(sharded, in_shardings=(whole, split, whole))


@functools.lru_cache(maxsize=CACHED_PROGRAMS)
def _compile(structure: Any, shapes: Any, chunks: Any, place: Any, one_core: bool, _x64: bool) -> Any:
    mesh = place if isinstance(place, Mesh) else None
    with jax.disable_jit(False):
        lowered = _block_function(structure, mesh).lower(list(shapes), chunks, np.int32(0))
    if first_device(mesh).platform != "cpu":
        return lowered.compile()
    text = lowered.as_text()
    waits = bool(_WAITS_FOR_THREADS.search(text))
    options = _cpu_options(text, one_core and not waits)
    try:
        program = lowered.compile({name: options[name] for name in options.keys() - _UNKNOWN_OPTIONS})
    except jax.errors.JaxRuntimeError:  # XLA's options come and go, and one must not cost the rest
        _UNKNOWN_OPTIONS.update(_refused(options))
        program = lowered.compile({name: options[name] for name in options.keys() - _UNKNOWN_OPTIONS})
    return functools.partial(_alone, program) if waits else program


def _refused(options: dict[str, Any]) -> Iterator[str]:
    """The options that XLA refuses, when each is tried alone on an empty program."""
    with jax.disable_jit(False):
        empty = jax.jit(lambda: None).lower()
    for name, value in options.items():
        try:
            empty.compile({name: value})
        except jax.errors.JaxRuntimeError:
            yield name


def _alone(program: Callable[..., Any], *arguments: Any) -> Any:
    """A batch of LAPACK calls or an FFT waits for XLA's threads on one of them, so a few at once deadlock."""
    with _ONE_AT_A_TIME:
        return jax.block_until_ready(program(*arguments))


def _cpu_options(program: str, one_core: bool) -> dict[str, Any]:
    """These save about a quarter of the time, by keeping a chunk on one core and in its cache."""
    skipped = ["cpu-parallel-task-assigner"] if one_core else []
    if "f32>" not in program and "f16>" not in program:  # short floats need their sums taken in a tree
        skipped.append("tree_reduction_rewriter")
    options = {
        "xla_disable_hlo_passes": ",".join(skipped),
        "xla_cpu_prefer_vector_width": 512,  # the hash is pure arithmetic, which AVX-512 speeds up
        "xla_cpu_multi_thread_eigen": not one_core,
        "xla_cpu_experimental_ynn_fusion_type": "",  # that library's sums do not fuse with a gather
    }
    if jax.__version_info__ < (
        0,
        11,
    ):  # the older code generator compiles in half the time, but scatters slowly
        options["xla_cpu_use_fusion_emitters"] = "scatter" in program
    return options


@functools.lru_cache(maxsize=CACHED_PROGRAMS)
def traceable_program(structure: Any, chunk: int, n_values: int, mesh: Mesh | None) -> Callable[..., Array]:
    """A task over all the items, which `jit`, `vmap` and `grad` can pass through."""

    def on_one_device(leaves: list[Array], items: Array) -> Array:
        padded = pad_rows(items, -(-len(items) // chunk) * chunk, repeat=True)
        # A backward pass draws the weights again, and so never stores the B x n matrix.
        task = jax.checkpoint(lambda some: structure.unflatten(leaves)(some), prevent_cse=False)
        results = lax.map(task, padded.reshape(-1, chunk, *items.shape[1:]))
        return results.reshape(-1, *results.shape[2:])[: len(items)]

    over_chunks = on_one_device if mesh is None else functools.partial(_shared, on_one_device, mesh)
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


def _shared(over: Callable[..., Array], mesh: Mesh, leaves: list[Array], items: Array) -> Array:
    """Each device takes its share of the items, and ends with the results of all."""
    share, whole = -(-len(items) // mesh.size), PartitionSpec()
    # JAX will not combine arrays whose types name different meshes, so take the form of any in use.
    in_use = jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in (*leaves, items))
    if other := next((m for m in in_use if not m.empty and m.size == mesh.size), None):
        mesh = Mesh(mesh.devices.reshape(other.axis_sizes), other.axis_names, other.axis_types)

    def own(leaves: list[Array], padded: Array) -> Array:
        some = lax.dynamic_slice_in_dim(padded, share * lax.axis_index(mesh.axis_names), share)
        return lax.all_gather(over(leaves, some), mesh.axis_names, tiled=True)

    everywhere = jax.shard_map(own, mesh=mesh, in_specs=whole, out_specs=whole, check_vma=False)
    return everywhere(leaves, pad_rows(items, share * mesh.size, repeat=True))[: len(items)]
