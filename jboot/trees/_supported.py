"""What `Support` and `Multiscale` share: a tree with a number for each clade."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax

from jboot._random import typed_key
from jboot.inference._summary import Summary
from jboot.trees._counts import Counts
from jboot.trees._tree import Tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Shares(Summary):
    """A table of shares, which read best with the same number of decimals."""

    def _rows(self) -> list[list[str]]:
        head, *rows = super()._rows()
        columns = self._columns.values()
        return [head, *([row[0], *(f"{own[at]:.4f}" for own in columns)] for at, row in enumerate(rows))]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Supported:
    """A tree with a number for each clade."""

    _counts: Counts
    _measure: str
    """What the numbers are."""

    @property
    def names(self) -> tuple[str, ...]:
        return self._counts.tips.names

    @property
    def key(self) -> jax.Array:
        """The key that repeats this run."""
        return typed_key(self._counts.words)

    @property
    def n_resamples(self) -> int:
        return self._counts.n_resamples

    @property
    def n_failed(self) -> int:
        """How many resamples had an undefined distance, and so are left out."""
        return int(self._counts.n_failed.sum())

    @property
    def tree(self) -> Tree:
        """The tree of the data themselves, with the support of each of its clades."""
        tree = self._counts.tree
        supports = tuple(self._read(group)[0] for group in tree._groups)
        return dataclasses.replace(tree, _supports=supports, _measure=self._measure)

    def of(self, names: Any) -> float:
        """The support of any set of taxa, whether or not `tree` has it. Either side names a split."""
        return self._read(self._counts.tips.read(names))[0]

    def error_of(self, names: Any) -> float:
        """The Monte Carlo standard error of `of(names)`."""
        return self._read(self._counts.tips.read(names))[1]

    def newick(self) -> str:
        """`tree` in Newick format, with the supports as the labels of inner nodes."""
        return self.tree.newick()

    def plot(self) -> "Figure":
        """Draw `tree`, with the supports in percent."""
        return self.tree.plot()

    def summary(self) -> Summary:
        """The table that `print` shows, with a row for each of `tree.clades`."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _read(self, group: int) -> tuple[float, float]:
        """A group's support, and its Monte Carlo error."""
        raise NotImplementedError
