"""From terms to the columns of a design matrix, which are counted before any is made.

A term of numbers x and factors a and b spans the subspaces x, x:a, x:b and x:a:b, each by the factors'
contrasts. It gets columns for those that no earlier term spans, so that the matrix has full rank. This is
the rule of patsy and formulaic, whose order of columns it keeps.
"""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from jboot._arrays.checks import check_memory
from jboot.regression._formula.evaluation import Numbers
from jboot.regression._formula.factors import Categories
from jboot.regression._formula.terms import Term
from jboot.regression._formula.variables import Variable
from jboot.regression._functions import MOST_PARAMETERS

Values = Mapping[Variable, Numbers | Categories]


class _Coded(NamedTuple):
    variable: Variable
    is_reduced: bool
    """Whether it leaves out the constant, as the contrasts of a factor do."""


_Block = tuple[_Coded, ...]
"""The products of some variables' columns, in which the first varies fastest."""


@dataclasses.dataclass(frozen=True)
class Coding:
    """How a design matrix is made from the values of its variables."""

    blocks: tuple[_Block, ...]
    labels: tuple[str, ...]
    notes: tuple[str, ...]

    @classmethod
    def plan(cls, terms: Sequence[Term], values: Values) -> "Coding":
        blocks: list[_Block] = []
        spanned: set[frozenset[Variable]] = set()
        n_columns = 0
        for term in terms:
            _check_term(term, values)
            subspaces = [block for block in _subspaces(term, values) if _variables(block) not in spanned]
            spanned.update(map(_variables, subspaces))
            n_columns += sum(_block_width(block, values) for block in subspaces)
            if n_columns > MOST_PARAMETERS:
                _refuse_size(f"the terms up to {_name(term)} have {n_columns:,} columns")
            blocks += _merge(subspaces)
        labels = tuple(label for block in blocks for label in _block_labels(block, values))
        if repeated := [label for label, count in collections.Counter(labels).items() if count > 1]:
            raise ValueError(f"two columns of the design would be called {repeated[0]!r}; rename one")
        return cls(tuple(blocks), labels, tuple(_about_logicals(terms, values, spanned)))

    def crosses_factor(self, values: Values) -> np.ndarray:
        """For each column, whether it is part of an interaction with a factor."""
        flags = [
            len(block) > 1 and any(isinstance(values[part.variable], Categories) for part in block)
            for block in self.blocks
        ]
        return np.repeat(flags, [_block_width(block, values) for block in self.blocks])

    def build(self, values: Values, n_rows: int) -> np.ndarray:
        """`(columns, rows)`."""
        labels = tuple(label for block in self.blocks for label in _block_labels(block, values))
        if labels != self.labels:
            changed = next(
                label for label in (*self.labels, *labels) if (label in labels) != (label in self.labels)
            )
            raise ValueError(
                f"the new rows do not give the fit's columns, such as {changed!r}; give each variable as "
                "numbers or as labels, whichever the fit had"
            )
        what = f"a design matrix of {n_rows:,} rows and {len(labels):,} columns"
        check_memory(8 * n_rows * len(labels), what, "use fewer terms or levels")
        matrix, start = np.empty((len(labels), n_rows)), 0
        for block in self.blocks:
            columns = np.ones((1, n_rows))
            with np.errstate(over="ignore", invalid="ignore"):
                for part in block:
                    columns = (_encode(part, values)[:, None] * columns).reshape(-1, n_rows)
            matrix[start : start + len(columns)] = columns
            start += len(columns)
        return matrix


def _variables(block: _Block) -> frozenset[Variable]:
    return frozenset(part.variable for part in block)


def _name(term: Term) -> str:
    return ":".join(variable.label for variable in term)


def _check_term(term: Term, values: Values) -> None:
    """A model has at least the columns that one of its terms would have alone."""
    n_columns = math.prod(_width(_Coded(variable, False), values) for variable in term)
    n_subspaces = 2 ** sum(values[variable].spans_intercept for variable in term)
    if max(n_columns, n_subspaces) > MOST_PARAMETERS:
        _refuse_size(f"the term {_name(term)} needs {max(n_columns, n_subspaces):,} columns")


def _refuse_size(cause: str) -> NoReturn:
    raise ValueError(
        f"{cause}, and the limit is {MOST_PARAMETERS:,}; merge rare levels, leave out an interaction, or "
        "make a factor of many levels a random term of jb.mixed.fit, as in (1 | g)"
    )


def _subspaces(term: Term, values: Values) -> Iterable[_Block]:
    choices = [
        (_Coded(variable, True), None) if values[variable].spans_intercept else (_Coded(variable, False),)
        for variable in term
    ]
    return (tuple(filter(None, parts)) for parts in itertools.product(*choices))


def _merge(blocks: Iterable[_Block]) -> list[_Block]:
    """Join each block with the same block times a factor's contrasts, into one with all its levels."""
    merged: dict[frozenset[_Coded], _Block] = {}
    for block in sorted(blocks, key=len):
        key = frozenset(block)
        margins = {key - {part}: part for part in block if part.is_reduced}
        if (margin := next((earlier for earlier in merged if earlier in margins), None)) is None:
            merged[key] = block
            continue
        del merged[margin]
        joined = tuple(_Coded(part.variable, False) if part == margins[margin] else part for part in block)
        merged = {frozenset(one): one for one in _merge([*merged.values(), joined])}
    return list(merged.values())


def _width(part: _Coded, values: Values) -> int:
    value = values[part.variable]
    if isinstance(value, Categories) and value.contrasts is not None:
        return len(_labels(part, values))
    return len(value.levels if isinstance(value, Categories) else value.columns) - part.is_reduced


def _block_width(block: _Block, values: Values) -> int:
    return math.prod(_width(part, values) for part in block)


def _labels(part: _Coded, values: Values) -> list[str]:
    value, name, first = values[part.variable], part.variable.label, int(part.is_reduced)
    if isinstance(value, Numbers):
        return [name] if value.names is None else [f"{name}[{field}]" for field in value.names[first:]]
    levels = _shown_levels(value)
    if value.contrasts is None:
        return [f"{name}[{'T.' * first}{level}]" for level in levels[first:]]
    try:
        fields = value.contrasts.get_coding_column_names(levels, reduced_rank=part.is_reduced)
    except ValueError as error:
        raise ValueError(f"the formula does not suit the columns: in {name}, {error}") from error
    template = value.contrasts.get_factor_format(levels, reduced_rank=part.is_reduced)
    return [template.format(name=name, field=field) for field in fields]


def _shown_levels(value: Categories) -> list[object]:
    if not isinstance(value.levels[0], np.datetime64 | np.timedelta64):
        return list(value.levels)
    import pandas as pd  # formulaic depends on it

    return list(
        map(pd.Timestamp if isinstance(value.levels[0], np.datetime64) else pd.Timedelta, value.levels)
    )


def _block_labels(block: _Block, values: Values) -> list[str]:
    combinations = itertools.product(*(_labels(part, values) for part in reversed(block)))
    return [":".join(reversed(names)) if block else "Intercept" for names in combinations]


def _encode(part: _Coded, values: Values) -> np.ndarray:
    value, first = values[part.variable], int(part.is_reduced)
    if isinstance(value, Numbers):
        return value.columns[first:]
    if value.contrasts is None or len(value.levels) == first:
        return value.codes == np.arange(first, len(value.levels))[:, None]
    try:
        contrasts = value.contrasts.get_coding_matrix(_shown_levels(value), reduced_rank=part.is_reduced)
    except ValueError as error:
        raise ValueError(f"the contrasts of {part.variable.label} do not suit its levels: {error}") from error
    return contrasts.to_numpy().T[:, value.codes]


def _about_logicals(
    terms: Sequence[Term], values: Values, spanned: set[frozenset[Variable]]
) -> Iterable[str]:
    """R takes a logical variable as a factor, which is another model only where its margin is missing."""
    for term in terms:
        for variable in term:
            is_logical = getattr(values[variable], "is_logical", False)
            if is_logical and frozenset(term) - {variable} not in spanned:
                name = variable.label
                yield (
                    f"In the term {_name(term)}, {name} counts as 0 or 1, where R would give False a column "
                    f"too. Write factor({name}) for R's model, or as.numeric({name}) for this one."
                )
                return
