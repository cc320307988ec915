"""Samples as the built-in statistics read them: a tree of float matrices."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jboot._arrays.portable import Array, is_traced, namespace
from jboot._arrays.precision import Precision, warn_if_rounded
from jboot._arrays.samples import Address, Column, Sample
from jboot._arrays.trees import Slot, flatten
from jboot._arrays.values import is_numeric


@dataclasses.dataclass(frozen=True)
class Block:
    """One array or frame of the data."""

    sample: int
    columns: Array
    """`(columns, rows)`."""
    slot: Slot
    """The shape of one row."""


def read_blocks(
    sample: Sample,
    number: int,
    precision: Precision,
    least: int,
    labels_first: bool,
    simulated: Mapping[Address, Array],
) -> Any:
    """The sample's tree with a `Block` at each leaf.

    Named columns that the scheme uses are left out, except for strata that are among the `least` columns
    which the statistic needs, or that are its labels. `simulated` values stand in for those of some columns.
    """
    columns = list(sample.columns())
    for role, address in sample.roles:
        others = [
            c for c in columns if c.address != address or (isinstance(c.name, int) and is_numeric(c.values))
        ]
        if labels_first and role == "strata" and _are_labels(columns, address, len(others) >= least):
            continue
        if sum(math.prod(c.values.shape[1:]) for c in others) >= (least if role == "strata" else 1):
            columns = others
    by_part: list[list[Column]] = [[] for _ in sample.parts]
    for column in columns:
        by_part[column.address.part].append(
            column._replace(values=simulated.get(column.address, column.values))
        )
    blocks = [
        _block(own, number, precision, part.is_frame) if own else None
        for part, own in zip(sample.parts, by_part, strict=True)
    ]
    return _prune(sample.structure.build(blocks))


def _are_labels(columns: Sequence[Column], address: Address, could_go: bool) -> bool:
    """Whether the strata are the first column, of two classes, by which an AUC is often stratified."""

    def is_binary(column: Column) -> bool:
        return (
            not is_traced(column.values)
            and is_numeric(column.values)
            and set(np.unique(column.values)) <= {-1, 0, 1}
        )

    if columns[0].address != address or not is_binary(columns[0]):
        return False
    if could_go and isinstance(columns[0].name, str) and is_binary(columns[1]):
        raise ValueError(
            f"the labels could be {columns[0].description} or {columns[1].description}; "
            "pass a tuple (labels, scores), and the strata as an array"
        )
    return True


def _block(columns: Sequence[Column], sample: int, precision: Precision, is_frame: bool) -> Block:
    arrays = []
    for column in columns:
        values = precision.cast(column)
        if values.dtype.kind == "c":
            raise TypeError(f"{column.description} is complex, and the built-in statistics take real numbers")
        if is_frame and values.ndim > 1:
            raise TypeError(f"{column.description} holds arrays; give the statistic a 2-D array instead")
        warn_if_rounded(values, column.description)
        arrays.append(values.astype(precision.dtype, copy=False))
    if is_frame:
        names = tuple(str(column.name) for column in columns)
        return Block(sample, namespace(*arrays).stack(arrays), Slot((len(names),), (names,)))
    [array] = arrays
    return Block(sample, array.reshape(len(array), -1).T, Slot(array.shape[1:]))


def _prune(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _prune(child) for key, child in tree.items() if child is not None}
    return tree


def join(tree: Any, statistic: str) -> Block:
    """All the columns of one sample, side by side."""
    blocks, structure = flatten(tree)
    if len({block.sample for block in blocks}) > 1:
        raise ValueError(
            f"{statistic} needs paired rows; pass a tuple (a, b), not jb.Independent(a, b). To compare "
            f"samples that each have two columns, use jb.stats.difference(jb.stats.{statistic})"
        )
    cells = [
        (*path, *cell)
        for path, block in zip(structure.paths(), blocks, strict=True)
        for cell in block.slot.cells()
    ]
    names = tuple(str(cell[-1]) for cell in cells if cell and isinstance(cell[-1], str))
    columns = [block.columns for block in blocks]
    slot = Slot((len(cells),), (names if len(names) == len(cells) else None,))
    return Block(blocks[0].sample, namespace(*columns).concatenate(columns), slot)
