"""Parquet files, folders of them, and Arrow's tables and datasets as streams."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

import jboot as jb
from jboot.stream import _chunks

X = 1e6 + np.random.default_rng(0).exponential(size=300) + np.arange(300) / 50
USERS = {"user": np.array([f"ü{i % 41}" for i in range(300)]), "y": X}
FRAME = pd.DataFrame({"year": 2000 + np.arange(300) % 25, "id": np.arange(300) ** 2 % 97, "y": X})
OPTIONS = {"key": 1, "n_resamples": 99}


def state_of(chunks, statistic=jb.stats.skewness, **options):
    return jb.stream.accumulate(chunks, statistic, **OPTIONS | options)


def replicates(state):
    return state.bootstrap().replicates


def assert_streams_as(source, frame, **options):
    found, expected = (state_of(rows, jb.stats.mean, **options).bootstrap() for rows in (source, frame))
    assert found.labels == expected.labels
    assert_allclose(found.replicates, expected.replicates, 1e-12)


def rows_seen(source, columns=None):
    """The columns that a statistic gets, with all their rows."""
    chunks = [piece.to_pydict() for piece in _chunks.pieces(source, columns)]
    return {name: [value for chunk in chunks for value in chunk[name]] for name in chunks[0]}


def write(folder, **tables):
    for name, columns in tables.items():
        pq.write_table(pa.table(columns), folder / f"{name}.parquet")
    return sorted(folder.iterdir())


def test_parquet_files_give_what_their_rows_give(tmp_path):
    table, paths = pa.table(USERS | {"note": ["x"] * 300}), [tmp_path / f"{name}.pq" for name in "abc"]
    for path, rows in zip(paths, (table[:120], table[:0], table[120:]), strict=True):
        pq.write_table(rows, path, row_group_size=50)
    for clusters in (None, "user"):
        wanted = replicates(state_of(USERS, columns="y", clusters=clusters))["y"]
        for source in (paths, iter(paths)):
            assert_allclose(replicates(state_of(source, columns="y", clusters=clusters))[:, 0], wanted, 1e-10)
    pd.DataFrame({"y": X}, index=np.arange(300)[::-1] ** 2).to_parquet(paths[0])
    assert state_of(str(paths[0])).bootstrap().labels == ("y",)


def test_nulls_are_missing_and_round_no_id(tmp_path):
    path, values = tmp_path / "nulls.parquet", [1, *range(40), None]
    for first in (2**40, 2**62):
        ids = [first + i for i in range(40)]
        source = pl.DataFrame({"user": [None, *ids, 7], "y": values})
        if first < 2**53:
            source.write_parquet(source := path, row_group_size=41)
        with pytest.raises(ValueError, match="missing value"):
            state_of(source, clusters="user")
        result = state_of(source, clusters="user", nan_policy="omit").bootstrap()
        wanted = replicates(state_of({"user": np.array(ids), "y": np.arange(40)}, clusters="user"))["y"]
        assert result.n_omitted == 2
        assert_allclose(result.replicates[:, 0], wanted, atol=1e-12)
    pq.write_table(pa.table({"y": [None] * 3}), path)
    with pytest.raises(ValueError, match="dropped 3"):
        state_of(path, nan_policy="omit").bootstrap()


def test_bad_files_are_named_before_any_row_is_read(tmp_path):
    good, bad = tmp_path / "good.parquet", tmp_path / "bad.parquet"
    pq.write_table(pa.table({"y": X}), good, write_page_checksum=True)
    whole, never = good.read_bytes(), jb.stream.of_sums(pytest.fail, max)
    for content, message in [
        (b"", "is empty"),
        (b"y\n1\n", "is not a Parquet"),
        (b"PAR1", "is truncated"),
        (whole[:-9], "is truncated"),
    ]:
        bad.write_bytes(content)
        with pytest.raises(ValueError, match=f"bad.parquet' {message}"):
            state_of([good, bad], never)
    bad.write_bytes(whole[:500] + b"x" + whole[501:])
    for source, options, error, message in [
        (bad, {}, ValueError, "truncated or damaged"),
        ([good, good], {}, ValueError, "twice"),
        (good, {"columns": "x"}, ValueError, "no column 'x'"),
        (tmp_path / "absent", {}, FileNotFoundError, "absent"),
        (tmp_path, {}, ValueError, "bad.parquet' is truncated or damaged"),
        ([good, tmp_path], {}, ValueError, "twice"),
    ]:
        with pytest.raises(error, match=message):
            state_of(source, **options)


def test_without_pyarrow_the_error_names_the_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        state_of("rows.parquet")


@pytest.mark.parametrize("index", [["id"], pytest.param(["year", "id"], marks=pytest.mark.slow)])
def test_a_pandas_index_is_no_data_unless_it_is_named(tmp_path, index):
    path, frame = tmp_path / "rows.parquet", FRAME.set_index(index)
    frame.to_parquet(path, row_group_size=70)
    usual = jb.bootstrap(pd.read_parquet(path), jb.stats.mean, scheme=jb.schemes.Poisson(), **OPTIONS)
    table, dataset = pq.read_table(path), ds.dataset(path)
    for source in (path, tmp_path, dataset, dataset.scanner()):
        found = state_of(source, jb.stats.mean).bootstrap()
        assert found.labels == usual.labels == tuple(frame.columns)
        assert_allclose(found.replicates, usual.replicates, 1e-12)
        assert_streams_as(source, FRAME, columns=["y", "id"])
        assert_streams_as(source, FRAME[["id", *frame.columns]], clusters="id")
        assert_streams_as(source, FRAME, columns="y", clusters="id")
    for source in (table, table.to_batches(90), dataset.scanner().to_reader()):
        assert state_of(source, jb.stats.mean).bootstrap().labels == jb.jackknife(table, jb.stats.mean).labels
    assert_streams_as(dataset.scanner(columns=["id"]), FRAME[["id"]])


def test_a_named_range_of_labels_is_stored_as_its_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(_chunks, "_MOST_ROWS", 64)
    frame = pd.DataFrame({"y": X}, pd.RangeIndex(10, 610, 2, name="id"))
    frame.to_parquet(tmp_path / "rows.parquet", row_group_size=100)
    for source in (tmp_path, pa.table(frame)):
        assert_streams_as(source, frame)
        assert_streams_as(source, frame.reset_index(), clusters="id")
        assert_streams_as(source, frame.reset_index(), columns="id")
    with pytest.raises(ValueError, match="no column 'id'"):
        state_of(pa.table(frame)[5:], columns="id")


def test_an_index_with_the_name_of_a_column_does_not_hide_it(tmp_path):
    for index in (pd.RangeIndex(300, name="y"), pd.Index(FRAME["id"], name="y")):
        pd.DataFrame({"y": X}, index).to_parquet(tmp_path / "rows.parquet")
        for source in (tmp_path, pq.read_table(tmp_path / "rows.parquet"), ds.dataset(tmp_path)):
            assert_streams_as(source, FRAME[["y"]])


@pytest.mark.parametrize("writer", ["pandas", pytest.param("polars", marks=pytest.mark.slow)])
def test_a_hive_folder_has_its_partition_columns(tmp_path, writer):
    if writer == "pandas":
        FRAME.to_parquet(tmp_path, partition_cols=["year"])
    else:  # it stores the column in the files too
        pl.from_pandas(FRAME[["id", "y", "year"]]).write_parquet(tmp_path, partition_by="year")
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "year=2008" / ".part.crc").touch()
    expected = FRAME.sort_values("year", kind="stable")[["id", "y", "year"]]
    for source in (tmp_path, str(tmp_path), [tmp_path], iter([tmp_path])):
        assert_streams_as(source, expected)
    assert_streams_as(tmp_path, expected, columns="y", clusters="year")
    assert_streams_as(tmp_path, expected, columns="year")


def test_partitions_keep_their_labels(tmp_path):
    for number, folder in enumerate(["a=7/b=x%2Fy/c=-1", "a=007/b=__HIVE_DEFAULT_PARTITION__/c=9000000000"]):
        (tmp_path / folder).mkdir(parents=True)
        write(tmp_path / folder, rows={"y": [number]})
    assert rows_seen(tmp_path) == {"y": [1, 0], "a": ["007", "7"], "b": [None, "x/y"], "c": [9 * 10**9, -1]}
    write(tmp_path, stray={"y": [2]})
    with pytest.raises(ValueError, match=r"only one of .*stray.* has the column 'a'"):
        state_of(tmp_path)
    assert rows_seen(tmp_path, columns=["y"]) == {"y": [1, 0, 2]}


def test_datasets_keep_their_filters_and_their_order(tmp_path):
    FRAME.to_parquet(tmp_path, partition_cols=["year"], row_group_size=40)
    dataset, chosen = (
        ds.dataset(tmp_path, partitioning="hive"),
        (ds.field("year") > 2008) & (ds.field("id") < 50),
    )
    expected = FRAME.sort_values("year", kind="stable")[["id", "y", "year"]]
    for source in (dataset, [dataset], ds.dataset([dataset]), ds.dataset(pa.table(expected))):
        assert_streams_as(source, expected)
    expected = expected.query("year > 2008 and id < 50")
    for source in (dataset.filter(chosen), dataset.scanner(filter=chosen), dataset.to_batches(filter=chosen)):
        assert_streams_as(source, expected, columns="y", clusters="year")
    doubled = dataset.scanner(columns={"twice": ds.field("y") * 2}, filter=chosen)
    assert_streams_as(doubled, pd.DataFrame({"twice": 2 * expected["y"]}))
    with pytest.raises(ValueError, match="dataset has no column 'y'"):
        state_of(doubled, columns="y")


def test_files_may_differ_in_order_width_and_unit(tmp_path):
    first = {"y": pa.array([1, 2], pa.int8()), "t": pa.array([60, 120], pa.duration("s")), "g": ["a", "b"]}
    second = {"g": pa.array(["c"]).dictionary_encode(), "t": pa.array([1], pa.duration("ms")), "y": [0.1]}
    paths = write(tmp_path, a=first, b=second, c={"other": pa.array([], pa.int8())})
    terms = jb.stream.of_sums(lambda rows: np.c_[rows["y"], rows["t"].astype(int)], lambda sums, _: sums)
    for source in (tmp_path, paths):
        assert list(rows_seen(source)) == ["y", "t", "g"]
        assert_allclose(state_of(source, terms).bootstrap().estimate, [3.1, 180_001], 1e-15)


@pytest.mark.parametrize(
    ("first", "second", "of_folder", "of_dataset"),
    [
        ({"y": [1, 2], "z": [1, 2]}, {"y": [3]}, "only one of .* 'z'", "fill with nulls"),
        ({"y": [1, 2]}, {"y": [3], "z": [3]}, "only one of .* 'z'", "would drop"),
        ({"y": [1, 2]}, {"y": ["3"]}, "holds numbers in .* but text", "would cast to int64"),
        ({"y": [1, 2]}, {"y": pa.array([3], pa.duration("s"))}, "but durations", "would cast to int64"),
        ({"y": [True, False]}, {"y": [3]}, None, "would cast to bool"),
        ({"y": pa.array([1, 2], pa.float32())}, {"y": [0.1]}, None, "would cast to float"),
        ({"y": [1, 2]}, {"y": [0.5]}, None, "truncated.*one schema"),
    ],
)
def test_no_file_is_made_to_fit_another(tmp_path, first, second, of_folder, of_dataset):
    write(tmp_path, a=first, b=second)
    dataset = ds.dataset(tmp_path)
    for source in (dataset, dataset.scanner(), dataset.filter(ds.field("y").is_valid())):
        with pytest.raises(ValueError, match=of_dataset):
            state_of(source)
    if of_folder:
        with pytest.raises(ValueError, match=of_folder):
            state_of(tmp_path, jb.stream.of_sums(pytest.fail, max))
    else:
        assert rows_seen(tmp_path)["y"][2:] == second["y"]


def test_a_dataset_may_widen_columns_or_leave_some_out(tmp_path):
    write(tmp_path, a={"y": [0.5, 2], "note": ["a", "b"]}, b={"y": [3], "note": ["c"]})
    assert rows_seen(ds.dataset(tmp_path, pa.schema({"y": pa.float64()}))) == {"y": [0.5, 2, 3]}


def test_what_is_no_folder_of_parquet(tmp_path):
    with pytest.raises(ValueError, match="holds no Parquet file"):
        state_of(tmp_path)
    [path] = write(tmp_path, a={"y": X})
    for source in (path.as_uri(), [tmp_path.as_uri()], iter([path.as_uri()]), "mock:///rows"):
        with pytest.raises(ValueError, match=r"local path.*is a URI"):
            state_of(source)
    (tmp_path / "notes.txt").write_text("about the rows")
    with pytest.raises(ValueError, match=r"notes\.txt' is not a Parquet"):
        state_of(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(ValueError, match="Delta Lake table"):
        state_of(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="a colon cannot be in a name")
def test_a_folder_whose_name_is_like_a_uri_is_local(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mock:").mkdir()
    write(tmp_path / "mock:", a={"y": X})
    assert_streams_as("mock:/", FRAME[["y"]])


def test_a_dataset_of_another_format(tmp_path):
    FRAME.to_csv(tmp_path / "rows.csv", index=False)
    assert_streams_as(ds.dataset(tmp_path, format="csv"), FRAME)


def test_memory_does_not_grow_with_the_files(tmp_path):
    table = pa.table({"y": np.random.default_rng(0).random(2**20)})
    for number in range(6):
        pq.write_table(table, tmp_path / f"{number}.parquet", 2**14, use_dictionary=False, compression=None)
    for source in (tmp_path, ds.dataset(tmp_path).filter(ds.field("y") > 0.1)):
        before = pa.total_allocated_bytes()
        peak = max(pa.total_allocated_bytes() for _ in _chunks.pieces(source, None))
        assert peak - before < table.nbytes


def test_little_bootstraps_leave_out_a_tables_pandas_index():
    frame = pd.DataFrame({"x": np.arange(50.0)}, pd.Index(np.arange(50) ** 2))
    r = jb.stream.little_bootstraps(pa.Table.from_pandas(frame), jb.stats.mean, key=0, n_resamples=200)
    assert (r.labels, r.estimate.tolist()) == (("x",), [24.5])
