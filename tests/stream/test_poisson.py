"""The streaming bootstrap: its law, its independence of the chunks, and its statistics."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.stats
from hypothesis import given, settings, strategies
from numpy.testing import assert_allclose, assert_array_equal

import jboot as jb
from jboot.stream import _chunks, _poisson
from tests.helpers import RARE, assert_within, weighted_mean

_generator = np.random.default_rng(0)
TABLE = _generator.exponential(size=(300, 3)) @ np.triu(np.ones((3, 3)))
X, PAIR, USERS = TABLE[:, 0], TABLE[:, :2], _generator.integers(60, size=300)
OPTIONS = {"key": 1, "n_resamples": 99}


def streamed(chunks, statistic=jb.stats.mean, **options):
    return jb.stream.bootstrap(chunks, statistic, **OPTIONS | options)


@pytest.fixture(scope="module")
def weights():
    return jb.bootstrap(X, jb.stats.mean, scheme=jb.schemes.Poisson(), **OPTIONS).weights(slice(None))


@pytest.mark.parametrize(
    ("statistic", "data", "truth"),
    [
        (jb.stats.mean, TABLE, lambda x: x.mean(0)),
        (jb.stats.variance(ddof=1), PAIR, lambda x: x.var(0, ddof=1)),
        (np.std, X, np.std),
        (jb.stats.skewness, X, scipy.stats.skew),
        (jb.stats.kurtosis, X, scipy.stats.kurtosis),
        (jb.stats.ratio, PAIR, lambda x: x[:, 0].sum() / x[:, 1].sum()),
        (jb.stats.covariance, PAIR, lambda x: np.cov(x.T)[0, 1]),
        (jb.stats.covariance, TABLE, lambda x: np.cov(x.T)),
        (jb.stats.correlation, PAIR, lambda x: np.corrcoef(x.T)[0, 1]),
        (jb.stats.correlation, TABLE, lambda x: np.corrcoef(x.T)),
        (jb.stats.difference(jb.stats.std), PAIR, lambda x: x[:, 0].std() - x[:, 1].std()),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_replicates_are_numpys_values_under_the_poisson_schemes_weights(statistic, data, truth, weights):
    result = streamed(np.split(data, [1, 1, 40, 200]), statistic)
    assert_allclose(result.estimate, truth(data), 1e-11)
    assert_allclose(result.replicates, [truth(data.repeat(w.astype(int), 0)) for w in weights], 1e-11)


@settings(max_examples=8)
@given(strategies.lists(strategies.integers(0, 300), max_size=8))
def test_the_chunks_change_nothing(cuts):
    found = streamed(np.split(X, sorted(cuts)), jb.stats.kurtosis)
    assert_allclose(found.replicates, streamed(X, jb.stats.kurtosis).replicates, 1e-11)


def test_a_long_stream_has_the_closed_form_error(rng):
    x = rng.exponential(size=40_000)
    result = streamed(x, n_resamples=400)
    assert_within(result.standard_error, x.std() / 200, result.monte_carlo_error)
    assert_allclose(streamed(np.array_split(x, 23)).replicates, result.replicates[:99], 1e-13)


@pytest.mark.parametrize("most_rows", [128, 300])
def test_each_kind_of_chunk_gives_the_same(most_rows, monkeypatch):
    monkeypatch.setattr(_chunks, "_MOST_ROWS", most_rows)
    columns = {"b": TABLE[:, 1], "note": np.array(["text"] * 300), "a": X}
    table, wanted = pa.table(columns), streamed(np.split(PAIR, 3), jb.stats.ratio).replicates
    frame = pd.DataFrame(columns, index=np.zeros(300))
    named = columns, [frame[:7], frame[7:]], pl.DataFrame(columns).iter_slices(70), table, table.to_reader(90)
    for chunks in named:
        assert_allclose(streamed(chunks, jb.stats.ratio, columns=["a", "b"]).replicates, wanted, 1e-13)
    for chunks in (tuple(PAIR.T), [PAIR[:9].tolist(), PAIR[9:].tolist()]):
        assert_allclose(streamed(chunks, jb.stats.ratio).replicates, wanted, 1e-13)
    assert streamed(frame, columns=["b", "a"]).labels == ("b", "a")
    assert streamed(X.tolist()).estimate == pytest.approx(X.mean())


def test_offset_data_and_outliers_stay_accurate(weights):
    small = np.arange(300.0) % 5
    shifted = streamed(np.split(small + 1e9, [1, 7]), jb.stats.kurtosis)
    assert_allclose(shifted.replicates, streamed(small, jb.stats.kurtosis).replicates, 1e-12)
    wild = np.append(1e12, small[1:])
    found = streamed(np.split(wild, [1, 7]), jb.stats.std).replicates
    assert_allclose(found, [wild.repeat(w.astype(int)).std() for w in weights], 1e-12)
    single = streamed(jnp.asarray(small + 1e6, jnp.float32))
    assert_allclose(single.replicates - 1e6, streamed(small).replicates, atol=1e-9)


def test_constant_data_draw_the_usual_warning():
    with pytest.warns(jb.ResamplingWarning, match="not mean certainty"):
        assert not streamed([np.full(30, 0.1)] * 3, jb.stats.std).replicates.any()


def row_weights(**options):
    """Of 11 rows, each of which has a sum of its own."""
    each = jb.stream.of_sums(lambda chunk: chunk["own"], lambda sums, _: sums)
    chunk = {"own": np.eye(11), "id": options.pop("ids", np.zeros(11))}
    return jb.stream.accumulate(chunk, each, key=0, n_resamples=3000, **options).bootstrap().replicates


@pytest.mark.slow
def test_rows_past_32_bits_parts_and_wide_ids_have_independent_poisson_weights():
    across = row_weights(start=2**32 - 5)
    assert_array_equal(across[:, 5:], row_weights(start=2**32)[:, :6])
    others = [row_weights(), row_weights(start=2**33), row_weights(part=0), row_weights(part="a.parquet")]
    w = np.hstack([across, *others, row_weights(ids=np.arange(5, 16) << 32, clusters="id")])
    chances = np.append(scipy.stats.poisson.pmf(range(6), 1), scipy.stats.poisson.sf(5, 1))
    assert (
        scipy.stats.chisquare(np.bincount(np.minimum(w, 6).astype(int).ravel()), chances * w.size).pvalue
        > RARE
    )
    correlations = np.corrcoef(w.T)[np.triu_indices(w.shape[1], 1)]
    assert np.abs(correlations).max() < scipy.stats.norm.isf(RARE / len(correlations) / 2) / 3000**0.5


def test_clusters_have_the_sandwich_error_in_any_order(rng):
    data = {"user": USERS, "y": X + USERS / 10}
    result = streamed(data, clusters="user", n_resamples=3000)
    error = np.linalg.norm(np.bincount(USERS, data["y"] - data["y"].mean())) / 300
    # A ratio's variance exceeds the delta method's by a share of about 3 / clusters.
    assert (
        abs(result.standard_error["y"] / error - 1) < 1.5 / 60 + 4.5 * result.monte_carlo_error["y"] / error
    )
    shuffled = ({name: a[rows] for name, a in data.items()} for rows in np.split(rng.permutation(300), 3))
    assert_allclose(streamed(shuffled, clusters="user").replicates["y"], result.replicates["y"][:99], 1e-13)


@pytest.mark.parametrize(
    "types",
    [
        (np.int64, np.uint8, np.float64, object),
        (str, bytes, object),
        ("datetime64[D]", "datetime64[ns]"),
    ],
    ids=["numbers", "text", "dates"],
)
def test_a_label_keeps_its_weights_whatever_type_holds_it(types):
    first = USERS.astype(types[0])
    wanted = streamed({"user": first, "y": X}, clusters="user").replicates["y"]
    for other in types[1:]:
        chunks = [{"user": first[:99], "y": X[:99]}, {"user": first[99:].astype(other), "y": X[99:]}]
        assert_allclose(streamed(chunks, clusters="user").replicates["y"], wanted, 1e-13)


def test_a_function_of_sums(weights):
    def terms(chunk):
        x, y = chunk["x"], chunk["y"]
        return {"n": chunk["arm"] == "b", "line": np.stack([x, y, x * x, x * y], axis=1)}

    def finish(sums, count):
        x, y, xx, xy = sums["line"] / count
        return {"slope": (xy - x * y) / (xx - x * x), "b": sums["n"]}

    frame = pl.DataFrame({"x": X, "y": TABLE[:, 1], "arm": np.where(USERS < 20, "b", "a")})
    result = streamed(frame.iter_slices(120), jb.stream.of_sums(terms, finish))
    assert_allclose(result.replicates["slope"], [np.polyfit(*PAIR.T, 1, w=w**0.5)[0] for w in weights])
    assert_array_equal(result.replicates["b"], weights @ (USERS < 20))


def test_a_replicate_that_lacks_a_group_fails_alone(weights):
    inverse = jb.stream.of_sums(lambda rows: rows < 2, lambda total, _: 1 / int(total))
    with pytest.warns(jb.ResamplingWarning, match="ZeroDivisionError"):
        result = streamed(np.arange(300), inverse)
    assert_array_equal(result.status, np.where(weights[:, :2].any(1), jb.Status.OK, jb.Status.RAISED))


def test_missing_rows_are_refused_or_dropped_without_renumbering_the_rest(weights):
    is_kept = (np.arange(300) // 10 != 10) & (np.arange(300) != 250)
    chunks = np.split(np.where(is_kept, X, np.nan), [100, 110])
    with pytest.raises(ValueError, match=r"(?s)nan_policy='omit'.*after 100 rows"):
        streamed(chunks)
    result = streamed(chunks, nan_policy="omit")
    assert result.n_omitted == 11
    assert_allclose(result.replicates, weights @ (X * is_kept) / (weights @ is_kept))
    with pytest.warns(jb.ResamplingWarning, match="not finite"):
        assert np.isnan(streamed(chunks, nan_policy="propagate").estimate)


def test_the_result_is_the_usual_bootstrap_but_for_what_needs_the_rows(tmp_path):
    result, usual = streamed(X), jb.bootstrap(X, jb.stats.mean, scheme=jb.schemes.Poisson(), **OPTIONS)
    for method in ("normal", "basic", "percentile", "bc", "symmetric"):
        assert_allclose(tuple(result.interval(method, 0.8)), tuple(usual.interval(method, 0.8)))
    assert repr(result).startswith("Streaming Poisson bootstrap of 300 rows: 99 resamples")
    jb.save(tmp_path / "result", result)
    assert repr(jb.load(tmp_path / "result")) == repr(result)
    calls = [lambda method=method: result.interval(method) for method in ("bca", "studentized", "abc")]
    for call in (
        *calls,
        result.diagnose,
        result.calibrate,
        lambda: result.extend(1),
        lambda: result.weights(0),
    ):
        with pytest.raises(ValueError, match="keeps only sums"):
            call()


def test_the_kernel_lowers_for_cuda():
    task = _poisson.Sums(jnp.ones((2, 2048)), jnp.ones((2, 2048), jnp.uint32), jnp.int32(1))
    exported = jax.export.export(jax.jit(_poisson.Sums.__call__), platforms=["cuda"])
    assert "callback" not in exported(task, np.zeros((4, 2), np.uint32)).mlir_module()


@pytest.mark.parametrize(
    ("chunks", "options", "error", "message"),
    [
        (X, {"statistic": jb.stats.median}, ValueError, "order of all the values"),
        (
            PAIR,
            {"statistic": jb.stats.difference(jb.stats.trimmed_mean(0.1))},
            ValueError,
            "little_bootstraps",
        ),
        (PAIR, {"statistic": jb.stats.roc_auc}, ValueError, "little_bootstraps"),
        (X, {"statistic": weighted_mean}, TypeError, "of_sums"),
        (PAIR, {"statistic": np.mean}, ValueError, "would mix"),
        (X, {"statistic": jb.stream.of_sums(lambda x: x[1:], max)}, ValueError, "an entry for each"),
        (X, {"statistic": jb.stream.of_sums(lambda x: x - x.mean(), max)}, ValueError, "on the chunks"),
        (X + 1e9, {"statistic": jb.stream.of_sums(lambda x: x - x[0], max)}, ValueError, "on the chunks"),
        (X, {"statistic": jb.stream.of_sums(np.cumsum, max)}, ValueError, "on the chunks"),
        ([(1.0, 100.0), (2.0, 200.0)], {}, TypeError, "one row"),
        ([], {}, ValueError, "only once"),
        (X[:1], {}, ValueError, "at least 2 rows"),
        (3, {}, TypeError, "iterable"),
        (iter(X), {}, TypeError, "with rows"),
        (pl.LazyFrame({"x": X}), {}, TypeError, "collect_batches"),
        (jb.Independent(X, X), {}, TypeError, "one sample"),
        ([{"a": X, "b": X}, {"b": X, "a": X}], {}, ValueError, "same columns in one order"),
        ({"a": X, "b": X[:5]}, {}, ValueError, "300 rows"),
        ({"a": X}, {"columns": "b"}, ValueError, "no column 'b'"),
        (X, {"columns": "b"}, TypeError, "frames and dicts"),
        ({"a": X}, {"clusters": USERS}, TypeError, "name of a column"),
        ({"a": X, "u": USERS * 1e17}, {"clusters": "u"}, ValueError, "ids merge"),
        ([{"a": X, "u": USERS}, {"a": X, "u": USERS.astype(str)}], {"clusters": "u"}, ValueError, "one type"),
        (X, {"n_resamples": 2**31 - 1}, ValueError, "memory"),
    ],
)
def test_bad_input(chunks, options, error, message):
    with pytest.raises(error, match=message):
        streamed(chunks, **options)
