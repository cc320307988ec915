"""A statistic in SciPy's form: of separate samples, along an axis or slice by slice."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array
from jboot._arrays.trees import result_dtype
from jboot._process.forks import guarding_calls
from jboot.scipy._arguments import read_flag, read_whole
from jboot.stats._weighted import is_weighted, name_of


@dataclasses.dataclass(frozen=True)
class Statistic:
    function: Callable[..., Any]
    is_vectorized: bool
    batch: int | None
    """The most resamples that one call may be given."""
    batch_axis: int
    """Where a vectorised function has its resamples in its value: -1 for a bootstrap, and 0 for a test."""
    observed: np.ndarray
    returns_jax: bool

    @classmethod
    def read(
        cls, function: Any, vectorized: Any, batch: Any, batch_axis: int, samples: Sequence[np.ndarray]
    ) -> "Statistic":
        if not callable(function):
            raise TypeError(f"statistic must be a function, such as np.mean, got {function!r}")
        if is_weighted(function):
            raise TypeError(
                f"statistic {name_of(function)} takes weights, which SciPy's form has not; "
                "pass it to jb.bootstrap or jb.permutation_test"
            )
        is_vectorized = _takes_axis(function) if vectorized is None else read_flag(vectorized, "vectorized")
        batch = None if batch is None else read_whole(batch, "batch", 1)
        copies = [sample.copy() for sample in samples]
        with guarding_calls():
            if is_vectorized:
                observed = np.asarray(first := function(*copies, axis=-1))
            else:
                observed, first = _each_slice(function, copies)
        result_dtype([observed.dtype], np.dtype(np.float64))  # which refuses all but real numbers
        return cls(function, is_vectorized, batch, batch_axis, observed, isinstance(first, jax.Array))

    @property
    def dtype(self) -> np.dtype:
        """That of limits and standard errors."""
        return self.observed.dtype if self.observed.dtype.kind == "f" else np.dtype(np.float64)

    @property
    def estimate(self) -> np.ndarray:
        return self.observed.astype(np.float64).ravel()

    def of_batch(self, samples: Sequence[np.ndarray]) -> np.ndarray:
        """`(resamples, size)` values of `(..., resamples, observations)` samples."""
        count, axis = samples[0].shape[-2], self.batch_axis if self.is_vectorized else -1
        if not self.is_vectorized:
            values, _ = _each_slice(self.function, samples)
        else:
            given = samples if axis else [np.moveaxis(sample, -2, 0) for sample in samples]
            values = np.asarray(self.function(*given, axis=-1))
        expected = (*self.observed.shape, count) if axis else (count, *self.observed.shape)
        if values.shape != expected:
            raise ValueError(
                f"statistic gave shape {self.observed.shape} for the data, so {count:,} resamples should "
                f"give {expected}, but gave {values.shape}"
                + "; it must work along axis, or else pass vectorized=False"
                * self.is_vectorized
            )
        return np.moveaxis(values, axis, 0).reshape(count, -1)

    def traced(self, samples: Sequence[Array]) -> Array:
        """The value of one resample."""
        if self.is_vectorized:
            return jnp.asarray(self.function(*samples, axis=-1))

        def of_slices(*slices: Array) -> Array:
            return jnp.asarray(self.function(*slices))

        function: Any = of_slices
        for depth in range(1, samples[0].ndim):
            function = jax.vmap(function, out_axes=-depth)
        return function(*samples)

    def distribution(self, values: np.ndarray) -> np.ndarray:
        """`(resamples, size)` values in SciPy's shape, and in the statistic's own type if that holds them."""
        with np.errstate(invalid="ignore"):
            own = values.astype(self.observed.dtype)
        values = own if own.dtype.kind == "f" or np.array_equal(own, values) else values
        shaped = values.reshape(len(values), *self.observed.shape)
        return np.ascontiguousarray(np.moveaxis(shaped, 0, self.batch_axis))

    def shaped(self, flat: np.ndarray, dtype: np.dtype) -> Any:
        return flat.astype(dtype).reshape(self.observed.shape)[()]


def _takes_axis(function: Callable[..., Any]) -> bool:
    try:
        return "axis" in inspect.signature(function).parameters
    except ValueError:  # it has no signature, as `max` has not
        return False


def _each_slice(function: Callable[..., Any], samples: Sequence[np.ndarray]) -> tuple[np.ndarray, Any]:
    """The function of one-dimensional slices, with the axes of its own value first; and its first value."""
    slices = samples[0].shape[:-1]
    rows = (sample.reshape(math.prod(slices), sample.shape[-1]) for sample in samples)
    values = np.array(each := list(map(function, *rows)))
    return np.moveaxis(values, 0, -1).reshape((*values.shape[1:], *slices)), next(iter(each), None)
