"""Poisson, Bayesian, balanced and replicate weights, and users' own schemes."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import jboot as jb
from jboot.schemes import Balanced, Bayesian, Poisson, ReplicateWeights
from tests.helpers import MEANS, RARE, A, assert_share, assert_within, host_mean, plain_mean

ALL = slice(None)
STRATA = np.arange(12) % 3


def test_poisson_counts_are_independent_and_poisson():
    r = jb.bootstrap(A, jb.stats.mean, key=0, scheme=Poisson())
    w = r.weights(ALL)
    for count in range(5):
        assert_share((w == count).sum(), w.size, stats.poisson.pmf(count, 1))
    assert_within(np.corrcoef(w.T)[np.triu_indices(12, 1)], 0, len(w) ** -0.5)
    np.testing.assert_allclose(r.replicates, w @ A / w.sum(1))


def test_a_plain_statistic_gets_poisson_rows_on_the_host():
    runs = [jb.bootstrap(A, f, key=0, n_resamples=50, scheme=Poisson()) for f in (jb.stats.mean, plain_mean)]
    assert runs[1].engine == "host"
    np.testing.assert_allclose(runs[1].replicates, runs[0].replicates)
    np.testing.assert_allclose(runs[1].acceleration, runs[0].acceleration)


def test_bayesian_weights_are_dirichlet():
    r = jb.bootstrap(A, jb.stats.mean, key=0, scheme=Bayesian())
    w = r.weights(ALL)
    np.testing.assert_allclose(w.sum(1), 12)
    assert stats.kstest(w[:, 3] / 12, stats.beta(1, 11).cdf).pvalue > RARE
    assert_within(r.standard_error, np.sqrt(A.var() / 13), r.monte_carlo_error)
    assert r.interval().method == "percentile"
    with pytest.raises(ValueError, match="posterior"):
        r.interval("bca")
    with pytest.raises(ValueError, match="need a weighted statistic"):
        jb.bootstrap(A, plain_mean, scheme=Bayesian())


def test_bayesian_strata_keep_their_weight():
    w = jb.bootstrap(A, jb.stats.mean, key=0, n_resamples=20, scheme=Bayesian(strata=STRATA)).weights(ALL)
    np.testing.assert_allclose(w @ np.eye(3)[STRATA], 4)


@pytest.mark.slow
@pytest.mark.parametrize("strata", [None, STRATA], ids=["whole", "strata"])
def test_balanced_resamples_use_each_row_equally(strata):
    r = jb.bootstrap(A, jb.stats.mean, key=0, scheme=Balanced(strata=strata))
    w, size = r.weights(ALL), 12 if strata is None else 4
    assert (w.sum(0) == 9999).all()
    assert abs(r.bias) < 1e-12
    for count in range(3):
        assert_share((w[:, 5] == count).sum(), len(w), stats.binom.pmf(count, size, 1 / size))
    assert strata is None or (w @ np.eye(3)[strata] == 4).all()
    for extend in (lambda: r.extend(10), lambda: r.extend_until(0.01)):
        with pytest.raises(ValueError, match="balanced draws all depend on B"):
            extend()


@pytest.mark.parametrize("name", ["built-in", "plain", "host"])
def test_a_matrix_of_counts_is_used_as_given(name, rng):
    counts = rng.multinomial(12, np.full(12, 1 / 12), 40)
    r = jb.bootstrap(A, MEANS[name], scheme=ReplicateWeights(counts))
    np.testing.assert_allclose(r.replicates, counts @ A / 12)


def test_half_samples_give_the_textbook_variance_of_a_stratified_mean(rng):
    y, rho = rng.normal(size=(7, 2)), 0.3
    signs = linalg.hadamard(8)[:, 1:]
    base = rng.uniform(50, 150, 7).repeat(2)
    table = base * (1 + (1 - rho) * np.stack([signs, -signs], axis=-1).reshape(8, 14))
    names = [f"w{number}" for number in range(8)]
    frame = pd.DataFrame({"y": y.ravel(), "w": base, **dict(zip(names, table, strict=True))})
    scheme = ReplicateWeights(frame.columns[2:], weights="w", scale=1 / (8 * (1 - rho) ** 2))
    r = jb.bootstrap(frame, jb.stats.mean, scheme=scheme)
    error = np.linalg.norm(base[::2] * (y[:, 0] - y[:, 1])) / base.sum()
    np.testing.assert_allclose(r.standard_error, [error])
    np.testing.assert_allclose(
        np.ravel(tuple(r.interval())), r.estimate + stats.norm.ppf([0.025, 0.975]) * error
    )
    assert "8 resamples" in repr(r)
    for refused in (lambda: r.interval("percentile"), lambda: r.quantile(0.5), r.null_test):
        with pytest.raises(ValueError, match="a variance but no law"):
            refused()


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.ones((12, 5)), {}, "a weight for each of the 12 rows"),
        (np.full((5, 12), 300.0), {}, "average 300 times"),
        (np.full((5, 12), np.inf), {}, "must be finite"),
        (np.ones((5, 12)), {"n_resamples": 4}, "has 5 resamples"),
    ],
)
def test_bad_matrices(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        jb.bootstrap(A, jb.stats.mean, scheme=ReplicateWeights(matrix), **options)


class Indices:
    def __init__(self, beyond=0, chance=1.0):
        self.beyond, self.chance = beyond, chance

    def indices(self, key, n):
        uniform = (jax.random.key_data(key)[0] >> 8).astype(float) / 2**24
        start = (jax.random.key_data(key)[1] % n).astype(int)
        return jnp.full(n, start) + jnp.where(uniform < self.chance, self.beyond, 0)


@pytest.mark.slow
def test_a_users_indices_and_weights_get_each_replicates_key():
    class Weights:
        def weights(self, key, n):
            return jnp.arange(n) == Indices().indices(key, n)

    keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(3), jnp.arange(20))
    expected = A[jax.random.key_data(keys)[:, 1] % 12]
    for scheme, statistic in ((Indices(), plain_mean), (Weights(), jb.stats.mean)):
        r = jb.bootstrap(A, statistic, key=3, n_resamples=20, scheme=scheme)
        np.testing.assert_allclose(r.replicates, expected)


@pytest.mark.parametrize("statistic", [jb.stats.mean, host_mean])
def test_a_rare_index_out_of_range_fails_its_replicate(statistic):
    class Rarely(Indices):
        def indices(self, key, n):  # the trial keys are small numbers
            return super().indices(key, n) + n * (jax.random.key_data(key)[0] > np.uint32(2**31)).astype(int)

    with pytest.warns(jb.ResamplingWarning, match="failed"):
        r = jb.bootstrap(A, statistic, key=0, n_resamples=400, scheme=Rarely())
    assert_share(r.n_failed, 400, 0.5)


def test_bad_schemes():
    class Fixed:
        def weights(self, key, n):
            return jnp.ones(n)

    for scheme, error, message in [
        (Indices(beyond=12), ValueError, "rows from 0 to 11"),
        (Fixed(), ValueError, "ignores its key"),
        (Poisson, TypeError, "call it"),
        ("poisson", TypeError, "scheme must be"),
    ]:
        with pytest.raises(error, match=message):
            jb.bootstrap(A, jb.stats.mean, scheme=scheme)
