"""Bounds on parameters, laid flat."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jboot._arrays.libraries import read_numbers
from jboot._arrays.portable import Array, is_traced, namespace
from jboot._arrays.trees import Layout, Structure, flatten, ravel

_SHAPE = "each None, a number, or shaped like start"


def read_bounds(bounds: Any, start: Array, layout: Layout) -> tuple[Array, Array] | None:
    if bounds is None:
        return None
    if not isinstance(bounds, tuple | list) or len(bounds) != 2:
        raise TypeError(f"bounds must be a pair (lower, upper), {_SHAPE}")
    lower, upper = (
        _flat(bounds[0], -np.inf, layout, start.dtype),
        _flat(bounds[1], np.inf, layout, start.dtype),
    )
    if not is_traced(lower, upper, start) and (outside := ~((lower <= start) & (start <= upper))).any():
        index = outside.argmax()
        raise ValueError(
            f"start must lie within bounds=(lower, upper), but {layout.labels('params')[index]} is "
            f"{start[index]:g}, outside [{lower[index]:g}, {upper[index]:g}]"
        )
    return lower, upper


def fixed_by(bounds: tuple[Array, Array] | None) -> Array | None:
    """Which parameters have equal bounds, or `None` if it is known that none has."""
    if bounds is None:
        return None
    is_fixed = bounds[0] == bounds[1]
    return is_fixed if is_traced(is_fixed) or is_fixed.any() else None


def _flat(bound: Any, unbounded: float, layout: Layout, dtype: np.dtype) -> Array:
    try:
        arrays = [
            read_numbers(unbounded if x is None else x, "bounds")[0] for x in _spread(bound, layout.structure)
        ]
        pairs = zip(arrays, layout.slots, strict=True)
        return ravel([namespace(array).broadcast_to(array, slot.shape) for array, slot in pairs], dtype)
    except ValueError as error:
        raise ValueError(f"bounds must be (lower, upper), {_SHAPE}, but one is {bound!r}") from error


def _spread(bound: Any, structure: Structure) -> Iterator[Any]:
    """A bound for each leaf. One number serves a whole branch, and a dict may leave keys out."""
    if structure.kind is None:
        yield bound
        return
    if isinstance(bound, Mapping):
        if not set(bound) <= set(structure.keys):
            raise ValueError("unknown keys")
        parts = [bound.get(key) for key in structure.keys]
    elif isinstance(bound, list | tuple) or getattr(bound, "ndim", 0) > 0:
        parts = list(bound)
    elif bound is None or flatten(bound)[1].kind is None:
        parts = [bound] * len(structure.children)
    else:
        yield from structure.leaves_of(bound)
        return
    for part, child in zip(parts, structure.children, strict=True):
        yield from _spread(part, child)
