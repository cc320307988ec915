import datetime
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import jboot as jb
from jboot import _archive
from jboot._storage import files
from jboot.trees import _counts
from jboot.trees._splits import Census, words_of
from tests._storage.results import GROUPS, QUICK, SEQUENCES, SLOW, line, readings, support
from tests.helpers import A, slow, uncautioned

VERSION_1 = Path(__file__).with_name("version_1")


@pytest.mark.parametrize("kind", [*QUICK, *slow(*SLOW)])
def test_a_result_comes_back_whole(kind, path, reloaded):
    with uncautioned():
        result = (QUICK | SLOW)[kind]()
        found = reloaded(reloaded(result))
        assert _archive.read(path)[0]["kind"] == kind
        assert readings(found) == readings(result, found)
        if kind == "mixed-fit":
            assert repr(found) == repr(result)
        elif kind != "fit":
            assert (type(found), repr(found)) == (type(result), repr(result))


def test_every_public_result_has_a_kind():
    stored = (*(codec.type for _, codec in files._kinds()), jb.stream.State)
    packages = jb, jb.cluster, jb.mixed, jb.regression, jb.scipy, jb.stream, jb.timeseries, jb.trees
    classes = {own for p in packages for name in p.__all__ if isinstance(own := getattr(p, name), type)}
    arguments = {"Alignment", "Independent", "Parametric", "Residual", "Wild", "ResamplingWarning", "Status"}
    parts = {"ConfidenceInterval", "Summary"}
    assert {cls.__name__ for cls in classes if not issubclass(cls, stored)} == arguments | parts


@pytest.mark.parametrize("kind", QUICK | SLOW)
def test_a_file_of_version_1_loses_nothing_on_its_way_through(kind, path):
    """These files must never be made again."""
    jb.save(path, found := jb.load(VERSION_1 / f"{kind}.jboot"))
    (old, old_arrays), (new, new_arrays) = map(_archive.read, (VERSION_1 / f"{kind}.jboot", path))
    apart = {"release": None, "bootstrap": None}  # a loaded bootstrap has one more reason to refuse
    assert old | apart == new | apart
    assert readings(old_arrays) == readings(new_arrays)
    assert readings(found) == readings(jb.load(path))


def test_files_of_version_1_mean_what_they_did():
    def load(kind, *statistic):
        return jb.load(VERSION_1 / f"{kind}.jboot", *statistic)

    assert load("tree").newick() == QUICK["tree"]().newick()
    found = load("support")
    assert (found.names, found.n_resamples) == (tuple(SEQUENCES), 64)
    assert found.of(["δ", "e"]) == found.of(["a", "b's", "c"]) > 0.5 > found.of(["a", "e"])
    assert load("multiscale").fit(["a", "b's"]).counts == load("scale-fit").counts
    assert load("correction").support == found.of(["δ", "e"])
    np.testing.assert_allclose(load("clustering").centers[:, 0], [A[:6].mean(), A[6:].mean()])
    assert load("stability").clusters == ("low", "high")
    np.testing.assert_allclose(load("fit").params, np.polyfit(A, A**2, 1)[::-1])
    np.testing.assert_allclose(load("mixed-fit").random_covariance["g"], [[47 / 3]], rtol=1e-6)
    assert load("mixed-fit").levels == {"g": ("a", "b", "c")}
    assert load("stream", jb.stats.variance).update(A).bootstrap().estimate == pytest.approx(A.var())
    for kind in ("band", "support", "outlier-check", "jackknife-after-bootstrap"):
        figure = load(kind).plot()
        assert figure.axes
        plt.close(figure)


def test_loaded_support_answers_for_any_clade(reloaded):
    found, names = reloaded(result := support()), list(SEQUENCES)
    for clade in ([a, b] for a in names for b in names):
        assert (found.of(clade), found.error_of(clade)) == (result.of(clade), result.error_of(clade))
    assert found.newick() == result.newick()
    assert reloaded(found.consensus()).newick() == result.consensus().newick()
    with pytest.raises(ValueError, match="does not hold the data"):
        found.corrected(["δ", "e"])


def test_a_clade_that_a_full_census_turned_away_is_not_given_as_zero(reloaded, monkeypatch):
    monkeypatch.setattr(_counts, "MOST_COUNTED_BYTES", 8)
    found = reloaded(support.__wrapped__())
    assert found.newick() == support().newick()
    with pytest.raises(ValueError, match="so rare a one"):
        found.of(["a", "e"])


@pytest.mark.parametrize("n_taxa", [2, 33, 70])
def test_clades_of_any_number_of_words_come_back(n_taxa, reloaded, rng):
    tree = jb.trees.tree(rng.normal(size=(n_taxa, 4)), taxa="rows", distance="euclidean")
    assert reloaded(tree).newick() == tree.newick()
    census = Census(n_taxa, [], 2**20)
    census.add(np.tile(words_of([0, *tree._groups], n_taxa), (3, 1)))
    assert Census.of_table(n_taxa, *census.table()).above(0) == dict.fromkeys(tree._groups, 3)


def test_a_fit_comes_back_as_its_estimates(reloaded):
    found = reloaded(fit := line())
    assert type(found) is jb.regression.Fits
    np.testing.assert_array_equal(found.standard_error, fit.standard_error)


def test_results_of_jax_data_come_back_in_numpy(reloaded):
    found = reloaded(jb.cluster.fekm(jnp.asarray(A), 2, init=[0, 1], key=0))
    assert (type(found.centers), found.centers.dtype, found.sizes.tolist()) == (np.ndarray, "f4", [6, 6])


@pytest.mark.parametrize(
    "label",
    [
        lambda k: datetime.date(2020, 1, k),
        lambda k: datetime.datetime(2020, 1, 1, k, tzinfo=datetime.UTC),
        lambda k: np.datetime64(k, "ns"),
    ],
)
def test_levels_may_be_dates(label, reloaded):
    fit = jb.mixed.fit(np.ones((9, 1)), GROUPS["y"], groups=np.array([label(1 + k // 3) for k in range(9)]))
    assert repr(reloaded(fit).levels) == repr(fit.levels) == repr({"group": tuple(map(label, (1, 2, 3)))})


def test_labels_that_a_file_cannot_hold_are_refused(path):
    result = jb.mixed.fit(np.ones((9, 1)), GROUPS["y"], groups=pd.cut(pd.Series(range(9)), 3))
    with pytest.raises(TypeError, match=r"label Interval.* cannot be saved"):
        jb.save(path, result)
    assert not path.exists()


def test_a_stream_is_loaded_with_its_statistic(path):
    jb.save(path, jb.stream.accumulate([], jb.stats.mean, key=0))
    assert jb.load(path, jb.stats.mean).n_rows == 0
    with pytest.raises(ValueError, match=r"sums for mean.*jb.load\(path, statistic\)"):
        jb.load(path)
    with pytest.raises(ValueError, match="applies only to the state of a stream"):
        jb.load(VERSION_1 / "tree.jboot", jb.stats.mean)
    with pytest.raises(ValueError, match=r"holds a tree, not a stream; read it with jb.load"):
        jb.stream.load(VERSION_1 / "tree.jboot", jb.stats.mean)


@pytest.mark.parametrize("kind", ["support", "clustering", "mixed-fit", "band"])
def test_a_file_that_lacks_a_part_is_damaged(kind, path):
    header, arrays = _archive.read(VERSION_1 / f"{kind}.jboot")
    for name in set(filter(header.get, header)) - {"format", "version", "kind", "release", "arrays"}:
        _archive.write(path, kind, {own: header[own] for own in header if own != name}, arrays)
        with pytest.raises(ValueError, match="truncated or damaged"):
            jb.load(path)
    _archive.write(path, "later", header, arrays)
    with pytest.raises(ValueError, match="upgrade jboot"):
        jb.load(path)


@pytest.mark.slow
def test_a_core_result_loads_no_field():
    code = "import sys, jboot as jb; jb.load(sys.argv[1]); assert 'jboot.regression' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code, VERSION_1 / "interval.jboot"]).returncode == 0
