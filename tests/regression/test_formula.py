import collections
import sys

import formulaic
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

import jboot as jb
from jboot.regression import _named_columns, linear
from tests.regression.cases import panel

X, Y, W, CLUSTERS, _ = panel()
COLUMNS = {"y": Y, "a": X[:, 1], "g": np.array(list("pqr"))[CLUSTERS % 3], "w": W, "firm": CLUSTERS}
FRAME = pd.DataFrame(COLUMNS)


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("formula", ["y ~ a * g", "y ~ 0 + g + np.log(a)", "y ~ center(a)", "y ~ 1"])
def test_formulas_equal_statsmodels(frame, formula):
    fit, peer = linear(formula, frame(COLUMNS), weights="w"), smf.wls(formula, FRAME, weights=W).fit()
    np.testing.assert_allclose(np.sort(fit.params), np.sort(peer.params))
    new = {name: values[[5, 1]] for name, values in COLUMNS.items()}
    np.testing.assert_allclose(fit.predict(frame(new)), peer.fittedvalues[[5, 1]])


def test_terms_label_the_results():
    r = linear("y ~ a + g", FRAME).bootstrap(jb.regression.Wild(clusters="firm"), key=0, n_resamples=999)
    assert r.labels == ("Intercept", "a", "g[T.q]", "g[T.r]")
    assert repr(r).startswith("Wild bootstrap of 48 rows in 12 clusters: 999 resamples, compiled")


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.assign(g=pd.Categorical(FRAME.g, list("rzqp"))),
        pl.DataFrame(COLUMNS).with_columns(pl.col("g").cast(pl.Enum(list("rzqp")))),
    ],
)
def test_categories_keep_their_order_and_unused_ones_go(frame):
    assert linear("y ~ g", frame).labels == ("Intercept", "g[T.q]", "g[T.p]")


def test_only_the_formulas_columns_can_be_missing():
    gapped = FRAME.assign(a=FRAME.a.where(FRAME.index != 4), g=FRAME.g.where(FRAME.index != 9), w=np.nan)
    with pytest.raises(ValueError, match="column 'a' of data has a missing value"):
        linear("y ~ center(a) + g", gapped)
    fit = linear("y ~ center(a) + g", gapped, nan_policy="omit")
    assert fit.n_omitted == 2
    np.testing.assert_allclose(fit.params, linear("y ~ center(a) + g", FRAME.drop([4, 9])).params)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ b", "does not suit the columns"),
        ("y ~ (a", "cannot be read"),
        ("a + g", "form 'y ~ x'"),
        ("g ~ a", "one column of numbers"),
        ("y ~ 0", "no terms"),
        ("y ~ log(a - 1)", r"log\(a - 1\).* must be finite"),
        ("y ~ a + I(2 * a)", r"'I\(2 \* a\)' is a combination of 'a'"),
    ],
)
def test_a_bad_formula_is_named(formula, message):
    with pytest.raises(ValueError, match=message):
        linear(formula, FRAME)


@pytest.mark.parametrize(
    ("new", "message"),
    [({"a": [1.0]}, "lacks the formula's column 'g'"), ({"a": [1.0], "g": ["new"]}, "new")],
)
def test_new_points_must_suit_the_formula(new, message):
    with pytest.raises(ValueError, match=message):
        linear("y ~ a + g", FRAME).predict(new)


def test_a_missing_formulaic_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "formulaic", None)
    with pytest.raises(ImportError, match="pip install formulaic"):
        linear("y ~ a", FRAME)


def test_numeric_categories_stay_categories_at_new_points():
    fit = linear(
        "y ~ q", pd.DataFrame({"q": pd.Categorical([4, 4, 6, 6, 8, 8]), "y": [1, 1.2, 2, 2.2, 5, 5.2]})
    )
    assert fit.predict({"q": [8, 4]}) == pytest.approx([5.1, 1.1])
    with pytest.raises(ValueError, match="never saw"):
        fit.predict({"q": [5]})


def test_small_integers_do_not_overflow():
    a = (20 * X[:, 1]).astype(np.int8)
    fit, expected = (linear("y ~ I(a**3) + C(k)", {"a": x, "y": Y, "k": CLUSTERS % 2}) for x in (a, a * 1.0))
    assert fit.labels[-1] == "C(k)[T.1]"
    np.testing.assert_allclose(fit.params, expected.params)
    assert fit.predict({"a": [10**7], "k": [1]}) == pytest.approx(fit.params @ [1, 1e21, 1])


def test_dates_are_named():
    with pytest.raises(ValueError, match="convert the dates in 'day'"):
        linear("y ~ day", FRAME.assign(day=pd.date_range("2020", periods=48)))
    assert linear("y ~ 1", FRAME).predict({"other": [1.0, 2.0]}) == pytest.approx([Y.mean()] * 2)


@pytest.mark.parametrize(
    "right",
    [
        "g:h",
        "0 + g:h",
        "g:h:C(k)",
        "h + a:g:h",
        "g/h/a",
        "g + h %in% g",
        "(a + g + h)**2 - a:g",
        "(1 + a):g",
        "a**2 + {a**2+b} + np.log( a ) + I(`b c`*2) + log(`b`)",
        "center(a):g + standardize(b) + scale(a * b, ddof=0):h + Q('b c')",
        "bs(a, df=4):h + cr(b, df=3, constraints='center')",
        "bs(a, df=4, include_intercept=True)",
        "poly(a, 2) + poly(b, degree=2, raw=True)",
        'C(g, Treatment("q")) * C(k, contr.sum)',
        "0 + C(g, contr.helmert) + C(firm % 4, Poly) + C(h, Diff())",
        "C(g, levels=['r', 'p', 'q']) + C(k, contr.SAS)",
        "C(g, {'one': [1, 0, -1], 'two': [0, 1, -1]}) + C(h, [[1], [-2]])",
        "C(a > 1) + C(np.round(b)) + C(firm // 6)",
        "I(a - a.mean()) + I(g.str.upper() == 'P') + np.where(h == 'u', b, 0) + I((a > 1) & ~(b > 2))",
        "np.column_stack([a, b]) + I(g.isin(['q']))",
    ],
)
def test_the_syntax_of_formulaic_gives_its_columns_in_its_order(right):
    rng = np.random.default_rng(0)
    numbers = {name: rng.uniform(0.5, 3, 200) for name in ("y", "a", "b", "b c")}
    labels = {"g": list("pqr"), "h": list("uv"), "k": [1, 5], "firm": range(12)}
    frame = pd.DataFrame(numbers | {name: rng.choice(levels, 200) for name, levels in labels.items()})
    fit, matrix = linear(f"y ~ {right}", frame), formulaic.model_matrix(right, frame, context={})
    assert fit.labels == tuple(matrix.columns)
    np.testing.assert_allclose(fit.params, np.linalg.lstsq(matrix.to_numpy(float), frame.y)[0], atol=1e-9)
    np.testing.assert_allclose(fit.predict(frame[:2]), fit.fitted[:2])


class Unreadable:
    def __array__(self, *_, **__):
        raise AssertionError("an unused column was read")


@pytest.mark.parametrize(
    "data",
    [
        COLUMNS | {"ragged": [[1], [2, 3]], "note": "text", "none": None, "other": Unreadable()},
        pd.concat([FRAME, FRAME[["g"]], pd.DataFrame({"other": [Unreadable()] * 48})], axis=1),
        pl.DataFrame(COLUMNS | {"ragged": [[1] * k for k in range(48)]}),
        pa.table(COLUMNS | {"ragged": [[1] * k for k in range(48)]}),
        FRAME.to_records(),
        collections.namedtuple("Data", COLUMNS)(**COLUMNS),
    ],
    ids=["dict", "pandas", "polars", "arrow", "records", "named tuple"],
)
def test_a_column_is_read_only_when_it_is_named(data):
    fit, known = linear("y ~ a", data, weights="w"), linear(X[:, :2], Y, weights=W)
    np.testing.assert_allclose(fit.params, known.params)
    np.testing.assert_allclose(
        fit.robust_covariance(clusters="firm"), known.robust_covariance(clusters=CLUSTERS)
    )
    with pytest.raises(ValueError, match="clusters='frim' must name one column of data; did you mean 'firm'"):
        fit.robust_covariance(clusters="frim")


@pytest.mark.parametrize("frame", [dict, pd.DataFrame])
def test_changing_the_data_after_a_fit_changes_nothing(frame):
    data = frame({name: values.copy() for name, values in COLUMNS.items()})
    fit, known = linear("y ~ a", data), linear(X[:, :2], Y)
    if frame is dict:
        data["firm"][:24] = 0
    else:
        data.loc[:24, "firm"] = 0
    assert fit.wild_test("a", clusters="firm").statistic == pytest.approx(
        known.wild_test(1, clusters=CLUSTERS).statistic
    )
    np.testing.assert_allclose(
        fit.cross_validate("firm").predictions, known.cross_validate(CLUSTERS).predictions
    )
    runs = [
        one.bootstrap(jb.schemes.IID(clusters=clusters), key=0, n_resamples=999)
        for one, clusters in ((fit, "firm"), (known, CLUSTERS))
    ]
    np.testing.assert_allclose(runs[0].replicates, runs[1].replicates)


@pytest.mark.parametrize("frame", [dict, pd.DataFrame])
def test_a_wide_frame_has_two_columns_read(frame, monkeypatch):
    values, names = np.random.default_rng(0).normal(size=(30, 20_000)), [f"v{k}" for k in range(20_000)]
    data = dict(zip(names, values.T, strict=True)) if frame is dict else pd.DataFrame(values, columns=names)
    widths, read_sample = [], _named_columns.read_sample
    monkeypatch.setattr(
        _named_columns,
        "read_sample",
        lambda some, name: widths.append(len(list(some))) or read_sample(some, name),
    )
    assert linear("v7 ~ v19999", data).params[::-1] == pytest.approx(
        np.polyfit(values[:, -1], values[:, 7], 1)
    )
    assert widths == [2]
    with pytest.raises(ValueError, match="too many terms"):
        linear("v7 ~ .", data)


def test_a_level_of_the_index_may_name_the_clusters():
    found = linear("y ~ a", FRAME.set_index("firm")).robust_covariance(clusters="firm")
    np.testing.assert_allclose(found, linear(X[:, :2], Y).robust_covariance(clusters=CLUSTERS))


DAYS = pd.date_range("2020-01-01", periods=48)


@pytest.mark.parametrize(
    "days", [DAYS, DAYS.date, DAYS.tz_localize("UTC")], ids=["datetime64", "dates", "UTC"]
)
@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("day > '2020-02-14'", [45, 46, 47]),
        ("(day == '2020-01-03') | ('2020-01-05' == day)", [2, 4]),
        ("day %in% c('2020-01-02', '2020-01-09')", [1, 8]),
        ("wait >= '46 days'", [46, 47]),
    ],
)
def test_text_that_meets_dates_is_a_date(days, condition, rows):
    fit = linear(f"y ~ I({condition})", FRAME.assign(day=days, wait=DAYS - DAYS[0]))
    assert fit.params.sum() == pytest.approx(Y[rows].mean())


@pytest.mark.parametrize("term", ["I(a - mean(a[1:5]))", "I(a - mean(a[c(1, 2)]))", "I((a > 1) ^ (w > 1))"])
def test_what_r_would_read_otherwise_is_warned_of(term):
    with pytest.warns(jb.ResamplingWarning, match="where R"):
        linear(f"y ~ {term}", FRAME)


def test_pythons_habits_keep_working():
    expected = linear("y ~ a", FRAME)
    for data in ({"left": {"y": Y}, "right": {"a": X[:, 1]}}, {"all": FRAME}):
        np.testing.assert_allclose(linear("y ~ a", data).params, expected.params)
    for term in ("np.ones(len(a)):a", "I(a * 0x10)"):
        assert linear(f"y ~ {term}", FRAME).predict({"a": [1.0, 2.0]}) == pytest.approx(
            expected.predict({"a": [1, 2]})
        )


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("splines::ns(a, 3)", "without its package"),
        ("poly(a, w, degree=2)", "added to the data as a column"),
        ("I(a - mean(a, trim=0.2))", "added to the data as a column"),
    ],
)
def test_what_is_not_supported_says_what_to_write(term, advice):
    with pytest.raises(ValueError, match=advice):
        linear(f"y ~ {term}", FRAME)
