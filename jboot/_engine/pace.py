"""How a run is carried out, and how many items the hardware takes at a time."""

import dataclasses
from typing import Any

import numpy as np
from jax.sharding import Mesh

from jboot._arrays.checks import MAX_COUNT, check_choice, check_count, check_memory
from jboot._engine.devices import check_mesh, first_device, spans_processes

_ENGINES = ("auto", "compiled", "host")
_BYTES_FOR_A_CELL = 24
"""An item's largest array in float64, and two more like it."""
_CPU_CHUNK_CELLS = 2**15
_MOST_ACCELERATOR_CELLS, _MOST_ACCELERATOR_ITEMS = 2**26, 2**16
_SHARE_OF_DEVICE_MEMORY = 8
"""One part in so many is for a chunk. The rest is left to the data, gradients, and the caller's model."""
_LEAST_DEVICE_MEMORY = 2**32


@dataclasses.dataclass(frozen=True)
class Pace:
    """The caller's wishes for how a run is carried out. None of them changes a draw."""

    batch_size: int | None = None
    progress: bool | None = None
    mesh: Mesh | None = None
    engine: str = "auto"

    @classmethod
    def read(cls, batch_size: Any, mesh: Any, progress: Any, engine: Any = "auto") -> "Pace":
        if not isinstance(progress, bool | None):
            raise TypeError(f"progress must be True, False or None, got {progress!r}")
        batch_size = None if batch_size is None else check_count(batch_size, "batch_size")
        return cls(batch_size, progress, check_mesh(mesh), check_choice(engine, "engine", _ENGINES))

    def __reduce__(self) -> Any:
        return Pace, (self.batch_size, self.progress, None, self.engine)  # devices belong to one process

    def afterwards(self, *, traced: bool) -> "Pace":
        """For analyses of the finished run. One process may print a result while the others do not."""
        if not spans_processes(self.mesh):
            return self
        return dataclasses.replace(
            self, mesh=None if traced else Mesh(np.array(self.mesh.local_devices), "replicates")
        )

    @property
    def n_devices(self) -> int:
        return 1 if self.mesh is None else self.mesh.size

    def chunk_size(self, count: int, cells: int, data_cells: int) -> int:
        """How many of `count` items, of so many `cells` each, one device computes at once."""
        device, share = first_device(self.mesh), -(-count // self.n_devices)
        if self.batch_size is not None:
            return _checked(min(self.batch_size, share), cells, f"batch_size={self.batch_size:,}", device)
        if device.platform == "cpu":
            # Wide data is read once for each chunk, so it is worth a chunk that outgrows the cache.
            return max(1, min(128, _CPU_CHUNK_CELLS // cells), min(data_cells // cells, 32, 2**21 // cells))
        room = (_memory_of(device) or _LEAST_DEVICE_MEMORY) // (_SHARE_OF_DEVICE_MEMORY * _BYTES_FOR_A_CELL)
        enough = 1 << (share - 1).bit_length()  # a power of two, so that nearby counts share a program
        return max(1, min(_MOST_ACCELERATOR_ITEMS, enough, min(room, _MOST_ACCELERATOR_CELLS) // cells))


def _memory_of(device: Any) -> int | None:
    return (device.memory_stats() or {}).get("bytes_limit")


def _checked(chunk: int, cells: int, what: str, device: Any) -> int:
    n_bytes, mend = _BYTES_FOR_A_CELL * chunk * cells, "lower it, or leave it out"
    if (memory := _memory_of(device)) is None:
        check_memory(n_bytes, what, mend)
    elif n_bytes > memory:
        raise ValueError(
            f"{what} would take {n_bytes / 1e9:,.1f} GB, and the device has {memory / 1e9:,.1f} GB; {mend}"
        )
    if chunk * cells > MAX_COUNT:
        raise ValueError(f"{what} makes arrays of over 2**31 cells; lower it")
    return chunk
