"""Each built-in against NumPy, SciPy or scikit-learn on the expanded sample."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score

import jboot as jb
from tests.helpers import A, expanded, uncautioned

S = jb.stats
LEVELS = [0, 0.1, 0.5, 0.77, 1]


def gini(x):
    return np.abs(x[:, None] - x).sum((0, 1)) / (len(x) * (len(x) - 1))


def auc(x):
    return roc_auc_score(x[:, 0], x[:, 1]) if len(set(x[:, 0])) == 2 else np.nan


PEERS = {
    S.mean: lambda x: x.mean(0),
    S.variance: lambda x: x.var(0),
    S.variance(ddof=1): lambda x: x.var(0, ddof=1),
    S.std: lambda x: x.std(0),
    S.std(ddof=1): lambda x: x.std(0, ddof=1),
    S.skewness: stats.skew,
    S.kurtosis: stats.kurtosis,
    S.median: lambda x: np.median(x, 0),
    S.quantile(0.3): lambda x: np.quantile(x, 0.3, 0),
    S.quantile(LEVELS): lambda x: np.quantile(x, LEVELS, 0),
    S.trimmed_mean(0.1): lambda x: stats.trim_mean(x, 0.1),
    S.trimmed_mean(0.25): lambda x: stats.trim_mean(x, 0.25),
    S.iqr: lambda x: stats.iqr(x, 0),
    S.gini_mean_difference: gini,
    S.covariance: lambda x: np.cov(x.T)[0, 1],
    S.correlation: lambda x: stats.pearsonr(*x.T).statistic,
    S.spearman: lambda x: stats.spearmanr(x).statistic,
    S.ratio: lambda x: x[:, 0].mean() / x[:, 1].mean(),
    S.roc_auc: auc,
    S.difference(S.median): lambda x: np.median(x[:, 0]) - np.median(x[:, 1]),
}
each_statistic = pytest.mark.parametrize("statistic", PEERS, ids=repr)

# Eighths add up exactly, so that ties and constant columns are the same for the peer.
eighths = st.integers(-40, 40).map(lambda k: k / 8)
weighted_rows = st.lists(st.tuples(eighths, eighths, st.integers(0, 4)), min_size=2, max_size=40)


def suited(statistic, x):
    return np.c_[x[:, 0] > 0, x[:, 1]] if statistic is S.roc_auc else x


def peer(statistic, x):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return PEERS[statistic](x)


@pytest.mark.slow
@each_statistic
@given(weighted_rows.filter(lambda rows: sum(row[2] for row in rows) >= 2))
def test_integer_weights_equal_the_expanded_sample(statistic, rows):
    x, w = suited(statistic, np.array(rows)[:, :2]), np.array(rows)[:, 2]
    for weights in (w, w.astype(int)):
        np.testing.assert_allclose(statistic(x, weights), peer(statistic, expanded(x, w)), 1e-8, 1e-10)


@pytest.mark.slow
@each_statistic
def test_compiled_replicates_and_jackknife_equal_the_peer(statistic, rng):
    x = suited(statistic, rng.normal(0.3, size=(37, 2)).round(1))
    r = jb.bootstrap(x, statistic, key=0, n_resamples=40)
    expected = [peer(statistic, expanded(x, w)) for w in r.weights(slice(None))]
    np.testing.assert_allclose(r.estimate, peer(statistic, x), 1e-9, 1e-12)
    np.testing.assert_allclose(r.replicates, expected, 1e-9, 1e-12)
    left_out = np.array([peer(statistic, np.delete(x, row, 0)) for row in range(len(x))])
    u = (left_out.mean(0) - left_out).round(13)
    np.testing.assert_allclose(r.acceleration, (u**3).sum(0) / (6 * (u**2).sum(0) ** 1.5 + 1e-300), atol=1e-8)


@pytest.mark.slow
@each_statistic
def test_traced_calls_equal_untraced_ones(statistic, rng, x64):
    x, w = suited(statistic, rng.normal(0.3, size=(21, 2))), rng.uniform(0, 2, 21)
    np.testing.assert_allclose(jax.jit(statistic)(x, w), statistic(x, w), 1e-10)
    np.testing.assert_allclose(jax.jit(statistic)(x), peer(statistic, x), 1e-10)


@pytest.mark.slow
@each_statistic
@pytest.mark.parametrize("poison", [np.nan, np.inf])
def test_a_row_without_weight_has_no_effect(statistic, poison, rng):
    x = suited(statistic, rng.normal(0.3, size=(21, 2)))
    spoiled, weights = np.r_[x, [[1, poison]]], np.r_[np.ones(21), 0]
    np.testing.assert_allclose(statistic(spoiled, weights), peer(statistic, x), 1e-10)
    with uncautioned():
        scheme = jb.schemes.IID(weights=weights)
        r = jb.bootstrap(spoiled, statistic, key=0, n_resamples=20, scheme=scheme, nan_policy="propagate")
    np.testing.assert_allclose(r.estimate, statistic(x), 1e-10)
    assert r.n_failed == 0


@pytest.mark.slow
@each_statistic
def test_a_nan_spoils_just_the_resamples_that_hold_it(statistic, rng):
    x = suited(statistic, rng.normal(0.3, size=(37, 2)))
    x[5, 1] = np.nan
    with pytest.warns(jb.ResamplingWarning, match="not finite on the sample itself"):
        r = jb.bootstrap(x, statistic, key=0, n_resamples=40, nan_policy="propagate")
    np.testing.assert_array_equal(r.status != 0, r.weights(slice(None))[:, 5] > 0)


@pytest.mark.slow
@each_statistic
def test_the_gradient_by_a_zero_weight_is_finite(statistic, rng, x64):
    x, w = suited(statistic, rng.normal(0.3, size=(21, 2))), jnp.ones(21).at[3].set(0)
    assert np.isfinite(jax.jit(jax.grad(lambda w: statistic(x, w).sum()))(w)).all()


@pytest.mark.slow
def test_more_columns_give_matrices(rng):
    x = rng.normal(size=(30, 3)).round(1)
    for statistic, expected in [
        (S.covariance, lambda x: np.cov(x.T)),
        (S.correlation, lambda x: np.corrcoef(x.T)),
        (S.spearman, lambda x: stats.spearmanr(x).statistic),
    ]:
        r = jb.bootstrap(x, statistic, key=0, n_resamples=10)
        np.testing.assert_allclose(r.estimate, expected(x), atol=1e-12)
        np.testing.assert_allclose(r.replicates[3], expected(expanded(x, r.weights(3))), atol=1e-12)


def test_auc_takes_several_scores_and_signed_labels(rng):
    labels, scores = rng.choice([-1, 1], 40), rng.normal(size=(40, 2))
    np.testing.assert_allclose(S.roc_auc((labels, scores)), [roc_auc_score(labels, s) for s in scores.T])


def test_an_auc_stratified_by_its_labels_keeps_them(rng):
    y, first, second = rng.integers(2, size=(3, 40))
    expected = [roc_auc_score(y, scores) for scores in (first, second)]
    for data, strata in [((y, first, second), y), ({"y": y, "a": first / 2, "b": second}, "y")]:
        r = jb.bootstrap(data, S.roc_auc, key=0, n_resamples=9, scheme=jb.schemes.IID(strata=strata))
        np.testing.assert_allclose(r.estimate, expected)
    with pytest.raises(ValueError, match="the labels could be"):
        jb.bootstrap({"y": y, "a": first, "b": second}, S.roc_auc, scheme=jb.schemes.IID(strata="y"))


def test_a_dict_that_jit_may_have_reordered_is_refused():
    with pytest.raises(TypeError, match="pass a tuple"):
        jax.jit(lambda d: jb.bootstrap(d, S.difference(S.mean), key=0))({"treated": A, "control": A**2})


def test_published_values():
    assert S.trimmed_mean(0.25)(A) == pytest.approx(41 / 6, abs=1e-6)
    assert S.gini_mean_difference(A) == pytest.approx(6.030303, abs=1e-6)


@pytest.mark.parametrize(
    "inner", [S.mean, np.mean, lambda x: x.mean(), jb.weighted(lambda x, w: w @ x / w.sum())]
)
@pytest.mark.parametrize("pair", [jb.Independent, lambda *both: both], ids=["independent", "paired"])
def test_difference_takes_any_form_of_statistic(inner, pair):
    r = jb.bootstrap(pair(A, A**2), S.difference(inner), key=0, n_resamples=30)
    w = r.weights(slice(None))
    first, second = w if isinstance(w, tuple) else (w, w)
    np.testing.assert_allclose(r.replicates, (first @ A - second @ A**2) / 12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: S.quantile(50), "divide by 100"),
        (lambda: S.trimmed_mean(0.5), r"\[0, 0.5\)"),
        (lambda: S.correlation(A), "needs two columns"),
        (lambda: S.correlation(jb.Independent(A, A)), "needs paired rows"),
        (lambda: S.roc_auc((A, A > 3)), r"takes \(labels, scores\)"),
        (lambda: S.difference(S.mean)(A), "needs two samples"),
        (lambda: S.median(A, np.ones(12) / 12), "count units"),
        (lambda: S.mean(A, A[1:]), "one weight for each row"),
    ],
)
def test_misuse_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
