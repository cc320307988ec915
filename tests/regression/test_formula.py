import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

import jboot as jb
from jboot.regression import linear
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


def test_r_habits_and_dates_are_named():
    with pytest.raises(ValueError, match=r"write a power as x\*\*2"):
        linear("y ~ I(firm^2)", FRAME)
    with pytest.raises(ValueError, match="convert the dates in 'day'"):
        linear("y ~ day", FRAME.assign(day=pd.date_range("2020", periods=48)))
    assert linear("y ~ 1", FRAME).predict({"other": [1.0, 2.0]}) == pytest.approx([Y.mean()] * 2)
