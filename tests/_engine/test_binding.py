"""Which way a statistic runs, and what becomes of its errors."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LinearRegression

import jboot as jb
from tests.helpers import MEANS, A, assert_share, expanded


def run(statistic, data=A, n_resamples=30):
    return jb.bootstrap(data, statistic, key=0, n_resamples=n_resamples)


@pytest.mark.parametrize(
    ("statistic", "engine"),
    [
        (lambda x: x.max() - x.min(), "host"),
        (lambda x: jnp.percentile(x, 30), "compiled"),
        (lambda x: np.percentile(x, 30), "host"),
        (lambda x: x[x > 1].mean(), "host"),
        (lambda x: x.mean() if x.sum() > 80 else -x.mean(), "host"),
        (lambda x: stats.trim_mean(x, 0.2), "host"),
        (lambda x: LinearRegression().fit(x[:, None], x**2).coef_[0], "host"),
    ],
)
def test_a_small_job_compiles_only_a_statistic_that_uses_jax(statistic, engine, x64):
    r = run(statistic)
    assert r.engine == engine
    np.testing.assert_allclose(r.replicates, [statistic(expanded(A, w)) for w in r.weights(slice(None))])


def test_a_weighted_statistic_in_numpy_runs_on_the_host():
    r = run(jb.weighted(lambda x, w: np.average(np.asarray(x), weights=np.asarray(w))))
    assert r.engine == "host"
    np.testing.assert_allclose(r.replicates, run(jb.stats.mean).replicates)


@pytest.mark.slow
def test_independent_samples_arrive_as_tuples():
    r = run(jb.weighted(lambda d, w: w[0] @ d[0] - w[1] @ d[1]["y"]), jb.Independent(A, {"y": A[:5]}))
    first, second = r.weights(slice(None))
    np.testing.assert_allclose(r.replicates, first @ A - second @ A[:5])


def test_scipy_results_keep_their_field_names():
    r = run(lambda d: stats.pearsonr(*d), (A, np.sin(A)))
    assert r.estimate.statistic == pytest.approx(stats.pearsonr(A, np.sin(A)).statistic)


@pytest.mark.parametrize(
    ("statistic", "error"),
    [
        (lambda x: x.no_such_method(), AttributeError),
        (lambda x: x[:3] + x[:4], ValueError),
        (lambda x: x[12], IndexError),
        (jb.weighted(lambda x, w: w[12] * x[0]), IndexError),
        (jb.weighted(lambda x, w: {}["key"]), KeyError),
    ],
)
def test_a_bug_surfaces_as_itself(statistic, error):
    with pytest.raises(error):
        run(statistic)


def test_an_error_on_every_resample_is_a_bug():
    def only_sorted(x):
        if (np.diff(np.asarray(x)) < 0).any():
            raise ValueError("unsorted")
        return x.mean()

    with pytest.raises(ValueError, match="unsorted"):
        run(only_sorted)


def test_an_error_on_some_resamples_fails_those_alone():
    def needs_the_largest(x):
        return x.mean() + 0 * list(np.asarray(x)).index(15)

    with pytest.warns(jb.ResamplingWarning, match="first error was ValueError") as caught:
        r = run(needs_the_largest, n_resamples=2000)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    np.testing.assert_array_equal(r.status, np.where(r.weights(slice(None))[:, -1], 0, jb.Status.RAISED))
    assert_share(r.n_failed, 2000, (11 / 12) ** 12)


def test_named_results_are_matched_by_name():
    r = run(lambda s: s.value_counts(), pd.Series(list("ab") * 20))
    assert r.labels == ("a", "b")
    np.testing.assert_array_equal(r.replicates[:, 0], r.weights(slice(None))[:, ::2].sum(1))


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        ("mean", "must be a function"),
        (lambda x, w: 0, "mark it @jb.weighted"),
        (lambda x, axis: 0, "needs no axis"),
        (jb.stats.quantile, "call it with its argument"),
        (lambda x: None, "return statement"),
        (lambda x: "high", "real numbers"),
        (lambda x: x.mean() * 1j, "real and imaginary"),
    ],
)
def test_what_is_no_statistic_is_refused(statistic, message):
    with pytest.raises(TypeError, match=message):
        run(statistic)


def test_a_changed_closure_is_never_stale():
    shift = np.zeros(1)

    def statistic(x):
        return x.mean() * factor + shift[0] + (shift * x[0]).sum() * 0

    factor = 1.0
    before = run(statistic).replicates
    factor, shift[0] = 2.0, 5.0
    np.testing.assert_allclose(run(statistic).replicates, 2 * before + 5)


def test_a_statistic_with_its_own_randomness_is_not_frozen(rng):
    r = run(lambda x: 0 * x.mean() + rng.normal())
    assert r.engine == "host"
    assert len(set(r.replicates)) == 30


def test_a_host_statistic_under_jit_says_what_to_do():
    with pytest.raises(TypeError, match=r"jax\.numpy"):
        jax.jit(lambda x: run(MEANS["host"], x))(A)
    with pytest.raises(TypeError, match="runs on the host"):
        jax.jit(lambda key: jb.bootstrap(A, MEANS["host"], key=key))(jax.random.key(0))
