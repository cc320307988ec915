"""Random formulas, against design matrices that are built by hand beside them."""

import functools
import itertools
import operator

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from jboot.regression import linear

N_ROWS = 300
SPELLINGS = {"x": "x", "a.b": "a.b", "my z": "`my z`", "lambda": "lambda", "log": "log", "k": "k"}
ARITHMETIC = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
}
FUNCTIONS = {"sqrt": np.sqrt, "log1p": np.log1p, "atan": np.arctan, "np.cbrt": np.cbrt}
SIGN, POWER, ATOM = 3, 4, 5


def make_data(rng):
    data = {name: rng.uniform(0.5, 2, N_ROWS) for name in (*SPELLINGS, "y")}
    labels = {"g": np.array(list("qpr")), "class": np.array(list("uv")), "site.id": np.array([30, 4])}
    data |= {name: rng.choice(levels, N_ROWS) for name, levels in labels.items()}
    return data | {"k": rng.integers(1, 4, N_ROWS).astype(np.int8)}


def bracket(text, precedence, needed):
    return text if precedence >= needed else f"({text})"


def make_expression(rng, data, depth):
    """Its text, with only the brackets that R needs; the precedence of its last step; and its values."""
    if not depth:
        name = rng.choice(list(SPELLINGS))
        return SPELLINGS[name], ATOM, data[name].astype(float)
    text, precedence, values = make_expression(rng, data, depth - 1)
    step = rng.choice(["call", "sign", "power", *ARITHMETIC])
    if step == "call":
        name = rng.choice(list(FUNCTIONS))
        return f"{name}(abs({text}))", ATOM, FUNCTIONS[name](np.abs(values))
    if step == "sign":
        return f"-{bracket(text, precedence, SIGN)}", SIGN, -values
    if step == "power":
        return f"{bracket(text, precedence, ATOM)}{rng.choice(['^', '**'])}2", POWER, values**2
    level, function = ARITHMETIC[step]
    other, other_precedence, other_values = make_expression(rng, data, 0 if step == "/" else depth - 1)
    text = f"{bracket(text, precedence, level)} {step} {bracket(other, other_precedence, level + 1)}"
    return text, level, function(values, other_values)


def make_terms(rng, names):
    """Their text, its precedence, and the set of terms that it stands for."""
    if len(names) == 1:
        return names[0], ATOM, {frozenset(names)}
    cut = rng.integers(1, len(names))
    (left, left_level, ours), (right, right_level, theirs) = (
        make_terms(rng, part) for part in (names[:cut], names[cut:])
    )
    products = {one | other for one in ours for other in theirs}
    symbol = rng.choice(["+", "+", "*", "/", "%in%", ":", "^"])
    if symbol == "^":
        pairs = itertools.product(ours | theirs, repeat=2)
        return f"({left} + {right})^2", ATOM, {one | other for one, other in pairs}
    level, terms = {
        "+": (1, ours | theirs),
        "*": (2, ours | theirs | products),
        "/": (2, ours | {other.union(*ours) for other in theirs}),
        "%in%": (3, {one.union(*theirs) for one in ours}),
        ":": (4, products),
    }[symbol]
    return (
        f"{bracket(left, left_level, level)} {symbol} {bracket(right, right_level, level + 1)}",
        level,
        terms,
    )


@pytest.mark.parametrize("seed", range(5))
def test_arithmetic_has_its_value_on_either_side_and_in_an_offset(seed):
    rng = np.random.default_rng(seed)
    data = make_data(rng)
    for _ in range(20):
        (left, _, y), (term, _, x), (shift, _, offset) = (make_expression(rng, data, 3) for _ in range(3))
        formula = f"{left} ~ 0 + y:I(y + {term}) + offset({shift})"
        fit, column = linear(formula, data), data["y"] * (data["y"] + x)
        slope = column @ (y - offset) / (column @ column)
        assert_allclose(fit.params, [slope], rtol=1e-8, atol=1e-12, err_msg=formula)
        assert_allclose(fit.fitted, slope * column + offset, rtol=1e-8, atol=1e-9, err_msg=formula)


@pytest.mark.parametrize(("seed", "frame"), list(enumerate([dict, pd.DataFrame, pl.DataFrame])))
def test_terms_span_the_products_of_their_variables_at_full_rank(seed, frame):
    rng = np.random.default_rng(seed)
    data = make_data(rng)
    factors = {"g": data["g"], "class": data["class"], "factor(site.id)": data["site.id"]}
    blocks = {name: [values == level for level in np.unique(values)] for name, values in factors.items()}
    blocks |= {"x": [data["x"]], "log(a.b)": [np.log(data["a.b"])], "I(lambda^2)": [data["lambda"] ** 2]}
    for _ in range(30):
        text, _, terms = make_terms(rng, rng.permutation(list(blocks))[: rng.integers(1, 6)].tolist())
        if len(terms) > 1 and rng.random() < 0.3:
            removed = sorted(map(sorted, terms))[rng.integers(len(terms))]
            text, terms = f"{text} - {':'.join(removed)}", terms - {frozenset(removed)}
        form = rng.choice(["y ~ {}", "y ~ 1 + {}", "y ~ 0 + {}", "y ~ {} - 1"])
        columns = [] if "0" in form or "-" in form else [np.ones(N_ROWS)]
        for term in terms:
            products = itertools.product(*(blocks[name] for name in sorted(term)))
            columns += [functools.reduce(np.multiply, parts, 1.0) for parts in products]
        matrix, formula = np.column_stack(columns), form.format(text)
        coefficients, _, rank, _ = np.linalg.lstsq(matrix, data["y"], rcond=1e-11)
        fit = linear(formula, frame(data))
        assert len(fit.labels) == rank, formula
        assert_allclose(fit.fitted, matrix @ coefficients, rtol=1e-7, err_msg=formula)
        new = frame({name: values[:2] for name, values in data.items()})
        assert_allclose(fit.predict(new), matrix[:2] @ coefficients, rtol=1e-7, err_msg=formula)
