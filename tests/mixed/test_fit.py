import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jboot as jb
from jboot.mixed import _optimum
from tests.helpers import tensor, torch
from tests.mixed import dense

MODELS = [
    "sleepstudy",
    "sleepstudy_uncorrelated",
    "sleepstudy_intercept",
    "dyestuff",
    "dyestuff2",
    "penicillin",
]
FRAME = dense.pupils()
X, Y, SCHOOL = dense.line(FRAME), FRAME["y"].to_numpy(), FRAME["school"].to_numpy()


@pytest.mark.parametrize("criterion", ["REML", "ML"])
@pytest.mark.parametrize("name", MODELS)
def test_it_agrees_with_lme4(reference, name, criterion):
    case = reference.expected("lmer")[name]
    fit = jb.mixed.fit(case["formula"], dense.read(reference, case["data"]), reml=criterion == "REML")
    known = case[criterion]
    assert fit.converged
    assert fit.on_boundary == known["singular"]
    assert_allclose(fit.log_likelihood, known["logLik"], rtol=0, atol=1e-8)
    assert_allclose(fit.params, known["fixef"], rtol=1e-8)
    assert_allclose(fit.standard_error, known["se"], rtol=1e-5)
    assert_allclose(list(fit.components.values()), [row["sdcor"] for row in known["varcomp"]], rtol=1e-4)
    for factor, effects in known["ranef"].items():
        assert list(map(str, fit.levels[factor])) == effects["levels"]
        assert_allclose(fit.random_effects[factor], effects["values"], atol=1e-4)


COLUMNS = {
    "1": X[:, :1],
    "x": X[:, 1:],
    "1x": X,
    "kind": np.column_stack([X[:, 0], FRAME["kind"] == "b", FRAME["kind"] == "c"]),
}
STRUCTURES = {
    "(x | school)": {"school": ["1x"]},
    "(0 + x | school)": {"school": ["x"]},
    "(x || school)": {"school": ["1", "x"]},
    "(1 | school) + (x - 1 | school)": {"school": ["1", "x"]},
    "(kind | school)": {"school": ["kind"]},
    "(1 | school:room)": {"id": ["1"]},
    "(1 | school/room)": {"school": ["1"], "id": ["1"]},
    "(1 | town) + (x | school) + (1 | id)": {"town": ["1"], "school": ["1x"], "id": ["1"]},
    "(1 | day) + (1 | school) + (x | rater)": {"day": ["1"], "school": ["1"], "rater": ["1x"]},
    "(1 | rater) + (1 | town/school/room)": {"rater": ["1"], "town": ["1"], "school": ["1"], "id": ["1"]},
}


@pytest.mark.slow
@pytest.mark.parametrize("random", STRUCTURES)
def test_each_structure_gives_the_maximum_of_the_textbook_likelihood(random):
    reml, factors = len(random) % 2 == 0, STRUCTURES[random]
    fit = jb.mixed.fit(f"y ~ x + {random}", FRAME, reml=reml)
    whole = [(FRAME[name].to_numpy(), np.hstack([COLUMNS[k] for k in own])) for name, own in factors.items()]
    ratios = [matrix / fit.residual_variance for matrix in fit.random_covariance.values()]
    known = dense.at(X, Y, whole, ratios, reml)
    for name in ("log_likelihood", "params", "covariance", "residual_variance"):
        assert_allclose(getattr(fit, name), getattr(known, name), rtol=1e-9)
    fitted, between = X @ fit.params, 0
    for (labels, Z), found, effects, ratio in zip(
        whole, fit.random_effects.values(), known.effects, ratios, strict=True
    ):
        assert_allclose(found, effects, atol=1e-9)
        fitted, between = fitted + (Z * effects[labels]).sum(1), between + (Z @ ratio * Z).sum(1).mean()
    assert_allclose([fit.fitted, fit.residuals], [fitted, Y - fitted], atol=1e-9)
    assert_allclose(fit.icc, between / (between + 1))
    terms = [(FRAME[name].to_numpy(), COLUMNS[k]) for name, own in factors.items() for k in own]
    assert_allclose(fit.log_likelihood, dense.best(X, Y, terms, reml, 2), atol=1e-5)


def test_groups_with_equal_means_have_no_variance():
    fit = jb.mixed.fit("y ~ 1 + (1 | g)", {"y": [1.0, 2, 3, 2, 3, 1, 3, 1, 2], "g": list("aaabbbccc")})
    assert_allclose([*fit.params, fit.residual_variance], [2, 0.75])
    assert fit.random_covariance["g"] == 0
    assert (fit.converged, fit.on_boundary, fit.icc) == (True, True, 0)
    assert "on the boundary" in repr(fit)


@pytest.mark.parametrize("start", [0.0, 1e-3, 1e3])
def test_a_start_on_the_boundary_or_far_away_leads_to_the_same_fit(monkeypatch, start):
    known = jb.mixed.fit(X, Y, groups=SCHOOL, Z=X)
    monkeypatch.setattr(_optimum, "_starts", lambda *_: start * np.eye(2)[None, ..., None])
    assert not known.on_boundary
    assert_allclose(jb.mixed.fit(X, Y, groups=SCHOOL, Z=X).log_likelihood, known.log_likelihood, atol=1e-8)


def test_the_higher_of_two_maxima_is_found():
    """Two large groups that agree favour no variance, and a pair that lies far out favours a large one."""
    groups, ones, winners = np.repeat([0, 1, 2], [20, 20, 2]), np.ones((42, 1)), set()
    for distance in np.linspace(1.8, 2.8, 6):
        y = np.tile([-1.0, 1.0], 21) + distance * (groups == 2)
        ratios = [np.full((1, 1), ratio) for ratio in (0, *np.geomspace(1e-3, 10, 60))]
        profile = np.array([dense.at(ones, y, [(groups, ones)], [r], False).log_likelihood for r in ratios])
        fit = jb.mixed.fit(ones, y, groups=groups, reml=False)
        assert fit.log_likelihood > profile.max() - 1e-9
        if profile[0] > profile[1] and (np.diff(profile) > 0).any():
            winners.add(fit.on_boundary)
    assert winners == {True, False}


def test_offsets_and_units_change_nothing():
    known = jb.mixed.fit("y ~ x + (x | school)", FRAME, reml=False)
    moved = FRAME.assign(x=1e-8 * (FRAME["x"] + 1e6), y=1e100 * (FRAME["y"] + 1e7))
    fit = jb.mixed.fit("y ~ x + (x | school)", moved, reml=False)
    assert_allclose(fit.log_likelihood + len(Y) * np.log(1e100), known.log_likelihood, atol=1e-6)
    assert_allclose([fit.params[1] / 1e108, fit.icc], [known.params[1], known.icc], rtol=1e-7)


@pytest.mark.parametrize("spread", [0, 1000])
def test_float32_stays_accurate_on_offset_data_and_distant_groups(spread):
    y = (Y + 1000 + spread * np.sin(SCHOOL)).astype(np.float32)
    columns = (X + [0, 2000]).astype(np.float32)  # noqa: RUF005
    fit, known = (jb.mixed.fit(columns.astype(t), y.astype(t), groups=SCHOOL) for t in (np.float32, float))
    assert fit.params.dtype == fit.log_likelihood.dtype == np.float32
    assert_allclose(list(fit.components.values()), list(known.components.values()), rtol=1e-3)
    assert_allclose(fit.params, known.params, atol=1e-2 * known.standard_error.min(), rtol=1e-3)
    assert_allclose(fit.standard_error, known.standard_error, rtol=1e-3)


def test_float32_fits_crossed_factors_with_many_rows_in_a_level(rng):
    y = 3 * rng.normal(size=(10, 1, 1)) + 3 * rng.normal(size=(8, 1)) + rng.normal(size=(10, 8, 150))
    a, b, _ = np.indices(y.shape).reshape(3, -1)
    fit = jb.mixed.fit(np.ones(y.size, np.float32), y.ravel().astype(np.float32), groups={"a": a, "b": b})
    of_a, of_b = y.mean((1, 2), keepdims=True), y.mean((0, 2), keepdims=True)
    within = ((y - of_a - of_b + y.mean()) ** 2).sum() / (y.size - 17)
    known = [of_a.var(ddof=1) - within / 1200, of_b.var(ddof=1) - within / 1500, within]
    assert_allclose(list(fit.components.values()), np.sqrt(known), rtol=1e-2)


@pytest.mark.slow
def test_a_hundred_thousand_groups(rng):
    Z = np.column_stack([np.ones(4), np.arange(4.0)])
    y = rng.normal(size=(10**5, 2)) @ Z.T + rng.normal(size=(10**5, 4))
    columns = np.tile(Z, (10**5, 1))
    fit = jb.mixed.fit(columns, y.ravel(), groups=np.arange(y.size) // 4, Z=columns)
    assert_allclose(fit.log_likelihood, dense.best_if_balanced(Z, y, True)[0], rtol=0, atol=1e-5)


@pytest.mark.slow
def test_nested_factors_are_not_held_to_the_limit_for_crossed_ones(rng):
    y = rng.normal(size=(3000, 1, 1)) + rng.normal(size=(3000, 3, 1)) + rng.normal(size=(3000, 3, 2))
    rows = np.arange(y.size)
    fit = jb.mixed.fit("y ~ (1 | school/room)", {"y": y.ravel(), "school": rows // 6, "room": rows // 2 % 3})
    # In a balanced design, REML gives the estimates of the analysis of variance.
    within, rooms = y.var(2, ddof=1).mean(), y.mean(2).var(1, ddof=1).mean()
    known = [y.mean((1, 2)).var(ddof=1) - rooms / 3, rooms - within / 2, within]
    assert_allclose(np.square(list(fit.components.values())), known, rtol=1e-6)
    assert fit.levels["school:room"][:2] == ((0, 0), (0, 1))


def test_many_crossed_levels_give_the_analysis_of_variance(rng):
    y = rng.normal(size=(60, 1)) + rng.normal(size=40) + rng.normal(size=(60, 40))
    a, b = np.indices(y.shape).reshape(2, -1)
    fit = jb.mixed.fit(np.ones(y.size), y.ravel(), groups={"a": a, "b": b})
    within = ((y - y.mean(0) - y.mean(1)[:, None] + y.mean()) ** 2).sum() / (59 * 39)
    known = [y.mean(1).var(ddof=1) - within / 40, y.mean(0).var(ddof=1) - within / 60, within]
    assert_allclose(np.square(list(fit.components.values())), known, rtol=1e-6)


def test_a_slope_that_never_varies_within_a_group_still_gives_the_maximum():
    treated = np.column_stack([X[:, 0], SCHOOL % 2])
    with pytest.warns(jb.ResamplingWarning, match=r"components of \(Z\[0\] \+ Z\[1\] \| group\), so"):
        fit = jb.mixed.fit(X, Y, groups=SCHOOL, Z=treated)
    assert_allclose(fit.log_likelihood, dense.best(X, Y, [(SCHOOL, treated)], True), atol=1e-5)


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ("C(school) + (1 | school)", "(Intercept | school)"),
        ("C(town) + (1 | town/school)", "(Intercept | town)"),
        ("I(room + 2000) + (1 | room)", "(Intercept | room)"),
        ("x + (I(2 * room - 1) || id)", "(Intercept | id) and (I(2 * room - 1) | id)"),
        ("1 + (1 | pair) + (0 + I(1 - 2 * second) | pair)", "(I(1 - 2 * second) | pair) and the residual"),
    ],
)
def test_components_that_the_design_leaves_arbitrary_are_named(model, terms):
    frame = FRAME.assign(pair=np.arange(70) // 2, second=np.arange(70) % 2)
    with pytest.warns(jb.ResamplingWarning, match="cannot determine the variance") as caught:
        fit = jb.mixed.fit(f"y ~ {model}", frame)
    assert f"{terms}, so they are arbitrary" in str(caught[0].message)
    assert "cannot determine" in repr(fit)


@pytest.mark.parametrize("model", ["school + (1 | school)", "x + (I(x + 1e5) || school)", "1 + (town | id)"])
def test_components_that_are_only_nearly_confounded_draw_no_warning(model):
    assert "cannot determine" not in repr(jb.mixed.fit(f"y ~ {model}", FRAME))


def test_missing_rows_are_omitted_everywhere_with_the_categories_that_only_they_had():
    frame = FRAME.assign(z=FRAME["x"] ** 2, school=[f"s{k}" for k in SCHOOL], unused=np.nan)
    frame.loc[0, ["z", "kind"]], frame.loc[1, "school"], frame.loc[2, "y"] = (np.nan, "d"), None, np.nan
    formula = "y ~ kind + (z | school)"
    fit, known = jb.mixed.fit(formula, frame, nan_policy="omit"), jb.mixed.fit(formula, frame[3:])
    assert (fit.n_omitted, fit.rows[0], len(fit.residuals), len(fit.labels)) == (3, 3, 67, 3)
    assert_allclose(fit.log_likelihood, known.log_likelihood)
    assert "Rows omitted for missing values: 3." in repr(fit)
    with pytest.raises(ValueError, match=r"column 'school' of data has a missing value.*nan_policy='omit'"):
        jb.mixed.fit(formula, frame)


def test_arrays_omit_a_row_with_a_missing_label_or_slope():
    labels, Z = [None, *SCHOOL[1:]], np.where(np.arange(70)[:, None] == 1, np.nan, X)
    fit = jb.mixed.fit(X, Y, groups=labels, Z=Z, nan_policy="omit")
    assert fit.n_omitted == 2
    assert_allclose(fit.params, jb.mixed.fit(X[2:], Y[2:], groups=SCHOOL[2:], Z=X[2:]).params)


def test_labels_of_any_kind_give_one_fit():
    known, names = jb.mixed.fit("y ~ x + (1 | school)", FRAME), np.array(list("jihgfedcba"))[SCHOOL]
    categories = pd.Categorical(names, ["unused", *"jihgfedcba"])
    frames = [FRAME.assign(school=own) for own in (categories, SCHOOL * 2**32 + 1, SCHOOL.astype("M8[D]"))]
    for frame in frames:
        fit = jb.mixed.fit("y ~ x + (1 | school)", frame)
        assert_allclose(fit.random_effects["school"], known.random_effects["school"])
    fit = jb.mixed.fit("y ~ x + (1 | `a b`)", pl.DataFrame({"y": Y, "x": X[:, 1], "a b": names}))
    assert fit.levels == {"a b": tuple("abcdefghij")}
    assert_allclose(fit.random_effects["a b"][::-1], known.random_effects["school"])


def test_arrays_give_the_fit_of_the_formula_in_their_own_library():
    known = jb.mixed.fit("y ~ x + (x || school) + (1 | day)", FRAME)
    groups, columns = {"school": SCHOOL, "day": FRAME["day"]}, tensor(X)
    fit = jb.mixed.fit(columns, tensor(Y), groups=groups, Z={"school": columns}, correlated=False)
    assert isinstance(fit.random_effects["day"], torch().Tensor)
    assert fit.random_labels == {"school": ("Z[0]", "Z[1]"), "day": ("Intercept",)}
    assert_allclose(fit.log_likelihood.item(), known.log_likelihood)


def test_the_summary_escapes_names():
    fit = jb.mixed.fit("y ~ x + (1 | `<b>`)", FRAME.rename(columns={"school": "<b>"}))
    assert "sd(Intercept | &lt;b&gt;)" in fit._repr_html_()
    assert fit.summary().to_dict()["label"] == ["Intercept", "x"]


def test_effects_that_leave_no_residual_do_not_converge():
    with pytest.warns(jb.ResamplingWarning, match="leave no residual"):
        fit = jb.mixed.fit(X[:, :1], np.sin(SCHOOL), groups=SCHOOL)
    with pytest.raises(ValueError, match="needs a fit that converged"):
        fit.bootstrap()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + (1 | one)", "'one' has only one level, 'a'"),
        ("y ~ x + (1 | row)", r"'row' has as many levels as rows \(70\)"),
        ("y ~ x + (x | pair)", "no level of 'pair' has more rows than its 2 correlated effects"),
        ("y ~ (1 | school) + (x | school)", "'Intercept' is in two terms of 'school'"),
        ("y ~ (1 | school/town)", "'school' and 'school:town' group the rows in the same way"),
        ("y ~ (x + I(2 * x) | school)", r"collinear: 'I\(2 \* x\)' of 'school'"),
        ("y ~ x + I(2 * x) + (1 | school)", "collinear"),
        ("y ~ (C(id) | day)", "20 columns in all, and the limit is 16"),
        ("x ~ I(x + 1) + (1 | school)", "fit the response exactly"),
        ("I(y / 10.0**200) ~ x + (1 | school)", "float64 cannot hold its variances"),
        ("I(y * 10.0**200) ~ x + (1 | school)", "float64 cannot hold its variances"),
        ("y ~ x + (1 | absent)", "'absent' must name one column"),
        ("y ~ x + (absent | school)", "absent"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused_with_the_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        jb.mixed.fit(formula, FRAME.assign(one="a", row=np.arange(70), pair=np.arange(70) // 2))


@pytest.mark.parametrize(
    ("a", "b", "message"), [(2003, 2002, "limit is 2,000"), (20_001, 1000, "20,000,000")]
)
def test_too_many_crossed_levels_are_refused(a, b, message):
    rows = np.arange(2 * a)
    with pytest.raises(ValueError, match=message):
        jb.mixed.fit(np.ones(2 * a), np.sin(rows), groups={"a": rows % a, "b": rows % b})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "needs groups="),
        ({"groups": SCHOOL[1:]}, ValueError, "groups has 69"),
        ({"groups": X}, ValueError, "a label for each row"),
        ({"groups": SCHOOL, "Z": X[1:]}, ValueError, "Z has 69"),
        ({"groups": {"a": SCHOOL}, "Z": {"b": X}}, ValueError, r"keys among \['a'\]"),
        ({"groups": SCHOOL, "reml": "yes"}, TypeError, "reml must be True or False"),
    ],
)
def test_bad_arrays_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        jb.mixed.fit(X, Y, **options)


def test_a_formula_takes_no_groups():
    with pytest.raises(TypeError, match="are for arrays"):
        jb.mixed.fit("y ~ (1 | school)", FRAME, groups=SCHOOL)
