"""Ordinary statistics and data that would give a wrong answer without a word."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jboot as jb
from jboot import scipy as drop_in
from tests.helpers import A, tensor, uncautioned


def run(data, statistic, count=200, **options):
    return jb.bootstrap(data, statistic, key=0, n_resamples=count, **options)


SINGLE, DOUBLE = np.float32([0.7, 0.8, 0.9]), [0.1, 0.2, 0.3]


@pytest.mark.slow
def test_samples_of_unlike_precision_are_compared_in_the_pool():
    def gap(a, b):
        return a.mean() - b.mean()

    assert jb.permutation_test(jb.Independent(SINGLE, DOUBLE), lambda d: gap(*d)).pvalue == pytest.approx(0.1)
    paired = jb.permutation_test((SINGLE, DOUBLE), lambda d: gap(*d), kind="paired")
    assert paired.pvalue == pytest.approx(0.25)
    for statistic in (gap, lambda a, b: float(gap(a, b))):
        assert drop_in.permutation_test((SINGLE, DOUBLE), statistic).pvalue == pytest.approx(0.1)
        assert (
            drop_in.permutation_test((SINGLE, DOUBLE), statistic, permutation_type="samples").pvalue == 0.25
        )


def test_samples_of_unlike_type_are_compared_in_the_pool():
    samples = jb.Independent(pd.Series([1, 5, 9, 14]), np.array([4, 5, 6, 7.5]))
    test = jb.permutation_test(samples, lambda d: d[0].std() - d[1].std(), alternative="greater")
    assert test.pvalue == pytest.approx(4 / 70)


_GROUPS = np.repeat(["a", "b"], [57, 3])
GROUPED = {"g": _GROUPS, "y": np.sin(np.arange(60)) + 10 * (_GROUPS == "b")}


@pytest.mark.parametrize(
    ("data", "statistic"),
    [
        (pd.DataFrame(GROUPED), lambda d: d.y[d.g == d.g.unique()[0]].mean()),
        (pl.DataFrame(GROUPED), lambda d: d.group_by("g", maintain_order=True).mean()["y"][0]),
        (np.arange(40.0).reshape(4, 10), lambda a: a.mean(-1)),
        (jnp.arange(40.0).reshape(4, 10), lambda a: a.mean(-1)),
        (np.arange(30.0), lambda x: np.corrcoef(x[1:], x[:-1])[0, 1]),
    ],
    ids=["unique", "maintain_order", "rows", "JAX rows", "autocorrelation"],
)
def test_a_statistic_of_the_order_of_the_rows_is_warned_of(data, statistic):
    with pytest.warns(jb.ResamplingWarning, match="changes when the rows are shuffled"):
        r = run(data, statistic)
    assert "shuffled" in repr(r.summary("percentile"))


def test_an_order_that_the_scheme_keeps_draws_no_warning():
    strata, blocks = jb.schemes.IID(strata=np.arange(12) % 2), jb.schemes.CircularBlock(3)
    assert (
        run(A, lambda x: x[::2].mean() - x[1::2].mean(), scheme=strata).estimate
        == A[::2].mean() - A[1::2].mean()
    )
    assert run(A, lambda x: np.diff(x).std(), scheme=blocks).estimate == np.diff(A).std()


@pytest.mark.parametrize("dtype", [jnp.bfloat16, np.float16])
@pytest.mark.parametrize("statistic", [lambda x: x.mean(), lambda x: float(x.mean())])
def test_half_precision_is_warned_of(dtype, statistic, rng):
    x = jnp.asarray(rng.normal(3, size=50), dtype)
    with pytest.warns(jb.ResamplingWarning, match="half precision"):
        run(x, statistic, 20)


@pytest.mark.slow
def test_half_precision_data_may_be_averaged_in_float32(rng):
    x = jnp.asarray(rng.normal(3, size=5000), jnp.bfloat16)
    expected = run(x.astype(np.float32), jb.stats.mean).replicates
    for statistic in (jb.stats.mean, lambda x: x.astype(np.float32).mean()):
        np.testing.assert_allclose(run(x, statistic).replicates, expected, rtol=1e-5)


def test_a_cut_graph_is_warned_of():
    x = tensor(A, requires_grad=True)
    with pytest.warns(jb.ResamplingWarning, match="No gradient flows back to data"):
        run(x, jb.stats.mean)
    with pytest.warns(jb.ResamplingWarning, match="No gradient flows back"):
        jb.regression.linear(np.c_[np.ones(12), A**2], x)


@pytest.mark.parametrize("statistic", [jb.stats.median, lambda x: np.sort(x)[5]])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_infinite_replicate_is_the_most_extreme(statistic, sign):
    x = sign * np.r_[1:8, [np.inf] * 4]
    with pytest.warns(jb.ResamplingWarning, match="infinite in"):
        r = run(x, statistic, 9999)
    assert sorted(sign * limit for limit in r.interval("percentile")) == [3, np.inf]
    assert sign * r.quantile(0.5 + sign * 0.49) == np.inf
    assert r.cdf(0) == pytest.approx(float(sign < 0))
    assert np.isinf(r.interval("basic")).any()
    assert np.isfinite(r.standard_error)


def test_an_absent_level_is_named_with_its_remedy():
    levels = pd.Series(["rare", *["common"] * 29])
    with pytest.warns(jb.ResamplingWarning, match=r"no entry for rare.*reindex"):
        run(levels, lambda s: s.value_counts(normalize=True))
    r = run(levels, lambda s: s.value_counts(normalize=True).reindex(["common", "rare"], fill_value=0))
    assert r.interval("percentile").low[1] == 0


@pytest.mark.slow
def test_constant_replicates_are_warned_of_wherever_they_lie(rng):
    series = (rng.random(60) < 0.6) * 1.0
    with pytest.warns(jb.ResamplingWarning, match="Every replicate is the same, though not the estimate"):
        run(series, lambda v: (v == 1).mean(), scheme=jb.schemes.Sieve(2))
    with pytest.warns(jb.ResamplingWarning, match="Every replicate is the same"):
        drop_in.bootstrap(
            (np.arange(40),), lambda v: len(set(v)) == 40, n_resamples=99, method="basic", rng=0
        )


@pytest.mark.slow
def test_diagnose_says_when_it_cannot_judge_dependence(rng):
    class Plain:
        def indices(self, key, n):
            return jax.random.randint(key, (n,), 0, n)

    walk = rng.normal(size=200).cumsum()
    normal = jb.schemes.Parametric(lambda key, x: x.mean() + x.std() * jax.random.normal(key, x.shape))
    for scheme in (Plain(), normal):
        with uncautioned():
            diagnosis = run(walk, jb.stats.mean, 999, scheme=scheme).diagnose()
        assert "dependence" in diagnosis.unchecked
        assert "Not checked: dependence" in repr(diagnosis)
