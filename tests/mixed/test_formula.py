import numpy as np
import pytest
from numpy.testing import assert_allclose

import jboot as jb
from jboot.mixed import fit, likelihood_ratio_test
from tests.regression.formula_cases import ROW, TABLE

DATA = TABLE | {
    "y": TABLE["yield"],
    "a": TABLE["plot.id"] // 2,
    "b": TABLE["plot.id"],
    "g|(h": TABLE["plot.id"],
}
# The fixed effects and the restricted log-likelihood are those of lme4's lmer(), given the groups as columns.
FROM_R = [
    ("yield - z ~ x + (x | plot.id)", [9.07656519, 0.977530707], -102.708732),
    ("log(yield) ~ I(x^2) + offset(z / 10) + (1 | factor(plot.id))", [2.34110671, 0.0121156573], 29.8848591),
    (
        "yield ~ . - plot.id - g - k + (1 | plot.id)",
        [9.40047387, 0.982370155, -0.00751976845, -0.14382337, -0.10602048],
        -94.9736196,
    ),
    ("yield ~ x + (log(x) || plot.id)", [9.0690145, 0.997271297], -88.8987839),
    ("yield ~ x + (1 | factor(plot.id %/% 2)/factor(plot.id))", [9.02975462, 0.994424389], -93.3293378),
    (
        "yield ~ . - g - k + (1 | plot.id)",
        [8.84477937, 0.980486719, -0.00610788359, 0.124210432, -0.14375217, -0.0995564735],
        -95.6402526,
    ),
]


@pytest.mark.parametrize(("formula", "params", "log_likelihood"), FROM_R, ids=[case[0] for case in FROM_R])
def test_a_formula_gives_the_fit_of_lme4(formula, params, log_likelihood):
    found = fit(formula, TABLE)
    assert_allclose(found.params, params, rtol=1e-5)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "fixed", "random"),
    [
        ("y ~ (1|b)", ("Intercept",), {"b": ("Intercept",)}),
        ("y ~ 1 | b", ("Intercept",), {"b": ("Intercept",)}),
        ("y~(x||b)+z", ("Intercept", "z"), {"b": ("Intercept", "x")}),
        ("y ~ x + (0 + x | b) - 1", ("x",), {"b": ("x",)}),
        ("y ~ x + ((x - 1 | b))", ("Intercept", "x"), {"b": ("x",)}),
        ("y ~ -1 + x + (1 | a:b) + z", ("x", "z"), {"a:b": ("Intercept",)}),
        (
            "y ~ (x + z)**2 + (1 | a/b)",
            ("Intercept", "x", "z", "x:z"),
            dict.fromkeys(["a", "a:b"], ("Intercept",)),
        ),
        ("y ~ (I(z > 0 | x > 4) | `g|(h`)", ("Intercept",), {"g|(h": ("Intercept", "I(z > 0 | x > 4)")}),
        ("y ~ (1 | interaction(a, class))", ("Intercept",), {"interaction(a, class)": ("Intercept",)}),
        ("y ~ (1 | class:plot.id)", ("Intercept",), {"class:plot.id": ("Intercept",)}),
    ],
)
def test_a_formula_is_taken_apart(formula, fixed, random):
    found = fit(formula, DATA)
    assert (found.labels, found.random_labels) == (fixed, random)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x", "no random term.*jb.regression.linear"),
        ("x + (1 | g)", "must have the form"),
        ("y ~ x | g", "stand alone in brackets"),
        ("y ~ x * (1 | g)", "stand alone in brackets"),
        ("y ~ x - (1 | g)", "stand alone in brackets"),
        ("y ~ x + (1 | g", "closing bracket"),
        ("y ~ (| g)", r"'\|' is out of place"),
        ("y ~ (x | g | k)", r"form \(x \| g\)"),
        ("y ~ (1 | g + k)", "must be names of columns"),
        ("y ~ (offset(z) | g)", "must be added to the fixed terms"),
        ("y ~ (0 | g)", "no terms"),
        ("y ~ (1 | plot_id)", "did you mean 'plot.id'"),
    ],
)
def test_a_malformed_formula_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, DATA)


@pytest.mark.parametrize("groups", ["id", "factor(id)", "as.factor(id)", "C(id)"])
def test_large_ids_stay_apart_as_groups(groups):
    found = fit(f"y ~ x + (1 | {groups})", DATA | {"id": 2**60 + DATA["b"], "unused": [[1], [2, 3]]})
    assert found.levels == {groups: tuple(range(2**60, 2**60 + 10))}
    assert_allclose(found.log_likelihood, fit("y ~ x + (1 | b)", DATA).log_likelihood)


def with_and_without_offset(right):
    return fit(f"y ~ offset(9 * z) + {right}", DATA), fit(f"y - 9 * z ~ {right}", DATA)


def test_an_offset_is_in_the_fitted_values():
    found, known = with_and_without_offset("x + (1 | b)")
    assert_allclose(found.params, known.params)
    assert_allclose(found.residuals, known.residuals)
    assert_allclose(found.fitted, known.fitted + 9 * DATA["z"])


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["parametric", "residual", "wild", "pairs"])
def test_an_offset_is_in_every_refit(scheme):
    found, known = (
        one.bootstrap(scheme, key=0, n_resamples=199, statistic=lambda f: (f.params, f.fitted)).replicates
        for one in with_and_without_offset("x + (1 | b)")
    )
    assert_allclose(found[0], known[0], atol=1e-7)
    assert_allclose(found[1], known[1] + 9 * DATA["z"], atol=1e-7)


@pytest.mark.slow
def test_an_offset_in_the_null_model_tests_the_value_of_a_slope():
    pairs = [
        (fit("y ~ offset(x) + (1 | b)", DATA), fit("y ~ x + (1 | b)", DATA)),
        (fit("y - x ~ (1 | b)", DATA), fit("y - x ~ x + (1 | b)", DATA)),
    ]
    found, known = (likelihood_ratio_test(*pair, key=0, n_resamples=99) for pair in pairs)
    assert (found.statistic, found.pvalue) == pytest.approx((known.statistic, known.pvalue))
    assert_allclose(found.null_distribution, known.null_distribution, atol=1e-7)


@pytest.mark.slow
def test_a_linear_null_model_may_share_an_offset():
    nulls = [jb.regression.linear(formula, DATA) for formula in ("y ~ x + offset(9 * z)", "y - 9 * z ~ x")]
    pairs = zip(nulls, with_and_without_offset("x + (1 | b)"), strict=True)
    found, known = (likelihood_ratio_test(*pair, key=0, n_resamples=99) for pair in pairs)
    assert (found.statistic, found.pvalue) == pytest.approx((known.statistic, known.pvalue))


def test_models_whose_offsets_differ_are_not_nested():
    data = DATA | {"shift": np.cos(ROW) / 100}
    full = fit("y ~ x + (1 | b)", data)
    for null in (fit("y ~ offset(shift) + (1 | b)", data), jb.regression.linear("y ~ offset(shift)", data)):
        with pytest.raises(ValueError, match="their offsets differ"):
            likelihood_ratio_test(null, full, key=0)
