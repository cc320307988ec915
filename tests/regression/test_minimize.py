import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import statsmodels.api as sm
from scipy.optimize import linprog

import jboot as jb
from jboot.regression import minimize
from tests.helpers import expanded, slow

RNG = np.random.default_rng(0)
X = np.c_[np.ones(80), RNG.normal(size=80), RNG.normal(2000, 10, 80)]
LINE = 0.5 + X[:, 1] + (X[:, 2] - 2000) / 20
BINARY, COUNTS = (RNG.logistic(size=80) < LINE) * 1.0, RNG.poisson(np.exp(LINE)) * 1.0
HEAVY = LINE + RNG.standard_t(2, 80)


def logistic(b, d):
    return jnp.logaddexp(0, d[0] @ b) - d[1] * (d[0] @ b)


def poisson(b, d):
    return jnp.exp(d[0] @ b) - d[1] * (d[0] @ b)


def huber(b, d):
    return optax.huber_loss(d[0] @ b, d[1], delta=1.345)


def absolute(b, d):
    return jnp.abs(d[1] - d[0] @ b)


def huber_peer(y, x):
    return sm.RLM(y, x).fit(start_scale=1.0, update_scale=False, conv="coefs", tol=1e-13, maxiter=500)


CASES = {
    "logistic": (logistic, BINARY, lambda y, x: sm.Logit(y, x).fit(disp=False, cov_type="HC0")),
    "poisson": (
        poisson,
        COUNTS,
        lambda y, x: sm.GLM(y, x, sm.families.Poisson()).fit(tol=1e-13, cov_type="HC0"),
    ),
    "huber": (huber, HEAVY, huber_peer),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", ["logistic", *slow("poisson", "huber")])
def test_smooth_fits_and_refits_equal_statsmodels(case):
    loss, y, peer = CASES[case]
    fit = minimize(loss, (X, y), np.zeros(3))
    np.testing.assert_allclose(fit.params, peer(y, X).params, 1e-7)
    if case != "huber":
        np.testing.assert_allclose(fit.standard_error, peer(y, X).bse, 1e-6)
    r = fit.bootstrap(key=0, n_resamples=500)
    expected = [peer(expanded(y, w), expanded(X, w)).params for w in r.weights(slice(10))]
    np.testing.assert_allclose(r.replicates[:10], expected, 1e-7)


def least_absolute_sum(w):
    """By the dual linear programme."""
    return -linprog(-HEAVY, A_eq=X.T, b_eq=np.zeros(3), bounds=np.c_[-w, w]).fun


@pytest.mark.slow
def test_least_absolute_deviations_equal_statsmodels_and_a_linear_programme():
    fit = minimize(absolute, (X, HEAVY), np.zeros(3))
    r = fit.bootstrap(key=0, n_resamples=300)
    peer = sm.QuantReg(HEAVY, X).fit(max_iter=10_000).params
    np.testing.assert_allclose((fit.params - peer) / r.standard_error, 0, atol=1e-3)
    assert np.isnan(fit.standard_error).all()
    assert "only a bootstrap" in repr(fit)
    w = r.weights(slice(None))
    # Rounding the kinks by 1e-6 of a typical loss moves the few rows on them by no more.
    np.testing.assert_allclose(
        (w * np.abs(HEAVY - r.replicates @ X.T)).sum(1), list(map(least_absolute_sum, w)), 1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "x", [[-2, -1, -0.5, 0.5, 1, 2], [-2, -1, 0, 0, 1, 2]], ids=["complete", "quasi-complete"]
)
def test_separation_is_flagged(x):
    with pytest.warns(jb.ResamplingWarning, match="separation"):
        fit = minimize(logistic, (np.c_[np.ones(6), x], np.repeat([0.0, 1], 3)), np.zeros(2))
    assert (fit.converged, fit.status) == (False, jb.Status.DIVERGED)


@pytest.mark.slow
def test_separated_resamples_fail_alone():
    x, y = np.arange(12.0), np.array([0.0, 0, 0, 1, 0, 0, 1, 0, 1, 1, 1, 1])
    with pytest.warns(jb.ResamplingWarning, match="separation"):
        r = minimize(logistic, (np.c_[np.ones(12), x], y), np.zeros(2)).bootstrap(key=0, n_resamples=1000)
    drawn = r.weights(slice(None)) > 0
    low, high = ([np.where(drawn & (y == label), x, end) for label in (0, 1)] for end in (np.inf, -np.inf))
    overlaps = (high[0].max(1) > low[1].min(1)) & (high[1].max(1) > low[0].min(1))
    np.testing.assert_array_equal(r.status == 0, overlaps)


@pytest.mark.slow
def test_collinear_columns_are_flagged():
    with pytest.warns(jb.ResamplingWarning, match="undetermined"):
        assert minimize(logistic, (np.c_[X, X[:, 1]], BINARY), np.zeros(4)).status == jb.Status.SINGULAR


@pytest.mark.slow
def test_another_optimiser_sees_the_parameter_tree():
    def loss(p, d):
        return logistic(jnp.stack([p["a"], p["b"]]), d)

    optimizer = optax.multi_transform({"a": optax.adam(0.05), "b": optax.sgd(1.0)}, {"a": "a", "b": "b"})
    fit = minimize(loss, (X[:, :2], BINARY), {"b": 0, "a": 0}, optimizer=optimizer)
    assert [fit.params["a"], fit.params["b"]] == pytest.approx(
        sm.Logit(BINARY, X[:, :2]).fit(disp=False).params
    )


@pytest.mark.slow
def test_a_squared_loss_gives_the_intervals_of_a_linear_fit():
    scheme = jb.schemes.IID(clusters=np.arange(80) // 4)
    fits = minimize(lambda b, d: absolute(b, d) ** 2, (X, HEAVY), np.zeros(3)), jb.regression.linear(X, HEAVY)
    found, expected = (fit.bootstrap(scheme, key=0, n_resamples=299) for fit in fits)
    for method in ("bca", "studentized"):
        np.testing.assert_allclose(found.interval(method, 0.8), expected.interval(method, 0.8), 1e-7)


@pytest.mark.slow
def test_the_gradient_of_a_standard_error(x64):
    def error(y):
        return minimize(poisson, (X, y), np.zeros(3)).bootstrap(key=0, n_resamples=50).standard_error[1]

    expected = (error(COUNTS + 1e-5 * HEAVY) - error(COUNTS - 1e-5 * HEAVY)) / 2e-5
    assert jax.jit(jax.grad(error))(COUNTS) @ HEAVY == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_misuse_is_named():
    with pytest.raises(ValueError, match="a value for each of the 80 rows"):
        minimize(lambda b, d: logistic(b, d).mean(), (X, BINARY), np.zeros(3))
    with pytest.raises(ValueError, match="use 'pairs'"):
        minimize(logistic, (X, BINARY), np.zeros(3)).bootstrap("wild")
    with pytest.raises(TypeError, match="from optax"):
        minimize(logistic, (X, BINARY), np.zeros(3), optimizer="adam")


@pytest.mark.parametrize(
    ("outlier", "dtype", "tolerance"), [(1e10, np.float64, 1e-4), (999_999, np.float32, 1e-2)]
)
@pytest.mark.slow
def test_an_outlier_does_not_move_a_median(outlier, dtype, tolerance):
    """The tolerance is a few times the rounding of the kinks."""
    values = np.array([1, 2, 3, 4, 5, 8, 13, 21, outlier], dtype)
    assert minimize(lambda m, v: jnp.abs(v - m), values, 0.0).params == pytest.approx(5, abs=tolerance)


@pytest.mark.slow
def test_an_exact_fit_with_kinks_converges():
    assert minimize(absolute, (X, X @ [1, 2, 3]), np.zeros(3)).params == pytest.approx([1, 2, 3])


@pytest.mark.slow
def test_a_saddle_is_no_minimum():
    with pytest.warns(jb.ResamplingWarning, match="did not converge"):
        fit = minimize(lambda b, x: (jnp.tanh(x) - b[0] * jnp.tanh(b[1] * x)) ** 2, X[:, 1], np.zeros(2))
    assert not fit.converged
