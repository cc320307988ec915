"""Forests by way of a checkpoint, which holds the groups of every tree."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from jboot._archive import Arrays
from jboot._arrays.checks import check_memory
from jboot._arrays.digests import digest
from jboot._arrays.portable import Array, pad_rows
from jboot._engine.checkpoint import resumed
from jboot._engine.pace import Pace
from jboot._engine.progress import Progress
from jboot._engine.sources import Source, numbered, unchanged
from jboot.trees._forest import Block, Forest

_BLOCK_WORDS = 2**19
_COPIES = 3
"""The file's arrays, the pieces since, and the two joined."""


def resumed_blocks(
    checkpoint: Any, forests: Sequence[Forest], words: Array, settings: Mapping[str, Any]
) -> list[Iterator[Block]]:
    """The trees of each forest. Row b of the file has tree b of them all, so their count may change."""
    first, patterns = forests[0], forests[0].grower.patterns
    n_taxa, pace = len(patterns.values), first.chunked_pace()
    n_words = n_taxa * -(-n_taxa // 32)
    check_memory(
        _COPIES * 4 * n_words * len(forests) * first.count,
        f"a checkpoint of {len(forests) * first.count:,} trees of {n_taxa:,} taxa",
        "lower n_resamples, or leave checkpoint out",
    )
    # A piece shorter than a chunk would need a compiled program of its own.
    fewest = min(first.count, (pace.batch_size or 1) * pace.n_devices)

    def compute(some: Source, _: Pace) -> Arrays:
        numbers = pad_rows(some.items(np.arange(some.count)), max(some.count, fewest), repeat=True)
        grown = zip(*(_grown(forest, numbers) for forest in forests), strict=True)
        clades, has_tree = (np.stack(arrays, 1)[: some.count] for arrays in grown)
        return {"clades": clades, "has_tree": has_tree}

    run = {
        "key": words.tolist(),
        "data": digest([patterns.values, patterns.of_site]),
        "method": first.grower.method,
        "distance": patterns.distance,
        **settings,
    }
    found = resumed(checkpoint, run, compute, numbered(unchanged, first.count), pace)
    size = max(1, _BLOCK_WORDS // n_words)

    def blocks(place: int) -> Iterator[Block]:
        for start in range(0, first.count, size):
            yield found["clades"][start : start + size, place], found["has_tree"][start : start + size, place]

    return list(map(blocks, range(len(forests))))


def _grown(forest: Forest, numbers: np.ndarray) -> Block:
    """The trees with these numbers, each cut down to the rows that can hold a group."""
    some = dataclasses.replace(forest, items=lambda at: forest.items(numbers[at]), count=len(numbers))
    groups, has_tree = map(np.concatenate, zip(*some.blocks(Progress(some.count, show=False)), strict=True))
    filled = np.argsort(~groups.any(2), kind="stable")[:, : len(forest.grower.patterns.values) - 2]
    return np.take_along_axis(groups, filled[..., None], 1), has_tree
