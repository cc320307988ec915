"""Whatever the route, each replicate and each failure is what the function gives on that resample."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jboot as jb
from jboot._engine import gateway
from tests._engine.idioms import OF_ARRAYS, OF_FRAMES
from tests.helpers import resampled_rows

N = 49  # 49 * (1 / 49) is under 1, so a compiled mean of whole numbers misses its ties
_random = np.random.default_rng(0)
DATA = {
    "continuous": _random.lognormal(size=N),
    "tied": _random.permutation(np.repeat([0.0, 1, 2], [16, 17, 16])),
    "integer": _random.permutation(np.repeat([0, 1, 2, 5], [20, 16, 11, 2])),
    "nearly constant": _random.permutation(np.repeat([0.0, 1, 2], [2, 46, 1])),
}
RESAMPLE_ERRORS = ArithmeticError, LookupError, RuntimeError, ValueError


def flat(value):
    leaves = value.values() if isinstance(value, dict) else [value]
    return np.concatenate([np.asarray(leaf, float).ravel() for leaf in leaves])


def assert_means_what_it_says(statistic, data, take, count):
    with warnings.catch_warnings(action="ignore"), jax.numpy_dtype_promotion("standard"):
        try:
            estimate = flat(statistic(data.copy()))
        except RESAMPLE_ERRORS as error:
            with pytest.raises(type(error)):
                jb.bootstrap(data, statistic, key=0, n_resamples=count)
            return None
        r = jb.bootstrap(data, statistic, key=0, n_resamples=count)
        expected, status = np.full((count, len(estimate)), np.nan), np.full(count, jb.Status.RAISED)
        for number, rows in enumerate(resampled_rows(len(data), count)):
            try:
                expected[number] = flat(statistic(take(rows)))
            except RESAMPLE_ERRORS:
                continue
            status[number] = jb.Status.OK if np.isfinite(expected[number]).all() else jb.Status.NOT_FINITE
    np.testing.assert_array_equal(flat(r.estimate), estimate)
    np.testing.assert_array_equal(r.status, status)
    found = np.column_stack(
        jax.tree.leaves([*r.replicates.values()] if type(r.replicates) is dict else r.replicates)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-11)
    return r.engine


@pytest.mark.parametrize("statistic", OF_ARRAYS.values(), ids=OF_ARRAYS)
def test_a_small_job(statistic, compilations):
    for x in DATA.values():
        assert assert_means_what_it_says(statistic, x, x.take, 60) in ("host", None)
    assert not compilations


QUICK = {"count above the mean", "index from a count", "slope", "written through a view", "sorted in place"}


@pytest.mark.parametrize(
    "statistic",
    [
        pytest.param(f, id=name, marks=() if name in QUICK else pytest.mark.slow)
        for name, f in OF_ARRAYS.items()
    ],
)
def test_a_large_job(statistic, monkeypatch):
    """The bar for a large job is lowered, but most replicates are still beyond the audit's sight."""
    monkeypatch.setattr(gateway, "_LARGE_JOB", 0)
    for x in DATA.values():
        assert_means_what_it_says(statistic, x, x.take, 700)


@pytest.mark.parametrize(
    ("name", "engine"), [("mean deviation", "compiled"), ("count above the mean", "host")]
)
def test_a_job_that_is_large_by_the_real_bar(name, engine):
    x = DATA["tied"]
    assert assert_means_what_it_says(OF_ARRAYS[name], x, x.take, 30_000) == engine


@pytest.mark.parametrize("statistic", OF_FRAMES.values(), ids=OF_FRAMES)
@pytest.mark.parametrize("bar", [gateway._LARGE_JOB, 0], ids=["small", "large"])
def test_a_frame(statistic, bar, monkeypatch, compilations):
    monkeypatch.setattr(gateway, "_LARGE_JOB", bar)
    years = np.arange(1975, 1975 + N)
    for x in DATA.values():
        frame = pd.DataFrame({"x": x, "year": years, "g": np.where(years % 3, "a", "b")}, index=years)
        assert assert_means_what_it_says(statistic, frame, frame.take, 12) == "host"
    assert not compilations
