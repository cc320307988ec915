"""Columns of text, and unused columns, in the data of a model or a loss."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

from jboot.regression import linear, minimize, nonlinear, nonlinear_many

X, GROUP = np.arange(1.0, 9), np.array(list("abababab"))
Y = np.array([1.1, 4.2, 2.8, 7.9, 5.3, 12.4, 6.8, 15.7])
COLUMNS = {"x": X, "group": GROUP}
ADVICE = r"'group'.* holds text.*np.unique\(column, return_inverse=True\)"


@pytest.mark.parametrize(
    "data",
    [
        COLUMNS,
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).astype({"group": "category"}),
        pl.DataFrame(COLUMNS),
    ],
    ids=["dict", "pandas", "categorical", "polars"],
)
@pytest.mark.parametrize(
    "model",
    [
        lambda p, d: p[d["group"]] * d["x"],
        lambda p, d: jnp.where(d["group"] == "a", p[0], p[1]) * d["x"],
        lambda p, d: (p[0] + p[1] * (d["group"] != "a")) * d["x"],
        lambda p, d: jnp.take(p, d["group"]) * d["x"],
        lambda p, d: p[0] * d["group"],
        lambda p, d: jnp.exp(d["group"]),
        lambda p, d: jnp.array([{"a": p[0], "b": p[1]}[name] for name in d["group"]]),
        lambda p, d: p[d["group"].map({"a": 0, "b": 1})],
    ],
)
def test_any_use_of_a_text_column_names_it(model, data):
    with pytest.raises(TypeError, match=ADVICE):
        nonlinear(model, data, Y, np.ones(2))


def test_text_is_named_by_every_kind_of_fit():
    with pytest.raises(TypeError, match=ADVICE):
        minimize(lambda p, d: p[d["group"]] ** 2, COLUMNS, np.ones(2))
    with pytest.raises(TypeError, match=ADVICE):
        nonlinear_many(lambda p, d: p[d["group"]], COLUMNS, np.stack([Y, Y]), np.ones(2))
    with pytest.raises(TypeError, match=r"x holds text.*np.unique"):
        nonlinear(lambda p, group: p[group], GROUP, Y, np.ones(2))
    days = np.arange(8).astype("datetime64[D]")
    with pytest.raises(TypeError, match=r"'day'.* holds dates.*timedelta64"):
        nonlinear(lambda p, d: p * d["day"], pd.DataFrame({"x": X, "day": days}), Y, 1.0)


@pytest.mark.slow
def test_the_advice_works():
    levels, codes = np.unique(GROUP, return_inverse=True)
    frame = pd.DataFrame(COLUMNS | {"codes": codes})
    fit = nonlinear(lambda p, d: p["slope"][d["codes"]] * d["x"], frame, Y, {"slope": np.ones(len(levels))})
    np.testing.assert_allclose(fit.params["slope"], linear(X[:, None] * np.eye(2)[codes], Y).params)


@pytest.mark.slow
@pytest.mark.parametrize("container", [dict, pd.DataFrame])
@pytest.mark.parametrize("wrap", [lambda model: model, jax.jit], ids=["plain", "jit"])
def test_unused_columns_do_no_harm(container, wrap):
    unused = {"note": np.array([None, *"abcdefg"]), "other": np.r_[1, np.nan, np.ones(6)]}
    model, expected = wrap(lambda p, d: p * d["x"]), linear(X[:, None], Y).params[0]
    fit = nonlinear(model, container({"x": X} | unused), Y, 1.0)
    assert (fit.params, fit.n_omitted) == (pytest.approx(expected), 0)
    assert fit.predict({"x": np.array([2.0])}) == pytest.approx([2 * expected])


@pytest.mark.slow
def test_a_missing_value_in_a_column_that_is_used_still_counts():
    data = {"x": np.r_[X[:7], np.nan], "other": np.r_[np.nan, X[1:]]}
    with pytest.raises(ValueError, match=r"x\['x'\] has a missing value"):
        nonlinear(lambda p, d: p * d["x"], data, Y, 1.0)
    fit = nonlinear(lambda p, d: p * d["x"], data, Y, 1.0, nan_policy="omit")
    assert fit.rows.tolist() == list(range(1, 7))


@pytest.mark.slow
def test_a_loss_ignores_unused_columns_too():
    fit = minimize(lambda m, d: (d["y"] - m) ** 2, {"y": Y, "other": np.nan * Y, "group": GROUP}, 0.0)
    assert fit.params == pytest.approx(Y.mean())
