"""The statistics that one pass can give: what to add up, and how to finish from the sums."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jboot import stats
from jboot._arrays.checks import check_memory
from jboot._arrays.precision import DOUBLE
from jboot._arrays.samples import Sample, read_sample
from jboot._arrays.trees import Layout, flatten
from jboot._engine.calls import Outcome, agree, call_on_each, read_result
from jboot.stats._blocks import read_blocks
from jboot.stats._builtin import Builtin, Term
from jboot.stats._recognise import recognise
from jboot.stats._weighted import name_of
from jboot.stream._outlines import blank_tree, outline_of
from jboot.stream._totals import Product, Products, Totals

_POWERS = {
    stats.mean._prepare.func: 1,
    stats.ratio._prepare.func: 1,
    stats.variance._prepare.func: 2,
    stats.std._prepare.func: 2,
    stats.skewness._prepare.func: 3,
    stats.kurtosis._prepare.func: 4,
}
"""The highest power of each column that a built-in finishes from."""
_PAIRS = {
    stats.covariance._prepare.func: [(0,), (1,), (0, 1)],
    stats.correlation._prepare.func: [(0,), (1,), (0, 0), (1, 1), (0, 1)],
}
"""The products that it finishes from, for each pair of columns."""
_PROBED_ROWS = 64


@dataclasses.dataclass(frozen=True)
class OfSums:
    terms: Callable[[Any], Any]
    finish: Callable[[Any, float], Any]

    @property
    def __name__(self) -> str:
        return name_of(self.finish)


def of_sums(terms: Callable[[Any], Any], finish: Callable[[Any, float], Any]) -> OfSums:
    """A statistic of your own for a stream: a function of sums over the rows.

    Args:
        terms: From a chunk to what is added up: an array, or a dict or tuple of arrays, with an entry for
            each row that depends on that row alone. It gets NumPy arrays, and a frame as a dict of them.
        finish: From the sums, in that structure, and the count of rows, to any pytree of numbers.

    >>> import jboot as jb
    >>> import numpy as np
    >>> geometric_mean = jb.stream.of_sums(np.log2, lambda total, count: 2 ** (total / count))
    >>> float(jb.stream.bootstrap([np.full(50, 2.0), np.full(50, 8.0)], geometric_mean, key=0).estimate)
    4.0
    """
    for name, function in (("terms", terms), ("finish", finish)):
        if not callable(function):
            raise TypeError(f"{name} must be a function, got {function!r}")
    return OfSums(terms, finish)


def check_streams(statistic: Any) -> None:
    if isinstance(statistic, OfSums):
        return
    if not isinstance(_builtin(statistic), Builtin):
        raise TypeError(
            f"statistic must be one of jb.stats or come from jb.stream.of_sums, got {statistic!r}: a stream "
            "keeps only sums, and not the rows that any other function needs; "
            "jb.stream.little_bootstraps takes any weighted statistic"
        )
    if not is_of_sums(statistic):
        raise ValueError(
            f"statistic {name_of(statistic)} depends on the order of all the values, and a stream keeps only "
            "sums; use jb.stream.little_bootstraps"
        )


def is_of_sums(statistic: Any) -> bool:
    """Whether it is a built-in that one pass can give."""
    inner = _builtin(statistic)
    while hasattr(inner, "_statistic"):  # a difference
        inner = inner._statistic
    return getattr(getattr(inner, "_prepare", None), "func", None) in _POWERS.keys() | _PAIRS.keys()


def _builtin(statistic: Any) -> Any:
    return recognise(statistic) or statistic


def signature(statistic: Any) -> str:
    """What is summed, in words that are the same in every process."""
    if isinstance(statistic, OfSums):
        return f"of_sums({name_of(statistic.terms)})"
    return name_of(_builtin(statistic))


def summands(statistic: Any, sample: Sample) -> tuple[np.ndarray, str]:
    """The `(columns, rows)` whose products are added up, and their outline."""
    if isinstance(statistic, OfSums):
        terms = read_sample(statistic.terms(_in_numpy(sample)), "the value of terms")
        if len(terms) != len(sample):
            raise ValueError(
                f"terms must give an entry for each of {len(sample)} rows, but gave {len(terms)}"
            )
        tree = read_blocks(terms, 0, DOUBLE, 1, False, {})
        blocks = flatten(tree)[0]
    else:
        builtin = _builtin(statistic)
        tree = read_blocks(sample, 0, DOUBLE, builtin._least_columns, False, {})
        blocks = [term.block for term in builtin._arrange(tree).terms]
    outline, columns = outline_of(tree), np.concatenate([block.columns for block in blocks])
    if len(columns) > 1 and recognise(statistic):
        raise ValueError(
            f"statistic {name_of(statistic)} would mix the {len(columns)} columns; for a value of each, "
            f"use {_builtin(statistic)!r}"
        )
    return columns, outline


def check_by_row(statistic: Any, sample: Sample) -> None:
    """Terms such as `x - x.mean()` would make the result depend on the chunks."""
    if not isinstance(statistic, OfSums) or len(sample) < 2:
        return
    rows = np.arange(len(sample))
    some = rows[1 :: max(2, len(rows) // _PROBED_ROWS)]
    whole, alone = (summands(statistic, sample.subset(own))[0] for own in (rows, some))
    if not agree(whole[:, some], alone, 1e-5 * np.median(np.abs(np.nan_to_num(whole)))):
        raise ValueError(
            "terms gave a row other values among other rows, so the result would depend on the chunks; "
            "use each row alone, and leave means and ranks of many rows to finish"
        )


def _in_numpy(sample: Sample) -> Any:
    def of_part(part: Any) -> Any:
        if part.table is None:
            return part.array
        return dict(part.table.columns) if part.table.is_frame else next(iter(part.table.columns.values()))

    return sample.structure.build(map(of_part, sample.parts))


_BYTES_FOR_A_PAIR = 1000
"""Its products are Python tuples."""


class _Need(NamedTuple):
    """What one term of a built-in is finished from."""

    term: Term
    columns: list[int]
    products: list[list[Product]]
    """In the order of its own features. There is one list, or one for each cell of a matrix."""


def _needs(builtin: Builtin, outline: str) -> list[_Need]:
    needs, first = [], 0
    for term in builtin._arrange(blank_tree(outline)).terms:
        columns, kind = list(range(first, first + len(term.block.columns))), term.prepare.func
        if kind in _POWERS:
            products = [[(column,) * (power + 1) for power in range(_POWERS[kind]) for column in columns]]
        else:
            what = f"the sums for each pair of {len(columns):,} columns"
            check_memory(_BYTES_FOR_A_PAIR * len(columns) ** 2, what, "pass fewer columns")
            pairs = [tuple(columns)] if len(columns) == 2 else itertools.product(columns, repeat=2)
            products = [[tuple(sorted(pair[i] for i in own)) for own in _PAIRS[kind]] for pair in pairs]
        needs.append(_Need(term, columns, products))
        first += len(columns)
    return needs


def products_of(statistic: Any, outline: str) -> Products:
    """A ratio's columns and a user's are not centred, so that zeros add up to exactly zero."""
    if isinstance(statistic, OfSums):
        n_columns = sum(block.slot.size for block in flatten(blank_tree(outline))[0])
        return Products([(column,) for column in range(n_columns)], np.zeros(n_columns, bool))
    needs = _needs(_builtin(statistic), outline)
    is_centred = [
        need.term.prepare.func is not stats.ratio._prepare.func for need in needs for _ in need.columns
    ]
    return Products((p for need in needs for own in need.products for p in own), np.array(is_centred))


def finished(statistic: Any, outline: str, totals: Totals) -> tuple[Outcome, Layout]:
    """The statistic of the sample itself, and then of each replicate."""
    if isinstance(statistic, OfSums):
        return _finished_by_user(statistic, outline, totals.sums)
    builtin, places = _builtin(statistic), products_of(statistic, outline).places
    mass, values = totals.sums[:, :1], []
    for term, columns, products in _needs(builtin, outline):
        width = 2 if term.prepare.func in _PAIRS else len(columns)
        means = totals.sums[:, [[places[product] for product in own] for own in products]] / mass[..., None]
        finish = term.prepare(np.zeros((width, 1)), np.zeros(width)).finish
        values.append(finish(means, mass[..., None]).reshape(len(mass), -1))
        if term.prepare.func is stats.mean._prepare.func:
            values[-1] += totals.centres[:, columns]
    recipe = builtin._arrange(blank_tree(outline))
    return Outcome(recipe.combine(values)), recipe.layout


def _finished_by_user(statistic: OfSums, outline: str, sums: np.ndarray) -> tuple[Outcome, Layout]:
    blocks, structure = flatten(blank_tree(outline))
    of_sums = Layout(structure, tuple(block.slot for block in blocks))

    def call(row: np.ndarray) -> Any:
        leaves = [
            dict(zip(slot.axis_names[0] or (), leaf, strict=True)) if slot.axis_names else leaf[()]
            for leaf, slot in zip(of_sums.split(row[1:].copy()), of_sums.slots, strict=True)
        ]
        return statistic.finish(structure.build(leaves), row[0])

    layout = read_result(call(sums[0]), DOUBLE.dtype)[1]
    return call_on_each(call, sums, len(sums), layout, DOUBLE.dtype, False), layout
