"""Every kind of input, with the real library."""

import array_api_strict
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jboot as jb
from tests.helpers import MEANS, A, tensor


def read_only(x):
    x = x.copy()
    x.flags.writeable = False
    return x


LIKE_NUMPY = {
    "list": list,
    "tuple": tuple,
    "list of ints": lambda x: x.astype(int).tolist(),
    "int8": lambda x: x.astype(np.int8),
    "uint16": lambda x: x.astype(np.uint16),
    "int64": lambda x: x.astype(np.int64),
    "objects": lambda x: x.astype(object),
    "big-endian": lambda x: x.astype(">f8"),
    "read-only": read_only,
    "strided": lambda x: np.repeat(x[::-1], 2)[::-2],
    "masked": np.ma.masked_array,
    "pandas": pd.Series,
    "pandas nullable": lambda x: pd.Series(x).astype("Int64"),
    "pandas on Arrow": lambda x: pd.Series(x).astype("float64[pyarrow]"),
    "pandas big-endian": lambda x: pd.Series(x.astype(">f8")),
    "Polars": pl.Series,
    "Arrow": pa.array,
}


def in_numpy(array):
    return array if isinstance(array, np.ndarray) else np.from_dlpack(array)


def run(data, statistic=jb.stats.mean):
    return jb.bootstrap(data, statistic, key=0, n_resamples=400)


@pytest.mark.parametrize("convert", LIKE_NUMPY.values(), ids=LIKE_NUMPY)
@pytest.mark.parametrize("form", ["built-in", "host"])
def test_input_gives_the_same_numpy_results(convert, form):
    r = run(convert(A), MEANS[form])
    assert type(r.replicates) is np.ndarray
    assert r.replicates.dtype == np.float64
    np.testing.assert_allclose(r.replicates, run(A).replicates)


@pytest.mark.parametrize("form", ["built-in", "host"])
def test_booleans_are_shares_in_full_precision(form):
    np.testing.assert_allclose(run(A > 3, MEANS[form]).replicates, run((A > 3) * 1.0).replicates, 1e-14)


@pytest.mark.slow
def test_booleans_stay_masks():
    r = run((A, A > 3), lambda d: jnp.where(~d[1], d[0], 0).sum())
    np.testing.assert_array_equal(r.replicates, r.weights(slice(None)) @ np.where(A > 3, 0, A))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "library",
    [np.asarray, jnp.asarray, tensor, array_api_strict.asarray],
    ids=["numpy", "jax", "torch", "array API"],
)
def test_results_come_back_in_the_callers_library(library, dtype):
    with jax.enable_x64(True):
        x = library(A.astype(dtype))
    r = run(x)
    for value in (r.replicates, r.covariance, r.weights(0), r.standard_error[None], r.interval().low[None]):
        assert type(value) is type(x)
        assert value.dtype == x.dtype
    np.testing.assert_allclose(in_numpy(r.replicates), run(A).replicates, 1e-6)


@pytest.mark.parametrize(
    ("convert", "statistic", "ddof"),
    [
        (pd.Series, lambda x: x.std(), 1),
        (pl.Series, lambda x: x.std(), 1),
        (tensor, lambda x: x.std(), 1),
        (lambda a: pd.DataFrame({"a": a, "text": "x"}), lambda x: x.a.std(), 1),
        (array_api_strict.asarray, array_api_strict.std, 0),
    ],
)
def test_a_host_statistic_gets_the_callers_own_type(convert, statistic, ddof):
    r = run(convert(A), statistic)
    assert r.engine == "host"
    np.testing.assert_allclose(in_numpy(r.replicates), run(A, jb.stats.std(ddof=ddof)).replicates)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_frames_lend_their_names(frame):
    data = frame({"y": A, "x": A + 1})
    r = run(data)
    assert r.labels == ("y", "x")
    np.testing.assert_allclose(r.estimate, [7, 8])
    assert run(data, jb.weighted(lambda d, w: (w @ d["y"]) / (w @ d["x"]))).estimate == pytest.approx(7 / 8)


def test_rows_go_by_position_and_not_by_index():
    series = pd.Series([1.0, 2.0, 4.0], index=["p", "p", "q"])
    r = run(
        (series, series[::-1]), lambda d: [len(d[0] + d[1]) + d[0].mean(), (d[0] * d[1]).mean() + d[1].sum()]
    )
    w = r.weights(slice(None))
    np.testing.assert_allclose(r.replicates, [3 + w @ [1, 2, 4] / 3, 4 + w @ [4, 2, 1]])


@pytest.mark.parametrize("convert", [np.array, tensor, pd.Series])
def test_changing_the_data_afterwards_changes_no_result(convert):
    data = convert(A)
    r = run(data, MEANS["host"])
    data[:] = 0
    assert float(r.acceleration) == pytest.approx(run(A).acceleration)


def test_a_statistic_that_sorts_in_place_harms_nothing():
    def second_smallest(x):
        x.sort()
        return x[1]

    data = A[::-1].copy()
    np.testing.assert_array_equal(
        run(data, second_smallest).replicates, run(data, lambda x: np.sort(x)[1]).replicates
    )
    np.testing.assert_array_equal(data, A[::-1])
