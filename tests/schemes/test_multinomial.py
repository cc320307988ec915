"""The law of the weights, against the multinomial's closed forms."""

import collections

import jax
import numpy as np
import pytest
from scipy import stats

import jboot as jb
from jboot._random import derive, key_words
from jboot.schemes._multinomial import FEWEST_POISSON_UNITS, poisson_cuts
from jboot.schemes._plan import Plan
from tests.helpers import RARE, assert_within

SIZES = [2, 3, 17, 1000, FEWEST_POISSON_UNITS - 1, FEWEST_POISSON_UNITS, 70_001, 10**6]
CASES = [(n, False) for n in SIZES] + [(n, True) for n in SIZES if n >= FEWEST_POISSON_UNITS]


def draw(n, count, *, for_weights=False, padded=False):
    plan = Plan(np.int32(n), n)
    plan = plan.for_weights() if for_weights else plan
    plan = plan.padded() if padded else plan
    return np.asarray(
        jax.jit(lambda p, s: p.counts(p.draw(s)))(plan, derive(key_words(0), 0, np.arange(count)))
    )


@pytest.mark.slow
@pytest.mark.parametrize(("n", "for_weights"), CASES)
def test_the_law_is_multinomial(n, for_weights, either_x64):
    count = min(200_000, max(24, 8_000_000 // n))
    w = draw(n, count, for_weights=for_weights)
    assert w.min() >= 0
    assert (w.sum(1) == n).all()

    # Marginals: the pooled counts are binomial, and no row of the data is favoured.
    top = min(n, 7)
    chances = np.append(stats.binom.pmf(np.arange(top), n, 1 / n), stats.binom.sf(top - 1, n, 1 / n))
    pooled = w[:, :1] if n < 1000 else w  # the counts within one short resample are far from independent
    assert stats.chisquare(np.bincount(np.minimum(pooled, top).ravel()), chances * pooled.size).pvalue > RARE
    assert RARE < stats.chisquare(w.sum(0)).pvalue < 1 - RARE

    # Covariances: -1/n between rows, which shows in the totals of blocks and between neighbours.
    d = (w - 1).astype(np.float32)
    n_blocks = min(n, 256)
    blocks = np.add.reduceat(w, np.arange(n_blocks) * n // n_blocks, axis=1)
    sizes = np.diff(np.arange(n_blocks + 1) * n // n_blocks)
    pearson = ((blocks - sizes) ** 2 / sizes).sum(1)
    assert_within(pearson.mean(), n_blocks - 1, stats.sem(pearson))
    for lag in {1, min(2, n - 1), n // 2}:
        products = (d[:, lag:] * d[:, :-lag]).mean(1, dtype=float)
        assert_within(products.mean(), -1 / n, max(stats.sem(products), 1 / np.sqrt(count * (n - lag))))

    # Independence between replicates, also when one is shifted along the other.
    for apart, shift in [(1, 0), (1, 1), (2, 0), (16, 0)]:
        products = (d[apart:] * np.roll(d[:-apart], shift, 1)).sum(dtype=float)
        assert_within(products, 0, np.sqrt((count - apart) * (n - 1)))


def test_one_unit_always_gets_weight_one(either_x64):
    np.testing.assert_array_equal(draw(1, 100), np.ones((100, 1)))


def test_whole_count_vectors_have_their_exact_chances(either_x64):
    seen = collections.Counter(map(tuple, draw(4, 200_000).tolist()))
    assert len(seen) == 35
    chances = stats.multinomial.pmf(list(seen), 4, [0.25] * 4)
    assert stats.chisquare(list(seen.values()), chances * 200_000).pvalue > RARE


@pytest.mark.slow
@pytest.mark.parametrize("n", [5, 1001, 40_001, 65_535, 65_537])
@pytest.mark.parametrize("for_weights", [False, True])
def test_neither_padding_nor_x64_changes_a_draw(n, for_weights):
    with jax.enable_x64(True):
        padded = draw(n, 3, for_weights=for_weights, padded=True)
    np.testing.assert_array_equal(padded[:, :n], draw(n, 3, for_weights=for_weights))
    assert not padded[:, n:].any()


@pytest.mark.parametrize("n", [FEWEST_POISSON_UNITS, 10**6, 2**30])
def test_the_top_up_always_has_room(n):
    cdf = (poisson_cuts(n).astype(float) + 2**31 + 1) / 2**32
    total = stats.poisson(n * (1 - cdf).sum())
    assert total.sf(n) + total.cdf(n - 18 * np.sqrt(n)) < 1e-18


@pytest.mark.slow
def test_picks_made_from_counts_give_those_counts_back():
    plan = Plan(np.int32(40_001), 40_001).for_weights().padded()
    resamples = plan.draw(jax.numpy.asarray(derive(key_words(0), 0, np.arange(2))))
    np.testing.assert_array_equal(plan.counts(type(resamples)(plan.picks(resamples))), resamples.counts)


def test_independent_samples_of_one_size_get_independent_draws(rng):
    x = rng.normal(size=30)
    first, second = jb.bootstrap(jb.Independent(x, x), jb.stats.mean, key=0).replicates
    assert_within(np.corrcoef(first, second)[0, 1], 0, len(first) ** -0.5)


def test_a_plain_statistic_sees_rows_in_random_order():
    with pytest.warns(jb.ResamplingWarning, match="shuffled"):
        r = jb.bootstrap(np.arange(5.0), lambda x: 5 * x[0] + x[-1], key=0)
    assert stats.chisquare(np.bincount(r.replicates.astype(int), minlength=25)).pvalue > RARE
