import jax
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import optimize, signal
from statsmodels.tsa.ar_model import AutoReg

import jboot as jb
from jboot.timeseries import arma, autoregression
from tests.helpers import assert_within

NOISE = np.random.default_rng(0).normal(size=400)
SERIES = 1000 + signal.lfilter([1], [1, -0.9, 0.4], NOISE)


@pytest.mark.slow
def test_an_autoregression_against_statsmodels():
    fit, theirs = autoregression(SERIES, 2), AutoReg(SERIES, 2).fit()
    np.testing.assert_allclose(np.hstack(list(fit.params.values())), theirs.params, rtol=1e-8)
    np.testing.assert_allclose(
        np.hstack(list(fit.standard_error.values())), theirs.bse * np.sqrt(398 / 395), rtol=1e-6
    )
    np.testing.assert_allclose(fit.residuals, theirs.resid, atol=1e-7)
    assert fit.labels == ("intercept", "ar[0]", "ar[1]")
    band, prediction = fit.forecast(5, key=0), theirs.get_prediction(400, 404)
    np.testing.assert_allclose(band.estimate, prediction.predicted_mean)
    # A 2.5% point of 398 residuals has a standard error of 0.13 of their spread.
    assert_within(np.c_[band.low, band.high], prediction.conf_int(), 0.14 * prediction.se_mean[:, None])
    assert band.plot().axes[0].get_xlabel() == "time"
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize(("recursive", "start"), [(True, "observed"), (True, "zeros"), (False, "observed")])
def test_a_wild_refit_by_its_definition(recursive, start):
    fit = autoregression(SERIES, 2)
    r = fit.bootstrap("wild", recursive=recursive, start=start, key=0, n_resamples=3)
    x = SERIES.copy()
    x[:2] = SERIES.mean() if start == "zeros" else x[:2]
    lags = x if recursive else SERIES
    for t, error in enumerate(fit.residuals * r.weights(2), 2):
        x[t] = fit.params["intercept"] + fit.params["ar"] @ lags[[t - 1, t - 2]] + error
    expected = np.linalg.lstsq(np.c_[np.ones(398), lags[1:-1], lags[:-2]], x[2:])[0]
    np.testing.assert_allclose(
        np.append(r.replicates["intercept"][2], r.replicates["ar"][2]), expected, rtol=1e-7
    )


@pytest.mark.slow
def test_only_the_wild_schemes_allow_for_changing_variance(rng):
    series = signal.lfilter([1], [1, -0.5], rng.normal(size=(200, 400)) * np.repeat([1, 4], [300, 100]))
    fits = [autoregression(x, intercept=False) for x in series]
    for scheme, recursive, expected in [
        ("residual", True, 0.043),
        ("wild", False, 0.073),
        ("wild", True, 0.073),
    ]:
        runs = [
            fit.bootstrap(scheme, recursive=recursive, key=i, n_resamples=50) for i, fit in enumerate(fits)
        ]
        assert np.mean([r.standard_error["ar"] for r in runs]) == pytest.approx(expected, rel=0.1)
    assert_within(np.std([fit.params["ar"] for fit in fits]), 0.0735, 0.0735 / 400**0.5)


@pytest.mark.slow
def test_an_arma_fit_and_its_bootstrap():
    x = 5 + signal.lfilter([1, 0.4], [1, -0.6], NOISE)

    def residuals(p):
        return signal.lfilter([1], [1, p[2]], x[1:] - p[0] - p[1] * x[:-1])

    fit, best = arma(x, (1, 1)), optimize.least_squares(residuals, [0, 0, 0], xtol=1e-14, ftol=1e-14).x
    np.testing.assert_allclose(np.hstack(list(fit.params.values())), best, rtol=1e-5)
    first = best[0] + best[1] * x[-1] + best[2] * residuals(best)[-1]
    band = fit.forecast(2, key=0, n_resamples=999)
    np.testing.assert_allclose(band.estimate, [first, best[0] + best[1] * first], rtol=1e-5)
    assert_within((band.high - band.low) / 3.92, [1, 2**0.5], 0.06)
    r = fit.bootstrap(key=0, n_resamples=999)
    for name in ("ar", "ma"):  # the classical errors are right only to terms in 1 / sqrt(n)
        assert_within(r.standard_error[name] / fit.standard_error[name], 1, 2000**-0.5, 0.02)
    with pytest.raises(ValueError, match="a moving average has none"):
        fit.bootstrap("wild", recursive=False)


@pytest.mark.slow
def test_intervals_are_studentized():
    r = autoregression(SERIES, 2).bootstrap(key=0, n_resamples=999)
    assert "Recursive residual bootstrap of 398 rows" in repr(r)
    assert r.interval().method == "studentized"
    with pytest.raises(ValueError, match="not valid"):
        r.interval("bca")
    with pytest.raises(ValueError, match="pass recursive=False"):
        autoregression(SERIES, 2).bootstrap(jb.regression.Wild(clusters=np.arange(400) // 10))
    steps = autoregression(SERIES, 2).bootstrap(
        key=0, n_resamples=99, statistic=lambda p: (20 * p["ar"][0]).round()
    )
    assert steps.interval().method == "basic"


@pytest.mark.slow
def test_the_gradient_of_a_standard_error(x64):
    def error(x):
        return autoregression(x).bootstrap(key=0, n_resamples=20).standard_error["ar"][0]

    x, step = SERIES[:30] - 1000, 1e-6 * NOISE[100:130]
    slope = jax.jit(lambda x: jax.jvp(error, (x,), (step,))[1])(x)
    np.testing.assert_allclose(slope, (error(x + step) - error(x - step)) / 2, rtol=1e-5)


@pytest.mark.parametrize(
    ("x", "order", "message"),
    [
        (np.ones(20), (1, 0), "zero variance"),
        ([1.0, np.nan, 3, 2, 5], (1, 0), "cannot skip rows"),
        (NOISE[:5], (2, 0), "at least 6 values"),
        (NOISE.reshape(-1, 2), (1, 0), "one column"),
        (NOISE, (0, 0), "from 1 to 100"),
    ],
)
def test_bad_series(x, order, message):
    with pytest.raises(ValueError, match=message):
        arma(x, order)


def test_an_explosive_fit_warns():
    with pytest.warns(jb.ResamplingWarning, match="not stationary"):
        autoregression(1.02 ** np.arange(400) + NOISE, 2)
