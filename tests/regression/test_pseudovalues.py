import numpy as np
import pytest

import jboot as jb
from jboot.regression import linear, nonlinear
from tests.regression.cases import GROWTH, growth_fit, least_squares, panel


@pytest.mark.parametrize("method", ["exact", "linearized", "linearised", "chambers"])
def test_the_linear_growth_row(method):
    found = linear("log(y) ~ x", GROWTH).jackknife(method)
    assert found.corrected == pytest.approx([1.231065, 0.205639], abs=2e-6)
    assert found.standard_error == pytest.approx([0.393779, 0.035173], abs=2e-6)


@pytest.mark.parametrize(
    ("method", "trim", "corrected", "error"),
    [
        ("exact", 0, [2.079245, 0.137216], [0.211176, 0.014032]),
        ("exact", 0.1, [1.997603, 0.140320], [0.211176, 0.014032]),
        ("linearized", 0, [2.076616, 0.137115], [0.223952, 0.015285]),
        ("linearised", 0, [2.076616, 0.137115], [0.223952, 0.015285]),
        ("chambers", 0, [2.076616, 0.137115], [0.223952, 0.015285]),
        ("hinkley", 0, [2.019852, 0.142649], [0.203021, 0.012836]),
    ],
)
def test_the_nonlinear_growth_rows(method, trim, corrected, error):
    found = growth_fit().jackknife(method, trim=trim)
    assert (*found.corrected, *found.standard_error) == pytest.approx([*corrected, *error], abs=1e-5)
    np.testing.assert_allclose(found.estimate - found.bias, found.corrected)
    assert f"{corrected[1]:.4f}" in repr(found)


def test_chambers_is_one_gauss_newton_step_without_each_row():
    fit = growth_fit()
    z = np.c_[fit.fitted, fit.fitted * GROWTH["x"]]
    steps = [least_squares(np.delete(z, i, 0), np.delete(fit.residuals, i)) for i in range(10)]
    np.testing.assert_allclose(fit.jackknife("chambers").pseudovalues, fit.params - 9 * np.array(steps))


def test_weighted_pseudovalues_are_those_of_refits():
    x, y, w, *_ = panel()
    fit = linear(x, y, weights=w)
    left_out = np.array([least_squares(x, y, w * (np.arange(48) != i)) for i in range(48)])
    np.testing.assert_allclose(fit.jackknife().pseudovalues, 48 * fit.params - 47 * left_out)
    np.testing.assert_allclose(
        fit.jackknife("hinkley").standard_error, fit.robust_standard_error("HC0") * (48 / 47) ** 0.5
    )


@pytest.mark.slow
def test_a_row_that_cannot_be_left_out_is_named():
    x = np.array([0.0, 0, 0, 1])
    with pytest.raises(ValueError, match="row 3 has leverage 1"):
        linear(np.c_[np.ones(4), x], [1.0, 2, 3, 9]).jackknife()
    with pytest.warns(jb.ResamplingWarning, match="Without row 3"):
        found = nonlinear(lambda b, x: b[0] + b[1] * x, x, [1.0, 2, 3, 9], np.ones(2)).jackknife(trim=0.25)
    assert np.isnan(found.corrected).all()
