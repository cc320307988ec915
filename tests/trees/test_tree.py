"""Single trees: the builders, Newick, and the picture."""

import dataclasses
import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy.cluster import hierarchy

import jboot as jb
from jboot.trees._joining import join
from tests.trees.cases import NUMBERS, evolved, parsed, woodmouse

LINKAGES = ["single", "average", "complete", "ward"]


@pytest.mark.parametrize("method", LINKAGES)
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32), n_taxa=st.integers(2, 70), scale=st.sampled_from([1e-30, 1, 1e30]))
def test_linkage_equals_scipys(method, seed, n_taxa, scale):
    x = scale * np.random.default_rng(seed).normal(size=(n_taxa, 4))
    found = jb.trees.tree(x, method=method, **NUMBERS).linkage
    np.testing.assert_allclose(found, hierarchy.linkage(x, method), rtol=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "n_taxa"), [*((method, 9) for method in LINKAGES[:3]), ("ward", 35)])
def test_a_compiled_batch_of_linkages_equals_scipys(x64, rng, method, n_taxa):
    points = rng.normal(size=(20, n_taxa, 3))
    distances = np.linalg.norm(points[:, None] - points[:, :, None], axis=-1).T
    ranks = np.tile(np.arange(n_taxa, dtype=np.int32)[:, None], 20)
    joins = jax.jit(join, static_argnums=(2, 3))(distances, ranks, method, 0.0)
    found = np.stack([joins.height.T, np.sum(np.asarray(joins.sizes), 1).T], axis=-1)
    np.testing.assert_allclose(found, [hierarchy.linkage(x, method)[:, 2:] for x in points], rtol=1e-11)


@pytest.mark.parametrize("deletion", ["pairwise", "complete"])
@pytest.mark.parametrize("model", ["raw", "JC69", "K80"])
def test_woodmouse_against_r(reference, model, deletion):
    mice, options = woodmouse(reference), {"distance": model, "deletion": deletion}
    expected = reference.expected("trees")["woodmouse"][f"{deletion}_deletion"][model]
    for method, own in expected["hclust"].items():
        heights = jb.trees.tree(mice, method=method, **options).linkage[:, 2]
        np.testing.assert_allclose(heights, own["height"], atol=1e-14 + own["max_change_under_reordering"])
    tree, nj = jb.trees.tree(mice, **options), expected["nj"]
    sides = [set(mice.names) - set(clade) if mice.names[0] in clade else clade for clade in tree.clades]
    found = dict(zip(map(frozenset, sides), tree.lengths, strict=True))
    assert found == pytest.approx(
        {frozenset(split["taxa"]): split["length"] for split in nj["splits"]}, 1e-10
    )
    np.testing.assert_allclose(tree.tip_lengths, nj["tip_lengths"], atol=1e-14)
    assert parsed(tree.newick()).total_branch_length() == pytest.approx(nj["total_length"], 1e-10)


@pytest.mark.parametrize("method", LINKAGES[:3])
def test_iris_against_r(reference, rng, method):
    x = np.column_stack(list(reference.table("iris").values())[:4])
    expected = reference.expected("trees")["iris"]["hclust"][method]
    linkage, in_millimetres = (jb.trees.tree(k * x, method=method, **NUMBERS).linkage for k in (1, 10))
    assert hierarchy.is_valid_linkage(linkage)
    assert hierarchy.is_monotonic(linkage)
    np.testing.assert_allclose(in_millimetres / [1, 1, 10, 1], linkage, rtol=1e-12)

    def is_rs(heights):
        return np.allclose(heights, expected["height"], 0, 1e-13 + expected["max_change_under_reordering"])

    if method != "average":
        assert is_rs(linkage[:, 2])
        return
    # Average linkage has ties too, which R breaks by how tenths round in binary. In whole millimetres
    # SciPy breaks them otherwise, and R's heights are those of some other order of the rows.
    assert not is_rs(hierarchy.linkage(np.round(10 * x), method)[:, 2] / 10)
    shuffled = (jb.trees.tree(rng.permutation(x), method=method, **NUMBERS) for _ in range(200))
    assert any(is_rs(tree.linkage[:, 2]) for tree in shuffled)


@settings(max_examples=15)
@given(seed=st.integers(0, 2**32), n_taxa=st.integers(2, 14))
def test_neighbour_joining_recovers_an_additive_tree(seed, n_taxa):
    # Each site marks the taxa under one branch, and its weight is the length of that branch.
    rng, groups = np.random.default_rng(seed), list(np.eye(n_taxa))
    sites = groups.copy()
    while len(groups) > 3:
        groups.append(groups.pop(rng.integers(len(groups))) + groups.pop(0))
        sites.append(groups[-1])
    options = {"distance": "raw", "taxa": "rows", "weights": rng.uniform(0.1, 1, len(sites))}
    tree = jb.trees.tree(np.transpose(sites), **options)
    distances, read = jb.trees.distances(np.transpose(sites), **options), parsed(tree.newick())
    assert len(tree.clades) == max(n_taxa - 3, 0)
    for i, j in itertools.combinations(range(n_taxa), 2):
        assert read.distance(str(i), str(j)) == pytest.approx(distances[i, j], 1e-10)


@pytest.mark.parametrize("scale", [1, 0.1, 0.7, 1e-9])
def test_ties_go_to_the_first_taxa_whatever_the_rounding(scale):
    x = scale * np.array([[1], [2], [3]])
    assert jb.trees.tree(x, method="complete", **NUMBERS).clades == (("0", "1"),)
    assert jb.trees.tree(x, method="single", **NUMBERS).clades == ()


def test_awkward_names_survive_newick():
    names = ["it's (x), y", "a_b", "two words", "é:[1];", "plain"]
    tree = jb.trees.tree(evolved(5, 99), names=names)
    assert "'it''s (x), y':" in tree.newick()
    assert "'a_b':" in tree.newick()
    assert sorted(tip.name for tip in parsed(tree.newick()).get_terminals()) == sorted(names)


def test_a_ladder_deeper_than_the_stack_can_be_written():
    tree = jb.trees.tree(np.eye(3), **NUMBERS)
    tips = dataclasses.replace(tree._tips, names=tuple(map(str, range(1500))), is_rooted=True)
    ladder = dataclasses.replace(
        tree, _tips=tips, _groups=tuple(2**k - 1 for k in range(2, 1500)), _lengths=None
    )
    assert ladder.newick().endswith("(2,(0,1" + ")" * 1499 + ";")


def test_only_linkage_has_a_linkage_matrix():
    with pytest.raises(AttributeError, match="method='single'"):
        _ = jb.trees.tree(evolved(4, 50)).linkage


@pytest.mark.parametrize("method", ["nj", "average"])
def test_no_two_labels_of_a_picture_overlap_or_leave_it(method):
    names = ["$5 or $\\bad{", "Ñandú", "a very long name " * 4, *map(str, range(27))]
    tree = jb.trees.tree(evolved(30, 200, rate=0.01), method=method, names=names)
    tree = dataclasses.replace(tree, _supports=(0.999,) * len(tree.clades), _measure="Support")
    figure = tree.plot()
    figure.draw_without_rendering()
    texts = figure.axes[0].texts
    assert [text.get_text() for text in texts] == [*map(str.strip, names), *["99"] * len(tree.clades)]
    boxes = [text.get_window_extent() for text in texts]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    pyplot.close(figure)
