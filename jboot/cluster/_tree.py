"""BIRCH's tree of cluster features, held level by level so that a chunk of rows descends at once."""

import dataclasses

import numpy as np
from scipy.spatial.distance import pdist, squareform

from jboot.cluster._distances import nearest_in_own
from jboot.cluster._features import Features
from jboot.cluster._groups import Groups


@dataclasses.dataclass(eq=False)
class FeatureTree(Groups):
    """The groups are the leaf entries. The feature of a node is the sum of its children's."""

    branching: int = 50
    parents: list[np.ndarray] = dataclasses.field(default_factory=lambda: [np.zeros(0, np.int64)])
    """For each level from the entries up, the node above each member. The last level's is the root."""

    def levels(self) -> list[Features]:
        levels = [self.features]
        for parents in self.parents[:-1]:
            levels.append(levels[-1].pool(parents))
        return levels

    def _descend(self, rows: np.ndarray) -> np.ndarray:
        """The entry that each row reaches by always going to the nearest child."""
        nodes = np.zeros(len(rows), np.int64)
        for level, parents in zip(self.levels()[::-1], self.parents[::-1], strict=True):
            counts = np.bincount(parents)[:, None]
            places = counts.cumsum(0) - counts + np.minimum(np.arange(self.branching), counts - 1)
            children = np.argsort(parents, kind="stable")[places]
            nodes = children[nodes, nearest_in_own(rows, level.centers[children], nodes)]
        return nodes

    def _offer(self, rows: np.ndarray) -> np.ndarray:
        return rows[~self._absorb(rows, self._descend(rows))[1]]

    def _open(self, rows: np.ndarray) -> None:
        leaves = self.parents[0][self._descend(rows)] if len(self.features) else np.zeros(len(rows), np.int64)
        super()._open(rows)
        self.parents[0] = np.concatenate([self.parents[0], leaves])
        self._split()

    def _rebuild(self) -> None:
        super()._rebuild()
        self.parents = [np.zeros(len(self.features), np.int64)]
        self._split()

    def _split(self) -> None:
        """Halve every node that has too many children, from the leaves up to a new root if need be."""
        level, height = self.features, 0
        while np.bincount(parents := self.parents[height]).max() > self.branching:
            if height == len(self.parents) - 1:
                self.parents.append(np.zeros(1, np.int64))
            while (counts := np.bincount(parents)).max() > self.branching:
                children = np.flatnonzero(parents == (node := counts.argmax()))
                parents[children[_far_side(level.centers[children])]] = len(counts)
                self.parents[height + 1] = np.append(self.parents[height + 1], self.parents[height + 1][node])
            level, height = level.pool(parents), height + 1


def _far_side(centers: np.ndarray) -> np.ndarray:
    """Those nearer to the second of the two farthest, but a quarter at least to each, for a low tree."""
    gaps = squareform(pdist(centers, "sqeuclidean"))
    first, second = divmod(int(gaps.argmax()), len(gaps))
    lean = gaps[first] - gaps[second]
    least = max(2, len(centers) // 4)
    return np.argsort(lean, kind="stable")[np.clip((lean <= 0).sum(), least, len(centers) - least) :]
