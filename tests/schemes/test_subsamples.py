"""m out of n, subsampling, and the shuffles under it."""

import jax
import numpy as np
import pytest
from scipy import stats

import jboot as jb
from jboot._random import derive, key_words
from jboot.schemes import MOutOfN, Subsampling
from jboot.schemes._shuffles import shuffles
from jboot.schemes._units import plan_of
from tests.helpers import MEANS, RARE, A, assert_within


@pytest.mark.parametrize(
    ("scheme", "variance"),
    [
        (MOutOfN(4), A.var() / 12),
        (Subsampling(4), A.var(ddof=1) / 12 * (1 - 4 / 12)),
        (Subsampling(1 / 3, finite_population=True), A.var(ddof=1) / 12),
    ],
)
def test_the_variance_of_a_mean_is_rescaled(scheme, variance):
    r = jb.bootstrap(A, jb.stats.mean, key=0, scheme=scheme)
    assert_within(r.standard_error, variance**0.5, r.monte_carlo_error)
    assert r.interval().method == "basic"
    with pytest.raises(ValueError, match="not valid for this scheme"):
        r.interval("percentile")


def test_every_engine_sees_the_same_m_rows():
    runs = [jb.bootstrap(A, f, key=0, n_resamples=30, scheme=MOutOfN(4)) for f in MEANS.values()]
    for r in runs:
        assert r.estimate == 7
        np.testing.assert_allclose(r.replicates, runs[0].replicates)


def test_a_rate_of_n_mends_the_maximum():
    n, m = 2000, 20
    x = (np.arange(n) + 1) / n
    r = jb.bootstrap(x, lambda d: d.max(), key=0, scheme=MOutOfN(m, rate=1))
    interval = r.interval(alternative="less")
    expected = 1 + m / n * (1 - np.ceil(n * 0.05 ** (1 / m)) / n)  # P(max of m <= x) is x**m
    assert_within(interval.high, expected, interval.monte_carlo_error[1])
    assert "boundary" not in r.diagnose().findings
    same = jb.bootstrap(x, lambda d: d.max(), key=0, scheme=MOutOfN(m, rate=lambda size: size))
    assert same.standard_error == pytest.approx(r.standard_error)


@pytest.mark.slow
def test_studentizing_divides_by_the_subsamples_own_error():
    r = jb.bootstrap(
        A + np.sqrt(np.arange(12)),
        jb.stats.mean,
        key=0,
        n_resamples=999,
        scheme=Subsampling(4, finite_population=True),
    )
    x, w = A + np.sqrt(np.arange(12)), r.weights(slice(None))
    pivots = np.sort((r.replicates - x.mean()) / np.sqrt((w @ x**2 / 4 - r.replicates**2) / 4 * (1 - 4 / 12)))
    np.testing.assert_allclose(
        tuple(r.interval("studentized")), x.mean() - np.sqrt(x.var() / 12) * pivots[[974, 24]]
    )


def test_consecutive_subsamples_are_every_window():
    r = jb.bootstrap(np.arange(12.0), jb.stats.mean, key=0, scheme=Subsampling(5, consecutive=True))
    assert set(r.replicates.round(9)) == set(range(2, 10))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MOutOfN(13), "too large"),
        (lambda: Subsampling(12), "too large"),
        (lambda: MOutOfN(1.5), "between 0 and 1"),
        (lambda: MOutOfN(4, rate=0), "rate must be positive"),
    ],
)
def test_bad_sizes(make, message):
    with pytest.raises(ValueError, match=message):
        jb.bootstrap(A, jb.stats.mean, scheme=make())


@pytest.mark.parametrize(("n", "n_strata"), [(5, 1), (129, 1), (1000, 1), (12, 3)])
def test_shuffles_are_uniform(n, n_strata):
    strata = np.arange(n) % n_strata
    plan = plan_of(n, "data", strata if n_strata > 1 else None).padded()
    found = np.asarray(jax.jit(shuffles)(derive(key_words(0), 0, np.arange(6000)), plan))[:, :n]
    assert (np.sort(found) == np.arange(n)).all()
    assert (strata[found] == strata).all()
    for first in (0, n - 4 * n_strata):  # the order of four neighbours, and where one of them lands
        patterns = found[:, first::n_strata][:, :4].argsort(1) @ 4 ** np.arange(4)
        counts = np.unique(patterns, return_counts=True)[1]
        assert len(counts) == 24
        assert stats.chisquare(counts).pvalue > RARE
        assert (
            stats.chisquare(np.bincount(found[:, first] // n_strata, minlength=n // n_strata)).pvalue > RARE
        )
    if n > 100:  # how many of the first half stay there
        law = stats.hypergeom(n, n // 2, n // 2)
        assert_within((found[:, : n // 2] < n // 2).sum(1).var() / law.var(), 1, (2 / 6000) ** 0.5)
