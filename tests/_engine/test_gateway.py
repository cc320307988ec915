"""Which way each kind of user's function runs, and that it keeps its meaning either way."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jboot as jb
from jboot import scipy as drop_in
from jboot._engine import audit, gateway
from jboot._engine.calls import Outcome
from tests.helpers import A, assert_share, assert_within, resampled_rows, uncautioned, weighted_mean

LARGE = 40_000
"""Resamples that make a job large, however few the rows."""
EIGHT = np.array([1.0, 2, 3, 4, 5, 6, 7, 20])


@pytest.fixture
def all_jobs_large(monkeypatch):
    monkeypatch.setattr(gateway, "_LARGE_JOB", 0)


def run(data, statistic, count=50, **options):
    return jb.bootstrap(data, statistic, key=0, n_resamples=count, **options)


def variation(x):
    return x.std() / x.mean()


@pytest.mark.parametrize(
    ("data", "statistic", "count", "engine", "reason"),
    [
        (A, jb.stats.mean, 50, "compiled", "built in"),
        (A, weighted_mean, 50, "compiled", "weighted"),
        (jnp.asarray(A), variation, 50, "compiled", "uses JAX"),
        (A, jnp.max, 50, "compiled", "uses JAX"),
        (A, lambda x: x.at[x.argmax()].set(0).mean(), 50, "compiled", "uses JAX"),
        (jnp.asarray(A), lambda x: x[x > 1].mean(), 5, "host", "cannot trace"),
        (pd.Series(A), variation, 50, "host", "own type"),
        (A, variation, 50, "host", "small"),
        (A, variation, LARGE, "compiled", "large"),
        (A, lambda x: float(x.max()), LARGE, "host", "cannot trace"),
        (A, lambda x: (x > 3).mean(), LARGE, "host", "other values"),
    ],
)
def test_the_route_and_its_reason(data, statistic, count, engine, reason, tmp_path):
    with jax.numpy_dtype_promotion("standard"):
        r = run(data, statistic, count)
    assert r.engine == engine
    assert reason in r.engine_reason
    assert repr(r.summary("percentile")).splitlines()[0].endswith(engine)
    jb.save(tmp_path / "r", r) if data is A else None
    assert data is not A or jb.load(tmp_path / "r").engine_reason == r.engine_reason


def test_a_mesh_compiles_a_small_job():
    r = run(A, variation, mesh=jax.make_mesh((2,), ("replicates",)))
    assert (r.engine, "mesh" in r.engine_reason) == ("compiled", True)
    np.testing.assert_allclose(r.replicates, run(A, variation).replicates)


@pytest.mark.parametrize("statistic", [jb.stats.mean, np.mean, weighted_mean, lambda x: x.mean()])
@pytest.mark.parametrize("engine", ["compiled", "host"])
def test_the_caller_may_choose(statistic, engine):
    r = run(A, statistic, engine=engine)
    assert r.engine == engine
    np.testing.assert_allclose(r.replicates, A[resampled_rows(12, 50)].mean(1))
    assert r.acceleration == pytest.approx(run(A, jb.stats.mean).acceleration)


def test_a_choice_that_cannot_be_met_is_refused():
    with pytest.raises(ValueError, match="engine must be"):
        run(A, variation, engine="gpu")
    with pytest.raises(TypeError, match=r"engine='compiled' is not possible, as the data are not NumPy"):
        run(pd.Series(A), variation, engine="compiled")
    with pytest.raises(TypeError, match="must be traceable"):
        run(A, lambda x: np.percentile(x, 30), engine="compiled")
    with pytest.raises(TypeError, match="runs on the host"):
        jax.jit(lambda x: run(x, variation, engine="host"))(A)


def test_compiling_on_request_still_warns_of_a_mismatch(rng):
    with pytest.warns(jb.ResamplingWarning, match="other values than a real call"):
        assert run(A, lambda x: x.mean() + rng.normal(), engine="compiled").engine == "compiled"


@pytest.mark.slow
def test_a_numpy_function_compiles_under_a_traced_key_or_closure(x64):
    expected = run(A, variation).replicates
    by_key = jax.jit(lambda key: jb.bootstrap(A, variation, key=key, n_resamples=50))(jax.random.key(0))
    np.testing.assert_allclose(by_key.replicates, expected)
    assert "inside jit" in by_key.engine_reason
    slope = jax.grad(lambda scale: run(A, lambda x: scale * variation(x)).replicates.sum())(2.0)
    assert slope == pytest.approx(expected.sum())


@pytest.mark.parametrize("statistic", [variation, jnp.std])
def test_known_data_inside_jit_give_constants(statistic):
    expected = run(A, statistic).standard_error
    assert jax.jit(lambda scale: scale * run(A, statistic).standard_error)(2.0) == pytest.approx(2 * expected)


def test_small_jobs_compile_nothing_at_any_size(rng, compilations):
    for n, count in [*((n, 9999) for n in range(41, 47)), (100_000, 40)]:
        r = run(rng.lognormal(size=n), variation, count)
        assert r.engine == "host"
        r.interval("bca" if n < 50 else "percentile", 0.9)
    assert not compilations


@pytest.mark.parametrize("data", [A, jnp.asarray(A)], ids=["NumPy", "JAX"])
def test_a_repeated_call_compiles_nothing(data, compilations):
    for _ in range(2):
        compilations.clear()
        r = run(data, lambda x: (x**3).mean(), LARGE)
        r.interval("bca")
    assert (r.engine, compilations) == ("compiled", [])


def test_a_loop_over_the_rows_is_never_traced_whole(rng):
    traced_sizes = []

    def mean(v):
        traced_sizes.extend([len(v)] * isinstance(v, jax.Array))
        return sum(v) / len(v)

    r = run(rng.normal(size=3000), mean, 3000)
    assert (r.engine, "operations" in r.engine_reason) == ("host", True)
    assert traced_sizes == [gateway._PILOT_ROWS]


@pytest.mark.parametrize("count", [2000, LARGE], ids=["small", "large"])
def test_a_slope_fails_where_its_predictor_is_constant(count, rng):
    def slope(d):
        a = d[0] - d[0].mean()
        return (a * d[1]).sum() / (a * a).sum()

    with pytest.warns(jb.ResamplingWarning, match="failed"):
        r = run((np.repeat([1.0, 0], [47, 2]), rng.normal(size=49)), slope, count)
    assert_share(r.n_failed, count, (47 / 49) ** 49)


@pytest.mark.parametrize("count", [2000, LARGE], ids=["small", "large"])
def test_an_index_out_of_range_raises_and_is_not_clamped(count):
    with pytest.warns(jb.ResamplingWarning, match="IndexError"):
        r = run(EIGHT, lambda x: x[x.argsort()][(x <= 10).sum()], count)
    assert_share(np.sum(r.status == jb.Status.RAISED), count, (7 / 8) ** 8)


def center(x):
    x -= x.mean()


def test_a_write_shows_beside_a_column_of_huge_numbers(all_jobs_large):
    def variance(d):
        center(d["x"])
        return (d["x"] ** 2).mean()

    r = run({"x": EIGHT, "time": 1.7e15 + np.arange(8)}, variance)
    assert r.estimate == 31.5
    np.testing.assert_allclose(r.replicates, EIGHT[resampled_rows(8, 50)].var(1))


@pytest.mark.parametrize("form", ["NumPy", "JAX", "weighted"])
def test_a_random_choice_is_never_frozen(form, all_jobs_large):
    data = np.c_[A / 100, A / 100 + 1]
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def of_weights(d, w, rng=rng):
            return w @ d[:, rng.integers(2)] / 12

        def plain(d, rng=rng):
            return d[:, rng.integers(2)].mean()

        r = run(
            jnp.asarray(data) if form == "JAX" else data,
            jb.weighted(of_weights) if form == "weighted" else plain,
            100,
        )
        assert r.engine == "host"
        assert_share(float(np.sum(r.replicates > 0.5)), 100, 0.5)


def test_state_is_never_frozen():
    counter = itertools.count()
    r = run(jnp.asarray(A), lambda x: 0 * x.sum() + next(counter))
    assert (np.diff(r.replicates) == 1).all()


def test_the_audit_looks_behind_the_extremes():
    """The function is wrong on a single input, far beyond the first ones."""
    real = np.random.default_rng(0).normal(size=(5000, 3))

    def verdict(wrong):
        compiled = real.copy()
        compiled[4321, 1] = wrong
        return audit.compare(Outcome(compiled), lambda numbers: Outcome(real[numbers]), 10, is_short=False)[0]

    assert not verdict(real[4321, 1])
    assert all(map(verdict, (1e15, -9, np.nan, np.inf)))


def test_a_mismatch_while_extending_sends_the_whole_run_to_the_host(all_jobs_large):
    x = np.arange(6.0)

    def statistic(x):  # the index is out of range only if every row is below 2
        return x.mean() + 0 * x[(x < 2).sum()] - 9 * (x < 2).all().astype(float)

    first = run(x, statistic, 20)
    with uncautioned():
        longer, whole = first.extend(5000), run(x, statistic, 5020, engine="host")
    assert (first.engine, longer.engine, whole.n_failed > 0) == ("compiled", "host", True)
    np.testing.assert_array_equal(longer.replicates, whole.replicates)


@pytest.mark.parametrize("engine", ["compiled", "host"])
def test_tests_and_jackknives_take_an_engine(engine):
    samples = jb.Independent([0.1, 0.2, 0.3], [0.3, 0.2, 0.1])
    test = jb.permutation_test(
        samples, lambda d: d[0].mean() - d[1].mean(), alternative="greater", engine=engine
    )
    assert test.pvalue == pytest.approx(0.7)
    assert jb.jackknife(A, lambda x: x.var(), engine=engine).corrected == pytest.approx(A.var(ddof=1))


TIED = np.repeat([0.0, 1, 2], [16, 17, 16])


def test_scipys_call_keeps_numpys_ties():
    def count(x, axis):
        return (x > x.mean(axis, keepdims=True)).sum(axis)

    found, expected = (
        drop_in.bootstrap((TIED,), f, n_resamples=LARGE, method="percentile", rng=0).bootstrap_distribution
        for f in (count, lambda x, axis: count(np.asarray(x), axis))
    )
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("n", [30, 200], ids=["small", "large"])
def test_a_metric_keeps_numpys_ties(n, rng):
    def metric(a, b):
        return ((a > a.mean()) != (b > b.mean())).sum()

    rows = rng.permuted(np.tile(TIED, (n, 1)), axis=1)
    found = jb.cluster.clarans(rows, 3, key=0, metric=metric)
    assert found.cost == sum(min(metric(rows[medoid], row) for medoid in found.medoids) for row in rows)


def test_a_small_clustering_by_a_numpy_metric_compiles_nothing(compilations):
    found = jb.cluster.clarans([0, 1, 2, 10, 12, 13], 2, key=0, metric=lambda a, b: abs(a - b).sum())
    assert (found.cost, compilations) == (5, [])


@pytest.mark.parametrize(
    ("statistic", "count", "engine"),
    [
        (lambda b: b[0] / b[1], 50, "host"),
        (lambda b: b[0] / b[1], LARGE, "compiled"),
        (lambda b: jnp.divide(*b), 50, "compiled"),
        (lambda b: float(b[0] / b[1]), LARGE, "host"),
    ],
)
def test_a_fits_statistic(statistic, count, engine):
    fit = jb.regression.linear(np.c_[np.ones(12), A], A**2)
    params = fit.bootstrap("wild", key=0, n_resamples=count).replicates
    r = fit.bootstrap("wild", key=0, n_resamples=count, statistic=statistic)
    assert (r.engine, r.estimate) == (engine, fit.params[0] / fit.params[1])
    np.testing.assert_allclose(r.replicates, params[:, 0] / params[:, 1])


def test_a_simulators_outside_randomness_is_not_frozen(rng):
    def simulate(key, x):
        return jax.random.normal(key, x.shape) + rng.normal(size=x.shape)

    r = run(A, jb.stats.mean, 400, scheme=jb.schemes.Parametric(simulate))
    assert "the simulator ran on the host" in r.engine_reason
    assert_within(r.standard_error, (2 / 12) ** 0.5, r.monte_carlo_error)


@pytest.mark.slow
def test_a_simulator_that_cannot_be_traced_gets_the_same_keys():
    def simulate(spread):
        return jb.schemes.Parametric(lambda key, x: spread(x) * jax.random.normal(key, x.shape))

    traced, called = (run(A, jb.stats.mean, scheme=simulate(f)) for f in (jnp.std, lambda x: float(x.std())))
    np.testing.assert_allclose(called.replicates, traced.replicates)


@pytest.mark.slow
def test_a_scheme_with_outside_randomness_is_refused(rng):
    class Shifted:
        def indices(self, key, n):
            return (jax.random.randint(key, (n,), 0, n) + int(rng.integers(n))) % n

    with pytest.raises(ValueError, match="other draws when it is called again"):
        run(A, jb.stats.mean, scheme=Shifted())


def test_a_function_that_failed_its_audit_is_not_traced_later():
    x = np.arange(1.0, 1001)
    with pytest.warns(jb.ResamplingWarning, match="IndexError"):
        r = jb.bootstrap(x, lambda v: v[v.argsort()][(v < 1000).sum()], key=0, n_resamples=7000)
    assert "when compiled" in r.engine_reason
    with pytest.raises(TypeError, match="cannot be used under jit"):
        jax.jit(lambda r: r.acceleration)(r)
