"""The natural first guess works, or its error leads to what does."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jboot as jb
from tests.helpers import A, resampled_rows

GAP = jb.stats.difference(jb.stats.mean)
FRAME = pd.DataFrame({"y": A, "firm": np.arange(12) // 3, "year": np.arange(12) % 3})


@pytest.fixture(scope="module")
def r():
    return jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=999)


def test_a_number_in_first_place_is_the_level(r):
    assert tuple(r.interval(0.9)) == tuple(r.interval("bca", 0.9))
    assert tuple(r.interval(0.9, "basic")) == tuple(r.interval("basic", 0.9))
    assert "90% BCa" in repr(r.summary(0.9))
    with pytest.raises(ValueError, match=r"for 90%, pass 0\.9"):
        r.interval(90)
    with pytest.raises(TypeError, match="two levels"):
        r.interval(0.9, 0.8)


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("seed", "key=0"),
        ("rng", "key=0"),
        ("random_state", "key=0"),
        ("strata", r"scheme=jb.schemes.IID\(strata="),
        ("clusters", r"scheme=jb.schemes.IID\(clusters="),
        ("confidence_level", r"r.interval\(level="),
        ("R", "n_resamples="),
        ("n_resample", "did you mean 'n_resamples'"),
        ("nonsense", "its arguments are .*key"),
    ],
)
def test_a_keyword_from_elsewhere_leads_to_jboots(keyword, advice):
    with pytest.raises(TypeError, match=f"unexpected keyword argument '{keyword}'; .*{advice}"):
        jb.bootstrap(A, jb.stats.mean, **{keyword: 1})
    with pytest.raises(TypeError, match=advice):
        jb.regression.linear(np.ones((12, 1)), A).bootstrap(**{keyword: 1})


@pytest.mark.parametrize("method", ["interval", "summary", "plot", "calibrate"])
def test_scipys_name_for_the_level_leads_to_jboots(r, method):
    with pytest.raises(TypeError, match=r"pass level=0\.95"):
        getattr(r, method)(confidence_level=0.9)


def test_the_jackknife_takes_clusters():
    by_clusters, by_groups = (
        jb.jackknife(FRAME[["y", "firm"]], jb.stats.mean, **{k: "firm"}) for k in ("clusters", "groups")
    )
    np.testing.assert_array_equal(by_clusters.standard_error, by_groups.standard_error)
    assert by_clusters.degrees_of_freedom == 3


def test_standardize_has_both_spellings(rng):
    samples = jb.Independent(rng.normal(size=(5, 2)) * [1, 50] + [2, 0], rng.normal(size=(5, 2)) * [1, 50])
    spellings = [{"standardize": False}, {"standardise": False}, {}]
    american, british, default = (
        jb.permutation_test(samples, GAP, **own).adjusted_pvalue for own in spellings
    )
    np.testing.assert_array_equal(american, british)
    assert american[0] > default[0]


@pytest.mark.parametrize("pair", [("firm", "year"), ["firm", "year"], (FRAME.firm, FRAME.year.to_numpy())])
def test_two_way_clusters_lead_to_what_works(pair):
    with pytest.raises(ValueError, match=r"list\(zip\(a, b\)\).*robust_standard_error"):
        jb.bootstrap(FRAME, jb.stats.mean, scheme=jb.schemes.IID(clusters=pair))
    with pytest.raises(ValueError, match="robust_standard_error"):
        jb.regression.linear("y ~ 1", FRAME).bootstrap(jb.schemes.IID(clusters=pair))
    cells = list(zip(FRAME.firm, FRAME.year // 2, strict=True))
    assert jb.jackknife(A, jb.stats.mean, clusters=cells).degrees_of_freedom == 7


def test_clusters_may_name_a_level_of_the_index():
    indexed = FRAME.set_index(["firm", "year"]).y
    found = jb.jackknife(indexed, jb.stats.mean, clusters="firm").standard_error
    assert found == pytest.approx(FRAME.groupby("firm").y.mean().sem())


@pytest.mark.parametrize("grouped", [FRAME.groupby("firm"), FRAME.groupby("firm").y])
def test_a_groupby_leads_to_strata_clusters_or_samples(grouped):
    with pytest.raises(TypeError, match=r"GroupBy.*strata=.*clusters=.*jb.Independent"):
        jb.bootstrap(grouped, jb.stats.mean)


def test_the_ratio_of_independent_arms_is_that_of_their_means():
    arms = jb.Independent(A, A[:7] + 1)
    r = jb.bootstrap(arms, jb.stats.ratio, key=0, n_resamples=50)
    first, second = r.weights(slice(None))
    assert r.estimate == pytest.approx(A.mean() / (A[:7].mean() + 1))
    np.testing.assert_allclose(r.replicates, first @ A / 12 / (second @ (A[:7] + 1) / 7))
    plain = jb.bootstrap(arms, lambda d: d[0].mean() / d[1].mean(), key=0, n_resamples=50)
    assert r.acceleration == pytest.approx(plain.acceleration)
    with pytest.raises(ValueError, match=r"difference\(jb.stats.ratio\)"):
        jb.bootstrap(jb.Independent((A, A), (A, A)), jb.stats.ratio)


def test_the_default_interval_falls_back_as_the_printed_one_does():
    r = jb.bootstrap(A, lambda x: jnp.sort(x) @ np.arange(12.0), key=0, n_resamples=199)
    assert "95% percentile" in repr(r)
    with pytest.warns(jb.ResamplingWarning, match="BCa is not available.*percentile method instead"):
        interval = r.interval()
    expected = np.sort(np.sort(A[resampled_rows(12, 199)]) @ np.arange(12.0))[[4, 194]]
    assert (interval.method, *interval) == ("percentile", *expected)


def test_a_pvalue_at_its_floor_prints_as_a_bound(r):
    apart = jb.Independent(A + 100, A)
    assert "pvalue<=0.002," in repr(jb.permutation_test(apart, GAP, key=0, n_resamples=999))
    assert "pvalue<=0.001," in repr(
        jb.permutation_test(apart, GAP, key=0, n_resamples=999, alternative="greater")
    )
    assert "pvalue<=0.002," in repr(r.test(-50, method="percentile"))
    assert "pvalue<=0.001," in repr(r.test(-50, method="symmetric"))
    assert "pvalue=0.1," in repr(jb.permutation_test(jb.Independent(A[:3] + 100, A[:3]), GAP))
    assert "pvalue=" in repr(r.test(6))
    assert all("pvalue<=" in repr(r.test(value)) for value in (-50, 50))
    both = jb.permutation_test(jb.Independent(np.c_[A + 100, A], np.c_[A, A]), GAP, key=0, n_resamples=999)
    assert "0.002 is only an upper bound" in repr(both)


def test_a_fits_statistic_that_asks_by_name_is_told_the_order():
    fit = jb.regression.linear({"one": np.ones(12), "year": FRAME.year}, A)
    with pytest.raises(IndexError, match=r"in the order \('one', 'year'\)"):
        fit.bootstrap(statistic=lambda b: b["year"])


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: jb.regression.linear("y ~ firm", data=FRAME), "the formula and then the frame"),
        (lambda: jb.mixed.fit("y ~ (1 | firm)", FRAME, REML=False), "pass reml="),
        (lambda: jb.regression.nonlinear(np.add, A, A, p0=1.0), "pass start="),
        (lambda: jb.regression.linear("y ~ 1", FRAME).jackknife(clusters="firm"), "robust_standard_error"),
        (lambda: jb.bootstrap(A, lambda d, i: d[i].mean()), "as in R's boot"),
    ],
)
def test_habits_from_r_lead_to_what_works(call, advice):
    with pytest.raises(TypeError, match=advice):
        call()
