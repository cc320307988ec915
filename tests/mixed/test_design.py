"""Section 6 of the methods note, and the same covariance from the n x n matrix."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.power import NormalIndPower, TTestPower

import jboot as jb
from jboot.mixed import cyclic_design, design_covariance, design_matrices, power, search_design

LEVELS = np.arange(1.0, 21)
FIRST = np.r_[0:20:2, 19:0:-2]
RECOMMENDED, CYCLIC = cyclic_design(FIRST, 5, 4), cyclic_design(20, 5, 4)
OPTIMAL = (
    np.array(
        [
            [15, 3, 9, 7, 5, 1, 13, 11, 20, 19, 18, 17, 16, 14, 12, 10, 2, 4, 8, 6],
            [4, 6, 8, 5, 1, 2, 7, 3, 9, 11, 13, 15, 18, 20, 17, 16, 14, 12, 10, 19],
            [12, 16, 14, 10, 8, 6, 4, 2, 1, 3, 5, 13, 19, 7, 15, 11, 17, 20, 9, 18],
            [18, 10, 19, 16, 20, 14, 17, 12, 8, 6, 4, 2, 5, 1, 3, 9, 7, 11, 13, 15],
            [11, 17, 13, 15, 9, 20, 19, 18, 2, 12, 7, 10, 14, 6, 4, 8, 16, 3, 1, 5],
        ]
    ).T
    - 1
)


def deviations(allocations, variance):
    return np.sqrt(design_covariance(*design_matrices(allocations, LEVELS, LEVELS), variance)[..., 1, 1])


def directly(x, z, variances, residual=1.0):
    whole = residual * np.eye(len(x)) + (z * variances) @ z.T
    return np.linalg.inv(x.T @ np.linalg.solve(whole, x))


@pytest.mark.slow
def test_the_table():
    assert (RECOMMENDED[:6, 1] + 1).tolist() == [8, 6, 4, 2, 1, 3]
    x, z = design_matrices(designs := np.stack([RECOMMENDED, CYCLIC, OPTIMAL]), LEVELS - 10.5, LEVELS - 10.5)
    totals = np.einsum("dn,dnk->dk", x[..., 1], z)
    np.testing.assert_allclose(abs(totals @ (LEVELS - 10.5)), [10, 125, 0], atol=1e-9)
    np.testing.assert_allclose((totals**2).sum(1), [625, 625, 5], atol=1e-9)
    recommended, cyclic, optimal = deviations(designs, np.array([0, 0.5, 1, 2])[:, None] ** 2).T
    np.testing.assert_allclose(recommended, [0.01734228, 0.01752622, 0.01762042, 0.01766126], 0, 1e-8)
    np.testing.assert_allclose(cyclic / recommended, [1.0007029, 1.0003189, 1.0001208, 1.0000347], 0, 1e-7)
    assert round(cyclic[2] / recommended[2], 5) == 1.00012
    assert optimal[2] == pytest.approx(0.01734437, abs=1e-8)


@pytest.mark.slow
def test_the_best_roll_is_4_tied_with_8():
    found = deviations([cyclic_design(FIRST, 5, step) for step in range(1, 11)], 1.0)
    assert (1 + np.flatnonzero(found <= found.min() * (1 + 1e-12))).tolist() == [4, 8]


@pytest.mark.slow
@pytest.mark.parametrize("key", range(3))
def test_the_search_beats_the_published_design_and_reaches_the_bound(key):
    found = search_design(RECOMMENDED, LEVELS, LEVELS, variance=1.0, key=key)
    assert found.standard_error == pytest.approx(0.01734437, abs=1e-8)
    assert (3325 - 5 / 6) ** -0.5 * (1 - 1e-12) <= found.standard_error < 0.01762042
    np.testing.assert_array_equal(np.sort(found.allocation, 0), np.sort(RECOMMENDED, 0))
    assert all(len(set(row)) == 5 for row in found.allocation)


@pytest.mark.slow
def test_the_search_finds_what_enumeration_does_for_unequal_use_and_two_effects(rng):
    start = np.array([[0, 1], [1, 2], [2, 0], [3, 4], [0, 3]])
    x, v = rng.normal(size=(5, 2)) * [1, 10], rng.normal(size=5)
    orders = list(itertools.permutations(range(5)))
    tables = {(*start[a, 0], *start[b, 1]) for a in orders for b in orders}
    tables = np.array(sorted(tables)).reshape(-1, 2, 5).swapaxes(1, 2)
    every = design_covariance(*design_matrices(tables[(tables[..., 0] != tables[..., 1]).all(1)], x, v), 3, 2)
    found = search_design(start, x, v, variance=3, residual_variance=2, key=0, n_starts=200)
    assert np.trace(found.covariance) == pytest.approx((every[:, 1, 1] + every[:, 2, 2]).min(), rel=1e-10)


@pytest.mark.slow
def test_a_walk_that_ends_confounded_leaves_the_start():
    for key in range(8):  # half the shuffles give each treatment's two samples the same covariate
        found = search_design(
            [[0, 3], [1, 2]], [0, 1], [0, 1, 0, 1], variance=0, key=key, n_starts=1, n_steps=1
        )
        assert found.standard_error == pytest.approx(1)


@pytest.mark.slow
def test_any_design_agrees_with_the_whole_matrix(rng):
    x, z = rng.normal(size=(3, 30, 4)), (rng.normal(size=(30, 15)), np.eye(3)[rng.integers(3, size=(3, 30))])
    first, second, residual = np.array([0, 0.3, 50])[:, None], 2.0, np.array([1, 0.1, 7])
    found = design_covariance(x, z, (first, second), residual)
    for grid, design in np.ndindex(3, 3):
        variances = np.repeat([first[grid, 0], second], [15, 3])
        expected = directly(x[design], np.c_[z[0], z[1][design]], variances, residual[design])
        np.testing.assert_allclose(found[grid, design], expected, rtol=1e-9)


@pytest.mark.slow
def test_offsets_and_huge_variances_cost_no_digits():
    x, z = design_matrices(CYCLIC, LEVELS + 1e7, LEVELS)
    for variance in (1.0, 1e12):
        shrinkage = variance / (1 + 5 * variance)
        expected = 1 / (3325 - 625 * shrinkage - (1 - 5 * shrinkage) * 125**2 / 3325)
        assert design_covariance(pd.DataFrame(x), z, variance)[1, 1] == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_the_gradient_of_power_is_the_closed_forms_even_at_zero():
    x, z = (jnp.asarray(matrix, jnp.float32) for matrix in design_matrices(CYCLIC, LEVELS, LEVELS))

    def found(variance):
        return power(0.04, design_covariance(x, z, variance)[1, 1] ** 0.5, alternative="greater")

    def expected(variance):
        shrinkage = variance / (1 + 5 * variance)
        shift = 0.04 * (3325 - 625 * shrinkage - (1 - 5 * shrinkage) * 125**2 / 3325) ** 0.5
        return jax.scipy.special.ndtr(shift - 1.6448536)

    variances = jnp.array([0.0, 0.5])
    both = (jax.jit(jax.vmap(jax.value_and_grad(f)))(variances) for f in (found, expected))
    np.testing.assert_allclose(*both, rtol=1e-4)


@pytest.mark.parametrize(("ours", "theirs"), [("two-sided",) * 2, ("less", "smaller"), ("greater", "larger")])
def test_power_is_that_of_statsmodels(ours, theirs):
    effects, options = np.array([-1.0, 0, 0.3, 0.8]), {"significance": 0.01, "alternative": ours}
    found = power(effects, 12**-0.5, degrees_of_freedom=11, **options)
    np.testing.assert_allclose(found, TTestPower().power(effects, 12, 0.01, alternative=theirs), atol=1e-9)
    expected = NormalIndPower().power(effects, 12, 0.01, ratio=0, alternative=theirs)
    np.testing.assert_allclose(power(effects, 12**-0.5, **options), expected, atol=1e-12)


@pytest.mark.slow
def test_a_confounded_design_fails_alone():
    with pytest.warns(jb.ResamplingWarning, match="In 1 of 2 designs"):
        found = deviations([cyclic_design(20, 5, 0), CYCLIC], 1.0)
    assert np.isnan(found).tolist() == [True, False]


X, Z = np.c_[np.ones(6), np.arange(6.0)], np.eye(3).repeat(2, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design_covariance(X[:, [0, 0]], Z, 1), "collinear"),
        (lambda: design_covariance(X, Z[1:], 1), r"Z has shape \(5, 3\)"),
        (lambda: design_covariance(X, Z, -1), "must not be negative"),
        (lambda: design_covariance(X, Z, 1, 0), "residual_variance must be positive"),
        (lambda: design_covariance(X * np.nan, Z, 1), "X must be finite"),
        (lambda: design_covariance(X, (Z, Z), 1), "as many variances"),
        (lambda: design_covariance(np.stack([X, X]), Z, [1, 2, 3]), "do not broadcast"),
        (lambda: design_covariance(X, np.zeros((6, 5001)), 1), "the limit is 5,000"),
        (lambda: design_matrices(CYCLIC + 1, LEVELS, LEVELS), "number them from 0"),
        (lambda: design_matrices(CYCLIC.T, LEVELS), "allocation's 5 rows"),
        (lambda: search_design(CYCLIC, np.ones(20), variance=1), "treatments has a constant column"),
        (lambda: search_design([[0], [1]], [0, 1], [0, 1], variance=1, key=0), "no allocation was found"),
        (lambda: search_design(CYCLIC, LEVELS, variance=1, n_steps=2**31 - 1), "beyond the limit"),
        (lambda: power(1, 0), "standard_error must be positive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
