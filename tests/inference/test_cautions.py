"""Degenerate data and failed replicates."""

import numpy as np
import pytest

import jboot as jb
from tests.helpers import MEANS, METHODS, A, assert_share


@pytest.mark.slow
@pytest.mark.parametrize("statistic", MEANS.values(), ids=MEANS)
@pytest.mark.parametrize("data", [[7.0] * 8, [0] * 20, [0.1] * 7])
def test_constant_data_give_a_point_and_a_warning(data, statistic):
    with pytest.warns(jb.ResamplingWarning, match="shows nothing.*does not mean certainty") as caught:
        r = jb.bootstrap(np.array(data, float), statistic, key=0, n_resamples=99)
    assert len(caught) == 1
    for method in METHODS:
        assert tuple(r.interval(method)) == pytest.approx((data[0], data[0]), abs=1e-15), method


@pytest.mark.parametrize("statistic", [jb.stats.median, lambda x: np.median(x)], ids=["built-in", "host"])
def test_bca_of_a_median_among_ties(statistic):
    r = jb.bootstrap([1, 2, 3, 3, 3, 3, 3, 4, 5], statistic, key=0)
    assert (*r.interval("bca"), r.acceleration) == (2, 4, 0)


@pytest.mark.parametrize(("method", "needed"), [("percentile", 199), ("bca", 199), ("symmetric", 99)])
def test_too_few_resamples_name_the_number_needed(method, needed):
    with pytest.warns(jb.ResamplingWarning, match=f"at least {needed} are needed"):
        jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=19).interval(method, 0.99)


def test_just_enough_resamples_draw_no_warning():
    r = jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=199)
    assert tuple(r.interval("percentile", 0.99)) == (r.replicates.min(), r.replicates.max())


@jb.weighted
def weighted_contrast(data, w):
    treated = w * data["treated"].astype(w.dtype)
    return treated @ data["y"] / treated.sum() - (w - treated) @ data["y"] / (w - treated).sum()


def host_contrast(data):
    return data["y"][data["treated"]].mean() - data["y"][~data["treated"]].mean()


@pytest.mark.slow
@pytest.mark.parametrize("statistic", [weighted_contrast, host_contrast])
def test_an_absent_group_is_counted_and_strata_are_suggested(statistic):
    data = {"y": A[:10], "treated": np.arange(10) % 5 == 0}
    with pytest.warns(jb.ResamplingWarning, match="strata") as caught:
        r = jb.bootstrap(data, statistic, key=0)
    assert len(caught) == 1
    assert_share(r.n_failed, 9999, 0.8**10 + 0.2**10)
    sound = r.replicates[r.status == jb.Status.OK]
    assert r.standard_error == pytest.approx(sound.std(ddof=1))
    assert np.isfinite(tuple(r.interval())).all()
    assert f"{r.n_failed:,} of 9,999" in repr(r)
    assert jb.bootstrap(data, statistic, key=0, scheme=jb.schemes.IID(strata="treated")).n_failed == 0


@pytest.mark.parametrize("variance", [None, "bootstrap", lambda x: x.var() / 5])
def test_zero_standard_errors_give_an_infinite_limit(variance):
    r = jb.bootstrap([0.0, 0, 0, 0, 1], jb.stats.mean, key=0)
    with pytest.warns(jb.ResamplingWarning, match="standard error is zero") as caught:
        low, high = r.interval("studentized", variance=variance)
    assert np.isfinite(low)
    assert high == np.inf
    assert_share(int(str(caught[0].message).split()[6].replace(",", "")), 9999, 0.8**5 + 0.2**5)


def test_a_maximum_has_no_replicate_above_it():
    r = jb.bootstrap(A, lambda x: x.max(), key=0)
    assert r.interval("percentile").high == 15
    assert r.bias < 0


def test_replicates_all_on_one_side_are_reported():
    r = jb.bootstrap(np.arange(30.0), lambda x: len(set(x.tolist())), key=0, n_resamples=99)
    with pytest.warns(jb.ResamplingWarning, match="on one side"):
        assert np.isfinite(tuple(r.interval("bc"))).all()


def test_one_resample_has_no_standard_error():
    assert np.isnan(jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=1).standard_error)
