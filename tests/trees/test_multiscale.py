"""AU p-values."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jboot as jb
from jboot.trees._multiscale import fit_scales
from tests.helpers import assert_share, assert_within
from tests.trees.cases import THREE, parsed


def test_the_fit_of_pvclusts_own_counts(reference):
    case = reference.expected("pvclust_mc")["state_x77"]
    for cluster in case["clusters"]:
        fit = fit_scales(np.array(cluster["counts"]), np.full(10, case["nboot"]), np.array(case["r"]))
        found = [fit.au, fit.au_error, fit.bp, fit.bp_error, fit.selective]
        assert found == pytest.approx(
            [cluster[key] for key in ("au", "au_mcse", "bp", "bp_mcse", "si")], 1e-9
        )
        curve = [cluster[key] or math.nan for key in ("v", "c", "pchi")]  # pvclust writes 0 for no fit
        assert [fit.distance, fit.curvature, fit.fit_pvalue] == pytest.approx(curve, 1e-9, nan_ok=True)


@pytest.mark.slow
def test_the_states_against_pvclust(reference):
    case = reference.expected("pvclust_mc")["state_x77"]
    states = pd.read_csv(reference.root / "data" / "state_x77.csv")
    options = {"method": "average", "distance": "correlation", "taxa": "columns"}
    found = jb.trees.multiscale(states, key=0, n_resamples=5000, **options)
    assert list(found.sizes) == case["sample_sizes"]
    assert set(found.tree.clades) == {tuple(cluster["members"]) for cluster in case["clusters"][:-1]}
    np.testing.assert_allclose(found.tree.linkage[:, 2], [c["height"] for c in case["clusters"]], rtol=1e-12)
    for cluster in case["clusters"]:
        members, fit = cluster["members"], found.fit(cluster["members"])
        assert_within(found.of(members), cluster["au"], cluster["au_mcse"], found.error_of(members))
        assert_within(fit.bp, cluster["bp"], cluster["bp_mcse"], fit.bp_error)
        pooled = (np.array(fit.counts) + cluster["counts"]) / 10_000
        assert_within(fit.counts, cluster["counts"], np.sqrt(10_000 * pooled * (1 - pooled)))
    labels = sorted(node.confidence for node in parsed(found.newick()).get_nonterminals()[1:])
    assert labels == pytest.approx(sorted(found.summary().to_dict()["au"]), abs=1e-4)


def test_each_size_has_its_exact_law():
    options = {"method": "single", "distance": "raw", "key": 0, "n_resamples": 3000}
    found = jb.trees.multiscale(THREE, scales=[5, 0.4, 1], **options)
    assert found.sizes == (3, 8, 40)
    for size, count in zip(found.sizes, found.fit(["a", "b"]).counts, strict=True):
        assert_share(count, 3000, stats.binom(size, 5 / 8).sf(size // 2))  # a tie is a branch of zero length
    assert found.of(["a", "c"]) == 0
    assert math.isnan(found.fit(["a", "c"]).fit_pvalue)


@pytest.mark.parametrize(
    ("scales", "message"),
    [([1, 1.01, 1.02], "3 different sizes"), ([50, 100, 150], "multiples"), ([0, 1, 2], "pos")],
)
def test_bad_scales(scales, message):
    with pytest.raises(ValueError, match=message):
        jb.trees.multiscale({"a": "ACGTAC", "b": "ACGTAA"}, scales=scales)
