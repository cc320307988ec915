"""SciPy's arguments, read as leniently as SciPy reads them, and refused with its types of error."""

import numbers
from collections.abc import Callable, Collection, Sequence
from typing import Any

import jax
import numpy as np

from jboot._arrays.checks import check_choice, check_count, check_untraced
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import Array
from jboot._random import key_words


def read_whole(value: Any, name: str, least: int) -> int:
    """1e4 counts as a whole number."""
    try:
        is_whole = int(value) == value
    except (OverflowError, TypeError, ValueError):
        is_whole = False
    if not is_whole:
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    return check_count(int(value), name, least)


def read_word(value: Any, name: str, choices: Collection[str]) -> str:
    return check_choice(value.lower() if isinstance(value, str) else value, name, choices)


def read_flag(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def read_keys(rng: Any, random_state: Any) -> Callable[[int], Array]:
    """From a count to a key for each of so many resamples.

    A generator moves on by one key for each, so that two runs in a row equal one longer run, as in SciPy.
    """
    if rng is not None and random_state is not None:
        raise TypeError("rng and random_state are two names for one argument; pass only rng")
    source = random_state if rng is None else rng
    if isinstance(source, jax.Array):
        words = key_words(source)
        return lambda count: np.broadcast_to(words, (count, 2))
    if source is None or source is np.random:
        source = np.random
    elif not isinstance(source, np.random.RandomState | np.random.Generator):
        if rng is None and not isinstance(source, numbers.Integral):
            raise ValueError(f"random_state must be an int, a RandomState or a Generator, got {source!r}")
        try:
            source = np.random.RandomState(source) if rng is None else np.random.default_rng(source)
        except (TypeError, ValueError) as error:
            name = "random_state" if rng is None else "rng"
            raise type(error)(
                f"{name} must be a NumPy generator or a seed for one, got {source!r}"
            ) from error
    return lambda count: np.frombuffer(source.bytes(8 * count), "<u4").reshape(count, 2)


def read_samples(data: Any, axis: Any) -> list[np.ndarray]:
    """Each sample with its observations along the last axis, and the other axes broadcast."""
    axis, arrays = read_whole(axis, "axis", -np.iinfo(np.int32).max), _arrays(data)
    n_axes = max(array.ndim for array in arrays)
    if not -n_axes <= axis < n_axes:
        raise np.exceptions.AxisError(f"axis={axis} is out of bounds for samples with {n_axes} axes")
    moved = [np.moveaxis(array[(None,) * (n_axes - array.ndim)], axis, -1) for array in arrays]
    shapes = " and ".join(str(array.shape) for array in arrays)
    try:
        slices = np.broadcast_shapes(*(array.shape[:-1] for array in moved))
    except ValueError:
        raise ValueError(f"samples of shapes {shapes} do not broadcast, apart from axis={axis}") from None
    if min(array.shape[-1] for array in moved) < 2:
        mend = "; to resample the rows of unlike arrays, use jb.bootstrap((X, y), ...)"
        raise ValueError(
            f"each sample in data needs two or more observations along axis={axis}, but the shapes are "
            + shapes
            + mend * any(array.ndim < n_axes for array in arrays)
        )
    return [np.broadcast_to(array, (*slices, array.shape[-1])) for array in moved]


def _arrays(data: Any) -> list[np.ndarray]:
    try:
        n_samples = len(data)
    except TypeError:
        raise NoSequenceError(f"data must be a sequence of samples, as in (x,), got {data!r}") from None
    if not n_samples:
        raise ValueError("data must hold at least one sample")
    check_untraced(data, "jboot.scipy", "use jb.bootstrap and its kin")
    first = next(iter(data))
    if isinstance(first, str) or (hasattr(data, "keys") and np.ndim(data) != 1):
        raise ValueError("data must be a sequence of samples, as in (frame['a'], frame['b'])")
    is_bare = np.ndim(first) == 0 and np.ndim(data) == 1
    samples = [data] if is_bare else data
    return [read_array(sample, f"sample {number}")[0] for number, sample in enumerate(samples)]


class NoSequenceError(TypeError, ValueError):
    """SciPy's `bootstrap` raises the one, and its `permutation_test` the other."""


def check_paired(samples: Sequence[np.ndarray], why: str) -> None:
    if len(set(lengths := [sample.shape[-1] for sample in samples])) > 1:
        raise ValueError(f"{why} needs samples of the same length along axis, got lengths {lengths}")
