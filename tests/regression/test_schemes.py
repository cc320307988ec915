import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import least_squares as scipy_least_squares

import jboot as jb
from jboot.regression import Parametric, Residual, Wild, linear
from jboot.schemes import IID
from tests.helpers import METHODS, RARE, acceleration_of, assert_within, uncautioned
from tests.regression.cases import FORMULAS, GROWTH, growth_fit, least_squares, panel, survival_fit

X, Y, W, CLUSTERS, STRATA = panel()
FIT = linear(X, Y, weights=W)
SOLVE = np.linalg.pinv(X * np.sqrt(W)[:, None])
"""From errors on the scale of a weight of 1 to the parameters."""
PEARSON = FIT.residuals * np.sqrt(W)
SCHEMES = ["pairs", "residual", "wild", "parametric"]


def by_stratum(values):
    return np.array([values[s == STRATA].mean() for s in (0, 1)])[STRATA]


def covariance_of_whole_clusters():
    members = np.argsort(CLUSTERS, kind="stable").reshape(12, 4)
    return sum(SOLVE[:, rows] @ np.cov(PEARSON[members].T, ddof=0) @ SOLVE[:, rows].T for rows in members)


CLOSED_FORMS = {
    "residual": (Residual(), SOLVE @ SOLVE.T * PEARSON.var()),
    "modified": (Residual(modified=True), SOLVE @ SOLVE.T * (PEARSON / np.sqrt(1 - FIT.leverage)).var()),
    "residual strata": (
        Residual(strata=STRATA),
        SOLVE * (by_stratum(PEARSON**2) - by_stratum(PEARSON) ** 2) @ SOLVE.T,
    ),
    "residual clusters": (Residual(clusters=CLUSTERS), covariance_of_whole_clusters()),
    **{law: (Wild(law), FIT.robust_covariance("HC0")) for law in ("rademacher", "mammen", "webb", "normal")},
    "wild modified": (Wild(modified=True), FIT.robust_covariance("HC2")),
    "wild clusters": (Wild(clusters=CLUSTERS), FIT.robust_covariance("CR0", clusters=CLUSTERS)),
    "parametric": (Parametric(), FIT.covariance),
    "parametric strata": (
        Parametric(strata=STRATA),
        SOLVE * (by_stratum(PEARSON**2) / by_stratum(1 - FIT.leverage)) @ SOLVE.T,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "covariance"), CLOSED_FORMS.values(), ids=CLOSED_FORMS)
def test_each_scheme_has_its_closed_form_covariance(scheme, covariance):
    r = FIT.bootstrap(scheme, key=0, n_resamples=250_000)
    assert_within(r.standard_error, np.sqrt(np.diag(covariance)), r.monte_carlo_error)
    assert_within(r.bias, 0, r.standard_error / 500)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "moments"),
    [
        ("rademacher", [0, 1, 0, 1]),
        ("mammen", [0, 1, 1, 2]),
        ("webb", [0, 1, 0, 7 / 6]),
        ("normal", [0, 1, 0, 3]),
    ],
)
def test_multipliers_have_their_moments_and_are_independent(law, moments):
    k = FIT.bootstrap(Wild(law), key=0, n_resamples=20_000).weights(slice(None))
    powers = k.reshape(-1, 1) ** [1, 2, 3, 4]
    assert_within(powers.mean(0), moments, stats.sem(powers) + 1e-15)
    assert_within([(k[1:] * k[:-1]).mean(), (k[:, 1:] * k[:, :-1]).mean()], 0, (k.size - 20_000) ** -0.5)
    assert law != "normal" or stats.kstest(k.ravel(), "norm").pvalue > RARE


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [IID(), IID(strata=STRATA, clusters=CLUSTERS)])
def test_pairs_equal_a_weighted_statistic_of_the_core(scheme):
    @jb.weighted
    def params(d, w):
        return jnp.linalg.solve((d[0].T * w * d[2]) @ d[0], (d[0].T * w * d[2]) @ d[1])

    found = FIT.bootstrap(scheme, key=0, n_resamples=999)
    expected = jb.bootstrap((X, Y, W), params, key=0, n_resamples=999, scheme=scheme)
    np.testing.assert_allclose(found.replicates, expected.replicates)
    for method in METHODS:
        np.testing.assert_allclose(
            found.interval(method, 0.9), expected.interval(method, 0.9), err_msg=method
        )
    np.testing.assert_allclose(found.interval(n_inner=5), expected.interval(n_inner=5))


@pytest.mark.slow
def test_wild_studentizing_uses_each_refits_own_sandwich():
    r = FIT.bootstrap(Wild(clusters=CLUSTERS), key=0, n_resamples=99)
    refits = [linear(X, FIT.fitted + k * FIT.residuals, weights=W) for k in r.weights(slice(None))]
    pivots = [(fit.params - FIT.params) / fit.robust_standard_error(clusters=CLUSTERS) for fit in refits]
    expected = FIT.params - FIT.robust_standard_error(clusters=CLUSTERS) * np.sort(pivots, 0)[[94, 4]]
    np.testing.assert_allclose(r.interval("studentized", 0.9), expected)


@pytest.mark.slow
def test_the_parametric_studentized_interval_is_students():
    fit = survival_fit()
    interval = fit.bootstrap("parametric", key=0, n_resamples=200_000).interval("studentized")
    expected = fit.params + stats.t.ppf([[0.025], [0.975]], 12) * fit.standard_error
    assert_within(tuple(interval), expected, interval.monte_carlo_error)


@pytest.mark.parametrize(
    "scheme", ["residual", Wild("mammen"), Residual(strata=STRATA), Residual(clusters=np.arange(48))]
)
def test_the_acceleration_of_a_mean_is_that_of_the_core(scheme):
    centred = Y - (by_stratum(Y) if getattr(scheme, "strata", None) is not None else Y.mean())
    r = linear(np.ones(48), Y).bootstrap(scheme, key=0, n_resamples=9)
    assert r.acceleration == pytest.approx([acceleration_of(centred)])


@pytest.mark.slow
def test_residual_bca_of_a_slope_follows_the_studentized_interval(rng):
    """The slope's error is a pivot, so its skewness must enter the limits turned around."""
    x = rng.lognormal(size=400)
    fit = linear(np.c_[np.ones(400), x], rng.exponential(size=400))
    r = fit.bootstrap("residual", key=0, n_resamples=100_000, statistic=lambda b: b[1])
    bca, percentile, studentized = (np.mean(r.interval(m, 0.9)) for m in ("bca", "percentile", "studentized"))
    assert abs(bca - studentized) < abs(percentile - studentized)
    cubes = stats.zscore(r.replicates) ** 3
    assert_within(-3 * r.acceleration, cubes.mean(), stats.sem(cubes))


@pytest.mark.slow
def test_the_acceleration_of_many_pairs_comes_from_the_influence_function(rng):
    x, y = np.c_[np.ones(3000), rng.exponential(size=3000)], rng.exponential(size=3000)
    influence = np.linalg.pinv(x)[1] * (y - x @ least_squares(x, y))
    assert linear(x, y).bootstrap(key=0, n_resamples=5).acceleration[1] == pytest.approx(
        acceleration_of(influence)
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["pairs", "wild"])
def test_nonlinear_refits_equal_scipy(scheme):
    fit, x = growth_fit(), GROWTH["x"]
    r = fit.bootstrap(scheme, key=0, n_resamples=30)
    for found, k in zip(r.replicates, r.weights(slice(None)), strict=True):
        w, y = (k, GROWTH["y"]) if scheme == "pairs" else (1, fit.fitted + k * fit.residuals)
        peer = scipy_least_squares(
            lambda b, w=w, y=y: np.sqrt(w) * (np.exp(b[0] + b[1] * x) - y),
            fit.params,
            "cs",
            ftol=1e-15,
            xtol=1e-15,
            gtol=1e-15,
        )
        np.testing.assert_allclose(found, peer.x, 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "make"), [*((name, survival_fit) for name in SCHEMES), ("wild", growth_fit)]
)
def test_a_statistic_of_the_parameters_is_the_same_compiled_or_on_the_host(scheme, make):
    def run(xp):
        return make().bootstrap(
            scheme, key=0, n_resamples=199, statistic=lambda b: {"time": xp.log(2 * xp.exp(b[0])) / b[1]}
        )

    compiled, on_host, params = run(jnp), run(np), make().bootstrap(scheme, key=0, n_resamples=199).replicates
    assert (compiled.engine, on_host.engine) == ("compiled", "host")
    for r in (compiled, on_host):
        np.testing.assert_allclose(r.replicates["time"], (np.log(2) + params[:, 0]) / params[:, 1], 1e-9)
    for method in ("bca", "studentized"):
        found, expected = (r.interval(method, 0.8) for r in (on_host, compiled))
        assert [found.low["time"], found.high["time"]] == pytest.approx(
            [expected.low["time"], expected.high["time"]], rel=1e-5
        )


@pytest.mark.parametrize("scheme", SCHEMES)
def test_extend_and_batch_size_change_no_replicate(scheme):
    whole = FIT.bootstrap(scheme, key=0, n_resamples=300)
    np.testing.assert_allclose(
        FIT.bootstrap(scheme, key=0, n_resamples=99, batch_size=7).extend(201).replicates, whole.replicates
    )


@pytest.mark.parametrize(
    ("scheme", "expected"), [("residual", 0.000969), ("wild", 0.001394), ("pairs", 0.00158)]
)
def test_the_survival_slope(scheme, expected):
    r = survival_fit().bootstrap(scheme, key=0, n_resamples=10**4)
    assert r.standard_error[1] == pytest.approx(expected, rel=0.04)


def test_the_survival_outlier_after_the_bootstrap():
    with uncautioned():
        r = survival_fit().bootstrap("pairs", key=0, n_resamples=50_000)
    slopes = [r.replicates[(lacks) & (r.status == 0), 1] for lacks in r.weights(slice(None)).T == 0]
    influence = -stats.zscore([own.mean() for own in slopes], ddof=1)
    assert influence[12] == pytest.approx(3.39, abs=0.15)
    assert slopes[12].std() == pytest.approx(0.00077, rel=0.1)


@pytest.mark.parametrize("case", ["auto_linear", "auto_quadratic", "survival_pairs", "survival_residual"])
def test_monte_carlo_values_of_r_boot(case, reference):
    expected = reference.expected("boot_mc")[case]
    fit = linear(
        FORMULAS.get(case, FORMULAS["survival"]), reference.table(expected["data"].removesuffix(".csv"))
    )
    with uncautioned():  # a few survival resamples have one dose
        r = fit.bootstrap("residual" if "residual" in case else "pairs", key=0, n_resamples=expected["R"])
    for index, entry in enumerate(expected["stats"].values()):
        assert_within(r.standard_error[index], entry["se"], entry["se_mcse"], r.monte_carlo_error[index])
        assert_within(r.bias[index], entry["bias"], entry["bias_mcse"], entry["bias_mcse"])
        for method, wanted in entry.get("ci95", {}).items():
            found = r.interval(method)
            errors = np.array(found.monte_carlo_error)[:, index]
            assert_within(np.array(found)[:, index], wanted["limits"], wanted["mcse"], errors)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: FIT.bootstrap("cases"), ValueError, "scheme must be one of 'pairs'"),
        (lambda: FIT.bootstrap(Wild), TypeError, "scheme object"),
        (lambda: Wild("gaussian"), ValueError, "multiplier must be one of"),
        (lambda: FIT.bootstrap(IID(weights=W)), ValueError, "pass weights=... to the fit"),
        (lambda: FIT.bootstrap(Residual(clusters=np.arange(48) // 5)), ValueError, "clusters of one size"),
        (lambda: FIT.bootstrap(Wild(clusters=CLUSTERS[1:])), ValueError, "one value for each of the 48"),
        (lambda: FIT.bootstrap(Wild(clusters=[None, *CLUSTERS[1:]])), ValueError, "missing value in row 0"),
        (lambda: FIT.bootstrap("wild").interval(n_inner=9), ValueError, "its own standard errors"),
        (lambda: FIT.bootstrap(statistic=lambda b: b[3]), IndexError, "out of bounds"),
        (lambda: linear(X[:3], Y[:3]).bootstrap("residual"), ValueError, "no residuals"),
        (lambda: jb.bootstrap(Y, jb.stats.mean, scheme=Wild()), TypeError, "scheme must be"),
    ],
)
def test_misuse_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize(
    "scheme",
    [jb.schemes.Bayesian(), jb.schemes.CircularBlock(), jb.schemes.Balanced()],
    ids=lambda s: type(s).__name__,
)
def test_any_scheme_that_weighs_rows_serves_a_fit(scheme, rng):
    x, y = np.c_[np.ones(40), rng.normal(size=40)], rng.normal(size=40).cumsum()
    fit = jb.regression.linear(x, y)
    r = fit.bootstrap(scheme, key=0, n_resamples=5)
    w = r.weights(4)
    np.testing.assert_allclose(r.replicates[4], np.linalg.solve(x.T * w @ x, x.T * w @ y))
    with pytest.raises(TypeError, match="a band needs"):
        fit.confidence_band(x, scheme=scheme)
    with pytest.raises(TypeError, match="cannot use Smoothed"):
        fit.bootstrap(jb.schemes.Smoothed())
