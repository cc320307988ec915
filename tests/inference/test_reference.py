"""Against R's boot, through ../shared/reference."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jboot as jb
from jboot._arrays.portable import record
from jboot._random import derive, key_words
from jboot.inference import _limits
from jboot.schemes._plan import Plan
from tests.helpers import assert_within, uncautioned


@record
class ListedPlan(Plan):
    """Looks up the picks of each seed, in place of drawing them."""

    seeds: np.ndarray = None
    listed: np.ndarray = None

    def draw_picks(self, seeds):
        picks = self.listed[(seeds[:, None] == self.seeds).all(-1).argmax(1)]
        return (
            jnp.broadcast_to(jnp.arange(self.capacity, dtype="int32"), (len(seeds), self.capacity))
            .at[:, : picks.shape[1]]
            .set(picks)
        )


def on_indices(data, statistic, indices):
    class Listed(jb.schemes.IID):
        def _fit(self, *arguments):
            sample, plan = super()._fit(*arguments)
            fields = {field.name: getattr(plan, field.name) for field in dataclasses.fields(plan)}
            seeds = derive(key_words(0), 0, np.arange(len(indices)))
            return sample, ListedPlan(**fields, seeds=seeds, listed=indices)

    return jb.bootstrap(data, statistic, key=0, n_resamples=len(indices), scheme=Listed())


def ratio_variance(data):
    x, u = data
    return (((x - x.mean() / u.mean() * u) / u.mean()) ** 2).sum() / len(x) ** 2


@pytest.fixture(params=["aircondit", "city"])
def fixed(request, reference):
    name = request.param
    table, indices = reference.table(name), reference.indices(name)
    if name == "city":
        r, variance = on_indices((table["x"], table["u"]), jb.stats.ratio, indices), ratio_variance
    else:
        r, variance = on_indices(table["hours"], jb.stats.mean, indices), lambda x: x.var() / len(x)
    replicates = reference.table(f"{name}_replicates", "expected")["t"]
    return r, variance, replicates, reference.expected("fixed_indices")[name]


def test_moments_on_the_fixed_indices(fixed):
    r, _, replicates, expected = fixed
    np.testing.assert_allclose(r.replicates, replicates, 1e-13)
    found = r.estimate, r.bias, r.standard_error, r.acceleration
    wanted = expected["t0"], expected["bias"], expected["se"], expected["acceleration"]["jack_centered"]
    np.testing.assert_allclose(found, wanted, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("level", ["0.90", "0.95", "0.99"])
def test_limits_on_the_fixed_indices(fixed, level):
    r, variance, _, expected = fixed
    limits = expected["ci"][level]
    for method in ("normal", "basic", "percentile", "studentized"):
        np.testing.assert_allclose(tuple(r.interval(method, float(level))), limits[method], 1e-11)
    given = r.interval("studentized", float(level), variance=variance)
    np.testing.assert_allclose(tuple(given), limits["studentized"], 1e-11)


@pytest.mark.parametrize("level", ["0.90", "0.95", "0.99"])
def test_bca_on_the_fixed_indices_differs_only_by_the_half_weight_of_a_tie(fixed, level):
    r, _, replicates, expected = fixed
    p = np.array([[1 - float(level)], [1 + float(level)]]) / 2

    def limits(n_below):
        below = np.array([n_below / 999])
        return _limits.bca(replicates[:, None], below, r.acceleration[None], p).values[:, 0]

    np.testing.assert_allclose(
        limits(expected["n_below_t0"]), expected["ci"][level]["bca_jack_centered"], 1e-10
    )
    n_below = (replicates < expected["t0"] * (1 - 1e-12)).sum() + expected["n_tied_with_t0"] / 2
    with uncautioned():  # 999 resamples are too few for some of these tails, as R says too
        np.testing.assert_allclose(tuple(r.interval("bca", float(level))), limits(n_below), 1e-12)


def least_squares(x, y, degree):
    @jb.weighted
    def coefficients(data, w):
        return jnp.linalg.solve((data[0].T * w) @ data[0], (data[0].T * w) @ data[1])

    return (np.vander(x, degree + 1, increasing=True), y), coefficients, None


@jb.weighted
def minimum_variance_share(data, w):
    covariance = jb.stats.covariance(data, w)
    variance = jb.stats.variance(data, w, ddof=1)
    return (variance["Y"] - covariance) / (variance["X"] + variance["Y"] - 2 * covariance)


def precision_weighted(data, w):
    """The mean of the series' means, weighted by their precisions, and its variance."""
    member = (data["series"].astype(int)[:, None] == jnp.arange(1, 9)).astype(w.dtype) * w[:, None]
    n = member.sum(0)
    means = data["g"] @ member / n
    precision = n * (n - 1) / ((data["g"][:, None] - means) ** 2 * member).sum(0)
    return precision @ means / precision.sum(), 1 / precision.sum()


GRAVITY_MEAN = jb.weighted(lambda data, w: precision_weighted(data, w)[0])
GRAVITY_VARIANCE = jb.weighted(lambda data, w: precision_weighted(data, w)[1])


def residual_resampling(t):
    design = np.vander(t["dose"], 2, increasing=True)
    solve = np.linalg.pinv(design)
    fit = solve @ np.log(t["surv"])
    return np.log(t["surv"]) - design @ fit, lambda e: fit + jnp.matmul(solve, e), None


CASES = {
    "gravity": lambda t: (t, GRAVITY_MEAN, jb.schemes.IID(strata="series")),
    "auto_linear": lambda t: least_squares(t["horsepower"], t["mpg"], 1),
    "auto_quadratic": lambda t: least_squares(t["horsepower"], t["mpg"], 2),
    "portfolio": lambda t: (t, minimum_variance_share, None),
    "survival_pairs": lambda t: least_squares(t["dose"], np.log(t["surv"]), 1),
    "survival_residual": residual_resampling,
    "bigcity": lambda t: ((t["x"], t["u"]), jb.stats.ratio, None),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_monte_carlo_values(case, reference):
    expected = reference.expected("boot_mc")[case]
    data, statistic, scheme = CASES[case](reference.table(expected["data"].removesuffix(".csv")))
    entries = [entry for entry in expected["stats"].values() if isinstance(entry, dict)]
    with uncautioned():  # a few gravity resamples hold a constant series
        r = jb.bootstrap(data, statistic, key=0, n_resamples=expected["R"], scheme=scheme, progress=False)
    assert r.n_failed <= stats.poisson.isf(1e-5, 5 if case == "gravity" else 0.1)
    for index, entry in enumerate(entries):

        def own(value, index=index):
            return np.ravel(value)[index]

        assert own(r.estimate) == pytest.approx(entry["t0"], rel=1e-8)
        assert_within(own(r.standard_error), entry["se"], entry["se_mcse"], own(r.monte_carlo_error))
        assert_within(own(r.bias), entry["bias"], entry["bias_mcse"], entry["bias_mcse"])
        for method, wanted in entry.get("ci95", {}).items():
            variance = GRAVITY_VARIANCE if (case, method) == ("gravity", "studentized") else None
            with uncautioned():
                found = r.interval(method, variance=variance)
            errors = list(map(own, found.monte_carlo_error))
            assert_within(list(map(own, found)), wanted["limits"], wanted["mcse"], errors)


@pytest.mark.slow
def test_gravity_as_published():
    """The tolerances are those of the methods note, for B = 999."""
    data = jb.datasets.gravity()
    r = jb.bootstrap(data, GRAVITY_MEAN, key=0, n_resamples=999, scheme=jb.schemes.IID(strata="series"))
    assert r.estimate == pytest.approx(78.629124, abs=1e-6)
    assert r.replicates.mean() == pytest.approx(78.579, abs=0.07)
    assert r.covariance[0, 0] == pytest.approx(0.393, abs=0.09)
    assert tuple(r.interval("normal")) == pytest.approx((77.45, 79.91), abs=0.2)
    limits = np.array(r.interval("studentized", variance=GRAVITY_VARIANCE))
    assert limits == pytest.approx([77.13, 80.39], abs=0.45)
    assert (r.estimate - limits[::-1]) / 0.589562 == pytest.approx([-2.99, 2.55], abs=0.7)
