"""A design matrix and a response, from arrays or a formula."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

from jboot._arrays.checks import check_finite
from jboot._arrays.libraries import common_library
from jboot._arrays.portable import Array
from jboot._arrays.precision import Precision, choose_precision
from jboot._arrays.samples import Sample, read_sample
from jboot._arrays.trees import Layout, Slot, Structure, flatten
from jboot.inference._form import Form
from jboot.regression._formula import read_formula
from jboot.regression._functions import MOST_PARAMETERS
from jboot.regression._points import Points, numeric_predictors
from jboot.regression._rows import Rows, check_enough, choose_rows, described, read_response, response_of
from jboot.stats._blocks import join, read_blocks


@dataclasses.dataclass(frozen=True)
class Design:
    columns: Array
    """`(params, rows)`."""
    y: Array
    w: Array
    rows: Rows
    form: Form
    observed: Points
    read_new: Callable[[Any], tuple[Array, Points]]
    """The columns at new points."""

    @property
    def labels(self) -> tuple[str, ...]:
        """What to call the columns in a message."""
        [names] = self.form.layout.slots[0].axis_names
        return tuple(map(repr, names)) if names else tuple(f"column {i}" for i in range(len(self.columns)))


def read_design(X: Any, y: Any, weights: Any, nan_policy: str, others: Sequence[Sample] = ()) -> Design:
    """`others` are more columns of the same fit, which have a say in its precision."""
    if isinstance(X, str):
        formula, rows, w = read_formula(X, y, weights, nan_policy)
        predictors, response, shown = formula.predictors, formula.response, formula.variables
    else:
        predictors, response = read_sample(X, "X"), read_response(y)
        rows, w = choose_rows(predictors, described(predictors, response), weights, nan_policy)
        shown = predictors = rows.of(predictors)
        response = rows.of(response)
    precision = choose_precision([predictors, response, *others], w)
    with precision.scope():
        columns, names = read_columns(predictors, precision)
        values, response_name = response_of(response, precision)
        w = w.astype(precision.dtype)
    if len(columns) > MOST_PARAMETERS:
        raise ValueError(f"X has {len(columns):,} columns, and the limit is {MOST_PARAMETERS:,}")
    check_enough(len(rows), len(columns))
    layout = Layout(Structure(), (Slot((len(columns),), (names,)),))
    form = Form(layout, common_library([predictors.library, response.library]), precision, "params")
    observed = Points(*numeric_predictors(shown), values, response_name)
    read = formula.read_new if isinstance(X, str) else lambda new: (read_sample(new, "x"),) * 2
    return Design(columns, values, w, rows, form, observed, functools.partial(_new, read, form))


def read_columns(sample: Sample, precision: Precision) -> tuple[Array, tuple[str, ...] | None]:
    tree = read_blocks(sample, 0, precision, 1, False, {})
    if any(len(block.slot.shape) > 1 for block in flatten(tree)[0]):
        raise ValueError(f"{sample.name} must be a matrix, with a row for each observation")
    block = join(tree, "a fit")
    for column in sample.columns():
        check_finite(column.values, column.description)
    return block.columns, block.slot.axis_names[0]


def _new(read: Callable[[Any], tuple[Sample, Sample]], form: Form, x: Any) -> tuple[Array, Points]:
    sample, shown = read(x)
    columns, names = read_columns(sample, form.precision)
    [slot] = form.layout.slots
    if names and (wanted := slot.axis_names[0]) and names != wanted:
        if not set(wanted) <= set(names):
            raise ValueError(f"x must have the fit's columns {list(wanted)}, but has {list(names)}")
        columns = columns[[names.index(name) for name in wanted], :]
    if len(columns) != slot.size:
        raise ValueError(
            f"x must have a row for each point and the fit's {slot.size} columns, but has {len(columns)}"
        )
    return columns, Points(*numeric_predictors(shown))
