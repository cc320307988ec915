"""A formula together with the rows and columns that it uses."""

import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple, cast

import numpy as np

from jboot._arrays.labels import check_known, read_column
from jboot._arrays.missing import incomplete_rows
from jboot._arrays.portable import is_traced
from jboot._arrays.samples import Sample
from jboot._extras import require
from jboot._process.quiet import one_thread_in_pandas
from jboot._status import warn
from jboot.regression._formula.aliasing import Aliases
from jboot.regression._formula.evaluation import Evaluator, Memory, Numbers
from jboot.regression._formula.factors import Categories
from jboot.regression._formula.matrix import Coding
from jboot.regression._formula.terms import Formula, Term, read_formula
from jboot.regression._formula.variables import Variable
from jboot.regression._named_columns import NamedColumns
from jboot.regression._points import Points
from jboot.regression._rows import check_enough, choose_rows, described

_RELATES_ROWS = (
    "A term of the formula depends on other rows, as a rank or a group's mean does, and here it sees only "
    "the new ones. Compute it as a column, for the fit and for the new rows."
)


class FixedPart(NamedTuple):
    columns: np.ndarray
    """`(columns, rows)`."""
    offset: np.ndarray | None
    points: Points
    """The numeric columns of the data that it is made from."""


class _Probe(NamedTuple):
    """A few of the fit's rows, and their columns and offset."""

    sample: Sample
    expected: np.ndarray


class ModelFrame:
    """A formula's variables, on the rows that have all of them."""

    def __init__(
        self, text: str, data: object, weights: object, nan_policy: str, *, is_mixed: bool = False
    ) -> None:
        require("formulaic", "to read a formula")
        columns = NamedColumns(data)
        self.formula = formula = read_formula(text, columns, is_mixed=is_mixed)
        sample = _read_columns(columns, formula.variables)
        self.rows, self.weights = choose_rows(sample, described(sample), weights, nan_policy, columns)
        self._text = text
        with one_thread_in_pandas:
            self._sample = self.rows.of(sample)
            self._evaluator = Evaluator(self._sample, self.rows.kept)
        self._values: dict[Variable, Numbers | Categories] = {}
        self.response = self._evaluator.numbers(formula.response, f"the left side of {text!r}")
        warn([*formula.notes, *(note for variable in formula.variables for note in variable.notes)])

    def plan(self, terms: Sequence[Term]) -> Coding:
        """How these terms become columns, which tells their number before they are made."""
        for variable in itertools.chain(*terms):
            if variable not in self._values:
                self._values[variable] = self._evaluator.evaluate(variable)
        coding = Coding.plan(terms, self._values)
        if not coding.labels:
            raise ValueError(
                f"the right side of {self._text!r}, or a part of it, has no terms; keep an intercept there"
            )
        warn(coding.notes)
        return coding

    def build(self, coding: Coding) -> np.ndarray:
        """`(columns, rows)`."""
        return coding.build(self._values, len(self.rows))

    def groups(self, variable: Variable) -> Categories:
        for name in variable.columns:
            check_known(read_column(name, "groups", self._sample), "groups")
        return cast(Categories, self._evaluator.evaluate(variable, as_groups=True))

    def fixed_part(self) -> tuple[FixedPart, "NewRows"]:
        """On the fit's rows, and the means to make it on others."""
        formula = self.formula
        coding = self.plan(formula.fixed)
        check_enough(len(self.rows), len(coding.labels))
        offset = _add_offsets(formula.offsets, self._evaluator)
        columns = self.build(coding)
        aliases = Aliases.find(columns, coding.crosses_factor(self._values), coding.labels)
        if aliases is not None:
            columns = aliases.drop(columns)
        part = FixedPart(columns, offset, _points(self._sample, formula.predictors))
        memories = {variable: self._evaluator.memories[variable] for variable in formula.predictors}
        probe = None
        if not all(variable.is_column for variable in formula.predictors):
            rows = np.array([len(self.rows) - 1, len(self.rows) // 2])
            with one_thread_in_pandas:
                probe = _Probe(self._sample.subset(rows), _stack(part, rows))
        return part, NewRows(formula, coding, aliases, memories, probe)


@dataclasses.dataclass(frozen=True)
class NewRows:
    """Makes a fit's fixed part at new rows."""

    formula: Formula
    coding: Coding
    aliases: Aliases | None
    memories: dict[Variable, Memory]
    probe: _Probe | None

    @property
    def labels(self) -> tuple[str, ...]:
        if self.aliases is None:
            return self.coding.labels
        return tuple(itertools.compress(self.coding.labels, ~self.aliases.is_dropped))

    def read(self, x: object) -> FixedPart:
        columns, predictors = NamedColumns(x, "x"), self.formula.predictors
        for name in itertools.chain(*(variable.columns for variable in predictors)):
            if name not in columns.positions:
                raise ValueError(f"x lacks the formula's column {name!r}; {columns.suggest(name)}")
        sample = _read_columns(columns, predictors)
        if any(variable.columns for variable in predictors):
            incomplete_rows(described(sample), np.ones(len(sample), bool), "raise", "drop or fill them")
        part = self._build(sample)
        if self.probe is not None and not self._reproduces(self.probe):
            warn([_RELATES_ROWS])
        return part

    def _reproduces(self, probe: _Probe) -> bool:
        try:
            part = self._build(probe.sample)
        except ValueError:
            return False
        return np.allclose(_stack(part, np.arange(len(probe.sample))), probe.expected, rtol=1e-9, atol=1e-12)

    def _build(self, sample: Sample) -> FixedPart:
        with one_thread_in_pandas:
            evaluator = Evaluator(sample, np.arange(len(sample)), self.memories)
        variables = dict.fromkeys(itertools.chain(*self.formula.fixed))
        values = {variable: evaluator.evaluate(variable) for variable in variables}
        offset = _add_offsets(self.formula.offsets, evaluator)
        matrix = self.coding.build(values, len(sample))
        if self.aliases is not None:
            self.aliases.check_estimable(matrix)
            matrix = self.aliases.drop(matrix)
        return FixedPart(matrix, offset, _points(sample, self.formula.predictors))


def _read_columns(columns: NamedColumns, variables: Iterable[Variable]) -> Sample:
    """If the variables have none, the first column tells the number of rows."""
    names = [name for variable in variables for name in variable.columns]
    sample = columns.read(names or list(columns.positions)[:1])
    if is_traced(sample):
        raise TypeError(
            "a formula cannot take traced data; pass the design matrix and the response as arrays"
        )
    return sample


def _stack(part: FixedPart, rows: np.ndarray) -> np.ndarray:
    columns = part.columns[:, rows]
    return columns if part.offset is None else np.vstack([columns, part.offset[rows]])


def _add_offsets(offsets: Sequence[Variable], evaluator: Evaluator) -> np.ndarray | None:
    return np.sum([evaluator.numbers(offset, "an offset") for offset in offsets], axis=0) if offsets else None


def _points(sample: Sample, variables: Iterable[Variable]) -> Points:
    names = {name for variable in variables for name in variable.columns}
    shown = {
        column.name: column.values
        for column in sample.columns()
        if column.name in names and column.values.dtype.kind in "biuf" and column.values.ndim == 1
    }
    return Points(tuple(values.astype(float) for values in shown.values()), tuple(shown))
