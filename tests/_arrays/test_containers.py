"""A plain statistic takes whatever has rows, in the caller's own type."""

import collections
import decimal
import statistics

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr

import jboot as jb
from tests.helpers import A, resampled_rows

B = 40
MATRIX = np.c_[A, np.where(A > 5, A, 0), np.zeros(12)]
RECORDS = [{"x": x, "id": f"s{row // 2}"} for row, x in enumerate(A.tolist())]
Point = collections.namedtuple("Point", "x y")
SCORES = xr.DataArray(MATRIX[:, :2], {"seed": np.arange(12) * 10, "model": ["a", "b"]}, ("seed", "model"))


def of_type(cls, function):
    def statistic(data):
        assert type(data) is cls
        return function(data)

    return statistic


def decimal_mean(values):
    assert isinstance(values[0], decimal.Decimal)
    return statistics.mean(values)


# Each statistic is the mean of A.
CASES = {
    "records": (RECORDS, of_type(list, lambda rows: np.mean([row["x"] for row in rows]))),
    "ragged": ([[1.0] * int(x) for x in A], of_type(list, lambda rows: np.mean(list(map(len, rows))))),
    "arrays": (
        [np.ones(int(x)) for x in A],
        of_type(list, lambda rows: np.concatenate(rows).sum() / len(rows)),
    ),
    "frames": ([pd.DataFrame({"x": [x]}) for x in A], lambda rows: np.mean([row.x[0] for row in rows])),
    "named tuples": ([Point(x, 0.0) for x in A], lambda rows: np.mean([row.x for row in rows])),
    "a list's methods": (A.tolist(), lambda x: sum(v * x.count(v) for v in set(x)) / len(x)),
    "record array": (np.rec.fromarrays([A, -A], names="x,y"), lambda rows: rows.x.mean()),
    "csr": (scipy.sparse.csr_array(MATRIX), of_type(scipy.sparse.csr_array, lambda m: m.mean(0)[0])),
    "coo": (scipy.sparse.coo_matrix(MATRIX), of_type(scipy.sparse.coo_matrix, lambda m: m.mean(0)[0, 0])),
    "dok": (scipy.sparse.dok_array(MATRIX), of_type(scipy.sparse.dok_array, lambda m: m.mean(0)[0])),
    "sparse and dense": ((scipy.sparse.csc_array(MATRIX), A), lambda d: (2 * d[1] - d[0] @ [1, 0, 0]).mean()),
    "complex": (A * 1j, lambda z: abs(z.mean())),
    "complex list": ([complex(0, x) for x in A], lambda z: np.mean(z).imag),
    "complex series": (pd.Series(A * 1j), lambda z: z.mean().imag),
    "Decimals": (list(map(decimal.Decimal, A)), decimal_mean),
    "Decimals as floats": (list(map(decimal.Decimal, A)), lambda x: np.exp(np.log(x + 1)).mean() - 1),
    "DataArray": (SCORES, of_type(xr.DataArray, lambda d: d.mean("seed").sel(model="a"))),
    "DataArray as an array": (SCORES, lambda d: d.ravel()[::2].mean()),
    "Dataset": (xr.Dataset({"score": SCORES}), of_type(xr.Dataset, lambda d: d.score.mean("seed")[0])),
}


@pytest.mark.parametrize(("data", "statistic"), CASES.values(), ids=CASES)
def test_rows_reach_the_statistic_in_the_callers_type(data, statistic):
    r = jb.bootstrap(data, statistic, key=0, n_resamples=B)
    assert r.estimate == pytest.approx(A.mean())
    np.testing.assert_allclose(r.replicates, A[resampled_rows(12, B)].mean(1))
    error = jb.jackknife(data, statistic).standard_error
    assert error == pytest.approx(A.std(ddof=1) / 12**0.5)


@pytest.mark.parametrize(("data", "statistic"), CASES.values(), ids=CASES)
def test_rows_of_any_type_move_between_samples(data, statistic):
    test = jb.permutation_test(
        jb.Independent(data, data), jb.stats.difference(statistic), key=0, n_resamples=B
    )
    arrays = jb.permutation_test(
        jb.Independent(A, A), lambda d: d[0].mean() - d[1].mean(), key=0, n_resamples=B
    )
    np.testing.assert_allclose(test.null_distribution, arrays.null_distribution, atol=1e-12)


@pytest.mark.parametrize(
    "records", [RECORDS, pd.DataFrame(RECORDS).to_records(index=False)], ids=["dicts", "array"]
)
def test_records_have_columns(records):
    def of_groups(rows):
        largest = {}
        for row in rows:
            largest[row["id"]] = max(row["x"], largest.get(row["id"], 0))
        return np.mean(list(largest.values()))

    options = {"key": 0, "n_resamples": B, "scheme": jb.schemes.IID(clusters="id")}
    frame = pd.DataFrame(RECORDS)
    expected = jb.bootstrap(frame, lambda d: d.groupby("id").x.max().mean(), **options)
    np.testing.assert_allclose(jb.bootstrap(records, of_groups, **options).replicates, expected.replicates)
    means = (jb.bootstrap(data, jb.stats.mean, **options).replicates for data in (records, frame))
    np.testing.assert_array_equal(*means)
    np.testing.assert_allclose(jb.regression.linear("x ~ 0 + id", records).params, A.reshape(6, 2).mean(1))


def test_a_row_that_is_drawn_twice_is_two_objects():
    def centered_squares(rows):
        mean = np.mean([row["x"] for row in rows])
        for row in rows:
            row["x"] -= mean
        return np.mean([row["x"] ** 2 for row in rows])

    r = jb.bootstrap(RECORDS, centered_squares, key=0, n_resamples=B)
    np.testing.assert_allclose(r.replicates, A[resampled_rows(12, B)].var(1))
    assert [row["x"] for row in RECORDS] == A.tolist()


@pytest.mark.parametrize("name", ["records", "csr", "DataArray"])
def test_missing_values_are_found_in_any_type(name):
    gapped = np.vstack([MATRIX, [np.nan, 1, 0]])
    data = {
        "records": [*RECORDS, {"id": "s9"}],
        "csr": scipy.sparse.csr_array(gapped),
        "DataArray": SCORES.reindex(seed=np.arange(13) * 10),
    }[name]
    with pytest.raises(ValueError, match="first in row 12"):
        jb.bootstrap(data, CASES[name][1], key=0)
    r = jb.bootstrap(data, CASES[name][1], key=0, n_resamples=B, nan_policy="omit")
    np.testing.assert_allclose(r.replicates, A[resampled_rows(12, B)].mean(1))


def test_xarray_names_the_values_and_the_dimension():
    r = jb.bootstrap(SCORES, lambda d: d.mean("seed"), key=0, n_resamples=199)
    assert r.labels == ("a", "b")
    np.testing.assert_allclose(
        r.replicates, jb.bootstrap(SCORES, jb.stats.mean, key=0, n_resamples=199).replicates
    )
    assert "The rows lie along the first dimension, 'seed'." in repr(r)


def test_xarray_does_not_undo_a_shuffle_by_aligning():
    x, y = SCORES.sel(model="a", drop=True), SCORES.sel(model="b", drop=True)
    options = {"kind": "association", "key": 0, "n_resamples": B}
    tests = (
        jb.permutation_test(d, lambda d: (d[0] * d[1]).sum(), **options) for d in [(x, y), (x.data, y.data)]
    )
    np.testing.assert_allclose(*(test.null_distribution for test in tests))


def test_the_wrong_first_dimension_is_not_silent():
    by_model = xr.DataArray(np.arange(6.0)[:, None] + A / 10, dims=("model", "seed"))
    with pytest.warns(jb.ResamplingWarning, match="along the first axis"):
        jb.bootstrap(by_model, lambda d: d.mean("seed"), key=0, n_resamples=B)
    square = SCORES[:2]
    with pytest.raises(ValueError, match="transpose"):
        jb.bootstrap((square, square.T), lambda d: (d[0] - d[1]).sum(), key=0)


@pytest.mark.parametrize("samples", [[A, A[:5]], [A.tolist(), A[:5].tolist(), A[:7].tolist()]])
def test_a_short_list_of_samples_is_not_taken_for_rows(samples):
    with pytest.raises((TypeError, ValueError), match=r"jb.Independent\(a, b\)"):
        jb.bootstrap(samples, lambda d: np.mean(d[0]) - np.mean(d[1]), key=0)


@pytest.mark.parametrize(
    ("name", "message"), [("csr", "pass a dense array"), ("ragged", "ragged.*stack them")]
)
def test_a_built_in_says_what_it_cannot_read(name, message):
    with pytest.raises(TypeError, match=message):
        jb.bootstrap(CASES[name][0], jb.stats.mean, key=0)


def test_a_checkpoint_knows_a_sparse_matrix_by_its_content(tmp_path):
    options = {"key": 0, "n_resamples": B, "checkpoint": tmp_path / "run"}
    statistic = CASES["csr"][1]
    jb.bootstrap(scipy.sparse.csr_array(MATRIX), statistic, **options)
    with pytest.raises(ValueError, match="data"):
        jb.bootstrap(scipy.sparse.csr_array(MATRIX[:, [0, 2, 1]]), statistic, **options)


@pytest.mark.parametrize(
    "statistic", [jb.stats.mean, jb.stats.quantile([0.2, 0.6])], ids=["mean", "quantiles"]
)
def test_many_arrays_are_one_term_with_their_values_in_place(statistic, rng):
    data = {f"c{i}": rng.normal(size=(12, *[2] * (i % 2))) for i in range(12)}
    r = jb.bootstrap(data, statistic, key=0, n_resamples=B)
    assert len(r._run.problem.program.terms) == 1
    for name, column in data.items():
        each = [statistic(column[rows]) for rows in resampled_rows(12, B)]
        np.testing.assert_allclose(r.replicates[name], each, atol=1e-12)


@pytest.mark.parametrize("data", [SCORES[:, 0], CASES["Decimals"][0]], ids=["DataArray", "Decimals"])
def test_where_it_must_be_traced_a_statistic_gets_arrays(data):
    def error(scale, key=0, **options):
        r = jb.bootstrap(data, lambda x: (scale * x).mean(), key=key, n_resamples=B, **options)
        return r.standard_error

    expected = pytest.approx(A[resampled_rows(12, B)].mean(1).std(ddof=1), rel=1e-5)
    assert error(1, engine="compiled") == expected
    assert jax.jit(lambda key: error(1, key))(jax.random.key(0)) == expected
    assert jax.grad(error)(1.0) == expected


def test_xarray_labels_repeat_only_for_a_statistic_that_reads_them():
    rows = resampled_rows(12, B)
    by_seed = jb.bootstrap(SCORES[:, 0], lambda d: d.groupby("seed").mean().mean(), key=0, n_resamples=B)
    np.testing.assert_allclose(by_seed.replicates, A[rows].mean(1))
    weighed = jb.bootstrap(SCORES[:, 0], lambda d: (d * d.seed).mean(), key=0, n_resamples=B)
    np.testing.assert_allclose(weighed.replicates, (A[rows] * 10 * rows).mean(1))


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (A.tolist(), lambda x: np.mean(x + x)),
        ([10**6 * i for i in range(30)], lambda x: sum(v**3 for v in x)),
    ],
    ids=["joined", "overflow"],
)
@pytest.mark.filterwarnings("ignore:overflow encountered")
def test_a_statistic_that_means_something_else_on_a_list_is_warned_of(data, statistic):
    with pytest.warns(jb.ResamplingWarning, match="another value on the lists"):
        jb.bootstrap(data, statistic, key=0, n_resamples=B)
    r = jb.bootstrap(data, lambda x: float(statistic(x.tolist())), key=0, n_resamples=B)
    assert r.estimate == pytest.approx(statistic(data))


def test_rounding_and_randomness_do_not_pass_for_another_meaning(rng):
    centered = (A / 7 - A.mean() / 7).tolist()
    for statistic in (lambda x: sum(x), lambda x: np.mean(x) + rng.normal()):
        assert jb.bootstrap(centered, statistic, key=0, n_resamples=B).n_failed == 0


@pytest.mark.parametrize(
    "convert", [pa.Table.from_pandas, lambda f: pa.Table.from_pandas(f).to_pandas(types_mapper=pd.ArrowDtype)]
)
def test_arrow_keeps_categories_and_leaves_out_pandas_row_numbers(convert):
    grades = pd.Categorical(["lo", "mid", "hi"] * 4, ["lo", "mid", "hi"], ordered=True)
    frame = pd.DataFrame(
        {"y": A, "dose": pd.Categorical([10, 10, 20, 30] * 3), "grade": grades}, 2 ** np.arange(12)
    )
    found, expected = (jb.regression.linear("y ~ .", data) for data in (convert(frame), frame))
    assert found.labels == ("Intercept", "dose[T.20]", "dose[T.30]", "grade[T.mid]", "grade[T.hi]")
    np.testing.assert_allclose(found.params, expected.params)
    assert jb.jackknife(convert(frame[["y"]]), jb.stats.mean).labels == ("y",)


def test_a_list_of_records_is_one_chunk_of_a_stream():
    r = jb.stream.bootstrap([{"x": x} for x in range(50)], jb.stats.mean, key=0)
    assert (r.labels, r.estimate.item()) == (("x",), 24.5)


def test_decimals_become_floats_while_a_list_beside_them_stays_an_array():
    data = CASES["Decimals"][0], A.tolist()
    r = jb.bootstrap(data, lambda d: np.mean(d[0] * 1.5) + np.mean(2 * d[1]), key=0, n_resamples=B)
    np.testing.assert_allclose(r.replicates, 3.5 * A[resampled_rows(12, B)].mean(1))


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        ([decimal.Decimal(k) / 10 for k in range(12)], lambda x: (x >= 0.2).mean()),
        (SCORES[:, 0], lambda x: (x[1:] * x[:-1]).mean()),
        ((SCORES[:, 0], SCORES[:, 0].rename(seed="run")), lambda d: (d[0] * d[1]).mean()),
    ],
    ids=["threshold", "lag", "outer product"],
)
def test_a_statistic_that_means_something_else_on_arrays_is_warned_of(data, statistic):
    with pytest.warns(jb.ResamplingWarning, match="another value on plain arrays"):
        jb.jackknife(data, statistic)


def test_xarray_samples_that_cannot_be_aligned_or_joined_are_arrays():
    x, expected = SCORES[:, 0], jb.Independent(A, A)

    def gap(samples):
        return (samples[0] - samples[1]).mean()

    found, wanted = (jb.bootstrap(d, gap, key=0, n_resamples=B) for d in (jb.Independent(x, x), expected))
    np.testing.assert_allclose(found.replicates, wanted.replicates)
    unlike, statistic = jb.Independent(x, x.rename(seed="run")), jb.stats.difference(jb.stats.mean)
    tests = (jb.permutation_test(d, statistic, key=0, n_resamples=B) for d in (unlike, expected))
    np.testing.assert_array_equal(*(test.null_distribution for test in tests))
