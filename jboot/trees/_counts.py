"""Counts of clades in forests."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jboot._arrays.portable import Array
from jboot._engine.progress import Progress
from jboot._status import warn
from jboot.trees._forest import Forest
from jboot.trees._resuming import resumed_blocks
from jboot.trees._splits import MOST_COUNTED_BYTES, Census, Tips
from jboot.trees._taxa import Taxa
from jboot.trees._tree import Tree

if TYPE_CHECKING:
    pass

_LABEL_WIDTH = 60
_METHOD_NAMES = {"nj": "neighbour joining", "ward": "Ward linkage"}


@dataclasses.dataclass(frozen=True, eq=False)
class Counts:
    """Of the clades in one forest, or in one for each size of resample."""

    taxa: Taxa
    tree: Tree
    words: Array
    forests: tuple[Forest, ...]
    censuses: tuple[Census, ...]
    n_failed: np.ndarray

    @classmethod
    def take(
        cls,
        taxa: Taxa,
        tree: Tree,
        words: Array,
        forests: Sequence[Forest],
        checkpoint: Any,
        settings: Mapping[str, Any],
    ) -> "Counts":
        """`settings` tell a checkpoint how the sites are drawn."""
        wanted, n_bytes = list(map(tree._tips.counted, tree._groups)), MOST_COUNTED_BYTES // len(forests)
        censuses = tuple(Census(len(taxa.names), wanted, n_bytes) for _ in forests)
        n_failed = np.zeros(len(forests), int)
        with Progress(sum(forest.count for forest in forests), forests[0].pace.progress) as progress:
            if checkpoint is None:
                blocks = [forest.blocks(progress) for forest in forests]
            else:
                blocks = resumed_blocks(checkpoint, forests, words, settings)
            for place, own in enumerate(blocks):
                for groups, has_tree in own:
                    censuses[place].add(groups)
                    n_failed[place] += (~has_tree).sum()
        pace = forests[0].pace.afterwards(traced=False)
        kept = tuple(dataclasses.replace(forest, pace=pace) for forest in forests)
        counts = cls(taxa, tree, words, kept, censuses, n_failed)
        warn(counts.notes())
        return counts

    @property
    def tips(self) -> Tips:
        return self.tree._tips

    @property
    def n_trees(self) -> np.ndarray:
        return self.forests[0].count - self.n_failed

    def of(self, group: int) -> np.ndarray:
        """How many trees of each forest have the group."""
        if self.tips.is_trivial(group):
            return self.n_trees
        group, counts = self.tips.counted(group), []
        for forest, census in zip(self.forests, self.censuses, strict=True):
            if (count := census.count(group)) is None:
                with Progress(forest.count, forest.pace.progress) as progress:
                    count = sum(int(has.sum()) for has, _ in forest.search(group, progress))
            counts.append(count)
        return np.array(counts)

    def notes(self) -> list[str]:
        if not self.n_failed.any():
            return []
        return [
            f"{self.n_failed.sum():,} of {len(self.forests) * self.forests[0].count:,} resamples have no "
            f"tree, and are left out. Two taxa had no distance: {self.taxa.why_undefined}."
        ]

    def describe(self) -> str:
        method, taxa = self.forests[0].grower.method, self.taxa
        return (
            f"{len(taxa.names):,} taxa and {taxa.n_sites:,} sites "
            f"({_METHOD_NAMES.get(method, method + ' linkage')}, {taxa.patterns.distance})"
        )

    def labels(self) -> tuple[str, ...]:
        return tuple(map(_label, self.tree.clades))


def _label(names: tuple[str, ...]) -> str:
    """As many of the names as fit."""
    n_shown = max(1, int((np.cumsum([len(name) + 2 for name in names]) <= _LABEL_WIDTH).sum()))
    if n_shown >= len(names) - 1:
        return ", ".join(names)
    return f"{', '.join(names[:n_shown])} and {len(names) - n_shown:,} more"
