"""Trees, and the counts of their clades without the data that gave them."""

from typing import Any

import numpy as np

from jboot._archive import Arrays, Packed
from jboot._arrays.libraries import NUMPY
from jboot._storage.records import Codec, Record, put_part, take_part
from jboot.trees import Multiscale, Support, Tree
from jboot.trees._counts import Counts
from jboot.trees._splits import Census, Tips, group_of, words_of

_ABOUT = ("n_resamples", "n_sites", "method", "distance")


def _pack_tree(tree: Tree) -> Packed:
    arrays = {"clades": words_of(tree._groups, len(tree.names))}
    if (lengths := tree._lengths) is not None:
        arrays["lengths"] = np.array([lengths[group] for group in _branches(tree._tips, tree._groups)], float)
    if tree._linkage is not None:
        arrays["linkage"] = tree._linkage
    if tree._supports is not None:
        arrays["supports"] = np.array(tree._supports, float)
    return {"names": tree.names, "is_rooted": tree.is_rooted, "measure": tree._measure}, arrays


def _unpack_tree(header: dict[str, Any], arrays: Arrays) -> Tree:
    tips, groups = Tips(tuple(header["names"]), header["is_rooted"]), tuple(map(group_of, arrays["clades"]))
    lengths = supports = None
    if "lengths" in arrays:
        lengths = dict(zip(_branches(tips, groups), arrays["lengths"].tolist(), strict=True))
    if "supports" in arrays:
        supports = tuple(arrays["supports"].tolist())
    return Tree(tips, groups, NUMPY, lengths, arrays.get("linkage"), supports, header["measure"])


def _branches(tips: Tips, groups: tuple[int, ...]) -> list[int]:
    return [*(1 << place for place in range(len(tips.names))), *groups]


def _pack_counts(counts: Counts) -> Packed:
    header: dict[str, Any] = {name: getattr(counts, name) for name in _ABOUT} | {"is_whole": []}
    arrays = {"key": counts.words, "n_failed": counts.n_failed}
    for number, census in enumerate(counts.censuses):
        arrays[f"clades.{number}"], arrays[f"counts.{number}"], is_whole = census.table()
        header["is_whole"].append(is_whole)
    put_part("tree", _pack_tree(counts.tree), header, arrays)
    return header, arrays


def _unpack_counts(header: dict[str, Any], arrays: Arrays) -> Counts:
    tree = _unpack_tree(*take_part("tree", header, arrays))
    censuses = tuple(
        Census.of_table(len(tree.names), arrays[f"clades.{number}"], arrays[f"counts.{number}"], is_whole)
        for number, is_whole in enumerate(header["is_whole"])
    )
    return Counts(tree, arrays["key"], censuses, arrays["n_failed"], *(header[name] for name in _ABOUT))


_COUNTS = {"_counts": Codec(Counts, _pack_counts, _unpack_counts)}

TREE = Codec(Tree, _pack_tree, _unpack_tree)
SUPPORT = Record(Support, fields="_measure", parts=_COUNTS)
MULTISCALE = Record(Multiscale, fields="_measure sizes", parts=_COUNTS)
