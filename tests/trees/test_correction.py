"""The two-level correction."""

import dataclasses
import functools
import math

import numpy as np
import pytest
from scipy import stats

import jboot as jb
from jboot.trees._correction import corrected_level
from jboot.trees._weights import plan_of_sites
from tests.helpers import acceleration_of, assert_within
from tests.trees.cases import NUMBERS, site_weights

PAIR = ["0", "1"]


def threshold_case(n_marked, boundary, n_resamples=20_000):
    """100 sites, whose tree pairs the first two taxa if the share of marked sites is above `boundary`."""
    marked = np.arange(100) < n_marked
    x = [np.zeros(100), ~marked * math.sqrt(boundary), marked * math.sqrt(1 - boundary)]
    return jb.trees.support(np.array(x), method="complete", key=0, n_resamples=n_resamples, **NUMBERS)


sixteen = functools.cache(lambda: threshold_case(16, 0.1))


@pytest.mark.parametrize(
    ("support", "z0", "acceleration", "level"),
    [
        (0.862628, -0.105651, -0.105409, 0.93011),
        (0.953866, -0.043185, -0.030914, 0.96907),
        (0.969755, 0.030322, 0.044444, 0.95318),
        (0.965, 0.0995, 0.0129, 0.94248),
    ],
)
def test_the_formula_has_a_plus(support, z0, acceleration, level):
    assert corrected_level(support, z0, acceleration) == pytest.approx(level, abs=1e-4)


def test_the_formula_ends_at_its_pole():
    assert [corrected_level(0.99, 0, -0.5), corrected_level(0.01, 0, 0.5), corrected_level(0, 0, 0)] == [
        1,
        0,
        0,
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_marked", "boundary", "support", "z0", "acceleration", "level"),
    [
        (16, 0.1, 0.953866, -0.043185, -0.030914, 0.96907),
        pytest.param(90, 0.84, 0.969755, 0.030322, 0.044444, 0.95318, marks=pytest.mark.slow),
    ],
)
def test_every_step_on_a_binomial_boundary(n_marked, boundary, support, z0, acceleration, level):
    result = threshold_case(n_marked, boundary)
    found = result.corrected(PAIR, n_boundary=500, n_resamples=200, direction="mean")
    assert found.n_boundary == 500
    assert_within(found.support, support, result.error_of(PAIR))
    assert_within(found.z0, z0, math.sqrt(math.pi / 2 / 100_000))
    assert_within(found.level, level, found.monte_carlo_error)
    # The mean step is the true one, of squared length s, plus noise of squared length q = n / J at most.
    # The noise lengthens it, and moves the sum of cubes by about 3 sqrt(sum(u^4) / J).
    step = np.where(
        np.arange(100) < n_marked, 100 * boundary / n_marked, 100 * (1 - boundary) / (100 - n_marked)
    )
    s, fourth = ((step - 1) ** 2).sum(), ((step - 1) ** 4).sum()
    error = 3 * math.sqrt(fourth / 500) / (6 * s**1.5)
    assert_within(found.acceleration, acceleration / (1 + 0.2 / s) ** 1.5, error)


@pytest.mark.slow
def test_the_published_acceleration_is_the_mean_over_resamples_that_lack_the_clade():
    found = threshold_case(16, 0.105, 2000).corrected(PAIR, n_boundary=64, n_resamples=64)
    weights = site_weights(100, 2000)
    lacking = weights[weights[:, :16].sum(1) <= 10][:64]
    assert found.n_boundary == len(lacking)
    assert found.acceleration == pytest.approx(np.mean([acceleration_of(w - 1) for w in lacking]), 1e-9)
    assert found.acceleration == pytest.approx(
        1 / 60, abs=0.005
    )  # 1 / (6 sqrt(n)), though the truth is below 0
    assert_within(
        stats.norm.cdf(found.z0), stats.binom(100, 0.105).sf(10), 0.5 / math.sqrt(64 * len(lacking))
    )


@pytest.mark.slow
def test_the_stated_error_is_the_spread_between_keys():
    runs = [sixteen().corrected(PAIR, n_boundary=64, n_resamples=8, key=key) for key in range(30)]
    spread = np.std([found.level for found in runs], ddof=1)
    assert_within(spread / np.mean([found.standard_error for found in runs]), 1, 1 / math.sqrt(58))
    assert sixteen().corrected(PAIR, n_boundary=64, n_resamples=8, key=0) == runs[0]


def test_a_clade_that_no_resample_lacks_has_level_one():
    found = threshold_case(90, 0.1, 200).corrected(PAIR)
    assert (found.level, found.support, found.n_boundary) == (1, 1, 0)


def test_a_weak_clade_draws_the_warning():
    # Three taxa, nearly as far from each other, so that each pair has about a third of the support.
    result = jb.trees.support(np.eye(3, 100) * [[1], [1.01], [1.02]], method="complete", key=0, **NUMBERS)
    with pytest.warns(jb.ResamplingWarning, match="no evidence for the clade"):
        assert result.corrected(PAIR, n_boundary=64, n_resamples=8).support < 0.5


def test_a_boundary_with_nothing_beyond_it_gives_no_level():
    # Three sites set the pair apart and none contradicts it, so it is lost only where they have no weight.
    x = np.zeros((3, 100))
    x[2, :3] = 1
    result = jb.trees.support(x, method="complete", key=0, **NUMBERS)
    with pytest.warns(jb.ResamplingWarning, match="there is no level"):
        assert math.isnan(result.corrected(PAIR, n_boundary=64, n_resamples=8).level)


def test_what_cannot_be_corrected():
    with pytest.raises(ValueError, match="a clade of the data's own tree"):
        sixteen().corrected(["0", "2"])
    with pytest.raises(ValueError, match="direction"):
        sixteen().corrected(PAIR, direction="all")
    with pytest.raises(ValueError, match="leave scheme out"):
        dataclasses.replace(sixteen(), _plan=plan_of_sites(jb.schemes.Bayesian(), 100)).corrected(PAIR)
