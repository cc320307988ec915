import numpy as np
import pytest
from scipy import signal

import jboot as jb
from jboot import timeseries


@pytest.mark.parametrize("name", ["lynx", "ln_lynx", "lakehuron"])
def test_block_lengths_against_arch(name, reference):
    x = reference.table("lakehuron")["level"] if name == "lakehuron" else reference.table("lynx")["lynx"]
    found, expected = (
        timeseries.block_length(np.log(x) if name == "ln_lynx" else x),
        reference.expected("block_length")[name],
    )
    np.testing.assert_allclose(
        [found.stationary, found.circular], [expected["stationary"], expected["circular"]]
    )


def test_the_plug_in_rule_for_each_column(rng):
    x = signal.lfilter([1], [1, -0.5], rng.normal(size=(2, 500))).T
    z = x - x.mean(0)
    rho = (z[1:] * z[:-1]).sum(0) / (z * z).sum(0)
    found = timeseries.block_length(x, "ar1")
    np.testing.assert_allclose(
        [found.moving, found.disjoint], np.cbrt(np.outer([6, 4], rho**2 * 500 / (1 - rho**2) ** 2))
    )


@pytest.mark.parametrize(
    ("x", "message"),
    [(np.full(50, 0.1), "zero variance"), ([1, 2, 3], "at least 11"), ([np.nan] * 20, "finite")],
)
def test_bad_series(x, message):
    with pytest.raises(ValueError, match=message):
        timeseries.block_length(x)


def test_the_variance_inflation():
    assert timeseries.variance_inflation(0.5 ** np.arange(1, 999), 200) == pytest.approx(2.98, abs=1e-9)


def test_lagged_rows_let_a_weighted_statistic_see_the_past(rng):
    x = rng.normal(size=30)
    assert jb.stats.correlation(timeseries.lagged(x)) == pytest.approx(np.corrcoef(x[1:], x[:-1])[0, 1])
    assert timeseries.lagged({"a": [1, 2, 3], "b": [4, 5, 6]}, 2).tolist() == [[3, 6, 2, 5, 1, 4]]
