"""Felsenstein's proportion, the Dirichlet posterior and the consensus."""

import collections
import functools
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest
from matplotlib import image, pyplot
from scipy import stats

import jboot as jb
from jboot._arrays.precision import DOUBLE
from jboot.trees import _counts, _patterns
from tests.helpers import assert_share, assert_within, slow
from tests.test_docs import run_example
from tests.trees.cases import (
    FIVE,
    NUMBERS,
    SATURATED,
    THREE,
    evolved,
    parsed,
    site_weights,
    subsets,
    woodmouse,
)

run = functools.partial(jb.trees.support, distance="raw", key=0, n_resamples=500)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "distance", "deletion"),
    [
        ("woodmouse_K80", "k80", "complete"),
        pytest.param("woodmouse_raw_pairwise", "raw", "pairwise", marks=pytest.mark.slow),
    ],
)
def test_woodmouse_against_ape(reference, case, distance, deletion):
    found = run(woodmouse(reference), distance=distance, deletion=deletion, n_resamples=10_000)
    splits = reference.expected("clade_support_mc")[case]["splits"]
    assert len(found.tree.clades) == len(splits)
    for split in splits:
        error = found.error_of(split["taxa"])
        assert_within(found.of(split["taxa"]), split["support_positive_length"], split["mcse"], error)
        assert error == pytest.approx(split["mcse"], rel=0.3)


def assert_one_at_a_time(data, scheme, count=64, **options):
    """Every clade's count equals that of trees built singly, in NumPy, from the same weights."""
    found = jb.trees.support(data, key=0, n_resamples=count, scheme=scheme, **options)
    seen = collections.Counter()
    for weights in site_weights(data.shape[1], count, scheme):
        tree = jb.trees.tree(data, weights=weights, **options)
        seen.update(clade for clade, length in zip(tree.clades, tree.lengths, strict=True) if length > 0)
    assert {clade: round(count * found.of(clade)) for clade in seen} == seen
    assert set(found.consensus().clades) == {clade for clade, n in seen.items() if n > count / 2}
    assert len(set(seen.values())) > 3


@pytest.mark.slow
def test_many_taxa_in_blocks_of_pairs_equal_single_trees(rng, monkeypatch):
    monkeypatch.setattr(_patterns, "_BLOCK_CELLS", 2**13)
    x = np.where(rng.random((67, 40)) < 0.02, np.nan, rng.normal(size=(67, 40)))
    assert_one_at_a_time(x, None, 16, **NUMBERS)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [
        jb.schemes.Bayesian(),
        *slow(jb.schemes.IID(clusters=np.arange(30) // 2, weights=1 + np.arange(30) % 3)),
        *slow(jb.schemes.IID(strata=np.arange(30) % 3)),
    ],
)
def test_schemes_equal_single_trees(rng, scheme):
    assert_one_at_a_time(rng.normal(size=(6, 30)), scheme, method="ward", distance="correlation", taxa="rows")


def test_the_posterior_and_the_proportion_against_their_exact_laws():
    # The first two taxa join if the 5 sites that pair them outweigh the 3 that pair the last two.
    options = {"method": "complete", "n_resamples": 4000}
    posterior = run(THREE, scheme=jb.schemes.Bayesian(), **options)
    assert_share(4000 * posterior.of(["a", "b"]), 4000, stats.beta(5, 3).sf(0.5))
    assert repr(posterior).startswith("Posterior probability")
    # Four and four is a tie, which must be shared out evenly and not given to the first taxa.
    law = stats.binom(8, 5 / 8)
    assert_share(4000 * run(THREE, **options).of(["a", "b"]), 4000, law.sf(4) + law.pmf(4) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nj", *slow("average")])
def test_identical_sequences_support_nothing(method):
    found = run(dict.fromkeys("abcde", "ACGTACGT"), method=method)
    largest = 3 if method == "nj" else 4
    assert {found.of(group) for group in subsets("abcde") if len(group) <= largest} == {0}
    assert found.tree.clades == found.consensus().clades == ()
    assert found.newick() == "(a:0,b:0,c:0,d:0,e:0);"
    assert "no inner branch" in repr(found)
    for tree in (found.tree, found.consensus()):
        pyplot.close(tree.plot())


def test_splits_have_no_root_and_no_order():
    # ((a,b),(c,d),e) and (a,b,((c,d),e)) are one tree.
    sequences = {"a": "CCCCAAAA", "b": "CCCCAAAA", "c": "AAAAGGGG", "d": "AAAAGGGG", "e": "AAAAAAAA"}
    for order in ("abcde", "ecdab", "cadeb"):
        found = run({name: sequences[name] for name in order})
        assert {frozenset(clade) for clade in found.tree.clades} == {frozenset("ab"), frozenset("cd")}
        assert found.of(["a", "b"]) == found.of(["e", "d", "c"])
        assert_share(500 * found.of({"c", "d"}), 500, 1 - 2**-8)
        assert found.of(["a", "c"]) == found.error_of(["a", "c"]) == 0
        assert found.of(["a"]) == found.of(list("abcd")) == found.of(list("abcde")) == 1


@pytest.mark.slow
def test_saturated_replicates_fail_alone_and_are_counted():
    with pytest.warns(jb.ResamplingWarning, match="of 4,000 resamples have no tree.*saturated") as caught:
        found = run(SATURATED, distance="jc69", n_resamples=4000)
    assert len(caught) == 1
    assert_share(found.n_failed, 4000, stats.binom(8, 0.5).sf(5))
    assert found.n_failed == (site_weights(8, 4000)[:, 4:].sum(1) >= 6).sum()
    assert found.of(["a"]) == 1
    assert "have no tree" in repr(found)


def test_the_key_alone_fixes_the_counts():
    first = run(FIVE, key=None)
    same = [
        run(FIVE, key=first.key),
        pickle.loads(pickle.dumps(first)),
    ]
    for other in same:
        assert list(map(other.of, subsets("abcde"))) == list(map(first.of, subsets("abcde")))
    assert list(run(FIVE, key=1).tree.supports) != list(run(FIVE, key=2).tree.supports)


def test_a_full_census_still_answers_exactly(monkeypatch):
    sequences = FIVE | {"e": "CACAGAAC"}
    whole = run(sequences, n_resamples=9000)
    monkeypatch.setattr(_counts, "MOST_COUNTED_BYTES", 8)
    full = run(sequences, n_resamples=9000)
    assert len(full._counts.censuses[0].above(0)) < len(whole._counts.censuses[0].above(0))
    assert list(map(full.of, subsets("abcde")[:10])) == list(map(whole.of, subsets("abcde")[:10]))


def test_the_consensus_newick_and_table():
    found = run(FIVE, names=["<b>", "it's (x), y", "c", "d", "e"])
    supports = dict(zip(found.tree.clades, found.tree.supports, strict=True))
    assert found.summary().to_dict()["support"] == list(supports.values()) == list(map(found.of, supports))
    assert sorted(c.confidence for c in parsed(found.newick()).get_nonterminals()[1:]) == sorted(
        supports.values()
    )
    for threshold in (0.5, min(supports.values()), 1):
        expected = {clade for clade, share in supports.items() if share > threshold}
        assert set(found.consensus(threshold).clades) == expected
    assert found.consensus().lengths is None
    assert "&lt;b&gt;" in found._repr_html_()


def test_genes_of_like_size_share_a_program(compilations):
    run(evolved(5, 9))
    compilations.clear()
    for n_sites in (10, 13, 16):
        run(evolved(5, n_sites))
    assert not compilations


def test_the_program_lowers_for_cuda_without_callbacks():
    grower = run(FIVE)._counts.forests[0].grower
    with DOUBLE.scope():
        traced = jax.jit(lambda grower, items: grower(items)).trace(grower, np.zeros((8, 2), np.uint32))
        assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: run(FIVE).of(["a", "bb"]),
            ValueError,
            "'bb', which is not one of the taxa; the nearest is 'b'",
        ),
        (lambda: run(FIVE).of("ab"), TypeError, "list of the names"),
        (lambda: run(FIVE).of([]), ValueError, "empty"),
        (lambda: run(FIVE).consensus(0.3), ValueError, "from 0.5 to 1"),
        (lambda: run(FIVE, n_resamples=0), ValueError, "n_resamples"),
        (lambda: run(FIVE, scheme="bayesian"), TypeError, r"Bayesian\("),
        (lambda: run({"a": "A", "b": "C"}), ValueError, "one site"),
        (lambda: jax.jit(lambda key: run(FIVE, key=key))(0), TypeError, "outside jit"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_many_taxa_and_sites_stay_under_a_gigabyte():
    script = """
from benchmarks import measure, trees
job = trees.JOBS["many-taxa"]
trees.jboot(job)(job.samples()[0])
print(measure.megabytes("VmHWM"))
"""
    assert (
        float(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout) < 1000
    )


@pytest.mark.slow
def test_the_example_on_simulated_mice():
    assert "AU p-value" in run_example("woodmouse")


@pytest.mark.slow
def test_the_example_on_real_mice(reference, tmp_path):
    printed = run_example(
        "woodmouse", reference.root / "data" / "woodmouse.fasta", tmp_path / "new" / "tree.png"
    )
    assert "The best clade under 95%: No0912S, No1103S" in printed
    assert image.imread(tmp_path / "new" / "tree.png").std() > 0
