"""Sets of taxa as bits, and how often each has been seen.

On the host a set is an `int`. In a batch it is a row of 32-bit words, and a row of zeros is no set at all.
"""

import dataclasses
import difflib
import functools
from collections.abc import Iterable
from typing import Any

import numpy as np

from jboot.trees._alignment import read_name

MOST_COUNTED_BYTES = 2**25


def words_of(groups: Iterable[int], n_taxa: int) -> np.ndarray:
    """`(groups, words)`"""
    n_words = -(-n_taxa // 32)
    joined = b"".join(group.to_bytes(4 * n_words, "little") for group in groups)
    return np.frombuffer(joined, "<u4").reshape(-1, n_words)


def group_of(words: np.ndarray) -> int:
    return int.from_bytes(words.astype("<u4").tobytes(), "little")


def singletons(n_taxa: int) -> np.ndarray:
    return words_of((1 << taxon for taxon in range(n_taxa)), n_taxa)


@dataclasses.dataclass(frozen=True)
class Tips:
    """The taxa of a tree. Without a root, a group and the rest of the taxa are the same split."""

    names: tuple[str, ...]
    is_rooted: bool

    @property
    def everything(self) -> int:
        return 2 ** len(self.names) - 1

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def read(self, names: Any) -> int:
        """The group with these names, as it is `counted`."""
        if isinstance(names, str | bytes) or not isinstance(names, Iterable):
            raise TypeError(f"names must be a list of the names of taxa, got {names!r}")
        group = 0
        for name in map(read_name, names.tolist() if hasattr(names, "tolist") else names):
            if name not in self._places:
                near = difflib.get_close_matches(name, self.names, 1)
                hint = f"the nearest is {near[0]!r}" if near else f"the first is {self.names[0]!r}"
                raise ValueError(f"names holds {name!r}, which is not one of the taxa; {hint}")
            group |= 1 << self._places[name]
        if not group:
            raise ValueError("names is empty; list the taxa of a clade")
        return self.counted(group)

    def counted(self, group: int) -> int:
        """A split is counted by its side without the first taxon."""
        return group ^ self.everything if group & 1 and not self.is_rooted else group

    def shown(self, group: int) -> int:
        """A split is shown by its smaller side. Those of one tree then nest, as clades do."""
        group = self.counted(group)
        is_larger = not self.is_rooted and 2 * group.bit_count() > len(self.names)
        return group ^ self.everything if is_larger else group

    def is_trivial(self, group: int) -> bool:
        """Whether every tree has the group."""
        return self.shown(group).bit_count() <= 1 or group == self.everything

    def names_in(self, group: int) -> tuple[str, ...]:
        return tuple(name for place, name in enumerate(self.names) if group >> place & 1)


class Census:
    """How many trees have each group.

    Noisy data keep giving new groups, so a full census takes in no more. Those that it holds stay exact,
    and a common group is all but sure to be among them.
    """

    def __init__(self, n_taxa: int, wanted: Iterable[int], n_bytes: int) -> None:
        self._n_taxa = n_taxa
        self._keys = np.unique(_keys(words_of([0, *wanted], n_taxa)))
        self._counts = np.zeros(len(self._keys), np.int32)
        self._room = n_bytes // (self._keys.itemsize + self._counts.itemsize)
        self._is_whole = True

    @classmethod
    def of_table(cls, n_taxa: int, groups: np.ndarray, counts: np.ndarray, is_whole: bool) -> "Census":
        """A finished one, from its `table`."""
        census, order = cls(n_taxa, (), 0), np.argsort(keys := _keys(groups))
        census._keys, census._counts, census._is_whole = keys[order], counts[order], is_whole
        return census

    def table(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """The `(groups, words)` that it holds, their counts, and whether it took in all that it saw."""
        return self._keys.view("<u4").reshape(len(self._keys), -1), self._counts, self._is_whole

    def add(self, groups: np.ndarray) -> None:
        """Count `(..., words)` groups."""
        keys = _keys(groups.reshape(-1, groups.shape[-1]))
        keys, counts = np.unique(keys[keys != self._keys[0]], return_counts=True)
        places, is_held = self._find(keys)
        self._counts[places[is_held]] += counts[is_held]
        if len(self._keys) >= self._room:
            self._is_whole &= bool(is_held.all())
        else:
            self._keys = np.insert(self._keys, places[~is_held], keys[~is_held])
            self._counts = np.insert(self._counts, places[~is_held], counts[~is_held])

    def count(self, group: int) -> int | None:
        """`None` for a group that may have been turned away."""
        [place], [is_held] = self._find(_keys(words_of([group], self._n_taxa)))
        if is_held:
            return int(self._counts[place])
        return 0 if self._is_whole else None

    def above(self, count: float) -> dict[int, int]:
        """The groups that more than this many trees have, with their counts."""
        places = np.flatnonzero(self._counts > count)
        return {group_of(self._keys[at : at + 1].view("<u4")): int(self._counts[at]) for at in places}

    def _find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = np.searchsorted(self._keys, keys)
        return places, self._keys.take(places, mode="clip") == keys


def _keys(words: np.ndarray) -> np.ndarray:
    """Each row as one value that can be sorted. Integers sort much faster than bytes."""
    size = 4 * words.shape[1]
    return np.ascontiguousarray(words, "<u4").view(f"<u{size}" if size <= 8 else f"S{size}")[:, 0]
