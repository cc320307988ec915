"""The cluster labels and the pandas index that a plain statistic sees."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jboot as jb
from jboot.schemes import IID
from tests.helpers import resampled_rows, uncautioned

ID = np.repeat(np.arange(8), 4)
Y = np.random.default_rng(0).normal(size=32) + 3 * np.sin(ID)
PANEL = pd.DataFrame(
    {"id": ID, "name": [f"site {i}" for i in ID], "visit": 2 * ID + np.arange(32) % 2, "y": Y}
)


def run(data, statistic, count=40, **options):
    return jb.bootstrap(data, statistic, key=0, n_resamples=count, scheme=IID(**options))


def mean_of_means(by):
    return lambda d: d.groupby(by).y.mean().mean()


@pytest.mark.parametrize(
    ("data", "statistic", "clusters"),
    [
        (PANEL, mean_of_means("id"), "id"),
        (PANEL, mean_of_means("id"), PANEL.id.values),
        (PANEL, mean_of_means("name"), "id"),
        (PANEL, mean_of_means(["id", "visit"]), "id"),
        (PANEL.set_index("id"), lambda d: d.groupby(level=0).y.mean().mean(), ID),
        (PANEL.set_index(["visit", "id"]), lambda d: d.groupby(level="id").y.mean().mean(), ID),
        (PANEL.assign(y=Y - Y.mean()), lambda d: mean_of_means("id")(d) + Y.mean(), "id"),
        (pl.from_pandas(PANEL), lambda d: d.group_by("name").agg(pl.mean("y"))["y"].mean(), ID),
        (np.c_[ID, Y], lambda m: np.mean([m[m[:, 0] == i, 1].mean() for i in np.unique(m[:, 0])]), ID),
        ({"id": ID, "y": Y}, lambda d: np.bincount(d["id"], d["y"]).mean() / 4, "id"),
    ],
    ids=["named", "values", "twin", "nested", "index", "level", "centered", "Polars", "matrix", "bincount"],
)
def test_a_cluster_drawn_twice_is_two_however_it_is_grouped(data, statistic, clusters):
    r = run(data, statistic, clusters=clusters)
    np.testing.assert_allclose(r.replicates, r.weights(slice(None)) @ Y / 32, atol=1e-12)
    assert "a label of its own" in " ".join(repr(r).split())


def test_grouping_by_labels_nested_in_the_clusters_is_warned_of():
    with pytest.warns(jb.ResamplingWarning, match="groups by column 'visit'.*merges the copies"):
        run(PANEL, mean_of_means("visit"), clusters="id")


@pytest.mark.parametrize("clusters", ["z", "id"])
@pytest.mark.parametrize("statistic", [lambda d: d.z.mean(), lambda d: d.groupby("id").z.first().mean()])
def test_a_value_that_each_cluster_shares_is_no_label(statistic, clusters):
    z = np.sin(ID)
    r = run(PANEL.assign(z=z), statistic, clusters=clusters)
    np.testing.assert_allclose(r.replicates, r.weights(slice(None)) @ z / 32, atol=1e-12)


@pytest.mark.slow
def test_years_stay_true_though_one_renaming_changes_nothing():
    year = np.repeat(np.arange(2000, 2020), 5)
    score = np.tile([1.0, 2, 3, 4, 5], 20) + 3 * (year >= 2010) + np.repeat(np.arange(20) % 3 == 0, 5)

    def rise(d):
        return d.score[d.year >= 2010].median() - d.score[d.year < 2010].median()

    frame = pd.DataFrame({"year": year, "score": score})
    r = run(frame, rise, 100, clusters="year")
    expected = [rise(frame.take(np.arange(100).repeat(w.astype(int)))) for w in r.weights(slice(None))]
    np.testing.assert_array_equal(r.replicates, expected)
    assert "true labels" in " ".join(repr(r).split())


def test_the_caller_may_say_which_labels():
    def n_labels(d):
        return d.id.nunique() + 0 * d.id.max()

    with pytest.warns(jb.ResamplingWarning, match="Every replicate equals"):
        assert set(run(PANEL, n_labels, clusters="id", relabel=True).replicates) == {8}
    true = run(PANEL, n_labels, clusters="id", relabel=False)
    np.testing.assert_array_equal(true.replicates, (true.weights(slice(None)) > 0).sum(1) / 4)
    with pytest.raises(ValueError, match="relabel=True applies only to clusters"):
        run(PANEL, n_labels, relabel=True)
    with pytest.raises(ValueError, match="name of a column"):
        run(Y, np.ptp, clusters=ID, relabel=True)
    with pytest.raises(TypeError, match="relabel"):
        run(PANEL, n_labels, clusters="id", relabel="yes")


@pytest.mark.slow
def test_under_jit_the_caller_is_asked(x64):
    def replicates(y, **options):
        return run(
            {"id": ID * 1.0, "y": y}, lambda d: jnp.sum(d["id"] * d["y"]), clusters="id", **options
        ).replicates

    with pytest.warns(jb.ResamplingWarning, match="Pass relabel=True or relabel=False"):
        jax.jit(replicates)(Y)
    np.testing.assert_allclose(jax.jit(lambda y: replicates(y, relabel=False))(Y), replicates(Y))


def test_a_saved_result_still_says_which_labels(tmp_path):
    r = run(PANEL, mean_of_means("id"), clusters="id")
    jb.save(tmp_path / "r", r)
    assert repr(jb.load(tmp_path / "r")) == repr(r)


YEARS = np.arange(1990, 2022)
SERIES = pd.Series(Y + YEARS / 4, index=YEARS)


def trend(s):
    return np.polyfit(s.index, s, 1)[0]


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (SERIES, trend),
        (SERIES.reset_index(drop=True), trend),
        (SERIES.set_axis(YEARS % 2), lambda s: s.groupby(level=0).mean().diff().iloc[-1]),
        (SERIES.set_axis(pd.date_range("2020-01-15", periods=32)), lambda s: s[s.index.month == 1].mean()),
    ],
)
def test_the_index_follows_its_rows(data, statistic):
    r = run(data, statistic)
    assert r.estimate == statistic(data)
    np.testing.assert_array_equal(
        r.replicates, [statistic(data.take(rows)) for rows in resampled_rows(32, 40)]
    )


def test_the_index_follows_its_rows_at_every_entry_point():
    gapped = SERIES.where(YEARS != 2000)
    assert jb.bootstrap(gapped, trend, key=0, n_resamples=9, nan_policy="omit").estimate == trend(
        gapped.dropna()
    )
    without_each = [trend(SERIES.drop(year)) for year in YEARS]
    np.testing.assert_allclose(
        jb.jackknife(SERIES, trend).pseudovalues, 32 * trend(SERIES) - 31 * np.array(without_each)
    )
    halves = jb.Independent(SERIES[:4], SERIES[4:8])
    test = jb.permutation_test(
        halves, lambda d: np.mean(d[1].index) - np.mean(d[0].index), alternative="greater"
    )
    assert (test.statistic, test.pvalue) == (4, pytest.approx(1 / 70))
    predicted = jb.cross_validate(SERIES, lambda train, test: test.index * 1.0, folds=4, key=0).predictions
    np.testing.assert_allclose(predicted, YEARS)


def test_an_index_does_not_undo_a_shuffle():
    def statistic(d):
        return d[0].corr(d[1]) + 0 * trend(d[0]) + (d[0].index[0] == 1990)

    test = jb.permutation_test(
        (SERIES, SERIES), statistic, kind="association", key=0, n_resamples=99, alternative="greater"
    )
    assert test.pvalue == pytest.approx(0.01)


@pytest.mark.parametrize("index", [np.arange(32), YEARS], ids=["default", "years"])
def test_a_statistic_that_ignores_the_index_never_meets_a_repeated_label(index):
    r = run(pd.DataFrame({"y": Y, "z": -Y}, index), lambda d: d.loc[d.y.idxmax(), "z"])
    np.testing.assert_array_equal(r.replicates, -Y[resampled_rows(32, 40)].max(1))


def test_a_position_in_a_default_index_stays_a_position():
    with uncautioned():
        r = run(pd.Series(Y), lambda s: s[0])
    np.testing.assert_array_equal(r.replicates, Y[resampled_rows(32, 40)[:, 0]])


LINE = pd.DataFrame({"x": np.sin(np.arange(32.0)), "y": 2 * np.sin(np.arange(32.0)) + Y / 9})


@pytest.mark.parametrize(
    "statistic",
    [
        lambda d: (d.y - pd.Series(np.polyval(np.polyfit(d.x, d.y, 1), d.x.values))).std(),
        lambda d: d.x.iloc[d.y.idxmax()],
    ],
    ids=["alignment", "iloc"],
)
def test_a_default_index_that_is_used_for_positions_stays_positions(statistic):
    expected = [statistic(LINE.take(rows).reset_index(drop=True)) for rows in resampled_rows(32, 40)]
    np.testing.assert_array_equal(run(LINE, statistic).replicates, expected)


def test_a_filtered_frame_is_numbered_afresh_unless_its_index_is_read(rng):
    filtered = LINE[5:]
    assert run(filtered, lambda d: d.loc[d.y.idxmax(), "x"] + 1e-3 * rng.normal()).n_failed == 0
    assert run(filtered, lambda d: sum(d.y[i] for i in range(len(d)))).estimate == pytest.approx(
        filtered.y.sum()
    )
    noisy = run(SERIES, lambda s: trend(s) + 1e-9 * rng.normal())
    np.testing.assert_allclose(noisy.replicates, run(SERIES, trend).replicates, atol=1e-7)


@pytest.mark.parametrize("index", [np.arange(32), YEARS], ids=["default", "years"])
def test_an_index_that_blocks_scramble_is_warned_of(index):
    series, options = (
        pd.Series(Y, index),
        {"key": 0, "n_resamples": 20, "scheme": jb.schemes.CircularBlock(4)},
    )
    with pytest.warns(jb.ResamplingWarning, match="reads the pandas index.*set_axis"):
        jb.bootstrap(series, lambda s: s.sort_index().autocorr(), **options)
    on_axis = jb.bootstrap(series, lambda s: s.set_axis(index).sort_index().autocorr(), **options)
    np.testing.assert_array_equal(
        on_axis.replicates, jb.bootstrap(series, pd.Series.autocorr, **options).replicates
    )


def test_a_value_that_is_only_rounding_does_not_stop_relabeling():
    def both(d):
        means = d.groupby("id").y.mean()
        return means.mean(), (means - means.mean()).mean()

    with uncautioned():
        r = run(PANEL, both, clusters="id")
    np.testing.assert_allclose(r.replicates[0], r.weights(slice(None)) @ Y / 32)


def test_a_random_statistic_still_gets_the_labels_that_it_reads(rng):
    r = run(PANEL, lambda d: (d.id * d.y).mean() + 1e-9 * rng.normal(), clusters="id")
    np.testing.assert_allclose(r.replicates, r.weights(slice(None)) @ (ID * Y) / 32, atol=1e-7)


def test_a_statistic_that_needs_both_kinds_of_label_is_told_how():
    with pytest.warns(jb.ResamplingWarning, match="merges the copies.*two columns"):
        run(PANEL, lambda d: mean_of_means("id")(d[d.id != 3]), clusters="id")
    uneven = PANEL[3:].reset_index(drop=True)
    with pytest.warns(jb.ResamplingWarning, match="merges the copies"):
        run(uneven.y, lambda s: s.groupby(uneven.id).mean().mean(), clusters=uneven.id)
    r = run(PANEL, lambda d: mean_of_means("name")(d[d.id != 3]), clusters="id")
    w = r.weights(slice(None)) * (ID != 3)
    np.testing.assert_allclose(r.replicates, w @ Y / w.sum(1))
