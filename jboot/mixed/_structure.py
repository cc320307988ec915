"""Which random effects a model has, and the order in which a fit eliminates them."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jboot._arrays.portable import Array
from jboot.mixed._lanes import Grouping

MOST_COLUMNS = 16
"""Of the random effects of all factors together. Newton's method has a parameter for each pair."""
MOST_CROSSED = 2000
MOST_CROSSED_CELLS = 2 * 10**7


@dataclasses.dataclass(frozen=True)
class Term:
    """Effects that may be correlated with each other, and with no others."""

    columns: Array
    """`(columns, rows)`."""
    labels: tuple[str, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class Factor:
    """A grouping of the rows, with all the terms that vary by it."""

    name: str
    codes: np.ndarray
    """Numbered by first appearance, so that renaming the levels changes no draw."""
    levels: tuple[Any, ...]
    """In the order that results show them."""
    order: np.ndarray
    """The code of each of `levels`."""
    terms: tuple[Term, ...]

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(label for term in self.terms for label in term.labels)

    @property
    def n_effects(self) -> int:
        return len(self.levels) * len(self.labels)

    def grouping(self) -> Grouping:
        return Grouping(self.codes, len(self.levels))


@dataclasses.dataclass(frozen=True)
class Shape:
    """The static outline of a model. Its factors are in the order of elimination."""

    terms: tuple[tuple[int, ...], ...]
    """For each factor, the number of columns in each of its terms."""
    n_nested: int
    """So many factors each lie within the next. Those after them are crossed."""
    reml: bool

    @property
    def widths(self) -> list[int]:
        return list(map(sum, self.terms))

    @property
    def spans(self) -> list[slice]:
        """Where each factor's columns stand among those of all."""
        return _spans(self.widths)

    @property
    def term_spans(self) -> list[slice]:
        return _spans([width for widths in self.terms for width in widths])

    @property
    def pattern(self) -> np.ndarray:
        """Which covariances of all the columns are free."""
        widths = [width for widths in self.terms for width in widths]
        term = np.repeat(np.arange(len(widths)), widths)
        return term[:, None] == term

    @property
    def entries(self) -> tuple[np.ndarray, ...]:
        """The row and column of each parameter."""
        return np.nonzero(np.tril(self.pattern))


def _spans(widths: Sequence[int]) -> list[slice]:
    return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(widths)])))


def first_rows(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes, return_index=True)[1].astype(np.int32)


def lies_within(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each group of the `inner` codes is part of one `outer` group."""
    parents = np.zeros(inner.max() + 1, outer.dtype)
    parents[inner] = outer
    return bool((parents[inner] == outer).all())


def are_same_groups(one: Factor, other: Factor) -> bool:
    return np.array_equal(one.codes, other.codes)


def arrange(factors: Sequence[Factor], reml: bool) -> tuple[list[Factor], Shape]:
    """The chain of nested factors that has the most effects, finest first, and then the others."""
    _check(factors)
    chains: list[list[Factor]] = []
    for factor in sorted(factors, key=lambda factor: -len(factor.levels)):
        below = [chain for chain in chains if lies_within(chain[-1].codes, factor.codes)]
        chains.append([*max(below, key=_n_effects, default=[]), factor])
    nested = max(chains, key=_n_effects)
    crossed = [factor for factor in factors if factor not in nested]
    _check_crossed(nested[0], crossed)
    terms = tuple(tuple(len(term.labels) for term in factor.terms) for factor in nested + crossed)
    return nested + crossed, Shape(terms, len(nested), reml)


def _n_effects(factors: Sequence[Factor]) -> int:
    return sum(factor.n_effects for factor in factors)


def check_width(width: int) -> None:
    if width > MOST_COLUMNS:
        raise ValueError(
            f"the random terms have {width} columns in all, and the limit is {MOST_COLUMNS}; "
            "for a category f with many values, write (1 | g/f) in place of (f | g)"
        )


def _check(factors: Sequence[Factor]) -> None:
    check_width(sum(len(factor.labels) for factor in factors))
    for factor in factors:
        name, largest = factor.name, np.bincount(factor.codes).max()
        if len(factor.levels) == 1:
            raise ValueError(
                f"the factor {name!r} has only one level, {factor.levels[0]!r}, so its variance "
                "cannot be estimated; leave its term out"
            )
        if largest == 1:
            raise ValueError(
                f"the factor {name!r} has as many levels as rows ({len(factor.codes):,}), so its variance "
                "cannot be told from the residual's; group by something that repeats"
            )
        if largest <= (width := max(len(term.labels) for term in factor.terms)):
            raise ValueError(
                f"no level of {name!r} has more rows than its {width} correlated effects, so their variances "
                "cannot be told from the residual's; leave a slope out"
            )
        if repeats := [label for label in factor.labels if factor.labels.count(label) > 1]:
            raise ValueError(
                f"{repeats[0]!r} is in two terms of {name!r}; write (0 + x | g) for a slope alone"
            )
    for one, other in itertools.combinations(factors, 2):
        if are_same_groups(one, other) and set(one.labels) & set(other.labels):
            raise ValueError(
                f"the factors {one.name!r} and {other.name!r} group the rows in the same way, so their "
                "variances cannot be told apart; leave one out"
            )


def _check_crossed(first: Factor, crossed: Sequence[Factor]) -> None:
    size, names = _n_effects(crossed), ", ".join(repr(factor.name) for factor in crossed)
    mend = "fit a subset of the levels, or use a solver for sparse matrices"
    if size > MOST_CROSSED:
        raise ValueError(
            f"the crossed factors ({names}) have {size:,} random effects beside those of {first.name!r}, "
            f"and the limit is {MOST_CROSSED:,}; {mend}"
        )
    if size * first.n_effects > MOST_CROSSED_CELLS:
        raise ValueError(
            f"the {first.n_effects:,} random effects of {first.name!r} are crossed with {size:,} of {names}, "
            f"and the limit on the product is {MOST_CROSSED_CELLS:,}; {mend}"
        )
