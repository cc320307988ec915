"""A value keeps its unit, its width and its identity as a label, or is refused by name."""

import datetime
import decimal
import fractions

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import jboot as jb
from jboot._arrays.labels import encode, read_column
from jboot._arrays.samples import read_sample
from jboot._arrays.values import is_numeric, missing_rows
from tests.helpers import A

GAP = jb.stats.difference(jb.stats.mean)
SECONDS = np.array([60, 120, 180, 300], "m8[s]")
MILLISECONDS = SECONDS.astype("m8[ms]")
DURATIONS = {
    "NumPy": np.asarray,
    "list": list,
    "objects": lambda x: np.fromiter(x, object),
    "Python": lambda x: x.tolist(),
    "pandas": pd.Series,
    "Polars": lambda x: pl.Series(x.astype("m8[us]") if x.dtype == "m8[s]" else x),
    "Arrow": pa.array,
}
Y = np.array([1.0, 3.0, 2.0, 5.0])
ENTRIES = {
    "bootstrap": lambda a, b: jb.bootstrap(jb.Independent(a, b), GAP, key=0),
    "NumPy's mean": lambda a, b: jb.bootstrap(a, np.mean, key=0),
    "weighted": lambda a, b: jb.bootstrap(a, jb.weighted(lambda x, w: w @ x), key=0),
    "jackknife": lambda a, b: jb.jackknife((a, b), GAP),
    "permutation": lambda a, b: jb.permutation_test(jb.Independent(a, b), GAP),
    "signs": lambda a, b: jb.permutation_test(a, jb.stats.mean),
    "direct": lambda a, b: jb.stats.ratio((a, b)),
    "stream": lambda a, b: jb.stream.bootstrap([{"t": a}, {"t": b}], jb.stats.mean, key=0),
    "response": lambda a, b: jb.regression.linear(np.ones((4, 1)), a),
    "predictor": lambda a, b: jb.regression.linear({"t": a}, Y),
    "series": lambda a, b: jb.timeseries.block_length(a),
    "clusters": lambda a, b: jb.cluster.fekm({"a": a, "b": b}, 2, key=0),
    "tree": lambda a, b: jb.trees.distances(
        pd.DataFrame({"t": np.asarray(a), "y": Y}), distance="euclidean", taxa="rows"
    ),
    "distance": lambda a, b: jb.sup_distance(a, b),
}


@pytest.mark.parametrize("entry", ENTRIES.values(), ids=ENTRIES)
@pytest.mark.parametrize("convert", DURATIONS.values(), ids=DURATIONS)
def test_durations_are_never_read_as_bare_numbers(entry, convert):
    with pytest.raises(TypeError, match=r"durations.*timedelta64\(1, 's'\)"):
        entry(convert(SECONDS), convert(MILLISECONDS))


@pytest.mark.parametrize("library", ["NumPy", "pandas", "Polars"])
def test_a_plain_statistic_gets_durations_with_their_units(library):
    def gap(samples):
        return (samples[0].mean() - samples[1].mean()) / datetime.timedelta(seconds=1)

    samples = jb.Independent(*map(DURATIONS[library], (SECONDS, MILLISECONDS)))
    test = jb.permutation_test(samples, gap)
    assert (test.statistic, test.pvalue) == (0, 1)
    in_seconds = jb.Independent(*[SECONDS.astype(float)] * 2)
    found, expected = (
        jb.bootstrap(*own, key=0, n_resamples=30) for own in [(samples, gap), (in_seconds, GAP)]
    )
    np.testing.assert_allclose(found.replicates, expected.replicates, atol=1e-9)


def test_a_duration_as_a_value_or_a_weight_says_how_to_convert():
    with pytest.raises(TypeError, match="divide a duration by its unit"):
        jb.bootstrap(SECONDS, lambda x: x.max(), key=0)
    with pytest.raises(TypeError, match="total_seconds"):
        jb.bootstrap(pd.Series(SECONDS), lambda x: x.max(), key=0)
    with pytest.raises(ValueError, match="value must be one number"):
        jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=99).test(SECONDS[0])
    with pytest.raises(TypeError, match="divide by a unit"):
        jb.bootstrap(Y, jb.stats.mean, scheme=jb.schemes.IID(weights=SECONDS))


def test_one_date_in_two_units_is_one_stratum():
    days = np.array(["2020-01-01", "2020-01-01", "2020-01-02", "2020-01-02"], "M8[D]")
    for other in (days.astype("M8[ns]"), pd.Series(days).dt.as_unit("us")):
        test = jb.permutation_test(jb.Independent(Y, Y + 1), GAP, strata=jb.Independent(days, other))
        assert test.n_resamples == 6 * 6


def test_a_quantity_does_not_lose_its_unit_silently():
    class Quantity(np.ndarray):
        unit = "km"

        def to(self, unit): ...

    with pytest.warns(jb.ResamplingWarning, match="data is in km"):
        jb.bootstrap(A.view(Quantity), jb.stats.mean, key=0, n_resamples=99)


IDS = [2**60 + 100 * i for i in range(8)] * 2
LARGE_IDS = {
    "objects": np.array(IDS, object),
    "Decimals": list(map(decimal.Decimal, IDS)),
    "beyond 64 bits": [2**20 * 2**60 + own for own in IDS],
    "pandas objects": pd.Series(IDS, dtype=object),
    "pandas Decimals": pd.Series(map(decimal.Decimal, IDS)),
    "Polars Decimals": pl.Series(list(map(decimal.Decimal, IDS))),
    "Arrow Decimals": pa.array(list(map(decimal.Decimal, IDS))),
}


@pytest.mark.parametrize("ids", LARGE_IDS.values(), ids=LARGE_IDS)
@pytest.mark.parametrize("is_named", [True, False], ids=["named", "given"])
def test_large_ids_stay_apart(ids, is_named, rng):
    y = rng.normal(size=16)
    frame = (
        pd.DataFrame if isinstance(ids, pd.Series) else pl.DataFrame if isinstance(ids, pl.Series) else dict
    )
    data, labels = (frame({"y": y, "id": ids}), "id") if is_named else (y, ids)
    small, scheme = np.arange(16) % 8, jb.schemes.IID(clusters=labels)
    r = jb.bootstrap(data, jb.stats.mean, key=0, scheme=scheme, n_resamples=99)
    assert "in 8 clusters" in repr(r)
    assert jb.jackknife(data, jb.stats.mean, groups=labels).degrees_of_freedom == 7
    fit = jb.regression.linear(np.ones((16, 1)), y)
    assert fit.robust_covariance(clusters=ids) == fit.robust_covariance(clusters=small)


@pytest.mark.parametrize("ids", LARGE_IDS.values(), ids=LARGE_IDS)
def test_large_ids_stay_apart_in_streams_and_clusterings(ids, rng):
    y = rng.normal(size=16)

    def replicates(labels):
        return jb.stream.bootstrap({"y": y, "id": labels}, jb.stats.mean, key=0, clusters="id").replicates[
            "y"
        ]

    exact = [int(str(own)) for own in ids]
    np.testing.assert_array_equal(replicates(ids), replicates(np.array(exact, object)))
    assert len(np.unique(replicates(ids).round(9))) > 500  # four clusters would give under 300 values


def test_a_statistic_that_groups_by_large_ids_sees_them_all(rng):
    def run(ids):
        frame = pd.DataFrame({"y": np.arange(16.0) ** 2, "id": ids})
        options = {"key": 0, "n_resamples": 40, "scheme": jb.schemes.IID(clusters="id")}
        return jb.bootstrap(frame, lambda d: d.groupby("id").y.max().mean(), **options).replicates

    np.testing.assert_allclose(run(LARGE_IDS["pandas Decimals"]), run(np.arange(16) % 8))


def test_what_floats_have_already_merged_or_would_round_is_warned_of():
    with pytest.warns(jb.ResamplingWarning, match="neighboring ids would have merged"):
        jb.jackknife(np.arange(16.0), jb.stats.mean, groups=np.array(IDS, float))
    with pytest.warns(jb.ResamplingWarning, match="float64 visibly rounds it"):
        jb.stats.std(np.array(IDS))
    nanoseconds = 2**60 + 10**9 * np.arange(5)
    assert jb.stats.std(nanoseconds) == pytest.approx(2**0.5 * 1e9)


def _in_pandas(items):
    return pd.Series(pd.array(items))


def _masked(items):
    present = next(item for item in items if item is not None)
    return np.ma.array([present if item is None else item for item in items], mask=[x is None for x in items])


KINDS = {
    "bool": lambda k: bool(k % 2),
    "int": lambda k: k - 3,
    "large int": lambda k: 2**62 + k,
    "float": lambda k: k / 7,
    "Decimal": lambda k: decimal.Decimal(10**20 + k) / 100,
    "Fraction": lambda k: fractions.Fraction(k, 3),
    "text": lambda k: f"0{k}",
    "date": lambda k: datetime.datetime(2020, 1, 1 + k),
    "duration": lambda k: datetime.timedelta(seconds=k),
}
CONTAINERS = {
    "list": list,
    "tuple": tuple,
    "objects": lambda items: np.array(items, object),
    "masked": _masked,
    "records": lambda items: [{"x": item} for item in items],
    "structured": lambda items: np.array([(item,) for item in items], [("x", object)]),
    "pandas": _in_pandas,
    "pandas objects": lambda items: pd.Series(items, dtype=object),
    "categorical": lambda items: _in_pandas(items).astype("category"),
    "pandas on Arrow": lambda items: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(items))),
    "Polars": pl.Series,
    "Arrow": pa.array,
    "xarray": lambda items: xr.DataArray(np.array(items, object)),
}
PAIRS = [
    (k, c) for k in KINDS for c in CONTAINERS if not (k == "Fraction" and ("Arrow" in c or c == "Polars"))
]


@pytest.mark.parametrize(("kind", "container"), PAIRS)
def test_any_column_keeps_its_missing_rows_its_labels_and_its_numbers(kind, container, rng):
    for share_missing in (0, 0.3, 0.3):
        is_missing = np.append(False, rng.random(11) < share_missing)
        items = [None if gap else KINDS[kind](int(rng.integers(5))) for gap in is_missing]
        present = [item for item in items if item is not None]
        sample = read_sample({"x": CONTAINERS[container](items)})
        [column] = sample.columns()
        np.testing.assert_array_equal(missing_rows(column.values), is_missing)
        labels = read_column("x", "clusters", sample)
        np.testing.assert_array_equal(missing_rows(labels), is_missing)
        distinct = list(dict.fromkeys(present))
        assert encode(labels[~is_missing]).tolist() == list(map(distinct.index, present))
        is_number = kind not in ("text", "date", "duration")
        assert is_numeric(column.values) == is_number or (is_number and container == "categorical")
        if is_numeric(column.values):
            np.testing.assert_allclose(
                column.values[~is_missing].astype(float), np.array(present, float), 1e-15
            )
