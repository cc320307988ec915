"""Formulas mean what they mean in R."""

import datetime
import decimal
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jboot as jb
from jboot.regression import linear
from tests.regression.formula_cases import ROW, TABLE

X, Z, K, G, Y = (TABLE[name] for name in ("x", "z", "k", "g", "yield"))
TRIAL = {"pre": np.arange(1, 9), "post": np.array([2, 4, 3, 6, 8, 9, 11, 13]), "t": np.repeat([0, 1], 4)}
# The coefficients are those of lm() in R 4.
FROM_R = [
    ("yield - x ~ z + factor(k)", [8.9950533, -0.012738048, 0.267144269, -0.298224058, 0.100164144]),
    (
        "log(yield, 2) ~ sqrt(x) + I(-z^2) + log(`my dose`)",
        [2.87520968, 0.393534689, -0.10837969, -0.0359156153],
    ),
    ("yield/x ~ class/z - 1", [4.4030707, 4.90833358, -0.306295597, 0.215389596]),
    (
        "scale(yield) ~ . - plot.id - g",
        [-1.34695086, 0.498356524, -0.0112685388, -0.0161432273, -0.0900314122, -0.0646206493],
    ),
    (
        "yield ~ (x + z + class)^2 - x:z",
        [9.24911528, 0.936849357, 0.147657428, -0.0913583434, -0.00737908232, -0.424534846],
    ),
    ("yield ~ ordered(k) + offset(2 * log(x))", [10.1009047, -0.0249448282, 0.106080957, 0.423285699]),
    (
        'yield ~ relevel(factor(g), ref = "r") + z %in% class',
        [11.6798004, 0.500875328, 1.043866, 0.155957971, -0.773298564],
    ),
    (
        'yield ~ poly(x, 2) + pmin(z, 0.5) + ifelse(!k > 2 & z < 0 | g == "q", 1, 0)',
        [11.9774794, 9.74469994, 0.314387808, -0.146180294, 0.404555756],
    ),
    (
        "yield^2 ~ interaction(class, k > 2) + sin(2 * pi * x / 7)",
        [156.620917, 9.03413945, 4.5645429, -13.757795, -40.1384777],
    ),
    (
        "yield ~ as.numeric(factor(g)) + I(k %in% 2:3) + I(plot.id %% 3) + I((x > 2) + (z > 0))",
        [11.7976352, -0.301988871, -0.101398826, -0.27378338, 1.05228776],
    ),
    ("yield ~ cut(x, 3) + scale(z, scale = FALSE)", [10.729157, 1.6011817, 2.86400319, -0.0148688401]),
    (
        "yield ~ ns(x, df = 3) + C(factor(g), contr.sum)",
        [10.0873337, 2.11062751, 5.14598727, 3.46613488, -0.147305065, 0.426089274],
    ),
    ("yield ~ 0 + class:x + bs(z, 3)", [13.690512, -3.0153264, 6.51904894, 2.2693971, 2.40031289]),
]


def assert_fits(formula, data, y, *columns):
    expected = np.linalg.lstsq(np.column_stack(np.broadcast_arrays(*columns, y)[:-1]) * 1.0, y * 1.0)[0]
    assert_allclose(linear(formula, data).params, expected, rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(("formula", "coefficients"), FROM_R, ids=[case[0] for case in FROM_R])
def test_a_formula_gives_the_coefficients_of_r_and_predicts_its_own_rows(formula, coefficients):
    fit = linear(formula, TABLE)
    assert_allclose(fit.params, coefficients, rtol=1e-8)
    for rows in ([7], [40, 3, 18]):
        assert_allclose(fit.predict({name: values[rows] for name, values in TABLE.items()}), fit.fitted[rows])


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_a_change_from_baseline_is_fitted(frame):
    assert linear("post - pre ~ t", frame(TRIAL)).params == pytest.approx([1.25, 2.5])


@pytest.mark.parametrize(
    ("left", "y"),
    [
        ("log(yield) - log(x)", np.log(Y / X)),
        ("yield**2", Y**2),
        ("yield/x", Y / X),
        ("yield + x", Y + X),
        ("1/yield", 1 / Y),
        ("-yield", -Y),
        ("{yield - x}", Y - X),
        ("yield > 12", Y > 12),
    ],
)
def test_the_left_side_is_arithmetic(left, y):
    assert_fits(f"{left} ~ z", TABLE, y, 1, Z)


@pytest.mark.parametrize("left", ["scale(my.y)", "log(`my.y`)", "center(my.y)", "Q('my.y')", "my.y.abs()"])
def test_a_dot_leaves_out_the_response(left):
    assert linear(f"{left} ~ .", {"x": X, "my.y": Y, "z": Z}).labels == ("Intercept", "x", "z")


def test_a_dot_is_all_the_other_columns():
    assert linear("post - pre ~ .", TRIAL).labels == ("Intercept", "t")
    assert linear("post ~ .^2", TRIAL).labels == ("Intercept", "pre", "t", "pre:t")
    assert linear("y ~ .", pd.DataFrame({0: X, "y": Y, 1: Z})).labels == ("Intercept", "0", "1")


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("I(k^2)", K * 1.0 * K),
        ("I(k**9)", K.astype(float) ** 9),
        ("I(k^-1)", 1 / K),
        ("I(-x^2)", -(X**2)),
        ("I(2^k^0.5)", 2 ** np.sqrt(K * 1.0)),
        ("I(2 * x^2 + 1)", 2 * X**2 + 1),
        ("I(k * 100 > 250)", K > 2),
        ("I(k^40 > 2^63)", K > 2),
        ("I(3 * k %% 2)", 3 * (K % 2)),
        ("I(-k %/% 2)", -K // 2),
        ("I((x > 2) + (z > 0))", 1 * (X > 2) + (Z > 0)),
        ("I(-(x > 2))", -1 * (X > 2)),
        ("I(x > 2 & z < 0 | k == 1)", ((X > 2) & (Z < 0)) | (K == 1)),
        ("I(!x > 2 & TRUE)", X <= 2),
        ("I(~(x > 2) | (z > 0))", (X <= 2) | (Z > 0)),
        ("I(2 < x < 4)", (X > 2) & (X < 4)),
        ("xor(x > 2, z > 0)", (X > 2) != (Z > 0)),
        ("I(g %in% c('p', 'r'))", G != "q"),
        ("I(factor(k) == '2')", K == 2),
        ("I(g > 'p')", G != "p"),
        ("I(ordered(g, c('r', 'p', 'q')) >= 'p')", G != "r"),
        ("as.numeric(factor(k * 10))", K),
        ("as.numeric(as.character(factor(k * 10)))", K * 10),
        ("as.integer(-x)", -np.floor(X)),
        ("log(x, base = 10)", np.log10(X)),
        ("exp10(z)", 10**Z),
        ("log1p(abs(z))", np.log(1 + np.abs(Z))),
        ("pmax(z, 0, x - 4)", np.max([Z, 0 * Z, X - 4], axis=0)),
        ("round(x / 3, digits = 1)", np.round(X / 3, 1)),
        ("I((x - mean(x, na.rm = TRUE)) / sd(x))", (X - X.mean()) / X.std(ddof=1)),
        ("{x if True else z}", X),
        ("dummy(g, 'q')", G == "q"),
        ("I(x.map(lambda x: x if x > 2 else 0))", np.where(X > 2, X, 0)),
        ("I([v**2 for v in x])", X**2),
    ],
)
def test_an_expression_has_its_value(expression, values):
    assert_fits(f"yield ~ {expression}", TABLE, Y, 1, values)


def test_a_power_of_a_column_that_is_also_a_factor():
    assert_fits("yield ~ C(k) + z:I(k^2)", TABLE, Y, 1, K == 2, K == 3, K == 4, Z * K * K)
    large = {"y": Y, "k": K * np.int8(30), "z": Z}
    assert_fits("y ~ C(k) + z:I(k**2)", large, Y, 1, K == 2, K == 3, K == 4, Z * (30.0 * K) ** 2)


@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("x + x^2", "Intercept x"),
        ("(x + z)**2", "Intercept x z x:z"),
        ("(x + z + k)^99999999", "Intercept x z k x:z x:k z:k x:z:k"),
        ("(x - 1) + z", "x z"),
        ("x - 0", "Intercept x"),
        ("0 + x + 1", "Intercept x"),
        ("-1 + x", "x"),
        ("x %in% (z + k)", "Intercept z:k:x"),
        ("x * z %in% k", "Intercept x k:z x:k:z"),
        ("(x + z)/k", "Intercept x z x:z:k"),
        ("x + I(x^2) + I(x ** 2) + I(z^2) - I( z^2 )", "Intercept x I(x^2)"),
        ("factor(k / 2)", "Intercept factor(k / 2)[T.1] factor(k / 2)[T.1.5] factor(k / 2)[T.2]"),
    ],
)
def test_terms_expand_as_in_r(right, labels):
    assert " ".join(linear(f"yield ~ {right}", TABLE).labels) == labels


@pytest.mark.parametrize(
    "name",
    [
        *("a.b", "a.1", ".a", "yield", "class", "lambda", "in", "if", "None", "2020_21", "größe"),
        *("C", "I", "Q", "T", "scale", "log", "np", "np.x", "pi", "offset", "max", "_apply"),
    ],
)
def test_a_column_may_have_any_name(name):
    data = {"y": Y, name: X, "k": K % 2}
    right = f"{name} + log({name}) + I(np.sqrt(`{name}`) * 2) + C(k) + scale({name}^2, FALSE, 3)"
    assert_fits(f"y ~ {right}", data, Y, 1, X, np.log(X), 2 * np.sqrt(X), K % 2, X**2 / 3)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("yield ~ x + (1|g)", r"\(1\|g\) is a random term, which only jb.mixed.fit"),
        ("yield ~ x | g", "jb.mixed.fit"),
        ("log(z) ~ x", r"log\(z\) must be finite, but is -inf in row 0 of data, where z is 0.0"),
        (
            "log(z + 0.5) ~ x",
            r"log\(z \+ 0.5\) must be finite, but is nan in row 4 of data, where z is -0.7568",
        ),
        ("yeild ~ x", "'yeild' must name one column of data; did you mean 'yield'"),
        ("yield ~ log(Plot.Id)", "did you mean 'plot.id'"),
        ("yield ~ . - clas", "did you mean 'class'"),
        ("yield ~ my dose", "backticks around a name with spaces"),
        ("yield ~ d$x", "without its frame"),
        ("yield ~ sqr(x)", r"did you mean sqrt\(\)"),
        ("yield ~ s(x)", r"ns\(x, df=4\)"),
        ("yield ~ x + Error(g)", "jb.mixed.fit"),
        ("yield ~ is.na(x)", "fill them in the data"),
        ("yield ~ x - offset(z)", r"offset\(-z\)"),
        ("yield ~ x:offset(z)", "must be added to the fixed terms"),
        ("yield ~ x + offset(g)", "an offset must be one column of numbers"),
        ("cbind(x, z) ~ k", "fit each on its own"),
        ("yield ~ x/2", r"inside I\(\)"),
        ("yield ~ x^0.5", r"write I\(x\^0.5\)"),
        ("yield ~ x * -z", r"write I\(x \* -z\)"),
        ("yield ~ I(2)", "a value for each of the 60 rows, but is one value"),
        ("yield ~ np.diff(x)", r"a value for each of the 60 rows, but has shape \(59,\)"),
        ("yield ~ I(g + 1)", "text and categories are not numbers"),
        ("yield ~ as.numeric(g)", r"as.numeric\(factor\(g\)\)"),
        ("yield ~ sqrt(x, z)", "argument"),
        ("yield ~ poly(k, 4)", "less than the number of distinct values, 4"),
        ("yield ~ poly(x, z)", "degree must be a whole number"),
        ("yield ~ bs(x, df=10^7)", "df must be a whole number from 1 to 2,000"),
        ("yield ~ factor(k, levels=1:3)", "holds 4 in data, which is not among the levels"),
        ("yield ~ factor(log(z))", "NaN as a level"),
        ("yield ~ cut(x, c(2, 3, 9))", "1 is in none of the intervals"),
        ("yield ~ relevel(g, 's')", "ref must be one of"),
        ("yield ~ " + "(" * 500 + "x" + ")" * 500, "nested more than"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_fitted_gets_its_spelling(formula, message):
    with pytest.raises(ValueError, match=message):
        linear(formula, TABLE)


def test_a_bad_value_is_placed_among_the_callers_rows():
    data = {"y": [np.nan, 1, 2, -3, 4], "x": [1, 2, 3, 4, 5]}
    with pytest.raises(
        ValueError, match=r"log\(y\) must be finite, but is nan in row 3 of data, where y is -3"
    ):
        linear("log(y) ~ x", data, nan_policy="omit")


@pytest.mark.parametrize(
    ("right", "message", "labels"),
    [
        ("x:I(z > 0)", r"factor\(I\(z > 0\)\) for R's model", ("Intercept", "x:I(z > 0)")),
        ("0 + (z > 0)", "counts as 0 or 1", ("z > 0",)),
        ("yield + x", "on the right side too", ("Intercept", "x")),
        ("I(x - x[1])", "R counts from 1", ("Intercept", "I(x - x[1])")),
        ("I(log(z) > -1)", "compares a NaN", ("Intercept", "I(log(z) > -1)")),
    ],
)
def test_what_r_would_read_otherwise_is_warned_of(right, message, labels):
    with pytest.warns(jb.ResamplingWarning, match=message):
        assert linear(f"yield ~ {right}", TABLE).labels == labels


def test_a_logical_variable_beside_its_margin_is_a_factor_in_all_but_name():
    fit, known = linear("yield ~ x * (z > 0)", TABLE), linear("yield ~ x * factor(z > 0)", TABLE)
    assert_allclose(fit.params, known.params)


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("right", ["day", "wait", "I(day - day)", "as.numeric(wait)", "log(wait)", "x:day"])
def test_dates_and_durations_are_refused_with_a_conversion(frame, right):
    data = frame({"y": Y, "x": X, "day": ROW.astype("M8[D]").astype("M8[ms]"), "wait": ROW.astype("m8[ms]")})
    with pytest.raises(ValueError, match=r"divide a duration by its unit.*np.timedelta64"):
        linear(f"y ~ {right}", data)


def test_dates_serve_once_converted_or_as_factors():
    start = np.datetime64("2020-01-01", "s") + (ROW % 2).astype("m8[D]")
    data = pd.DataFrame({"y": Y, "start": start, "end": start.astype("M8[ms]") + (12 * ROW).astype("m8[h]")})
    assert_fits("y ~ I((end - start) / np.timedelta64(1, 'D'))", data, Y, 1, ROW / 2)
    assert_fits("y ~ factor(start)", data, Y, 1, ROW % 2)
    assert_fits("y ~ I(start.dt.day)", data, Y, 1, 1 + ROW % 2)
    with pytest.warns(jb.ResamplingWarning, match="a level of a factor.*convert the dates in 'day'"):
        linear("y ~ day", {"y": Y, "day": np.array([datetime.date(2020, 1, k) for k in K.tolist()])})


@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
@pytest.mark.parametrize("right", ["factor(id)", "C(id)", "factor(id %% 1000)"])
def test_large_integers_stay_apart_as_levels(dtype, right):
    ids = (K.astype(np.int64) + 2**60).astype(dtype)
    assert_fits(f"y ~ {right}", {"y": Y, "id": ids}, Y, 1, K == 2, K == 3, K == 4)
    assert_fits(f"y ~ I(id == {2**60 + 2})", {"y": Y, "id": ids}, Y, 1, K == 2)


def test_new_rows_get_the_summaries_and_levels_of_the_fit():
    right = (
        "I(x - mean(x)) + I(z / z.std()) + factor(k, labels=c('a', 'b', 'c', 'd')) + as.numeric(factor(g))"
    )
    fit = linear(f"yield ~ {right}", TABLE)
    new = {name: values[[11]] for name, values in TABLE.items()}
    assert_allclose(fit.predict(new), fit.fitted[[11]])
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(new), fit.fitted[[11]])
    with pytest.raises(ValueError, match="holds 9 in x, which the fit never saw"):
        fit.predict(new | {"k": [9]})
    with pytest.raises(ValueError, match="as numbers or as labels"):
        linear("yield ~ x", TABLE).predict({"x": ["a"]})


@pytest.mark.parametrize("empty", [("q", "lo"), ("p", "hi")])
def test_an_empty_cell_costs_a_column_and_cannot_be_predicted(empty):
    frame = pd.DataFrame(TABLE)
    frame = frame[(frame["g"] != empty[0]) | (frame["class"] != empty[1])]
    with pytest.warns(jb.ResamplingWarning, match=r"cannot determine g\[T.[qr]\]:class\[T.lo\]"):
        fit = linear("yield ~ g * class", frame)
    means = frame.groupby(["g", "class"])["yield"].transform("mean")
    assert len(fit.labels) == 5
    assert_allclose(fit.fitted, means)
    assert_allclose(fit.predict(frame), means)
    with pytest.raises(ValueError, match="row 1 of x cannot be predicted"):
        fit.predict({"g": ["r", empty[0]], "class": ["hi", empty[1]]})


@pytest.mark.parametrize("term", ["np.cumsum(z)", "x.groupby(g).transform('mean')", "offset(x.rank())"])
def test_predicting_from_a_term_that_relates_rows_is_warned_of(term):
    fit = linear(f"yield ~ {term}", TABLE)
    with pytest.warns(jb.ResamplingWarning, match="depends on other rows"):
        assert_allclose(fit.predict(TABLE), fit.fitted)


def test_a_formula_is_python_code(tmp_path):
    (tmp_path / "power").write_text("2")
    path = str(tmp_path / "power")
    assert_fits(f"yield ~ I(x^int(__import__('pathlib').Path({path!r}).read_text()))", TABLE, Y, 1, X**2)


class TestOffset:
    """Whatever is done with an offset equals the same done with it subtracted from the response."""

    SHIFT = 30 * Z + K
    FIT = linear("yield ~ x + offset(30 * z) + offset(k)", TABLE, weights="my dose")
    KNOWN = linear("I(yield - 30 * z - k) ~ x", TABLE, weights="my dose")

    def test_the_fit(self):
        assert self.FIT.labels == ("Intercept", "x")
        assert_allclose(self.FIT.params, self.KNOWN.params)
        assert_allclose(self.FIT.residuals, self.KNOWN.residuals)
        assert_allclose(self.FIT.fitted, Y - self.KNOWN.residuals)
        assert_allclose(self.FIT.predict({"x": [2], "z": [1], "k": [5]}), self.KNOWN.params @ [1, 2] + 35)

    @pytest.mark.parametrize("scheme", ["pairs", "residual", "wild", "parametric"])
    def test_the_bootstrap(self, scheme):
        found, known = (fit.bootstrap(scheme, key=0, n_resamples=999) for fit in (self.FIT, self.KNOWN))
        assert_allclose(found.replicates, known.replicates)

    @pytest.mark.parametrize("method", ["confidence_band", "prediction_interval"])
    def test_the_bands(self, method):
        new = {name: values[:3] for name, values in TABLE.items()}
        found, known = (getattr(fit, method)(new, key=0, n_resamples=999) for fit in (self.FIT, self.KNOWN))
        assert_allclose(list(found), np.array(list(known)) + self.SHIFT[:3])

    @pytest.mark.parametrize("folds", [None, "g"])
    def test_cross_validation(self, folds):
        found, known = (fit.cross_validate(folds) for fit in (self.FIT, self.KNOWN))
        assert_allclose(found.predictions, known.predictions + self.SHIFT)

    def test_the_wild_test(self):
        found, known = (fit.wild_test("x", 1, clusters="plot.id") for fit in (self.FIT, self.KNOWN))
        assert (found.statistic, found.pvalue) == pytest.approx((known.statistic, known.pvalue))

    def test_a_linearizable_model_refuses_it(self):
        with pytest.raises(ValueError, match=r"takes no offset.*nonlinear"):
            jb.regression.linearizable("yield ~ x + offset(z)", TABLE, "log")


@pytest.mark.slow
def test_a_linearizable_model_reads_the_same_formulas():
    fit = jb.regression.linearizable("yield / x ~ sqrt(x) + I(k^2)", TABLE, "log", n_steps=0)
    assert_allclose(fit.params, linear("log(yield / x) ~ sqrt(x) + I(k^2)", TABLE).params)


@pytest.mark.parametrize("kind", [int, decimal.Decimal])
def test_python_numbers_that_floats_would_merge_stay_apart_as_levels(kind):
    ids = np.array([kind(2**60 + k) for k in K.tolist()], object)
    for data in ({"y": Y, "id": ids}, pd.DataFrame({"y": Y, "id": pd.Series(ids, dtype=object)})):
        assert_fits("y ~ factor(id)", data, Y, 1, K == 2, K == 3, K == 4)
        assert len(jb.mixed.fit("y ~ (1 | id)", data).levels["id"]) == 4
