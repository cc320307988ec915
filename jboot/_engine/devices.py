"""Where the loop runs: on JAX's default device, or on a mesh that may span processes."""

import hashlib
from typing import Any, TypeGuard

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from jboot._arrays.jaxprs import bytes_of
from jboot._process.forks import check_can_run
from jboot._unstable import eval_context


def check_mesh(mesh: Any) -> Mesh | None:
    """The same devices, with axes that leave no mark on the types of arrays."""
    if mesh is None:
        return None
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"mesh must be a jax.sharding.Mesh or None, got {type(mesh).__name__}; "
            "make one with jax.make_mesh((jax.device_count(),), ('replicates',))"
        )
    if mesh.empty or not mesh.local_devices:
        raise ValueError("mesh has no device of this process; call jboot only in the processes of the mesh")
    return Mesh(mesh.devices, mesh.axis_names, (AxisType.Auto,) * len(mesh.axis_names))


def first_device(mesh: Mesh | None) -> Any:
    """One that stands for all those of a run."""
    check_can_run()  # every run of the loop asks this first
    if mesh is not None:
        return mesh.local_devices[0]
    chosen = jax.config.jax_default_device
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def spans_processes(mesh: Mesh | None) -> TypeGuard[Mesh]:
    return mesh is not None and mesh.is_multi_process


def sharding_of(mesh: Mesh, *, split: bool) -> NamedSharding:
    """A copy on each device, or the first axis `split` over all the axes of the mesh."""
    return NamedSharding(mesh, PartitionSpec(mesh.axis_names) if split else PartitionSpec())


def placed(array: Any, mesh: Mesh, *, split: bool = False) -> jax.Array:
    """Every process has the whole array already, so nothing passes between them."""
    array = array if isinstance(array, jax.Array) else np.asarray(array)
    return jax.make_array_from_callback(array.shape, sharding_of(mesh, split=split), array.__getitem__)


def fetched(array: jax.Array) -> np.ndarray:
    """All of an array, in every process that holds some of it."""
    if not array.is_fully_addressable:
        array = jax.jit(_itself, out_shardings=sharding_of(array.sharding.mesh, split=False))(array)  # type: ignore[attr-defined]
    return np.asarray(array)


def _itself(array: jax.Array) -> jax.Array:
    return array


def process_of(mesh: Mesh) -> tuple[int, int]:
    """This process's number among those of the mesh, and how many they are."""
    processes = sorted({device.process_index for device in mesh.devices.flat})
    return processes.index(jax.process_index()), len(processes)


def from_each_process(array: Any, mesh: Mesh | None) -> np.ndarray:
    """The arrays that the processes of the mesh pass, in order along a new first axis."""
    array = np.asarray(array)
    if not spans_processes(mesh):
        return array[None]
    speakers = {device.process_index: device for device in mesh.devices.flat}
    small = Mesh(np.array([speakers[process] for process in sorted(speakers)]), "processes")
    raw = np.frombuffer(array.tobytes(), np.uint8)  # as bytes, so that 64 bits survive any setting
    with eval_context(), jax.set_mesh(None):
        found = fetched(placed(np.broadcast_to(raw, (small.size, len(raw))), small, split=True))
    return found.view(array.dtype).reshape(small.size, *array.shape)


def check_same(given: Any, mesh: Mesh | None) -> None:
    """Processes that differ in what they were `given` would each hand out replicates of another run."""
    if spans_processes(mesh):
        digest = hashlib.sha256(b"".join(map(bytes_of, jax.tree.leaves(given)))).digest()
        if len(np.unique(from_each_process(np.frombuffer(digest, np.uint8), mesh), axis=0)) > 1:
            raise ValueError(
                "the processes of the mesh were given different runs; pass each the same key, "
                "n_resamples, batch_size and whole data"
            )
