"""The difference of a statistic between two samples."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from jboot._arrays.portable import Array
from jboot._arrays.trees import Slot, flatten
from jboot.stats._blocks import Block
from jboot.stats._builtin import Builtin, Recipe
from jboot.stats._recognise import recognise
from jboot.stats._weighted import is_weighted, name_of, weighted


def difference(statistic: Callable[..., Any]) -> Callable[..., Any]:
    """`statistic` of the first sample less `statistic` of the second.

    The data are `jb.Independent(a, b)`, or for paired samples a tuple `(a, b)`. The result is
    weighted if `statistic` is, and plain if it is plain.

    >>> import jboot as jb
    >>> float(jb.stats.difference(jb.stats.median)(jb.Independent([5.0, 7.0, 9.0], [1.0, 3.0])))
    5.0
    """
    if not callable(statistic):
        raise TypeError(f"difference takes a statistic, got {type(statistic).__name__}")
    name = f"difference({name_of(statistic)})"
    if isinstance(statistic, Builtin):
        return _Difference(name, statistic)

    def plain(data: Any) -> Any:
        return _subtract(*map(statistic, _two(data)))

    def of_weights(data: Any, w: Any) -> Any:
        return _subtract(*map(statistic, _two(data), w if isinstance(w, tuple) else (w, w)))

    function: Any = weighted(of_weights) if is_weighted(statistic) else plain
    function.__name__, function._tests = name, "paired"
    if (builtin := recognise(statistic)) is not None:
        function._builtin = _Difference(name, builtin)
    return function


def _two(data: Any) -> list[Any]:
    parts = list(data.values()) if isinstance(data, dict) else data
    if isinstance(parts, tuple | list):
        parts = [part for part in parts if part is not None]
        if len(parts) == 2:
            return parts
    raise ValueError(
        "difference needs two samples; pass jb.Independent(a, b), or a tuple (a, b) if their rows are paired"
    )


def _subtract(first: Any, second: Any) -> Any:
    leaves, structure = flatten(first)
    return structure.build(a - b for a, b in zip(leaves, structure.leaves_of(second), strict=True))


@dataclasses.dataclass(frozen=True)
class _Subtraction:
    """Joins the values of two recipes' terms. It is a dataclass so that equal ones share a compilation."""

    first: Callable[[Sequence[Array]], Array]
    second: Callable[[Sequence[Array]], Array]
    n_first: int

    def __call__(self, values: Sequence[Array]) -> Array:
        return self.first(values[: self.n_first]) - self.second(values[self.n_first :])


class Gap(Builtin):
    """One statistic less another, of the same data."""

    def __init__(self, name: str, first: Builtin, second: Builtin) -> None:
        super().__init__(name, None)
        self._first, self._second = first, second

    def _arrange(self, tree: Any, *, merge: bool = False) -> Recipe:
        return _less(self._first._arrange(tree, merge=merge), self._second._arrange(tree, merge=merge))


def _less(first: Recipe, second: Recipe) -> Recipe:
    combine = _Subtraction(first.combine, second.combine, len(first.terms))
    return Recipe(first.terms + second.terms, first.layout, combine)


class _Difference(Builtin):
    _tests = "paired"

    def __init__(self, name: str, statistic: Builtin) -> None:
        super().__init__(name, difference.__doc__, smooth=statistic._smooth)
        self._statistic, self._least_columns = statistic, statistic._least_columns
        self._labels_first, self._needs_counts = statistic._labels_first, statistic._needs_counts
        self._is_ordered = True

    def _arrange(self, tree: Any, *, merge: bool = False) -> Recipe:
        if isinstance(tree, Block) and tree.slot.shape == (2,):
            tree = [Block(tree.sample, column[None], Slot(())) for column in tree.columns]
        first, second = (self._statistic._arrange(own, merge=merge) for own in _two(tree))
        if first.layout != second.layout:
            names = [
                ", ".join(recipe.layout.labels(self._statistic.__name__)[:6]) for recipe in (first, second)
            ]
            raise ValueError(
                f"difference needs samples with the same columns, got ({names[0]}) and ({names[1]})"
            )
        return _less(first, second)
