"""One tree: its clades, its Newick text and its linkage matrix."""

import dataclasses
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jboot._arrays.libraries import Library
from jboot.trees._drawing import draw_tree
from jboot.trees._splits import Tips

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLAIN_NAME = re.compile(r"[A-Za-z0-9.+|/#-]+")
"""Without quotes, an underscore would stand for a space."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A tree of named taxa. A branch of zero length is left out, so a node may have many children."""

    _tips: Tips
    _groups: tuple[int, ...]
    """The clades as they are shown, smallest first."""
    _library: Library
    _lengths: Mapping[int, float] | None = None
    """Of the branch above each clade and each tip."""
    _linkage: np.ndarray | None = None
    _supports: tuple[float, ...] | None = None
    _measure: str = ""
    """What the supports are."""

    @property
    def names(self) -> tuple[str, ...]:
        return self._tips.names

    @property
    def is_rooted(self) -> bool:
        """Linkage gives a rooted tree, and neighbour joining does not."""
        return self._tips.is_rooted

    @property
    def clades(self) -> tuple[tuple[str, ...], ...]:
        """The taxa under each inner branch. Without a root, those on its smaller side."""
        return tuple(map(self._tips.names_in, self._groups))

    @property
    def supports(self) -> Any:
        """That of each of the `clades`, or `None` for a tree that was not resampled."""
        return None if self._supports is None else self._library.export(np.array(self._supports, float))

    @property
    def lengths(self) -> Any:
        """Of the branch above each of the `clades`, or `None` for a consensus.

        Neighbour joining may give a negative one. For linkage it is half of the difference in height,
        so that the path between two taxa is as long as the height at which they join.
        """
        return self._lengths_above(self._groups)

    @property
    def tip_lengths(self) -> Any:
        """Of the branch to each of the `names`, or `None` for a consensus."""
        return self._lengths_above(tuple(1 << place for place in range(len(self.names))))

    @property
    def linkage(self) -> Any:
        """The matrix of `scipy.cluster.hierarchy.linkage`, for its `dendrogram` or `fcluster`."""
        if self._linkage is None:
            raise AttributeError(
                "only a tree built by method='single', 'average', 'complete' or 'ward' has a linkage "
                "matrix; write this one with newick()"
            )
        return self._library.export(self._linkage)

    def newick(self) -> str:
        """The tree in Newick format, with any supports as the labels of inner nodes."""
        texts: dict[int, str] = {}
        labels, lengths = self._labels(), self._lengths or {}
        for group, children in self._children().items():
            if children:
                text = f"({','.join(map(texts.pop, children))})"
                text += f"{labels[group]:.4g}" if group in labels else ""
            else:
                text = _quoted(self.names[group.bit_length() - 1])
            texts[group] = text + (f":{lengths[group]:.12g}" if group in lengths else "")
        return texts[self._tips.everything] + ";"

    def plot(self) -> "Figure":
        """Draw the tree, with any supports in percent. An unrooted tree is drawn from its middle."""
        return draw_tree(self._tips, self._children(), self._lengths, self._labels(), self._measure)

    def __repr__(self) -> str:
        kind = "rooted" if self.is_rooted else "unrooted"
        return f"Tree({kind}, {len(self.names):,} taxa, {len(self._groups):,} clades)"

    def _lengths_above(self, groups: tuple[int, ...]) -> Any:
        if self._lengths is None:
            return None
        return self._library.export(np.array([self._lengths[group] for group in groups], float))

    def _labels(self) -> dict[int, float]:
        return {} if self._supports is None else dict(zip(self._groups, self._supports, strict=True))

    def _children(self) -> dict[int, list[int]]:
        """Those of every node, smallest first. A node comes after its children."""
        tops = [1 << place for place in range(len(self.names))]
        children: dict[int, list[int]] = {tip: [] for tip in tops}
        for group in (*self._groups, self._tips.everything):
            children[group] = [top for top in tops if top & group]
            tops = [*(top for top in tops if not top & group), group]
        return children


def by_size(groups: Any) -> tuple[int, ...]:
    """By size, and then by first taxon."""
    return tuple(sorted(groups, key=lambda group: (group.bit_count(), group & -group)))


def _quoted(name: str) -> str:
    return name if _PLAIN_NAME.fullmatch(name) else "'" + name.replace("'", "''") + "'"
