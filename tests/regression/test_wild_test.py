import itertools

import jax
import numpy as np
import pytest

from jboot.regression import linear
from tests.helpers import assert_share
from tests.regression.cases import least_squares, panel

X, Y, W, CLUSTERS, _ = panel()


@pytest.mark.parametrize("scale", [1, 0.1, 1e-9])
def test_five_clusters_of_one_row_are_enumerated(scale):
    test = linear(np.ones(5), scale * np.arange(1, 6)).wild_test(0, clusters=list("abcde"))
    assert (test.pvalue, test.exact, test.n_resamples) == (2 / 32, True, 32)
    assert "|t*| >= |t|" in repr(test)


def refitted(patterns, clusters, contrast, value):
    """t for each pattern, by imposing the null on a refit of all the rows."""
    free = np.linalg.svd(contrast[None])[2][1:].T
    offset = contrast * value / (contrast @ contrast)
    null = X @ (offset + free @ least_squares(X @ free, Y - X @ offset, W))
    fits = [linear(X, null + (Y - null) * np.array(k)[clusters], weights=W) for k in patterns]
    errors = [np.sqrt(contrast @ fit.robust_covariance(clusters=clusters) @ contrast) for fit in fits]
    return (np.array([fit.params for fit in fits]) @ contrast - value) / errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "values", "count"),
    [("rademacher", [1, -1], 7), ("webb", np.sqrt([1, 0.5, 1.5] * 2) * np.repeat([1, -1], 3), 3)],
)
def test_exact_p_values_equal_refits_of_every_pattern(law, values, count):
    clusters, contrast = CLUSTERS % count, np.array([0.0, 1, 2])
    t = refitted(itertools.product(values, repeat=count), clusters, contrast, 0.3).round(9)
    expected = {"two-sided": np.abs(t) >= abs(t[0]), "less": t <= t[0], "greater": t >= t[0]}
    for alternative, is_extreme in expected.items():
        test = linear(X, Y, weights=W).wild_test(
            contrast, 0.3, clusters=clusters, multiplier=law, alternative=alternative
        )
        assert (test.exact, test.statistic, test.pvalue) == (True, pytest.approx(t[0]), is_extreme.mean())


@pytest.mark.slow
def test_random_patterns_estimate_the_exact_p_value():
    fit = linear(X, Y)
    exact, drawn = (
        fit.wild_test(1, 1.8, clusters=CLUSTERS, key=0, n_resamples=count) for count in (4096, 4095)
    )
    assert (exact.exact, drawn.exact) == (True, False)
    assert_share(drawn.pvalue * 4096 - 1, 4095, exact.pvalue)


def test_a_random_p_value_is_never_zero():
    assert linear({"one": X[:, 0], "a": X[:, 1]}, Y).wild_test("a", key=0, n_resamples=99).pvalue == 0.01


@pytest.mark.parametrize("term", ["b", 3, [1, 0], [0, 0, 0]])
def test_a_bad_term_is_refused(term):
    with pytest.raises(ValueError, match="term must"):
        linear(X, Y).wild_test(term)


def test_rounding_noise_is_no_evidence():
    with pytest.raises(ValueError, match="standard error is zero"):
        linear(X, X @ [1, 2, 3]).wild_test(1, 2.0)
    with pytest.raises(ValueError, match="standard error is zero"):
        linear("y ~ C(c)", {"y": Y, "c": CLUSTERS}).wild_test(1, clusters="c")


@pytest.mark.slow
def test_a_fit_that_fails_under_jit_gives_nan(x64):
    def results(x):
        fit = linear(x, Y)
        return fit.wild_test(1, key=0, n_resamples=99).pvalue, fit.jackknife().standard_error[0]

    assert np.isnan(jax.jit(results)(np.c_[X, 3 * X[:, 1]])).all()
