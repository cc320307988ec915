"""The values of a variable, on the rows of a fit or on new ones."""

import dataclasses
import datetime
import functools
import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from jboot._arrays.labels import read_column
from jboot._arrays.samples import Sample
from jboot._arrays.values import EXACT_IN_FLOAT64
from jboot._process.quiet import one_thread_in_pandas
from jboot._status import warn
from jboot.regression._formula import operators
from jboot.regression._formula.factors import Categories, UnknownLevelError, as_categories
from jboot.regression._formula.functions import namespace
from jboot.regression._formula.operators import Operand
from jboot.regression._formula.variables import Reference, Variable

Memory = dict[Hashable, Any]
"""What a variable learned from the fit's rows: levels, summaries such as a mean, and functions' states."""

_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


@dataclasses.dataclass(frozen=True, eq=False)
class Numbers:
    columns: np.ndarray
    """`(columns, rows)`."""
    names: tuple[Hashable, ...] | None = None
    """Of the columns of a matrix."""
    spans_intercept: bool = False
    """Whether the columns add up to a constant, so that beside an intercept the first must go."""
    is_logical: bool = False


@dataclasses.dataclass(frozen=True)
class _Levels:
    levels: tuple[Hashable, ...]
    is_text: bool


class Evaluator:
    """Evaluates variables on the columns of `sample`, whose rows are the caller's `rows`."""

    def __init__(
        self, sample: Sample, rows: np.ndarray, memories: dict[Variable, Memory] | None = None
    ) -> None:
        """With the `memories` of a fit, the rows are new ones."""
        self._sample, self._rows = sample, rows
        self._columns = {column.name: column for column in sample.columns()}
        self._is_new = memories is not None
        self.memories = {} if memories is None else memories

    def __len__(self) -> int:
        return len(self._rows)

    def evaluate(self, variable: Variable, *, as_groups: bool = False) -> Numbers | Categories:
        memory = self.memories.setdefault(variable, {})
        try:
            with one_thread_in_pandas, np.errstate(all="ignore"):
                result = self._run(variable, memory)
                values = as_categories(result) if as_groups or _is_categorical(result) else _unpack(result)
        except (MemoryError, Warning):
            raise
        except UnknownLevelError as error:
            raise self._explain_level(variable, error) from None
        except Exception as error:  # the formula's code may raise anything
            raise ValueError(
                f"the formula does not suit the columns: in {variable.label}, {str(error).rstrip('.')}. "
                "A term that a formula cannot compute can be added to the data as a column"
            ) from error
        self._check_shape(variable, (len(values),) if isinstance(values, Categories) else values[0].shape)
        if not isinstance(values, Categories):
            return self._read_numbers(variable, *values)
        if values.is_text and isinstance(values.levels[0], _DATES) and not as_groups:
            if isinstance(values.levels[0], datetime.timedelta | np.timedelta64):
                raise _explain_dates(variable)
            if not self._is_new:
                warn([f"Each date is a level of a factor. For a slope, {_explain_dates(variable)}."])
        try:
            return self._settle(memory, "result", values if self._is_new else values.without_unused())
        except UnknownLevelError as error:
            raise self._explain_level(variable, error) from None

    def numbers(self, variable: Variable, role: str) -> np.ndarray:
        """The one column of a response or an offset."""
        values = self.evaluate(variable)
        if isinstance(values, Categories):
            raise ValueError(f"{role} must be one column of numbers, but {variable.label} holds categories")
        if len(values.columns) != 1:
            raise ValueError(
                f"{role} must be one column of numbers, but {variable.label} has {len(values.columns)}; "
                "fit each on its own"
            )
        return values.columns[0]

    def _run(self, variable: Variable, memory: Memory) -> Operand:
        columns = {reference.identifier: self._read(reference, memory) for reference in variable.references}
        if variable.is_column:
            return columns[variable.code]
        if variable.needs_series:
            columns = {identifier: _as_series(values) for identifier, values in columns.items()}
        helpers = {
            "_apply": operators.apply,
            "_prefix": operators.prefix,
            "_known": namespace(),
            "_keep": functools.partial(self._keep, memory),
            "_state": lambda site: memory.setdefault(("state", site), {}),
        }
        return eval(variable.code, namespace() | helpers | columns)

    def _read(self, reference: Reference, memory: Memory) -> np.ndarray | Categories:
        column = self._columns[reference.column]
        values = column.values
        table = self._sample.parts[column.address.part].table
        order = None if table is None else table.categories(column.address.name)
        is_categorical = order is not None or values.dtype.kind in "OSUT" or reference.identifier in memory
        if is_categorical or reference.as_labels:
            values = _exact_labels(read_column(reference.column, "groups", self._sample), values)
        if is_categorical:
            categories = as_categories(values)
            if order is not None:
                categories = dataclasses.replace(categories, is_text=False)
                if set(categories.levels) <= set(order):
                    categories = categories.with_levels(order)
            return self._settle(memory, reference.identifier, categories)
        if values.dtype.kind in "iu" and reference.as_labels:
            return values.astype(np.int64 if values.itemsize < 8 else values.dtype)
        if values.dtype.kind not in "bcmMO":
            return values.astype(float)
        return values.copy()

    def _keep(self, memory: Memory, site: int, compute: Callable[[], Operand]) -> Operand:
        """The result of a call. One that sums up the fit's rows, such as a mean, holds at new rows too."""
        if self._is_new and site in memory and not isinstance(memory[site], _Levels):
            return memory[site]
        result = compute()
        if isinstance(result, Categories):
            return self._settle(memory, site, result)
        shape = () if isinstance(result, (numbers.Number, *_DATES)) else getattr(result, "shape", None)
        if not self._is_new and isinstance(shape, tuple) and shape[:1] != (len(self),):
            memory[site] = result
        return result

    def _settle(self, memory: Memory, key: Hashable, values: Categories) -> Categories:
        """At new rows, categories have the levels that they had in the fit."""
        if not self._is_new:
            memory[key] = _Levels(values.levels, values.is_text)
        if not self._is_new or key not in memory:
            return values
        return dataclasses.replace(values.with_levels(memory[key].levels), is_text=memory[key].is_text)

    def _check_shape(self, variable: Variable, shape: tuple[int, ...]) -> None:
        if shape[:1] != (len(self),) or len(shape) > 2:
            got = f"has shape {shape}" if shape else "is one value"
            raise ValueError(
                f"{variable.label} must have a value for each of the {len(self):,} rows, but {got}"
            )

    def _read_numbers(
        self, variable: Variable, array: np.ndarray, names: tuple[Hashable, ...] | None, spans_intercept: bool
    ) -> Numbers:
        if array.dtype.kind in "Mm":
            raise _explain_dates(variable)
        if array.dtype.kind not in "biuf":
            raise ValueError(f"{variable.label} must hold real numbers or labels, but holds {array.dtype}")
        columns = array.reshape(len(self), -1).T.astype(float, copy=False)
        if not (is_finite := np.isfinite(columns)).all():
            row = int(is_finite.all(0).argmin())
            inputs = [f"{name} is {self._columns[name].values[row]}" for name in variable.columns]
            where = (
                f", where {' and '.join(inputs)}" if inputs and variable.columns != [variable.label] else ""
            )
            raise ValueError(
                f"{variable.label} must be finite, but is {columns[~is_finite[:, row], row][0]} in row "
                f"{self._rows[row]} of {self._sample.name}{where}; drop such rows, or change the formula"
            )
        return Numbers(columns, names, spans_intercept, array.dtype.kind == "b" and names is None)

    def _explain_level(self, variable: Variable, error: UnknownLevelError) -> ValueError:
        reason = "the fit never saw" if self._is_new else "is not among the levels that it is given"
        return ValueError(f"{variable.label} holds {error.level!r} in {self._sample.name}, which {reason}")


def _explain_dates(variable: Variable) -> ValueError:
    return ValueError(
        f"convert the dates in {variable.label!r} to numbers, as a formula cannot choose the unit of a date "
        f"or a duration: {operators.CONVERT_DATES}, or write factor({variable.label}) for an effect of each"
    )


def _exact_labels(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Python's own numbers stay as they are only where floats could merge them."""
    if labels.dtype.kind != "O" or values.dtype.kind != "f":
        return labels
    is_lossless = np.abs(values).max() < EXACT_IN_FLOAT64 and len(np.unique(values)) == len(
        set(labels.tolist())
    )
    return values if is_lossless else labels


def _is_categorical(result: Operand) -> bool:
    if isinstance(result, Categories) or hasattr(getattr(result, "dtype", None), "categories"):
        return True
    if isinstance(result, Mapping) or (array := np.asarray(result)).ndim != 1:
        return False
    if array.dtype.kind == "O":
        return not all(isinstance(item, numbers.Number | np.bool_) for item in array)
    return array.dtype.kind in "SUT"


def _unpack(result: Operand) -> tuple[np.ndarray, tuple[Hashable, ...] | None, bool]:
    """The numbers with rows first, the names of any columns, and whether they span the intercept."""
    metadata = getattr(result, "__formulaic_metadata__", None)
    names: tuple[Hashable, ...] | None
    if isinstance(result, Mapping) or hasattr(result, "columns"):
        names = tuple(result)
        array = np.column_stack([result[name] for name in names])
    else:
        array, names = np.asarray(result), getattr(metadata, "column_names", None)
        if array.ndim == 2 and not names:
            names = tuple(range(array.shape[1]))
    if array.dtype.kind == "O" and array.ndim:
        array = array.astype(float)
    return array, names, getattr(metadata, "spans_intercept", False)


def _as_series(values: np.ndarray | Categories) -> Operand:
    import pandas as pd  # formulaic depends on it

    if not isinstance(values, Categories):
        return pd.Series(values) if values.ndim == 1 else values
    if isinstance(values.levels[0], _DATES) and values.is_text:
        return pd.Series(np.asarray(values))
    series = pd.Series(pd.Categorical.from_codes(values.codes, list(values.levels)))
    series.attrs["is_text"] = values.is_text
    return series
