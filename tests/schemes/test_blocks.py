import jax
import numpy as np
import pytest

import jboot as jb
from jboot.schemes import CircularBlock, DisjointBlock, MovingBlock, StationaryBlock
from tests.helpers import MEANS, A, assert_share, assert_within, uncautioned


@pytest.mark.parametrize(
    ("kind", "variance"), [(DisjointBlock, 5.541667), (MovingBlock, 4.171111), (CircularBlock, 3.648148)]
)
def test_the_variance_of_a_mean(kind, variance):
    r = jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=20_000, scheme=kind(3))
    assert_within(r.standard_error, variance**0.5, r.monte_carlo_error)


def mean_and_autocorrelation(x):
    z = x - x.mean()
    return {"mean": x.mean(), "acf1": z[1:] @ z[:-1] / (z @ z)}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ln_lynx", "lakehuron"])
@pytest.mark.parametrize("kind", [CircularBlock, MovingBlock, StationaryBlock])
def test_against_tsboot(name, kind, reference):
    x = np.log(reference.table("lynx")["lynx"]) if name == "ln_lynx" else reference.table(name)["level"]
    case = reference.expected("tsboot_mc")[name][kind.__name__.removesuffix("Block").lower()]
    r = jb.bootstrap(
        x, mean_and_autocorrelation, key=0, n_resamples=20_000, scheme=kind(case["block_length"])
    )
    for label, expected in case["stats"].items():
        assert r.estimate[label] == pytest.approx(expected["t0"])
        assert_within(
            r.standard_error[label], expected["se"], expected["se_mcse"], r.monte_carlo_error[label]
        )
        assert_within(r.bias[label], expected["bias"], expected["bias_mcse"], expected["se"] / 20_000**0.5)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [CircularBlock(5), StationaryBlock(3)], ids=["fixed", "stationary"])
def test_every_engine_sees_the_same_blocks_with_the_last_cut_short(scheme):
    x = np.c_[A, A**2]
    runs = [jb.bootstrap(x, f, key=0, n_resamples=30, scheme=scheme) for f in MEANS.values()]
    for r in runs:
        np.testing.assert_allclose(r.replicates, runs[0].weights(slice(None)) @ x / 12)


def test_stationary_blocks_end_by_chance_and_keep_rows_whole():
    rows = np.arange(50.0)
    r = jb.bootstrap((rows, -rows), lambda d: d, key=0, n_resamples=500, scheme=StationaryBlock(2.5))
    first, second = r.replicates
    assert (first == -second).all()
    assert_share((np.diff(first) % 50 != 1).sum(), 500 * 49, 0.4 * 49 / 50)


@pytest.mark.slow
@pytest.mark.parametrize("odd", [1e30, np.inf])
def test_an_outlier_spoils_only_the_resamples_that_hold_it(odd):
    with uncautioned():
        r = jb.bootstrap(
            np.append(odd, A[1:]), jb.stats.mean, key=0, n_resamples=30, scheme=StationaryBlock(3)
        )
    w = r.weights(slice(None))
    np.testing.assert_allclose(r.replicates[w[:, 0] == 0], w[w[:, 0] == 0] @ A / 12)


@pytest.mark.slow
def test_studentizing_uses_the_order_drawn():
    def newey_west(x):
        z = x - x.mean()
        return z @ z + 2 * sum((1 - lag / 3) * z[lag:] @ z[:-lag] for lag in (1, 2))

    r = jb.bootstrap(A + np.sin(A), jb.stats.mean, key=0, n_resamples=199, scheme=MovingBlock(3))
    np.testing.assert_allclose(tuple(r.interval()), tuple(r.interval(variance=newey_west)))
    for refused, message in [
        (lambda: r.interval("bca"), "independent rows"),
        (lambda: r.interval(n_inner=10), "resamples each resample"),
        (r.calibrate, "resamples each resample"),
        (r.jackknife_after_bootstrap, "independent rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            refused()


@pytest.mark.slow
def test_the_gradient_of_a_standard_error(x64):
    def error(x):
        return jb.bootstrap(x, jb.stats.mean, key=0, n_resamples=99, scheme=MovingBlock(5)).standard_error

    value, slopes = jax.jit(jax.value_and_grad(error))(A)
    np.testing.assert_allclose(
        [slopes @ A, slopes.sum()], [value, 0], atol=1e-12
    )  # it scales, and ignores shifts


@pytest.mark.parametrize("kind", [DisjointBlock, MovingBlock, CircularBlock, StationaryBlock])
def test_bad_lengths(kind):
    with pytest.raises(ValueError, match="block length 10 is too long for the 6 rows"):
        jb.bootstrap(A[:6], jb.stats.mean, scheme=kind(10))
    with pytest.raises(ValueError, match="zero variance"):
        jb.bootstrap(np.ones(30), jb.stats.mean, scheme=kind())
    with pytest.raises(ValueError, match="block length must be"):
        kind(0)


@pytest.mark.slow
def test_the_default_interval_never_needs_nesting(rng):
    x = rng.normal(size=(40, 3))
    for statistic, method in [(jb.stats.correlation, "studentized"), (jb.stats.median, "basic")]:
        found = jb.bootstrap(x, statistic, key=0, n_resamples=99, scheme=CircularBlock(3)).interval()
        assert found.method == method
        assert np.isfinite(tuple(found)).all()


def test_a_gap_in_a_series_is_not_closed_silently():
    with pytest.warns(jb.ResamplingWarning, match="joined across 1 gaps"):
        jb.bootstrap(np.insert(A, [0, 5], np.nan), jb.stats.mean, scheme=CircularBlock(3), nan_policy="omit")


def test_the_length_is_chosen_if_left_out(reference):
    r = jb.bootstrap(reference.table("lakehuron")["level"], jb.stats.mean, key=0, scheme=CircularBlock())
    assert "(length 13)" in repr(r.summary("basic"))
