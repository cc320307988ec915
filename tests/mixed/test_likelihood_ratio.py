import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jboot as jb
from tests.helpers import assert_share
from tests.mixed import dense

FRAME = dense.pupils()
GROUPS, ONES = np.arange(30) // 5, np.ones(30)


@pytest.mark.slow
def test_a_variance_in_a_balanced_design_gets_the_exact_f_test(rng):
    y = 0.5 * rng.normal(size=(6, 1)) + rng.normal(size=(6, 5))
    full, known = jb.mixed.fit(ONES, y.ravel(), groups=GROUPS), stats.f_oneway(*y)
    found = jb.mixed.likelihood_ratio_test(
        jb.regression.linear(ONES, y.ravel()), full, key=0, n_resamples=4000
    )
    f = known.statistic
    assert f > 1
    assert_allclose(found.statistic, 29 * np.log((5 * f + 24) / 29) - 5 * np.log(f))
    assert_share(found.pvalue * 4000, 4000, known.pvalue)
    assert_share((found.null_distribution == 0).sum(), 4000, stats.f.cdf(1, 5, 24))
    assert (found.kind, found.n_resamples, found.exact) == ("REML", 4000, False)


@pytest.mark.slow
def test_a_checkpoint_resumes_to_the_same_law_and_refuses_other_fits(rng, tmp_path):
    def law(y, groups=GROUPS, **options):
        fits = jb.regression.linear(ONES, y), jb.mixed.fit(ONES, y, groups=groups)
        return jb.mixed.likelihood_ratio_test(*fits, **options).null_distribution

    y, path = rng.normal(size=30), tmp_path / "run"
    law(y, key=0, n_resamples=40, checkpoint=path)
    assert_allclose(law(y, n_resamples=99, checkpoint=path), law(y, key=0, n_resamples=99), atol=1e-9)
    with pytest.raises(ValueError, match="another run"):
        law(y, np.arange(30) % 6, n_resamples=99, checkpoint=path)


def test_no_gain_has_a_p_value_of_one():
    y = np.tile(np.arange(5.0), 6)
    null, full = jb.regression.linear(ONES, y), jb.mixed.fit(ONES, y, groups=GROUPS)
    found = jb.mixed.likelihood_ratio_test(null, full, key=0, n_resamples=99)
    assert (found.statistic, found.pvalue) == (0, 1)


@pytest.mark.slow
def test_a_fixed_effect_is_tested_by_ml_and_gets_the_t_test_of_the_groups_means(rng):
    y, treated = (
        9 * rng.normal(size=(6, 1)) + 0.1 * rng.normal(size=(6, 5)),
        np.column_stack([ONES, GROUPS < 3]),
    )
    null, full = (jb.mixed.fit(X, y.ravel(), groups=GROUPS) for X in (ONES, treated))
    found = jb.mixed.likelihood_ratio_test(null, full, key=0, n_resamples=4000)
    known = stats.ttest_ind(*y.mean(1).reshape(2, 3))
    assert found.kind == "ML"
    assert_allclose(found.statistic, 6 * np.log1p(known.statistic**2 / 4), rtol=1e-6)
    assert_share(found.pvalue * 4000, 4000, known.pvalue)


@pytest.mark.slow
def test_a_slope_is_tested_on_the_gain_in_restricted_likelihood():
    null, full = (jb.mixed.fit(f"y ~ x + ({effects} | school)", FRAME) for effects in "1x")
    found = jb.mixed.likelihood_ratio_test(null, full, key=0, n_resamples=999)
    assert_allclose(found.statistic, 2 * (full.log_likelihood - null.log_likelihood))
    assert 0 < found.null_distribution.mean() < 2  # under the chi-squared law that ignores the boundary


@pytest.mark.parametrize(
    ("null", "message"),
    [
        ("y ~ x + kind + (x | school)", "fewer parameters"),
        ("y ~ day + (1 | school)", "a fixed effect that full lacks"),
        ("y ~ x + (1 | town)", "its effects of 'town'"),
        ("y ~ x + (0 + day | school)", "its effects of 'school'"),
        ("I(2 * y) ~ x + (1 | school)", "same response"),
        ("y ~ gap + (1 | school)", "same rows, but have 69 and 70, and only one has row 0"),
    ],
)
def test_models_that_are_not_nested_are_refused(null, message):
    frame = FRAME.assign(gap=FRAME["x"][1:])
    fits = (jb.mixed.fit(formula, frame, nan_policy="omit") for formula in (null, "y ~ x + (x | school)"))
    with pytest.raises(ValueError, match=message):
        jb.mixed.likelihood_ratio_test(*fits)
