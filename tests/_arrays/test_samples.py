import collections

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jboot as jb
from tests.helpers import A, uncautioned

Pair = collections.namedtuple("Pair", "x y")


def test_a_matrix_and_a_vector_share_their_rows(rng):
    x = rng.normal(size=(6, 2))
    r = jb.bootstrap((x, x.sum(1)), lambda d: d[0].sum() - d[1].sum() + d[1].max(), key=0, n_resamples=50)
    assert np.isclose(r.replicates[:, None], x.sum(1)).any(1).all()


@pytest.mark.slow
def test_paired_rows_stay_paired():
    with uncautioned():
        low, high = jb.bootstrap((A, 2 * A), jb.stats.correlation, key=0).interval()
    assert (low, high) == pytest.approx((1, 1))


@pytest.mark.parametrize("xp", [jnp, np], ids=["compiled", "host"])
def test_trees_go_in_and_come_out(xp):
    def statistic(data):
        x, y = xp.asarray(data["pair"].x), data["pair"].y
        return {"z": Pair(x.mean(), y.mean(0)), "a": [data["other"].max()]}

    r = jb.bootstrap({"pair": Pair(A, np.c_[A, A**2]), "other": A}, statistic, key=0, n_resamples=500)
    assert r.labels == ("z[x]", "z[y, 0]", "z[y, 1]", "a[0]")
    assert r.replicates["z"].y.shape == (500, 2)
    assert r.interval("percentile").high["a"] == [15]
    np.testing.assert_allclose(r.replicates["z"].x, r.replicates["z"].y[:, 0])


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ([], ValueError, "data is empty"),
        ({}, ValueError, "data is empty"),
        (np.zeros((5, 0)), ValueError, "no columns"),
        (pd.DataFrame({"a": []}), ValueError, "no rows"),
        (jb.Independent(A, []), ValueError, "sample 1 is empty"),
        ([1.0], ValueError, "only one row"),
        (3.0, TypeError, "must be an array"),
        (None, TypeError, "must be an array"),
        ({"a": A, "b": A[1:]}, ValueError, r"data\['a'\] has 12 rows but data\['b'\] has 11.*Independent"),
        ([[1, 2], [3]], TypeError, "ragged"),
        ([[1, 2, 3], [4, 5]], ValueError, "ragged.*Independent"),
        ([A, A], TypeError, "Independent"),
        (["a", "b"], TypeError, "holds text"),
        (pd.DataFrame({"a": A, "name": "x"}), TypeError, "column 'name' of data holds text"),
        (pl.DataFrame({"a": A, "name": ["x"] * 12}), TypeError, "column 'name' of data holds text"),
        (pl.LazyFrame({"a": A}), TypeError, "collect"),
        (pd.DataFrame(np.c_[A, A], columns=["a", "a"]), ValueError, "more than one column named 'a'"),
        (np.arange(3).astype("datetime64[D]"), TypeError, "dates"),
        (A * 1j, TypeError, "complex"),
    ],
)
def test_bad_data_is_named(data, error, message):
    with pytest.raises(error, match=message):
        jb.bootstrap(data, jb.stats.mean, key=0)
