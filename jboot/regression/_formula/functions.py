"""The functions and constants that a formula knows by name."""

import dataclasses
import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from jboot._extras import require
from jboot.regression._formula import factors
from jboot.regression._formula.factors import Categories, State, as_categories, as_text
from jboot.regression._formula.operators import Operand, as_floats, as_logical
from jboot.regression._functions import MOST_PARAMETERS

_SPLINES = ("bs", "cc", "cr", "cs")
STATEFUL = {
    *("as.ordered", "cut", "factor", "ordered", "relevel"),
    *("center", "ns", "poly", "scale", "standardize", *_SPLINES),
}
"""These take a `_state`, so that they treat new rows as they did the fit's."""
TAKE_LABELS = {
    "C",
    "as.character",
    "as.factor",
    "as.ordered",
    "dummy",
    "factor",
    "interaction",
    "ordered",
    "relevel",
}
"""These tell their arguments' values apart, so they get integers exactly."""
ADVICE = {
    "offset": "an offset must be added to the fixed terms, as in y ~ x + offset(z) or y ~ x + offset(-z)",
    "is.na": "rows with a missing value are gone before it could see them, so fill them in the data",
    "Error": "write the strata as random terms, as in (1 | a/b), and fit with jb.mixed.fit",
    "Q": "give it the name of a column in quotes, or write the name between backticks",
    "paste": "write interaction(a, b)",
    "polym": "write poly(a, 2) * poly(b, 2), or each product inside I()",
    "reorder": "write factor(g, levels=c(...))",
    **dict.fromkeys(("s", "te", "lo"), "there are no smoothers, so write a spline such as ns(x, df=4)"),
}
"""For names that are not to be called."""

_ELEMENTWISE = {
    **{name: getattr(np, name) for name in ("abs", "sign", "sqrt", "floor", "trunc", "exp", "exp2", "expm1")},
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ceiling": np.ceil,
    "exp10": scipy.special.exp10,
    "gamma": scipy.special.gamma,
    "lgamma": scipy.special.gammaln,
    "plogis": scipy.special.expit,
    "qlogis": scipy.special.logit,
    "pnorm": scipy.special.ndtr,
    "qnorm": scipy.special.ndtri,
}
_SUMMARIES: dict[str, Callable[[np.ndarray], float]] = {
    "mean": np.mean,
    "median": np.median,
    "sd": functools.partial(np.std, ddof=1),
    "var": functools.partial(np.var, ddof=1),
}


@functools.cache
def namespace() -> dict[str, Any]:
    """formulaic's transforms and contrasts, and over them R's functions."""
    transforms = require("formulaic.transforms", "to read a formula").TRANSFORMS
    return {
        **transforms,
        **{name: _limit_columns(transforms[name]) for name in _SPLINES},
        **{name: _of_one_argument(function) for name, function in _ELEMENTWISE.items()},
        **{name: _summary(function) for name, function in _SUMMARIES.items()},
        **{"TRUE": True, "FALSE": False, "T": True, "F": False, "True": True, "False": False},
        **{"None": None, "NULL": None, "NA": np.nan, "Inf": np.inf, "pi": np.pi},
        "C": factors.with_contrasts,
        "as.character": _as_character,
        "as.double": _as_numeric,
        "as.factor": factors.as_factor,
        "as.integer": lambda x: np.trunc(_as_numeric(x)),
        "as.logical": as_logical,
        "as.numeric": _as_numeric,
        "as.ordered": factors.ordered,
        "atan2": lambda y, x: np.arctan2(as_floats(y), as_floats(x)),
        "c": lambda *parts: np.concatenate([np.atleast_1d(part) for part in parts]),
        "cbind": lambda *columns: np.column_stack([as_floats(column) for column in columns]),
        "cut": factors.cut,
        "dummy": factors.dummy,
        "factor": factors.factor,
        "hashed": factors.hashed,
        "ifelse": _if_else,
        "interaction": factors.interaction,
        "length": len,
        "log": _log,
        "ns": _natural_spline,
        "ordered": factors.ordered,
        "pmax": lambda *parts: functools.reduce(np.maximum, map(as_floats, parts)),
        "pmin": lambda *parts: functools.reduce(np.minimum, map(as_floats, parts)),
        "poly": functools.partial(_polynomials, transforms["poly"]),
        "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(as_floats(x), probs),
        "relevel": factors.relevel,
        "round": lambda x, digits=0: np.round(as_floats(x), digits),
        "xor": lambda x, y: np.logical_xor(as_logical(x), as_logical(y)),
    }


def _of_one_argument(function: Callable[[Operand], Operand]) -> Callable[[Operand], Operand]:
    """NumPy would write its result into a second argument."""
    return lambda x: function(as_floats(x))


def _summary(function: Callable[[np.ndarray], float]) -> Callable[..., float]:
    """`na.rm` has nothing left to remove."""
    return lambda x, *, na_rm=False: function(np.asarray(as_floats(x)))


def _log(x: Operand, base: Operand = None) -> Operand:
    logarithm = np.log(as_floats(x))
    return logarithm if base is None else logarithm / np.log(as_floats(base))


def _if_else(test: Operand, yes: Operand, no: Operand) -> Operand:
    if any(isinstance(branch, Categories) and not branch.is_text for branch in (yes, no)):
        raise TypeError("R would take the codes of a factor here; write as.character(g) or as.numeric(g)")
    return np.where(as_logical(test), yes, no)


def _as_character(x: Operand) -> Categories:
    values = as_categories(x).without_unused()
    names = [as_text(level) for level in values.levels]
    return dataclasses.replace(values.renamed(names).with_levels(sorted(set(names))), is_text=True)


def _as_numeric(x: Operand) -> Operand:
    """As in R, text gives the numbers that it spells, and a factor the positions of its levels, from 1."""
    if not (isinstance(x, Categories) or hasattr(getattr(x, "dtype", None), "categories")):
        return as_floats(x)
    values = as_categories(x)
    if not values.is_text:
        return values.codes + 1.0
    try:
        return np.array(values.levels, float)[values.codes]
    except (TypeError, ValueError) as error:
        raise ValueError(f"{error}; for the positions of the levels, write as.numeric(factor(g))") from None


def _check_size(value: object, name: str) -> int:
    if not isinstance(value, numbers.Real) or not 1 <= float(value) <= MOST_PARAMETERS or float(value) % 1:
        got = repr(value) if isinstance(value, numbers.Real) else type(value).__name__
        raise ValueError(f"{name} must be a whole number from 1 to {MOST_PARAMETERS:,}, got {got}")
    return int(float(value))


def _limit_columns(spline: Callable[..., Operand]) -> Callable[..., Operand]:
    def limited(x: Operand, df: int | None = None, *arguments: object, **options: object) -> Operand:
        return spline(as_floats(x), df and _check_size(df, "df"), *arguments, **options)

    return limited


def _polynomials(
    poly: Callable[..., Operand], x: Operand, degree: int = 1, raw: bool = False, *, _state: State
) -> Operand:
    x, degree = as_floats(x), _check_size(degree, "degree")
    if not (raw or _state) and degree >= (n_distinct := len(np.unique(x))):
        raise ValueError(f"degree must be less than the number of distinct values, {n_distinct}")
    return poly(x, degree, raw, _state=_state)


def _natural_spline(
    x: Operand,
    df: int | None = None,
    knots: ArrayLike | None = None,
    *,
    Boundary_knots: ArrayLike | None = None,
    _state: State,
) -> dict[int, np.ndarray]:
    """The basis of R's `ns`: cubic B-splines, combined so as to have no curvature at either end."""
    from scipy.interpolate import BSpline  # not at the top, as it is slow to import

    x = np.asarray(as_floats(x))
    if "knots" not in _state:
        low, high = (x.min(), x.max()) if Boundary_knots is None else np.sort(Boundary_knots)
        if knots is None:
            shares = np.linspace(0, 1, _check_size(df or 1, "df") + 1)[1:-1]
            knots = np.quantile(x[(low <= x) & (x <= high)], shares)
        inner = np.sort(np.ravel(knots))
        if not np.all((low < inner) & (inner < high)):
            raise ValueError(
                f"the knots must lie strictly between {low:g} and {high:g}; lower df, or give knots"
            )
        _state["knots"] = np.concatenate([[low] * 4, inner, [high] * 4])
    all_knots = _state["knots"]
    splines = BSpline(all_knots, np.eye(len(all_knots) - 4)[:, 1:], 3)
    ends = all_knots[[0, -1]]
    straight = np.linalg.qr(splines(ends, 2).T, "complete").Q[:, 2:]
    inside = np.clip(x, *ends)
    basis = (splines(inside) + (x - inside)[:, None] * splines(inside, 1)) @ straight
    return dict(enumerate(basis.T, 1))
