from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import jboot as jb
from jboot.regression import linear
from tests.helpers import assert_share, tensor
from tests.regression.cases import DOSE, FORMULAS, LOG_SURVIVAL, least_squares, panel, survival_fit

X, Y, W, CLUSTERS, STRATA = panel()


@pytest.mark.parametrize("case", FORMULAS)
def test_standard_errors_equal_those_of_r_sandwich(case, reference):
    expected = reference.expected("robust_se")[case]
    fit = linear(FORMULAS[case], reference.table(expected["data"].removesuffix(".csv")))
    np.testing.assert_allclose(fit.params, expected["coef"], 1e-11)
    for kind, errors in expected["se"].items():
        np.testing.assert_allclose(
            fit.standard_error if kind == "ols" else fit.robust_standard_error(kind), errors, 1e-11
        )
    for by, kinds in expected.get("cluster_se", {}).items():
        clusters = tuple(by.split("_and_")) if "_and_" in by else by
        for kind in ("CR0", "CR1"):
            np.testing.assert_allclose(fit.robust_standard_error(kind, clusters=clusters), kinds[kind], 1e-11)


def test_the_survival_table():
    assert survival_fit().params[1] == pytest.approx(-0.00591454, abs=1e-8)
    without = linear(DOSE, LOG_SURVIVAL, weights=np.arange(14) != 12)
    assert (without.params[1], without.standard_error[1]) == pytest.approx(
        (-0.00778631, 0.00058812), abs=1e-8
    )
    assert without.standard_error[1] * np.sqrt(11 / 13) == pytest.approx(0.00054099, abs=1e-8)
    fit = survival_fit()
    left_out = fit.residuals / (1 - fit.leverage)
    assert (left_out**2).mean() == pytest.approx(3.908254, abs=1e-6)
    assert np.corrcoef(LOG_SURVIVAL, LOG_SURVIVAL - left_out)[0, 1] == pytest.approx(0.747967, abs=1e-6)


@pytest.mark.slow
@given(st.integers(0, 2**32), st.integers(1, 15), st.booleans())
def test_weighted_fits_equal_statsmodels(seed, size, has_intercept):
    rng = np.random.default_rng(seed)
    x, y, w = rng.normal(1, size=(40, size)), rng.normal(size=40), rng.uniform(0.1, 3, 40)
    if has_intercept:
        x[:, rng.integers(size)] = 2.5
    fit, peer = linear(x, y, weights=w), sm.WLS(y, x, w).fit()
    np.testing.assert_allclose(fit.params, peer.params, 1e-9)
    np.testing.assert_allclose(fit.covariance, peer.cov_params(), 1e-8)
    np.testing.assert_allclose((fit.fitted, fit.residuals), (peer.fittedvalues, peer.resid), atol=1e-11)
    np.testing.assert_allclose(fit.robust_standard_error(), peer.HC3_se, 1e-9)
    clustered = sm.WLS(y, x, w).fit(cov_type="cluster", cov_kwds={"groups": np.arange(40) % 7})
    np.testing.assert_allclose(fit.robust_standard_error(clusters=np.arange(40) % 7), clustered.bse, 1e-9)


def exact_fit(x, y, w):
    """In rational arithmetic."""
    rows = np.vectorize(Fraction)(np.c_[x, y].astype(float))
    system = (rows[:, :-1].T * w.astype(int).astype(object)) @ rows
    for k in range(len(system)):
        system[k] /= system[k, k]
        for other in set(range(len(system))) - {k}:
            system[other] -= system[other, k] * system[k]
    return system[:, -1].astype(float)


@pytest.mark.parametrize(
    "columns",
    [
        lambda t: [1.7e9 + t],
        lambda t: [1.7e18 + 1e9 * t],
        lambda t: [1990 + t, (1990 + t) ** 2],
        lambda t: [1e-12 * t, 1e12 * np.sin(t)],
    ],
    ids=["seconds", "nanoseconds", "years", "scales"],
)
def test_offset_and_badly_scaled_columns_lose_no_accuracy(columns, rng):
    t = np.arange(30.0)
    x, y = np.c_[np.ones(30), *columns(t)], 1e6 + t + t**2 / 30 + rng.normal(size=30)
    fit = linear(x, y)
    np.testing.assert_allclose(fit.params, exact_fit(x, y, np.ones(30)), 1e-11)
    r = fit.bootstrap("pairs", key=0, n_resamples=3)
    np.testing.assert_allclose(r.replicates, [exact_fit(x, y, w) for w in r.weights(slice(None))], 1e-11)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (X[:, 1] - 2 * X[:, 2], "'extra' is a combination of 'a', 'b'"),
        (1e9 + X[:, 2] / 3, "'extra' is a combination of 'one', 'b'"),
        (np.full(48, 0.1), "'extra' is a combination of 'one';"),
        (np.zeros(48), "'extra' is all zeros"),
    ],
)
def test_collinear_columns_are_named(extra, message):
    with pytest.raises(ValueError, match=message):
        linear(pd.DataFrame(np.c_[X, extra], columns=["one", "a", "b", "extra"]), Y)


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 14])
def test_a_rank_deficient_resample_fails_alone(size, rng):
    x, y = np.c_[np.ones(60), np.arange(60) < 2, rng.normal(size=(60, size - 2))], rng.normal(size=60)
    with pytest.warns(jb.ResamplingWarning, match="undetermined.*strata") as caught:
        r = linear(x, y).bootstrap(key=0, n_resamples=2000)
    assert len(caught) == 1
    w = r.weights(slice(None))
    np.testing.assert_array_equal(r.status, np.where(w[:, :2].any(1), 0, jb.Status.SINGULAR))
    assert_share(r.n_failed, 2000, (58 / 60) ** 60)
    sound = np.flatnonzero(r.status == 0)[:20]
    np.testing.assert_allclose(r.replicates[sound], [least_squares(x, y, w[b]) for b in sound], atol=1e-12)


@pytest.mark.slow
def test_a_design_too_wide_for_its_products_gives_the_same_refits(monkeypatch):
    expected = linear(X, Y).bootstrap(key=0, n_resamples=50).replicates
    monkeypatch.setattr("jboot.regression._linear_model._MOST_PRODUCT_CELLS", 0)
    np.testing.assert_allclose(linear(X, Y).bootstrap(key=0, n_resamples=50).replicates, expected)


@pytest.mark.parametrize("convert", [jnp.asarray, tensor])
def test_results_come_back_in_the_callers_library(convert):
    x = convert(X)
    fit = linear(x, convert(Y))
    for value in (
        fit.params,
        fit.covariance,
        fit.predict(x),
        fit.bootstrap("wild", n_resamples=9).replicates,
    ):
        assert (type(value), value.dtype) == (type(x), x.dtype)
    np.testing.assert_allclose(fit.params, least_squares(X, Y), 1e-5)


def test_rows_that_are_missing_or_without_weight_are_left_out():
    y, w = Y.copy(), W.copy()
    y[[3, 7]], w[7] = np.nan, 0
    with pytest.raises(ValueError, match=r"y has a missing value.*first in row 3"):
        linear(X, y, weights=w)
    fit, kept = linear(X, y, weights=w, nan_policy="omit"), np.isfinite(y)
    assert (fit.n_omitted, fit.rows.tolist()) == (1, np.flatnonzero(kept).tolist())
    found = fit.bootstrap(jb.regression.Wild(clusters=CLUSTERS), key=0, n_resamples=20)
    clean = linear(X[kept], y[kept], weights=w[kept])
    expected = clean.bootstrap(jb.regression.Wild(clusters=CLUSTERS[kept]), key=0, n_resamples=20)
    np.testing.assert_allclose(found.replicates, expected.replicates)


@pytest.mark.slow
def test_gradients_by_the_design_and_by_a_zero_weight(x64):
    def slope(x, w):
        fit = linear(x, Y, weights=w)
        return fit.params[0] + fit.params[1] + fit.robust_standard_error("HC0")[1]

    w = np.r_[0, W[1:]]
    by_x, by_w = jax.grad(slope, (0, 1))(X, w)
    direction = np.random.default_rng(0).normal(size=X.shape)
    expected = (slope(X + 1e-6 * direction, w) - slope(X - 1e-6 * direction, w)) / 2e-6
    assert np.vdot(by_x, direction) == pytest.approx(expected, rel=1e-6)
    step = 1e-7 * np.eye(48)[0]
    assert by_w[0] == pytest.approx((slope(X, w + 2 * step) - slope(X, w + step)) / 1e-7, rel=1e-5)


def test_the_table_of_a_fit():
    assert repr(survival_fit()).splitlines() == [
        "Linear fit of 14 rows: residual SD 1.629",
        "           estimate  std. error",
        "params[0]     3.824       0.812",
        "params[1]  -0.00591     0.00105",
    ]
    assert "&lt;b&gt;" in linear({"<b>": X[:, 1]}, Y)._repr_html_()


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: linear(X, Y[1:]), ValueError, "X has 48 rows but y has 47"),
        (lambda: linear(X[:2], Y[:2]), ValueError, "3 parameters need at least as many rows"),
        (lambda: linear(X, X), ValueError, "y must be one column"),
        (lambda: linear(X[..., None], Y), ValueError, "must be a matrix"),
        (lambda: linear(X, Y * np.inf), ValueError, "y must be finite"),
        (lambda: linear(X * np.inf, Y), ValueError, "X must be finite"),
        (lambda: linear({"a": ["x"] * 48}, Y), TypeError, "holds text"),
        (lambda: linear(X, Y, weights=-W), ValueError, "not negative"),
        (lambda: linear(X, Y, weights=W[1:]), ValueError, "one value for each"),
        (lambda: linear(X, Y, nan_policy="propagate"), ValueError, "nan_policy"),
        (lambda: linear(X, Y).predict(X[:, :2]), ValueError, "the fit's 3 columns"),
        (lambda: linear(X, Y).robust_covariance("HC1", clusters=CLUSTERS), ValueError, "'CR0' or 'CR1'"),
        (lambda: linear(X, Y).robust_covariance(clusters=0 * Y), ValueError, "only one cluster"),
        (lambda: linear(np.c_[X, Y[5] == Y], Y).robust_covariance(), ValueError, "row 5 has leverage 1"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
