"""The bag of little bootstraps, against closed forms."""

import jax
import numpy as np
import polars as pl
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import jboot as jb
from jboot.schemes._units import plan_of
from jboot.stream._large_counts import LargeCountsPlan
from tests.helpers import RARE, assert_within, plain_mean, uncautioned

N = 50_000
X = np.random.default_rng(0).normal(size=N)
OPTIONS = {"key": 0, "n_subsets": 5, "n_resamples": 1000}


@jb.weighted
def average(x, w):
    return w @ x / w.sum()


@pytest.fixture
def on_disk(tmp_path):
    np.save(tmp_path / "on_disk.npy", X)
    return np.load(tmp_path / "on_disk.npy", mmap_mode="r")


def little(data=X, statistic=jb.stats.mean, **options):
    return jb.stream.little_bootstraps(data, statistic, **OPTIONS | options)


@pytest.mark.parametrize("total", [20, 1000, 200_000, pytest.param(2**32 + 5, marks=pytest.mark.slow)])
def test_counts_are_multinomial(total):
    size, count = (12, 2000) if total < 2**31 else (500, 40)
    plan = LargeCountsPlan.of(plan_of(size, "data"), total).padded()
    seeds = np.random.default_rng(0).integers(2**32, size=(count, 2), dtype=np.uint32)
    with jax.enable_x64(True):
        counts = np.asarray(jax.jit(lambda own, seeds: own.draw(seeds).counts)(plan, seeds))
    assert (counts.sum(1) == total).all()
    assert not counts[:, size:].any()
    counts, law = counts[:, :size], scipy.stats.binom(total, 1 / size)
    edges = np.unique(law.ppf([0.003, 0.03, 0.2, 0.5, 0.8, 0.97, 0.997]))
    chances = np.diff(law.cdf(edges), prepend=0, append=1)
    found = np.bincount(edges.searchsorted(counts.ravel()), minlength=len(chances))
    assert scipy.stats.chisquare(found, chances * counts.size).pvalue > RARE
    deviations = (counts - law.mean()) / law.std()
    assert_within(
        (deviations[:, ::2] * deviations[:, 1::2]).mean(), -1 / (size - 1), (2 / counts.size) ** 0.5
    )


def test_a_mean_has_the_error_of_all_the_rows():
    result = little(estimate=X.mean())
    error, read = X.std() / N**0.5, 5 * N**0.7
    assert_within(result.standard_error, error, result.monte_carlo_error, error / (2 * read) ** 0.5)
    interval = result.interval()
    wanted = X.mean() + np.array([-1.96, 1.96]) * error
    assert_within(tuple(interval), wanted, interval.monte_carlo_error, 1.96 * error / (2 * read) ** 0.5)
    assert_array_equal(little(estimate=X.mean(), n_resamples=52).replicates, result.replicates[:52])
    with pytest.raises(ValueError, match="only subsets were read"):
        result.interval("bca")


@pytest.mark.slow
def test_a_median_has_its_asymptotic_error():
    result = little(statistic=np.median, n_subsets=40, subset_size=5000)
    # A subset's error rests on the 2 sqrt(n) / 2 / (n / b) spacings within a standard error of its median.
    n_spacings = 40 * N**0.5 / (N / 5000)
    error = (np.pi / 2 / N) ** 0.5
    assert result.estimate == pytest.approx(np.median(X))
    assert_within(
        result.standard_error, error, result.monte_carlo_error, error / min(n_spacings, 2 * N**0.5) ** 0.5
    )


@pytest.mark.slow
def test_a_users_statistic_sees_weights_that_add_up_to_n():
    @jb.weighted
    def totals(data, w):
        return {"weight": w.sum(), "y": w @ data["y"]}

    with uncautioned():
        result = little(pl.DataFrame({"y": X}), totals)
    assert_allclose(result.replicates["weight"], N)
    assert_allclose(result.replicates["y"], N * little().replicates, atol=1e-8)


@pytest.mark.slow
def test_only_the_subsets_are_read(tmp_path):
    class Watched(np.memmap):
        def __getitem__(self, rows):
            asked.append(rows)
            return np.asarray(super().__getitem__(rows))

    asked = []
    np.save(tmp_path / "x.npy", (X + 1000).astype(np.float32))
    result = little(np.load(tmp_path / "x.npy", mmap_mode="r").view(Watched), average)
    assert [len(set(rows)) for rows in asked] == [1947] * 5
    assert result.estimate == pytest.approx(1000 + X[np.concatenate(asked)].mean(), abs=1e-5)
    assert result.standard_error == pytest.approx(little().standard_error, 1e-4)


def test_the_estimate_is_computed_in_memory_or_in_one_pass(on_disk):
    wanted = little(estimate=X.mean())
    for result in (little(statistic=average), little(on_disk, np.mean), little(pl.Series(X))):
        assert result.estimate == pytest.approx(X.mean(), 1e-11)
        assert_allclose(tuple(result.interval()), tuple(wanted.interval()), 1e-9)


def test_results_are_in_the_library_of_the_data():
    result = little(jax.numpy.asarray(X))
    assert all(isinstance(a, jax.Array) for a in (result.estimate, result.replicates, *result.interval()))
    assert_allclose(result.standard_error, little().standard_error, 1e-5)


def test_where_the_estimate_cannot_be_had_intervals_are_refused(on_disk, tmp_path):
    result = little(on_disk, average)
    assert "std. error" in repr(result)
    jb.save(tmp_path / "result", result)
    loaded = jb.load(tmp_path / "result")
    assert repr(loaded).startswith(repr(result).split("There is no")[0])
    assert "studentize" not in repr(loaded)
    for call in (result.interval, result.test, result.summary, loaded.interval):
        with pytest.raises(ValueError, match="pass that estimate"):
            call()


def test_omitted_rows_do_not_count_towards_n():
    holed = np.where(np.arange(N) % 4, np.nan, X)
    with pytest.raises(ValueError, match="nan_policy='omit'"):
        little(holed)
    result = little(holed, nan_policy="omit", subset_size=7700)
    assert result.estimate == pytest.approx(np.nanmean(holed))
    error = np.nanstd(holed) / (N / 4) ** 0.5
    assert_within(result.standard_error, error, result.monte_carlo_error, error / (5 * 7700 / 4) ** 0.5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"statistic": plain_mean}, ValueError, "need a weighted statistic"),
        ({"subset_size": N + 1}, ValueError, "subset_size must lie"),
        ({"n_resamples": 4}, ValueError, "must not be less"),
        ({"estimate": [1, 2]}, ValueError, "shaped like"),
        ({"data": "rows.npy"}, TypeError, "mmap_mode"),
        ({"data": (X, X[:5])}, ValueError, "same number of rows"),
        ({"data": X[:1]}, ValueError, "between 2 and"),
        ({"data": jb.Independent(X, X)}, TypeError, "one sample"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        little(**options)
