"""Counts of clades in forests."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jboot._arrays.portable import Array
from jboot._engine.progress import Progress
from jboot._status import warn
from jboot.trees._forest import Forest
from jboot.trees._resuming import resumed_blocks
from jboot.trees._splits import MOST_COUNTED_BYTES, Census, Tips
from jboot.trees._taxa import Taxa, why_undefined
from jboot.trees._tree import Tree

NO_DATA = "a loaded result does not hold the data; repeat the run with its key"
_LABEL_WIDTH = 60
_METHOD_NAMES = {"nj": "neighbour joining", "ward": "Ward linkage"}


@dataclasses.dataclass(frozen=True, eq=False)
class Counts:
    """Of the clades in one forest, or in one for each size of resample."""

    tree: Tree
    words: Array
    censuses: tuple[Census, ...]
    n_failed: np.ndarray
    n_resamples: int
    """In each forest."""
    n_sites: int
    method: str
    distance: str
    forests: tuple[Forest, ...] = ()
    """They hold the data, so a result from a file has none."""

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
        about = forests[0].count, taxa.n_sites, forests[0].grower.method, taxa.patterns.distance
        counts = cls(tree, words, censuses, n_failed, *about, kept)
        warn(counts.notes())
        return counts

    @property
    def tips(self) -> Tips:
        return self.tree._tips

    @property
    def n_trees(self) -> np.ndarray:
        return self.n_resamples - self.n_failed

    def of(self, group: int) -> np.ndarray:
        """How many trees of each forest have the group."""
        if self.tips.is_trivial(group):
            return self.n_trees
        group = self.tips.counted(group)
        counts = (census.count(group) for census in self.censuses)
        return np.array([self._searched(place, group) if n is None else n for place, n in enumerate(counts)])

    def _searched(self, place: int, group: int) -> int:
        """The count of a group that the census had no room for."""
        if not self.forests:
            raise ValueError(
                f"these trees had too many different clades to count so rare a one, and {NO_DATA}"
            )
        forest = self.forests[place]
        with Progress(forest.count, forest.pace.progress) as progress:
            return sum(int(has.sum()) for has, _ in forest.search(group, progress))

    def notes(self) -> list[str]:
        if not self.n_failed.any():
            return []
        return [
            f"{self.n_failed.sum():,} of {len(self.censuses) * self.n_resamples:,} resamples have no "
            f"tree, and are left out. Two taxa had no distance: {why_undefined(self.distance)}."
        ]

    def describe(self) -> str:
        method = _METHOD_NAMES.get(self.method, f"{self.method} linkage")
        return f"{len(self.tips.names):,} taxa and {self.n_sites:,} sites ({method}, {self.distance})"

    def labels(self) -> tuple[str, ...]:
        return tuple(map(_label, self.tree.clades))


def _label(names: tuple[str, ...]) -> str:
    """As many of the names as fit."""
    n_shown = max(1, int((np.cumsum([len(name) + 2 for name in names]) <= _LABEL_WIDTH).sum()))
    if n_shown >= len(names) - 1:
        return ", ".join(names)
    return f"{', '.join(names[:n_shown])} and {len(names) - n_shown:,} more"
