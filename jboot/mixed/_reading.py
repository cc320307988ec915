"""From a formula and a frame, or from arrays, to a design and its factors."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jboot._arrays.checks import check_flag
from jboot._arrays.labels import check_known, encode, read_column
from jboot._arrays.portable import Array
from jboot._arrays.samples import read_sample
from jboot.mixed._structure import Factor, Term, check_width, first_rows
from jboot.regression._design import Design, formula_design, read_columns, read_design
from jboot.regression._formula import Categories, ModelFrame, as_categories
from jboot.regression._rows import Rows, choose_rows, described, read_response

_INTERCEPT = "Intercept"


def from_formula(text: str, data: Any, nan_policy: str) -> tuple[Design, list[Factor]]:
    frame = ModelFrame(text, data, None, nan_policy, is_mixed=True)
    random = frame.formula.random
    codings = [frame.plan(term.effects) for term in random]
    check_width(sum(len(coding.labels) for coding in codings))
    design = formula_design(frame)
    factors: dict[frozenset[object], Factor] = {}
    for term, coding in zip(random, codings, strict=True):
        if (key := frozenset(term.groups)) not in factors:
            name = ":".join(variable.label for variable in term.groups)
            factors[key] = _factor(name, [frame.groups(variable) for variable in term.groups], [])
        terms = _terms(frame.build(coding), coding.labels, term.is_correlated)
        factors[key] = dataclasses.replace(factors[key], terms=(*factors[key].terms, *terms))
    return design, list(factors.values())


def from_arrays(
    X: Any, y: Any, groups: Any, Z: Any, correlated: Any, nan_policy: str
) -> tuple[Design, list[Factor]]:
    check_flag(correlated, "correlated")
    given, slopes = _by_factor(groups, Z)
    labels = {name: read_column(values, "groups") for name, values in given.items()}
    samples = {name: read_sample(values, "Z") for name, values in slopes.items()}
    predictors, response = read_sample(X, "X"), read_response(y)
    used = described(predictors, response)
    for name, values in labels.items():
        check_known(values, "groups")
        if values.ndim != 1:
            raise ValueError(f"groups must be a label for each row, but has shape {values.shape}")
        suffix = f"[{name!r}]" * (given is groups)
        own = described(samples[name]) if name in samples else {}
        used |= {f"groups{suffix}": values} | {f"{key}{suffix}": column for key, column in own.items()}
    rows = choose_rows(predictors, used, None, nan_policy)[0]
    design = read_design(X, y, _mask(rows, len(predictors)), nan_policy, list(samples.values()))
    factors, precision = [], design.form.precision
    for name, values in labels.items():
        columns, shown = np.ones((1, len(rows)), precision.dtype), (_INTERCEPT,)
        if name in samples:
            with precision.scope():
                columns, names = read_columns(rows.of(samples[name]), precision)
            shown = names or tuple(f"Z[{k}]" for k in range(len(columns)))  # type: ignore[assignment]
        factors.append(_factor(name, [as_categories(values[rows.kept])], _terms(columns, shown, correlated)))
    return dataclasses.replace(design, rows=rows), factors


def _by_factor(groups: Any, Z: Any) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    if groups is None:
        raise TypeError(
            "a fit to arrays needs groups=..., a label for each row; or pass a formula and a frame"
        )
    if not isinstance(groups, Mapping):
        return {"group": groups}, {} if Z is None else {"group": Z}
    if not groups or not all(isinstance(name, str) for name in groups):
        raise ValueError("a dict of groups must map the name of each factor to its labels")
    if not isinstance(Z, Mapping | None) or not set(Z or ()) <= set(groups):
        raise ValueError(f"as groups is a dict, Z must be one too, with keys among {list(groups)}")
    return groups, Z or {}


def _mask(rows: Rows, n_given: int) -> np.ndarray:
    mask = np.zeros(n_given)
    mask[rows.kept] = 1
    return mask


def _terms(columns: Array, labels: Sequence[str], is_correlated: bool) -> list[Term]:
    if is_correlated:
        return [Term(columns, tuple(labels))]
    return [Term(columns[k : k + 1], (label,)) for k, label in enumerate(labels)]


def _factor(name: str, columns: Sequence[Categories], terms: list[Term]) -> Factor:
    """Its levels are the combinations of the columns' levels that occur, in their order."""
    codes = encode(columns[0].codes)
    for column in columns[1:]:
        codes = encode(codes.astype(np.int64) * len(column.levels) + column.codes)
    firsts = first_rows(codes)
    order = np.lexsort([column.codes[firsts] for column in reversed(columns)]).astype(np.int32)
    shown = [[column.levels[code] for code in column.codes[firsts[order]].tolist()] for column in columns]
    levels = tuple(shown[0] if len(shown) == 1 else zip(*shown, strict=True))
    return Factor(name, codes, levels, order, tuple(terms))
