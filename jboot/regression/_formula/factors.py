"""Categorical values, and R's functions that make them."""

import dataclasses
import itertools
import numbers
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jboot._arrays.labels import encode
from jboot._arrays.values import EXACT_IN_FLOAT64
from jboot._extras import require
from jboot.regression._functions import MOST_PARAMETERS

State = dict[str, Any]
"""What a function learned from the fit's rows, and uses again at new ones."""


class UnknownLevelError(ValueError):
    def __init__(self, level: Hashable) -> None:
        super().__init__(f"{level!r} is not among the levels")
        self.level = level


@dataclasses.dataclass(frozen=True, eq=False)
class Categories:
    """A level for each row."""

    codes: np.ndarray
    levels: tuple[Hashable, ...]
    is_text: bool = False
    """Whether these are plain labels, whose order nobody chose."""
    contrasts: Any = None
    """One of formulaic's `Contrasts`. `None` compares each level with the first."""
    spans_intercept: bool = True

    def __len__(self) -> int:
        return len(self.codes)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        labels = np.fromiter(self.levels, object, len(self.levels))[self.codes]
        return labels if dtype is None else labels.astype(dtype)

    def with_levels(self, levels: Iterable[Hashable]) -> Self:
        """The same values, among other levels. A number also matches its text."""
        levels = tuple(levels)
        places: dict[Hashable, int] = {as_text(level): place for place, level in enumerate(levels)}
        places |= {level: place for place, level in enumerate(levels)}
        moves = np.array([places.get(level, places.get(as_text(level), -1)) for level in self.levels])
        codes = moves[self.codes]
        if (codes < 0).any():
            raise UnknownLevelError(self.levels[self.codes[codes.argmin()]])
        return dataclasses.replace(self, codes=codes, levels=levels)

    def without_unused(self) -> Self:
        used, codes = np.unique(self.codes, return_inverse=True)
        return dataclasses.replace(self, codes=codes, levels=tuple(self.levels[code] for code in used))

    def renamed(self, names: Sequence[Hashable]) -> Self:
        """With a new name for each level. Levels that get the same name merge."""
        if len(names) != len(self.levels):
            raise ValueError(f"there are {len(self.levels)} levels but {len(names)} labels")
        moves = encode(np.fromiter(names, object, len(names)))
        return dataclasses.replace(self, codes=moves[self.codes], levels=tuple(dict.fromkeys(names)))


def as_categories(values: Any) -> Categories:
    """Any values as categories. Their levels are sorted, unless they have an order of their own."""
    if isinstance(values, Categories):
        return values
    is_text = getattr(values, "attrs", {}).get("is_text", False)
    order = getattr(getattr(values, "dtype", None), "categories", None)
    labels = np.asarray(values)
    if labels.ndim != 1:
        raise ValueError(f"a factor needs one value for each row, but got shape {labels.shape}")
    if labels.dtype.kind == "O":
        levels = _sort_labels(labels.tolist())
        places = {level: place for place, level in enumerate(levels)}
        codes = np.fromiter(map(places.__getitem__, labels), np.intp, len(labels))
    else:
        distinct, codes = np.unique(labels, return_inverse=True)
        levels = _as_list(distinct)
    if any(level is None or level != level for level in levels):
        raise ValueError("a factor cannot have a missing value or NaN as a level")
    if order is None:
        return Categories(codes, tuple(levels), is_text=labels.dtype.kind in "OSUT")
    return Categories(codes, tuple(levels), is_text).with_levels(order.to_list())


def as_text(level: Hashable) -> str:
    """As R prints it."""
    if isinstance(level, bool):
        return str(level).upper()
    return str(_as_whole(level))


def factor(
    x: ArrayLike,
    levels: ArrayLike | None = None,
    labels: ArrayLike | None = None,
    *,
    ordered: bool = False,
    _state: State,
) -> Categories:
    values = as_categories(x)
    default = map(_as_whole, values.without_unused().levels)
    values = values.with_levels(
        _state.setdefault("levels", list(default) if levels is None else _as_list(levels))
    )
    if labels is not None:
        values = values.renamed(_as_list(labels))
    if ordered:
        return Categories(values.codes, values.levels, contrasts=_contrasts().poly())
    return Categories(values.codes, values.levels)


def ordered(
    x: ArrayLike, levels: ArrayLike | None = None, labels: ArrayLike | None = None, *, _state: State
) -> Categories:
    return factor(x, levels, labels, ordered=True, _state=_state)


def as_factor(x: ArrayLike) -> Categories:
    values = as_categories(x)
    return dataclasses.replace(values, levels=tuple(map(_as_whole, values.levels)), is_text=False)


def with_contrasts(
    data: ArrayLike, contrasts: Any = None, *, levels: ArrayLike | None = None, spans_intercept: bool = True
) -> Categories:
    """`C`. The contrasts are a class or an object of formulaic's, a matrix, or a dict of columns."""
    values = as_categories(data)
    if levels is not None:
        values = values.with_levels(_as_list(levels))
    if contrasts is None:
        contrasts = values.contrasts
    elif isinstance(contrasts, type):
        contrasts = contrasts()
    elif callable(contrasts):
        raise TypeError("name the contrasts in full, as in C(g, contr.sum)")
    elif not hasattr(contrasts, "get_coding_matrix"):
        contrasts = _contrasts().custom(contrasts)
    return Categories(values.codes, values.levels, contrasts=contrasts, spans_intercept=spans_intercept)


def hashed(
    data: ArrayLike, levels: int, contrasts: Any = None, *, spans_intercept: bool = False
) -> Categories:
    buckets = require("formulaic.transforms", "to read a formula").hashed(np.asarray(data), levels)
    return with_contrasts(np.asarray(buckets), contrasts, spans_intercept=spans_intercept)


def relevel(x: ArrayLike, ref: str | int, *, _state: State) -> Categories:
    """As in R, a number is the position of a level, from 1."""
    values = as_factor(x)
    if "levels" not in _state:
        names = [as_text(level) for level in values.levels]
        if isinstance(ref, str) and ref in names:
            place = names.index(ref)
        elif isinstance(ref, numbers.Real) and ref in range(1, len(names) + 1):
            place = int(ref) - 1
        else:
            raise ValueError(f"ref must be one of {names[:20]}, or a position from 1, got {ref!r}")
        _state["levels"] = [values.levels[place], *values.levels[:place], *values.levels[place + 1 :]]
    return values.with_levels(_state["levels"])


def interaction(*factors: ArrayLike, sep: str = ".", drop: bool = True) -> Categories:
    """The combinations that occur, whatever `drop` says, with the first factor varying fastest."""
    parts = [as_categories(values) for values in factors]
    combinations, codes = np.unique([part.codes for part in reversed(parts)], axis=1, return_inverse=True)
    names = [
        [as_text(part.levels[k]) for k in row] for part, row in zip(parts, combinations[::-1], strict=True)
    ]
    levels = tuple(map(sep.join, zip(*names, strict=True)))
    if len(set(levels)) < len(levels):
        raise ValueError(f"two combinations have the same name when {sep!r} joins them; pass another sep")
    return Categories(codes.ravel(), levels)


def cut(
    x: ArrayLike,
    breaks: ArrayLike,
    labels: ArrayLike | None = None,
    include_lowest: bool = False,
    right: bool = True,
    *,
    _state: State,
) -> Categories:
    values = np.asarray(x, float)
    if "edges" not in _state:
        _state["edges"] = _edges(values, np.asarray(breaks, float).ravel())
    edges = _state["edges"]
    codes = np.searchsorted(edges, values, "left" if right else "right") - 1
    if include_lowest:
        codes[values == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if (is_outside := (codes < 0) | (codes > len(edges) - 2)).any():
        raise ValueError(
            f"{values[is_outside][0]:g} is in none of the intervals; widen the breaks, as far as -Inf and Inf"
        )
    for digits in range(3, 18):
        names = [f"{edge:.{digits}g}" for edge in edges]
        if len(set(names)) == len(names):
            break
    ends = [["(", "]"] if right else ["[", ")"] for _ in names[1:]]
    if include_lowest:
        ends[0 if right else -1] = ["[", "]"]
    pairs = zip(ends, itertools.pairwise(names), strict=True)
    intervals = Categories(codes, tuple(f"{start}{low},{high}{end}" for (start, end), (low, high) in pairs))
    return intervals if labels is None else intervals.renamed(_as_list(labels))


def dummy(x: ArrayLike, level: ArrayLike) -> np.ndarray:
    """lme4's: a column of zeros and ones for each of these levels."""
    values, wanted = as_categories(x), [as_text(one) for one in _as_list(level)]
    columns = (np.array([as_text(one) for one in values.levels])[:, None] == wanted)[values.codes]
    return (columns[:, 0] if len(wanted) == 1 else columns).astype(float)


def _edges(values: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    if len(breaks) > 1:
        return np.unique(breaks)
    if not 2 <= breaks[0] <= MOST_PARAMETERS:
        raise ValueError(f"breaks must be the intervals' ends, or their number from 2 to {MOST_PARAMETERS:,}")
    edges = np.linspace(values.min(), values.max(), int(breaks[0]) + 1)
    edges[[0, -1]] += np.ptp(values) * np.array([-0.001, 0.001])
    return edges


def _contrasts() -> Any:
    return require("formulaic.transforms", "to read a formula").ContrastsRegistry


def _as_whole(level: Hashable) -> Hashable:
    return (
        int(level)
        if isinstance(level, float) and level.is_integer() and abs(level) < EXACT_IN_FLOAT64
        else level
    )


def _as_list(values: Any) -> list[Hashable]:
    if not hasattr(values, "__array__"):
        return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    array = np.atleast_1d(values)
    return list(array) if array.dtype.kind in "Mm" else array.tolist()


def _sort_labels(labels: Iterable[Any]) -> list[Any]:
    distinct = list(dict.fromkeys(labels))
    try:
        return sorted(distinct)
    except TypeError:  # labels of several types have no order but that of their rows
        return distinct
