"""Formulas, through formulaic."""

import dataclasses
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from jboot._arrays.missing import incomplete_rows
from jboot._arrays.portable import Array, is_traced
from jboot._arrays.samples import Sample, read_sample
from jboot.regression._rows import Rows, choose_rows, described


@dataclasses.dataclass(frozen=True)
class Formula:
    predictors: Sample
    """The columns of the design matrix."""
    response: Sample
    variables: Sample
    """The caller's columns that the right side uses."""
    specification: Any

    def read_new(self, x: Any) -> tuple[Sample, Sample]:
        """The design matrix at new points, and their variables."""
        frame = _frame(read_sample(x, "x"), _names(self.variables))
        variables = read_sample(frame, "x")
        incomplete_rows(described(variables), np.ones(len(frame), bool), "raise")
        return _as_sample(_evaluate(self.specification, frame), "x"), variables


def read_formula(text: str, data: Any, weights: Any, nan_policy: str) -> tuple[Formula, Rows, Array]:
    try:
        import formulaic
    except ImportError as error:
        raise ImportError(
            "a formula needs formulaic: pip install formulaic, or install jboot's extra, jboot[formula]"
        ) from error
    source = read_sample(data)
    context = {
        "__formulaic_variables_available__": [name for name in _names(source) if isinstance(name, str)]
    }
    try:
        formula = formulaic.Formula.from_spec(text, context=context)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"the formula {text!r} cannot be read: {error}") from error
    if not hasattr(formula, "lhs") or isinstance(formula.rhs, tuple):
        raise ValueError(f"the formula must have the form 'y ~ x', got {text!r}")
    # Only evaluating it tells which names are columns: center(x) hides its argument from the parser.
    left, right = _variables(formula, _frame(source, _names(source)))
    used = {c.description: c.values for c in source.columns() if c.name in left | right}
    rows, w = choose_rows(source, used, weights, nan_policy)
    frame = _frame(rows.of(source), [name for name in _names(source) if name in left | right])
    response, predictors = _evaluate(formula, frame)
    if response.shape[1] != 1:
        raise ValueError(
            f"the left side of {text!r} must be one column of numbers, but gives {list(response)}"
        )
    if not predictors.shape[1]:
        raise ValueError(f"the right side of {text!r} has no terms")
    variables = read_sample(frame[[name for name in frame if name in right]] if right else frame)
    return (
        Formula(_as_sample(predictors, "X"), _as_sample(response, "y"), variables, predictors.model_spec),
        rows,
        w,
    )


def _names(sample: Sample) -> list[Any]:
    return [column.name for column in sample.columns()]


def _variables(formula: Any, frame: Any) -> list[set[str]]:
    """The columns that each side uses."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sides = _evaluate(formula, frame, "drop")
    return [
        {str(v.root if v not in frame else v) for v in side.model_spec.variables} & set(frame)
        for side in sides
    ]


def _frame(sample: Sample, names: Collection[Any]) -> Any:
    """A pandas frame of these columns. Categories keep their order, and unused ones are dropped."""
    import pandas as pd  # formulaic depends on it

    columns = {column.name: column.values for column in sample.columns()}
    if is_traced(sample):
        raise TypeError(
            "a formula cannot take traced data; pass the design matrix and the response as arrays"
        )
    if None in columns or any(values.ndim > 1 for values in columns.values()):
        raise TypeError(f"with a formula, {sample.name} must be a frame or a dict of columns")
    if missing := [name for name in names if name not in columns]:
        raise ValueError(f"{sample.name} lacks the formula's column {missing[0]!r}")
    frame = pd.DataFrame({name: columns[name] for name in names})
    for table in (part.table for part in sample.parts if part.table is not None):
        for name in set(table.columns) & set(names):
            if (levels := table.categories(name)) is not None:
                frame[name] = pd.Categorical(frame[name], levels).remove_unused_categories()
    return frame


def _evaluate(specification: Any, frame: Any, na_action: str = "ignore") -> Any:
    from formulaic import errors

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error", errors.DataMismatchWarning)  # a level that the fit never saw
        try:
            return specification.get_model_matrix(frame, na_action=na_action)
        except (errors.FormulaicError, errors.DataMismatchWarning) as error:
            raise ValueError(f"the formula does not suit the columns {list(frame)}: {error}") from error


def _as_sample(matrix: Any, name: str) -> Sample:
    return read_sample({str(column): matrix[column].to_numpy(float) for column in matrix}, name)
