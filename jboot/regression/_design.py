"""A design matrix and a response, from arrays or a formula."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jboot._arrays.checks import check_finite
from jboot._arrays.libraries import NUMPY, common_library
from jboot._arrays.portable import Array
from jboot._arrays.precision import Precision, choose_precision
from jboot._arrays.samples import Sample, read_sample
from jboot._arrays.trees import Layout, Slot, Structure, flatten
from jboot.inference._form import Form
from jboot.regression._formula import FixedPart, ModelFrame, NewRows
from jboot.regression._functions import MOST_PARAMETERS
from jboot.regression._points import Points, numeric_predictors
from jboot.regression._rows import Rows, check_enough, choose_rows, described, read_response, response_of
from jboot.stats._blocks import join, read_blocks


class Predictors(NamedTuple):
    columns: Array
    """`(params, rows)`."""
    offset: Array | None
    """A known part of the prediction, which has no parameter."""
    points: Points


@dataclasses.dataclass(frozen=True)
class Design:
    columns: Array
    """`(params, rows)`."""
    offset: Array | None
    y: Array
    w: Array
    rows: Rows
    form: Form
    observed: Points
    read_new: Callable[[Any], Predictors]
    """The predictors at new points."""

    @property
    def target(self) -> Array:
        """What the columns are to explain: the response less any offset."""
        return self.y if self.offset is None else self.y - self.offset

    @property
    def labels(self) -> tuple[str, ...]:
        """What to call the columns in a message."""
        [names] = self.form.layout.slots[0].axis_names
        return tuple(map(repr, names)) if names else tuple(f"column {i}" for i in range(len(self.columns)))


def read_design(X: Any, y: Any, weights: Any, nan_policy: str, others: Sequence[Sample] = ()) -> Design:
    """`others` are more columns of the same fit, which have a say in its precision."""
    if isinstance(X, str):
        return formula_design(ModelFrame(X, y, weights, nan_policy))
    predictors, response = read_sample(X, "X"), read_response(y)
    rows, w = choose_rows(predictors, described(predictors, response), weights, nan_policy)
    predictors, response = rows.of(predictors), rows.of(response)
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
    observed = Points(*numeric_predictors(predictors), values, response_name)
    return Design(columns, None, values, w, rows, form, observed, functools.partial(_new_arrays, form))


def formula_design(frame: ModelFrame) -> Design:
    """The response and the fixed part of a formula."""
    part, new_rows = frame.fixed_part()
    response = Sample.stand_in(frame.response, "y")
    precision = choose_precision([Sample.stand_in(part.columns.T, "X"), response], frame.weights)
    with precision.scope():
        columns, offset, points = _cast(part, precision)
        values, _ = response_of(response, precision)
        w = frame.weights.astype(precision.dtype)
    layout = Layout(Structure(), (Slot((len(columns),), (new_rows.labels,)),))
    form = Form(layout, NUMPY, precision, "params")
    observed = dataclasses.replace(points, response=values, response_name=frame.formula.response.label)
    read_new = functools.partial(_new_formula_rows, new_rows, precision)
    return Design(columns, offset, values, w, frame.rows, form, observed, read_new)


def read_columns(sample: Sample, precision: Precision) -> tuple[Array, tuple[str, ...] | None]:
    tree = read_blocks(sample, 0, precision, 1, False, {})
    if any(len(block.slot.shape) > 1 for block in flatten(tree)[0]):
        raise ValueError(f"{sample.name} must be a matrix, with a row for each observation")
    block = join(tree, "a fit")
    for column in sample.columns():
        check_finite(column.values, column.description)
    return block.columns, block.slot.axis_names[0]


def _cast(part: FixedPart, precision: Precision) -> Predictors:
    columns, _ = read_columns(Sample.stand_in(part.columns.T, "the design matrix"), precision)
    if part.offset is None:
        return Predictors(columns, None, part.points)
    [offset], _ = read_columns(Sample.stand_in(part.offset, "the offset"), precision)
    return Predictors(columns, offset, part.points)


def _new_formula_rows(new_rows: NewRows, precision: Precision, x: Any) -> Predictors:
    return _cast(new_rows.read(x), precision)


def _new_arrays(form: Form, x: Any) -> Predictors:
    sample = read_sample(x, "x")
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
    return Predictors(columns, None, Points(*numeric_predictors(sample)))
