"""Which float type a run works in, and the scope that makes 64 bits available."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.labels import encode
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Column, Sample
from jboot._arrays.values import EXACT_IN_FLOAT64, has_large_values, is_numeric
from jboot._status import warn

_VISIBLE_ROUNDING = 1e-4
"""A rounding error, relative to a column's spread, that could show in an error bar."""
_MEND = "call jax.config.update('jax_enable_x64', True), or centre the data"
NEEDS_X64 = "{} closes over traced 32-bit values, but the run has 64 bits; enable jax_enable_x64"


@dataclasses.dataclass(frozen=True)
class Precision:
    dtype: np.dtype
    """The type of weights and of built-in statistics."""
    x64: bool
    """Whether JAX has 64-bit types during the run."""
    is_fragile: bool = False
    """Whether 32 bits would visibly round the data."""

    def check_kept(self, result: Array) -> None:
        if self.is_fragile and result.dtype.itemsize < 8:
            warn(["jit or vmap cut this 64-bit result to 32 bits, which visibly rounds it;", f"{_MEND}."])

    def scope(self) -> contextlib.AbstractContextManager[None]:
        is_open = (
            jax.config.jax_enable_x64 == self.x64 and jax.config.jax_default_matmul_precision == "highest"
        )
        return contextlib.nullcontext() if is_open else self._opened()

    @contextlib.contextmanager
    def _opened(self) -> Iterator[None]:
        with jax.enable_x64(self.x64), jax.default_matmul_precision("highest"):
            yield

    def columns(self, sample: Sample) -> tuple[Array, ...]:
        """Each usable column for JAX. Labels of strata and clusters that are not numbers become codes."""
        return tuple(self._for_jax(column, sample) for column in sample.usable_columns())

    def _for_jax(self, column: Column, sample: Sample) -> Array:
        if not is_numeric(column.values):
            return encode(column.values)
        if column.address in (sample.address_of("strata"), sample.address_of("clusters")):
            labels = sample.as_labels(column).values
            if labels.dtype.kind == "O" and has_large_values(column.values):
                return encode(labels)
        return self.cast(column)

    def cast(self, column: Column) -> Array:
        """The column's numbers in a type that JAX will not narrow on the way to a result."""
        values = column.numbers()
        if is_traced(values) or (column.from_jax and (self.x64 or not _is_wide(values.dtype, True))):
            return values
        kind = values.dtype.kind
        if values.dtype.itemsize > (16 if kind == "c" else 8):
            raise TypeError(f"{column.description} has type {values.dtype}, which JAX lacks; cast it down")
        if not self.x64:
            return _narrow(values, column.description)
        # JAX averages a 32-bit integer in float32, where NumPy uses float64.
        return values.astype(np.int64) if kind in "iu" and values.dtype.itemsize < 8 else values


SINGLE = Precision(np.dtype(np.float32), x64=False)
DOUBLE = Precision(np.dtype(np.float64), x64=True)


def has_traced_floats(tree: Any) -> bool:
    return any(is_traced(leaf) and jnp.issubdtype(leaf.dtype, jnp.inexact) for leaf in jax.tree.leaves(tree))


def choose_precision(samples: Sequence[Sample], other_arrays: Any = ()) -> Precision:
    """64 bits for all but float32 data and JAX's own 32-bit arrays.

    JAX runs a backward pass outside any scope of ours, so with `jax_enable_x64` off, traced floats
    hold the whole run to 32 bits.
    """
    x64 = jax.config.jax_enable_x64
    if not x64 and has_traced_floats((samples, other_arrays)):
        return SINGLE
    types = [
        (column.values.dtype, column.from_jax)
        for sample in samples
        for column in sample.columns()
        if is_numeric(column.values)
    ]
    wide = any(_is_wide(dtype, from_jax) for dtype, from_jax in types)
    if not any(jnp.issubdtype(dtype, jnp.inexact) for dtype, _ in types):
        wide = wide or x64 or not types or not all(from_jax for _, from_jax in types)
    is_fragile = wide and not x64 and any(_is_offset(c.values) for s in samples for c in s.columns())
    return Precision(np.dtype(np.float64 if wide else np.float32), x64 or wide, is_fragile)


def _is_offset(values: Array) -> bool:
    if is_traced(values) or values.dtype.kind not in "fiu":
        return False
    some = values[:: 1 + len(values) // 64].astype(np.float64)
    with np.errstate(all="ignore"):
        spread = np.ptp(some, axis=0)
        return bool(((spread > 0) & (2.0**-24 * np.abs(some[0]) > _VISIBLE_ROUNDING * spread)).any())


def warn_if_rounded(values: Array, description: str) -> None:
    """Integers beyond 2**53, such as nanoseconds since 1970, lose their last digits as floats."""
    if is_traced(values) or values.dtype.itemsize < 8 or not has_large_values(values[0]):
        return
    floats = values.astype(np.float64)
    with np.errstate(all="ignore"):
        spread = np.ptp(values, axis=0)
        is_visible = (spread > 0) & (np.abs(floats[0]) / EXACT_IN_FLOAT64 > _VISIBLE_ROUNDING * spread)
    if is_visible.any():
        cause = f"{description} varies so little for its size that float64 visibly rounds it"
        warn([f"{cause}; subtract an offset."])


def _is_wide(dtype: np.dtype, from_jax: bool) -> bool:
    if dtype.kind in "iu" and not from_jax:
        return True
    return dtype.itemsize >= (16 if dtype.kind == "c" else 8)


def _narrow(values: np.ndarray, description: str) -> np.ndarray:
    """32-bit values, with a word about anything that matters lost."""
    narrow_type = jax.dtypes.canonicalize_dtype(values.dtype)
    if values.dtype.kind in "iu":
        narrow_type = np.dtype(np.int32)
    if narrow_type == values.dtype:
        return values
    with np.errstate(all="ignore"):
        narrow = values.astype(narrow_type)
        error = np.abs(narrow - values).max(axis=0)
        spread = values.std(axis=0)
    cause = f"{description} is {values.dtype}, but traced 32-bit values hold this run to 32 bits"
    if values.dtype.kind in "iu" and error.any():
        raise ValueError(f"{cause}, which cannot hold it; {_MEND}")
    if ((error > _VISIBLE_ROUNDING * spread) & (np.ptp(values, axis=0) > 0)).any():
        warn([f"{cause}, which visibly rounds it; {_MEND}."])
    return narrow
