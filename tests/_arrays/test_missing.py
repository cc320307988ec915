import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import jboot as jb
from tests.helpers import MEANS, A, tensor

WITH_NONE = [*A[:2], None, *A[2:]]
WITH_NAN = np.array(WITH_NONE, float)
GAPPED = {
    "NaN": WITH_NAN,
    "None": WITH_NONE,
    "masked": np.ma.masked_equal(np.nan_to_num(WITH_NAN, nan=99).astype(int), 99),
    "pandas NA": pd.Series(WITH_NONE, dtype="Int64"),
    "Polars null": pl.Series(WITH_NONE).cast(pl.Int32),
    "Polars NaN": pl.Series(WITH_NAN),
}


@pytest.fixture(params=[*GAPPED, "torch"])
def data(request):
    return tensor(WITH_NAN) if request.param == "torch" else GAPPED[request.param]


def run(data, statistic=jb.stats.mean, **options):
    return jb.bootstrap(data, statistic, key=0, n_resamples=400, **options)


def test_raise_is_the_default(data):
    with pytest.raises(ValueError, match=r"missing value .* first in row 2.*nan_policy='omit'"):
        run(data)


@pytest.mark.parametrize("form", ["built-in", "host"])
def test_omit_equals_the_complete_rows_and_says_so(data, form):
    r = run(data, MEANS[form], nan_policy="omit")
    np.testing.assert_allclose(r.replicates, run(A).replicates)
    assert r.n_omitted == 1
    assert "omitted for missing values: 1" in repr(r)


def test_propagate_gives_nan(data):
    with pytest.warns(jb.ResamplingWarning, match="not finite on the sample itself"):
        r = run(data, nan_policy="propagate")
    assert all(np.isnan(float(value)) for value in (r.estimate, r.standard_error, *r.interval()))


def test_propagate_lets_a_statistic_deal_with_nan():
    r = run(WITH_NAN, np.nanmean, nan_policy="propagate")
    assert (r.estimate, r.n_failed) == (7, 0)


def test_a_nan_in_one_column_leaves_the_others_sound():
    other = np.arange(13.0) ** 2
    with pytest.warns(jb.ResamplingWarning):
        r = run(np.c_[WITH_NAN, other], nan_policy="propagate")
    assert r.interval().low[1] == pytest.approx(run(other).interval().low)


def test_omit_drops_whole_rows_with_their_labels():
    frame = pd.DataFrame({"a": WITH_NAN, "b": np.arange(13.0), "g": [*"xyxyxyxyxyxy", None]})
    scheme = jb.schemes.IID(strata="g")
    found = run(frame, scheme=scheme, nan_policy="omit")
    np.testing.assert_array_equal(found.replicates, run(frame.dropna(), scheme=scheme).replicates)


def test_omit_is_refused_where_it_cannot_work():
    with pytest.raises(ValueError, match="every row has a missing value"):
        run([np.nan, np.nan], nan_policy="omit")
    with pytest.raises(ValueError, match="under jit"):
        jax.jit(lambda x: run(x, nan_policy="omit"))(A)


@pytest.mark.parametrize("frame", [pa.table, pl.DataFrame])
def test_large_ids_with_nulls_stay_apart(frame):
    data = frame({"id": [2**60, 2**60 + 1, 2**60 + 2, None], "y": [1.0, 2.0, 6.0, 9.0]})
    r = jb.bootstrap(data, jb.stats.mean, key=0, scheme=jb.schemes.IID(clusters="id"), nan_policy="omit")
    assert (r.estimate.item(), r.n_omitted) == (3, 1)
    assert "in 3 clusters" in repr(r)


def test_numpys_variable_width_text_serves_as_labels():
    labels = np.array(["a", "a", "bb", "bb"], np.dtypes.StringDType())
    r = jb.bootstrap([1.0, 1.0, 5.0, 7.0], jb.stats.mean, key=0, scheme=jb.schemes.IID(strata=labels))
    assert set(r.replicates) == {3, 3.5, 4}


def test_a_list_of_text_keeps_its_nans_and_numbers():
    data = {"y": [1.0, 2, 3, 5, 8, 9, 4], "f": ["1", "1", 1, 1, "b", "b", np.nan]}
    r = jb.bootstrap(data, jb.stats.mean, key=0, scheme=jb.schemes.IID(strata="f"), nan_policy="omit")
    assert "6 rows in 3 strata" in repr(r)
    data["f"][2:4] = "c", "c"
    assert jb.regression.linear("y ~ f", data, nan_policy="omit").labels == ("Intercept", "f[T.b]", "f[T.c]")
