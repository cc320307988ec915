import io

import jax
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import jboot as jb
from jboot.regression import linear
from tests.helpers import assert_within
from tests.regression.cases import GROWTH, growth_fit, survival_fit

LINE = np.c_[np.ones(15), np.arange(15.0)]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "expected"), [("basic", 0.923), ("studentized", 0.942)])
def test_the_coverage_of_prediction_intervals(method, expected, rng, x64):
    def covers(y, key):
        low, high = linear(LINE, y[:15]).prediction_interval(
            [[1, 16]], method=method, key=key, n_resamples=999
        )
        return (low <= y[15]) & (y[15] <= high)

    samples = rng.normal(size=(5000, 16)), jax.random.split(jax.random.key(0), 5000)
    covered = jax.jit(lambda: jax.lax.map(lambda pair: covers(*pair), samples))()
    assert np.mean(np.asarray(covered)) == pytest.approx(expected, abs=0.02)


def test_prediction_limits_follow_the_skewness_of_the_errors(rng):
    x = np.c_[np.ones(4000), rng.normal(size=4000)]
    fit = linear(x, rng.exponential(size=4000))
    band = fit.prediction_interval([[1, 0]], 0.5, key=0)
    p = np.array([[0.25], [0.75]])
    errors = np.sqrt(p * (1 - p) * (1 / 4000 + 1 / 9999)) / (1 - p)
    assert_within(tuple(band), stats.expon.ppf(p), errors)


@pytest.mark.slow
def test_normal_errors_give_the_bands_of_student_and_of_working_and_hotelling():
    fit, angles = survival_fit(), np.linspace(-1.56, 1.56, 101)
    x = np.c_[np.ones(101), 620 + 416 * np.tan(angles)]  # nearly every direction that a line can take
    errors = np.sqrt(((x @ fit.covariance) * x).sum(1))
    laws = {False: (stats.f(1, 12), 1), True: (stats.f(2, 12), 2)}
    for simultaneous, (law, size) in laws.items():
        band = fit.confidence_band(
            x, simultaneous=simultaneous, scheme="parametric", key=0, n_resamples=40_000
        )
        np.testing.assert_allclose((band.low + band.high) / 2, fit.predict(x))
        squares = ((band.high - band.estimate) / errors) ** 2
        assert_within(law.cdf(squares / size), 0.95, np.sqrt(0.95 * 0.05 / 40_000))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["residual", "wild"])
def test_the_bands_of_a_nonlinear_fit_nest(scheme):
    fit, x = growth_fit(), np.linspace(2, 17, 9)
    pointwise, whole = (fit.confidence_band(x, simultaneous=s, scheme=scheme, key=0) for s in (False, True))
    assert (np.diff([whole.low, pointwise.low, fit.predict(x), pointwise.high, whole.high], axis=0) > 0).all()
    if scheme == "residual":
        assert (fit.prediction_interval(x, key=0).high > pointwise.high).all()


@pytest.mark.slow
def test_the_plot_shows_the_data_the_curve_and_the_band():
    name = r"$\frac{$"
    fit = linear({"one": np.ones(10), name: GROWTH["x"]}, GROWTH["y"])
    band = fit.confidence_band({name: [9.0, 3.0, 16.0], "one": np.ones(3)}, key=0)
    figure = band.plot()
    figure.savefig(io.BytesIO())
    [axes] = figure.axes
    assert axes.get_xlabel() == name
    np.testing.assert_allclose(axes.lines[0].get_xydata(), np.c_[[3, 9, 16], band.estimate[[1, 0, 2]]])
    np.testing.assert_allclose(axes.lines[1].get_xydata(), np.c_[GROWTH["x"], GROWTH["y"]])
    assert set(axes.collections[0].get_paths()[0].vertices[:, 1]) == {*band.low, *band.high}
    pyplot.close(figure)


def test_too_few_resamples_are_reported():
    with pytest.warns(jb.ResamplingWarning, match="at least 199 are needed"):
        survival_fit().prediction_interval([[1, 500]], 0.99, key=0, n_resamples=19)
