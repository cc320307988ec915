"""`tree` and `distances`: of the data themselves, with no resampling."""

from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice
from jboot._arrays.keywords import explains_keywords
from jboot.trees._joining import METHODS, Joins, join
from jboot.trees._splits import Tips, group_of
from jboot.trees._taxa import Taxa, read_taxa
from jboot.trees._tree import Tree, by_size


@explains_keywords
def tree(
    data: Any,
    *,
    method: str = "nj",
    distance: str = "k80",
    deletion: str = "pairwise",
    taxa: str | None = None,
    names: Any = None,
    weights: Any = None,
) -> Tree:
    """Build the tree of the data themselves. Of tied pairs, the one whose taxa come first is joined.

    Args:
        data, distance, deletion, taxa, weights: As for `distances`.
        method: "nj" for neighbour joining (Saitou and Nei 1987), or the linkage "single", "average",
            "complete" or "ward", as SciPy defines them.
        names: Of the taxa. By default those of the sequences, a frame's labels, or "0", "1" and so on.

    >>> import jboot as jb
    >>> jb.trees.tree({"a": "AAAA", "b": "AAAC", "c": "CCCC"}, method="single", distance="raw").newick()
    '(c:0.375,(a:0.125,b:0.125):0.25);'
    """
    check_choice(method, "method", METHODS)
    return build(read_taxa(data, distance, deletion, taxa, names), method, weights)


@explains_keywords
def distances(
    data: Any,
    *,
    distance: str = "k80",
    deletion: str = "pairwise",
    taxa: str | None = None,
    weights: Any = None,
) -> Any:
    """The square matrix of distances between the taxa.

    Args:
        data: An `Alignment`, its path or anything that makes one, or a numeric matrix or frame.
        distance: "k80" (Kimura 1980) or "jc69" (Jukes and Cantor 1969) for DNA; "raw", the share of sites
            that differ; "euclidean", for which A, G, C and T are 1, 2, 5 and 6; or "correlation", 1 - r.
        deletion: A gap, an ambiguous letter or a NaN removes its site from the distances of its own taxon
            ("pairwise"), or from all of them ("complete").
        taxa: For a matrix or frame, which must say so: whether the taxa are its "rows" or its "columns".
            The other axis holds the sites.
        weights: How often each site counts. They may be fractions or zero.

    >>> import jboot as jb
    >>> jb.trees.distances({"a": "ACGT-", "b": "acgaa"}, distance="raw").tolist()
    [[0.0, 0.25], [0.25, 0.0]]
    """
    found = read_taxa(data, distance, deletion, taxa, None)
    return found.library.export(found.distances(weights))


def build(taxa: Taxa, method: str, weights: Any) -> Tree:
    tips, ranks = Tips(taxa.names, method != "nj"), np.arange(len(taxa.names), dtype=np.int32)
    joins = join(taxa.distances(weights)[..., None], ranks[:, None], method, taxa.patterns.noise)
    pairs = [[group_of(words) for words in pair] for pair in joins.members[..., 0]]
    lengths = dict.fromkeys((1 << place for place in range(len(ranks))), 0.0)
    for pair, own in zip(pairs, joins.lengths[..., 0].tolist(), strict=True):
        lengths |= {tips.shown(group): length for group, length in zip(pair, own, strict=True) if length}
    groups = by_size(group for group in lengths if not tips.is_trivial(group))
    return Tree(tips, groups, taxa.library, lengths, _linkage(pairs, joins) if tips.is_rooted else None)


def _linkage(pairs: list[list[int]], joins: Joins) -> np.ndarray:
    nodes = [1 << place for place in range(len(pairs) + 1)] + [first | second for first, second in pairs]
    numbers = {group: number for number, group in enumerate(nodes)}
    children = np.sort([[numbers[group] for group in pair] for pair in pairs])
    # Within a tie, a later join may be lower by a rounding error, which SciPy would take for an inversion.
    return np.column_stack([children, np.maximum.accumulate(joins.height[:, 0]), joins.sizes.sum((1, 2))])
