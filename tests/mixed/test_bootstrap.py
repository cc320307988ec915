"""Tests share one statistic, `everything`, and a few shapes, so that each scheme compiles once."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jboot as jb
from tests.helpers import METHODS, assert_within, uncautioned
from tests.mixed import dense

FRAME = dense.pupils()
X, Y, SCHOOL = dense.line(FRAME), FRAME["y"].to_numpy(), FRAME["school"].to_numpy()
NO_VARIANCE = {"y": [1.0, 2, 3, 2, 3, 1, 3, 1, 2], "g": list("aaabbbccc")}


def everything(fit):
    return {
        "params": fit.params,
        "components": fit.components,
        "log_likelihood": fit.log_likelihood,
        "icc": fit.icc,
        "y": fit.fitted + fit.residuals,
    }


def components(fit):
    return fit.components


def run(fit, scheme, n_resamples):
    with uncautioned():  # under the pairs scheme, y is constant
        return fit.bootstrap(scheme, key=0, n_resamples=n_resamples, statistic=everything)


@pytest.fixture(scope="module")
def slopes():
    return jb.mixed.fit("y ~ x + (x | school)", FRAME)


@pytest.fixture(scope="module")
def intercepts():
    return jb.mixed.fit("y ~ x + (1 | school)", FRAME)


def assert_refits(result, formula, frames):
    """Each of the first replicates is the fit to its own data."""
    found = result.replicates
    for b, frame in enumerate(frames):
        fit = jb.mixed.fit(formula, frame)
        assert_allclose(found["log_likelihood"][b], fit.log_likelihood, rtol=0, atol=1e-7)
        assert_allclose([*found["params"][b], found["icc"][b]], [*fit.params, fit.icc], atol=1e-5)
        assert result.on_boundary[b] == fit.on_boundary


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sleepstudy_REML", "sleepstudy_ML", "dyestuff_REML"])
def test_the_parametric_bootstrap_agrees_with_bootmer(reference, name):
    case = reference.expected("bootmer_mc")[name]
    fit = jb.mixed.fit(case["formula"], dense.read(reference, case["data"]), reml=case["REML"])
    result = run(fit, "parametric", 4000)

    def listed(tree):
        return [*tree["params"], *tree["components"].values()]

    interval, known = result.interval(), case["stats"].values()
    errors, noise, biases = map(listed, (result.standard_error, result.monte_carlo_error, result.bias))
    limits, limit_noise = (
        np.array(list(map(listed, ends))).T for ends in (interval, interval.monte_carlo_error)
    )
    assert (result.n_failed, interval.method, len(known)) == (0, "percentile", len(errors))
    for k, own in enumerate(known):
        assert_within(errors[k], own["se"], own["se_mcse"], noise[k])
        assert_within(biases[k], own["bias"], own["bias_mcse"], errors[k] / 4000**0.5)
        percentile = own["ci95"]["percentile"]
        assert_within(limits[k], percentile["limits"], percentile["mcse"], limit_noise[k])
    share = result.n_boundary / 4000
    assert_within(share, case["singular_fraction"], case["singular_fraction_mcse"], (share / 4000) ** 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("reml", [True, False])
def test_no_refit_of_sleepstudy_falls_short_of_the_exact_maximum(reference, reml):
    fit = jb.mixed.fit(
        "Reaction ~ Days + (Days | Subject)", dense.read(reference, "sleepstudy.csv"), reml=reml
    )
    result, Z = run(fit, "parametric", 1000), np.column_stack([np.ones(10), np.arange(10.0)])
    known = [dense.best_if_balanced(Z, y.reshape(18, 10), reml) for y in result.replicates["y"]]
    assert_allclose(result.replicates["log_likelihood"], [best for best, _ in known], rtol=0, atol=1e-7)
    assert_array_equal(result.on_boundary, [is_singular for _, is_singular in known])
    assert result.n_boundary > 0 == result.n_failed


def assert_law(result, fit, terms):
    """The resampled responses have the fitted mean, and along some directions the fitted variance."""
    pairs = zip(terms, fit.random_covariance.values(), strict=True)
    covariance = fit.residual_variance * np.eye(len(Y))
    covariance += sum((labels[:, None] == labels) * (Z @ own @ Z.T) for (labels, Z), own in pairs)
    directions = np.linalg.eigh(covariance)[1][:, ::-3]
    moves = (result.replicates["y"] - X @ fit.params) @ directions
    for values, expected in [(moves, 0), (moves**2, (directions * (covariance @ directions)).sum(0))]:
        assert_within(values.mean(0), expected, values.std(0) / len(values) ** 0.5)


@pytest.mark.slow
def test_the_residual_scheme_reflates_what_it_draws(slopes):
    result = run(slopes, "residual", 2000)
    assert result.n_failed == 0
    assert_law(result, slopes, [(SCHOOL, X)])
    assert_refits(result, "y ~ x + (x | school)", [FRAME.assign(y=y) for y in result.replicates["y"][:8]])


@pytest.mark.slow
def test_nested_and_crossed_factors_are_simulated_and_refitted():
    formula = "y ~ x + (1 | school/room) + (1 | day)"
    fit = jb.mixed.fit(formula, FRAME)
    result = run(fit, "parametric", 500)
    assert result.n_failed == 0
    assert_law(result, fit, [(FRAME[name].to_numpy(), X[:, :1]) for name in ("school", "id", "day")])
    assert_refits(result, formula, [FRAME.assign(y=y) for y in result.replicates["y"][:3]])
    for scheme in ("pairs", "wild"):
        with pytest.raises(ValueError, match=r"needs independent groups.*use 'parametric' or 'residual'"):
            fit.bootstrap(scheme)


@pytest.mark.slow
@pytest.mark.parametrize(
    "random", ["(x | school)", pytest.param("(1 | school/room)", marks=pytest.mark.slow)]
)
def test_a_group_drawn_twice_is_two_groups(random):
    result = run(jb.mixed.fit(f"y ~ x + {random}", FRAME), "pairs", 6)
    frames = [
        pd.concat(
            rows.assign(school=100 * school + copy)
            for school, rows in FRAME.groupby("school")
            for copy in range(int(w[rows.index[0]]))
        )
        for w in result.weights(slice(None))
    ]
    assert_refits(result, f"y ~ x + {random}", frames)


@pytest.mark.slow
def test_the_pairs_scheme_has_bca_strata_and_fails_alone():
    frame = FRAME.assign(x=1.0 * (SCHOOL < 2))
    fit = jb.mixed.fit("y ~ x + (1 | school)", frame)
    with pytest.warns(jb.ResamplingWarning, match="undetermined.*strata"):
        result = fit.bootstrap("pairs", key=0, n_resamples=200)
    lacks = ~result.weights(slice(None))[:, SCHOOL < 2].any(1)
    assert_array_equal(result.status, np.where(lacks, jb.Status.SINGULAR, 0))
    left_out = np.array([jb.mixed.fit("y ~ x + (1 | school)", frame[k != SCHOOL]).params for k in range(10)])
    pulls = left_out.mean(0) - left_out
    assert_allclose(result.acceleration, (pulls**3).sum(0) / 6 / (pulls**2).sum(0) ** 1.5, atol=1e-6)
    assert fit.bootstrap(jb.schemes.IID(strata="x"), key=0, n_resamples=200).n_failed == 0


@pytest.mark.slow
@pytest.mark.parametrize("model", ["x + (1 | a) + (1 | b)", "x + C(b) + (x + kind | a)"])
def test_wide_models_are_refitted_as_they_are_fitted(rng, model):
    """They take the paths of LAPACK, scatters and large products."""
    frame = pd.DataFrame({"a": rng.integers(40, size=600), "b": rng.integers(30, size=600)})
    frame["x"], frame["kind"] = rng.normal(size=600), rng.choice(list("abc"), 600)
    frame["y"] = np.sin(frame["a"]) * (1 + frame["x"]) + np.sin(frame["b"]) + rng.normal(size=600)
    result = run(jb.mixed.fit(f"y ~ {model}", frame), "residual", 3)
    assert_refits(result, f"y ~ {model}", [frame.assign(y=y) for y in result.replicates["y"]])


@pytest.mark.slow
def test_the_wild_scheme_gives_each_group_one_sign(intercepts):
    with pytest.warns(jb.ResamplingWarning, match="for the fixed effects only"):
        result = intercepts.bootstrap("wild", key=0, n_resamples=50, statistic=everything)
    fixed = X @ intercepts.params
    signs = (result.replicates["y"] - fixed) / (Y - fixed)
    assert_allclose(signs, np.sign(signs[:, np.unique(SCHOOL, return_index=True)[1]])[:, SCHOOL])
    assert_refits(result, "y ~ x + (1 | school)", [FRAME.assign(y=y) for y in result.replicates["y"][:3]])


@pytest.mark.slow
def test_the_studentized_interval_of_a_balanced_mean_is_students(rng):
    y, groups = (5 * rng.normal(size=(6, 1)) + rng.normal(size=(6, 5))).ravel(), np.arange(30) // 5
    fit = jb.mixed.fit(np.ones(30), y, groups=groups)
    result = fit.bootstrap(key=0, n_resamples=4000)
    interval, half = result.interval("studentized"), 2.570582 * fit.standard_error
    assert_within(list(interval), [fit.params - half, fit.params + half], interval.monte_carlo_error)
    assert result.acceleration == 0


@pytest.fixture(scope="module")
def on_boundary():
    return jb.mixed.fit("y ~ 1 + (1 | g)", NO_VARIANCE).bootstrap(
        key=0, n_resamples=999, statistic=components
    )


@pytest.mark.slow
def test_refits_on_the_boundary_are_kept_and_counted(on_boundary):
    deviations = on_boundary.replicates["sd(Intercept | g)"]
    assert on_boundary.n_failed == 0
    assert_array_equal(on_boundary.on_boundary, deviations == 0)
    chance = 1 - (3 / 4) ** 3  # that F(2, 6) is under 1
    assert_within(on_boundary.n_boundary / 999, chance, (chance * (1 - chance) / 999) ** 0.5)
    for shown in (on_boundary, on_boundary.summary(level=0.9)):
        assert f"{on_boundary.n_boundary} of 999 resamples" in repr(shown)
    low, high = on_boundary.interval()
    assert low["sd(Intercept | g)"] == 0 < high["sd(Intercept | g)"]


@pytest.mark.parametrize("method", ["basic", "normal", "bc", "bca", "studentized", "symmetric"])
def test_intervals_that_fail_on_the_boundary_are_refused(on_boundary, method):
    with pytest.raises(ValueError, match=r"the fit is on the boundary.*use one of 'percentile'"):
        on_boundary.interval(method)


@pytest.mark.slow
def test_extending_and_checkpoints_keep_the_boundary(on_boundary, tmp_path):
    fit, options = jb.mixed.fit("y ~ 1 + (1 | g)", NO_VARIANCE), {"statistic": components}
    options["checkpoint"] = tmp_path / "run"
    first = fit.bootstrap(key=0, n_resamples=300, **options)
    grown = first.extend_until(0.1)
    assert grown.n_resamples > 300
    for result in (first.extend(699), fit.bootstrap(n_resamples=999, **options), grown):
        count = min(999, result.n_resamples)
        assert_array_equal(result.on_boundary, result.replicates["sd(Intercept | g)"] == 0)
        assert_allclose(
            result.replicates["sd(residual)"][:count], on_boundary.replicates["sd(residual)"][:count]
        )


def test_a_statistic_that_jax_cannot_trace_runs_on_the_host(on_boundary):
    def statistic(fit):
        if fit.on_boundary:
            return [0.0, float(np.ptp(fit.random_effects["g"]))]
        return [fit.components["sd(Intercept | g)"], 1 / (float(fit.icc) < 0.6)]

    fit = jb.mixed.fit("y ~ 1 + (1 | g)", NO_VARIANCE)
    with pytest.warns(jb.ResamplingWarning, match="ZeroDivisionError"):
        result = fit.bootstrap(key=0, n_resamples=200, statistic=statistic)
    sound = result.status == 0
    assert result.engine == "host"
    assert_array_equal(result.on_boundary, on_boundary.on_boundary[:200])
    assert_allclose(result.replicates[0][sound], on_boundary.replicates["sd(Intercept | g)"][:200][sound])
    assert_array_equal(result.replicates[1][sound], ~result.on_boundary[sound])


@pytest.mark.slow
def test_a_refit_does_not_stay_at_the_lower_of_two_maxima():
    """Refits start from the fit, which here is on the boundary. Each must beat a grid of variances."""
    groups, ones = np.repeat([0, 1, 2], [20, 20, 2]), np.ones((42, 1))
    fit = jb.mixed.fit(ones, np.tile([-1.0, 1.0], 21), groups=groups, reml=False)
    found = fit.bootstrap(key=0, n_resamples=2000, statistic=everything).replicates
    n_second = 0
    for b in np.argsort(-np.abs(found["y"][:, -2:].mean(1)))[:20]:  # those whose pair lies far out
        ratios = [np.full((1, 1), ratio) for ratio in (0, *np.geomspace(1e-3, 10, 30))]
        grid = [dense.at(ones, found["y"][b], [(groups, ones)], [r], False).log_likelihood for r in ratios]
        assert found["log_likelihood"][b] > max(grid) - 1e-9
        n_second += max(grid) > grid[0] > grid[1]
    assert n_second


@pytest.mark.slow
def test_the_analyses_of_any_bootstrap_serve(intercepts, tmp_path):
    result = intercepts.bootstrap("pairs", key=0, n_resamples=999)
    for method in METHODS:
        low, high = result.interval(method)
        assert ((low < intercepts.params) & (intercepts.params < high)).all()
    assert repr(result.diagnose())
    assert repr(result.jackknife_after_bootstrap())
    jb.save(tmp_path / "run", result)
    assert_array_equal(jb.load(tmp_path / "run").interval("bca").low, result.interval("bca").low)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["parametric", "residual", "wild", "pairs", jb.schemes.Bayesian()])
def test_the_batch_size_changes_no_replicate(slopes, scheme):
    one, other = (slopes.bootstrap(scheme, key=3, n_resamples=50, batch_size=size) for size in (1, 16))
    assert_allclose(one.replicates, other.replicates, atol=1e-7)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"scheme": "cases"}, ValueError, "scheme must be one of"),
        ({"scheme": jb.schemes.IID(clusters="day")}, ValueError, "divide a level of 'school'"),
        ({"scheme": jb.schemes.MovingBlock(3)}, TypeError, "draws whole groups"),
        ({"scheme": jb.regression.Residual(modified=True)}, ValueError, "no use for modified"),
        ({"statistic": "icc"}, TypeError, "a function of the fit"),
        ({"statistic": lambda fit: fit.ic}, AttributeError, "'ic'"),
    ],
)
def test_bad_arguments_are_refused(intercepts, options, error, message):
    with pytest.raises(error, match=message):
        intercepts.bootstrap(**options)
