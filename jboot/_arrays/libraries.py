"""Arrays of any library in, and results out in the same library."""

import dataclasses
import sys
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array, is_traced
from jboot._arrays.values import Values, check_size, is_numeric, not_numbers, read_values
from jboot._process.forks import dispatched
from jboot._status import warn
from jboot._unstable import eval_context


@dataclasses.dataclass(frozen=True)
class Library:
    """Where an array came from."""

    module: str = "numpy"
    device: Any = None
    wide: bool = False
    """For JAX: the array had 64 bits, whatever the global setting says."""

    def export(self, array: Array) -> Any:
        if is_traced(array):
            return array
        if self.module == "numpy":
            view = np.asarray(array).view()
            view.flags.writeable = False
            return view[()]
        if self.module == "jax":
            with jax.enable_x64(self.wide or jax.config.jax_enable_x64), eval_context():
                return dispatched(lambda: jax.device_put(array))
        module, copy = sys.modules[self.module], np.array(array)
        if not hasattr(module, "asarray"):
            return module.from_dlpack(copy)
        return module.asarray(copy, device=self.device)


NUMPY = Library()


def common_library(libraries: list[Library]) -> Library:
    """The library of the results: JAX if any input was JAX's, else the first that is not NumPy."""
    return max(libraries, key=lambda library: (library.module == "jax", library != NUMPY, library.wide))


def read_array(value: Any, name: str) -> tuple[Array, Library]:
    """A private NumPy copy of an array (tracers pass through) with NaN for missing numbers."""
    values, library = read_exactly(value, name)
    return values.array, library


def read_exactly(value: Any, name: str) -> tuple[Values, Library]:
    """`read_array`, with the caller's own objects where floats would change them."""
    check_size(value, name)
    if (foreign := _read_foreign(value, name)) is not None:
        return Values(foreign[0]), foreign[1]
    return read_values(value, name), NUMPY


def _read_foreign(value: Any, name: str) -> tuple[Array, Library] | None:
    if isinstance(value, jax.Array):
        library = Library("jax", wide=value.dtype.itemsize == 8)
        if not is_traced(value):
            return np.asarray(value), library
        if any((sharding := jax.typeof(value).sharding).spec):  # a resample needs all the rows
            value = jax.sharding.reshard(value, sharding.update(spec=jax.P()))
        return value, library
    if isinstance(value, list | tuple) and is_traced(value):
        return jnp.asarray(value), Library("jax")
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(value, torch.Tensor):
        if value.requires_grad and torch.is_grad_enabled():
            warn([f"No gradient flows back to {name}, though it has requires_grad set; pass its .detach()."])
        tensor = value.float() if value.dtype == torch.bfloat16 else value
        return tensor.numpy(force=True).copy(), Library("torch", value.device)
    if not isinstance(value, np.ndarray | np.generic) and hasattr(value, "__dlpack__"):
        return _read_dlpack(value)
    return None


def read_numbers(value: Any, name: str, mend: str = "") -> tuple[Array, Library]:
    """`read_array`, for an argument that must hold real numbers."""
    array, library = read_array(value, name)
    if not is_numeric(array) or array.dtype.kind == "c":
        found = f"{type(value).__name__} of {array.dtype}" if array.ndim else repr(value)
        if array.dtype.kind in "mM":
            mend = not_numbers(array)[1]
        raise TypeError(f"{name} must hold real numbers, got {found}" + f"; {mend}" * bool(mend))
    return array, library


def _read_dlpack(value: Any) -> tuple[Array, Library]:
    on_cpu = value.__dlpack_device__()[0] == 1
    array = np.array(np.from_dlpack(value) if on_cpu else np.from_dlpack(value, device="cpu"))
    if hasattr(value, "__array_namespace__"):
        return array, Library(value.__array_namespace__().__name__, getattr(value, "device", None))
    module = type(value).__module__.partition(".")[0]
    return array, Library(module) if hasattr(sys.modules.get(module), "from_dlpack") else NUMPY
