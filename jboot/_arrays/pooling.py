"""Samples joined into one, and a sample's rows with their pairs swapped or their signs turned."""

import dataclasses
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jboot._arrays.containers import Container
from jboot._arrays.libraries import common_library
from jboot._arrays.parts import Part
from jboot._arrays.portable import Array, namespace
from jboot._arrays.samples import Column, Sample
from jboot._arrays.values import is_numeric

_UNLIKE = "rows move between the samples, so these need the same columns in one order, but {} and {} differ"


def pool(samples: Sequence[Sample]) -> Sample:
    """The rows of each sample in turn."""
    first = samples[0]
    for sample in samples:
        if sample.structure != first.structure or list(map(_outline, sample.parts)) != list(
            map(_outline, first.parts)
        ):
            raise ValueError(_UNLIKE.format(first.name, sample.name))
    return dataclasses.replace(
        first, parts=tuple(map(_joined, zip(*(s.parts for s in samples), strict=True)))
    )


def _outline(part: Part) -> object:
    if part.table is None:
        return part.array.shape[1:], is_numeric(part.array)
    kinds = [(name, is_numeric(values)) for name, values in part.table.columns.items()]
    return kinds if part.table.is_frame else ((), kinds[0][1])


def _joined(parts: Sequence[Part]) -> Part:
    tables = [part.table for part in parts if part.table is not None]
    if len(tables) == len(parts) and len({type(table.native) for table in tables}) == 1:
        return dataclasses.replace(parts[0], table=tables[0].above(tables[1:]))
    if any(table.is_frame for table in tables):
        raise TypeError("the samples must be frames of one library")
    arrays = [part.array if part.table is None else next(iter(part.table.columns.values())) for part in parts]
    xp = namespace(*arrays)
    joined = xp.concatenate(arrays) if xp is np else xp.concatenate(arrays, dtype=_common_type(arrays))
    return Part(joined, None, common_library([part.library for part in parts]), _joined_container(parts))


def _joined_container(parts: Sequence[Part]) -> Container | None:
    first, *others = (part.container for part in parts)
    if first is not None and all(type(other) is type(first) for other in others):
        return first.above(others)
    if any(own is not None and not own.has_alternative for own in (first, *others)):
        raise TypeError("rows move between the samples, so these must be of one type")
    return None


def _common_type(arrays: Sequence[Array]) -> np.dtype:
    """Known 64-bit values join traced ones at the width that JAX allows."""
    return jnp.result_type(np.result_type(*(array.dtype for array in arrays)))


def free_columns(sample: Sample) -> list[Column]:
    """Those that the scheme does not use."""
    used = dict(sample.roles).values()
    return [column for column in sample.columns() if column.address not in used]


def negated(sample: Sample) -> Sample:
    def turned(values: Array) -> Array:
        return -(values.astype(int) if values.dtype.kind in "biu" else values)

    return sample.with_values({column.address: turned(column.numbers()) for column in free_columns(sample)})


def swapped(sample: Sample) -> Sample:
    """With the two members of each pair exchanged: two columns, or two arrays or frames of like columns."""
    columns = free_columns(sample)
    if len(columns) == 1 and columns[0].values.shape[1:] == (2,):
        return sample.with_values({columns[0].address: columns[0].values[:, ::-1]})
    first, second = columns[: len(columns) // 2], columns[len(columns) // 2 :]
    are_halves = len(columns) == 2 or (
        len(sample.parts) == 2 and [c.address for c in second] == [c.address._replace(part=1) for c in first]
    )
    if not are_halves or any(a.values.shape != b.values.shape for a, b in zip(first, second, strict=True)):
        raise ValueError(
            "kind='paired' needs two columns, or a tuple (a, b) of one shape; differences take kind='signs'"
        )
    return sample.with_values({a.address: b.values for a, b in zip(columns, second + first, strict=True)})
