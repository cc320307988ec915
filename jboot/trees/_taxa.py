"""The caller's alignment, matrix or frame as named taxa and their distinct site patterns."""

import dataclasses
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jboot._arrays.checks import check_choice, check_untraced
from jboot._arrays.libraries import NUMPY, Library, read_numbers
from jboot._arrays.tables import Table, as_table
from jboot._arrays.values import is_missing, is_numeric, not_numbers
from jboot.trees._alignment import Alignment, check_nucleotides, read_names, states_of
from jboot.trees._patterns import DISTANCES, Patterns
from jboot.trees._reading import read_alignment
from jboot.trees._records import holds_sequences

MAX_TAXA = 2000

_MODELS = ("jc69", "k80")
_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?\s*")
_WHY_UNDEFINED = {
    "euclidean": "no site is known in both, or the values overflow",
    "raw": "no site is known in both",
    "jc69": "they are saturated (too different for the model), or no site is known in both",
    "k80": "they are saturated (too different for the model), or no site is known in both",
    "correlation": "one of them is constant where both are known",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Taxa:
    names: tuple[str, ...]
    n_sites: int
    patterns: Patterns
    library: Library

    def distances(self, weights: Any = None) -> np.ndarray:
        """`(taxa, taxa)`, under one weight for each site."""
        of_site, n_patterns = self.patterns.of_site[: self.n_sites], self.patterns.values.shape[1]
        totals = np.bincount(of_site, self._read_weights(weights), n_patterns + 1)[:n_patterns, None]
        with np.errstate(all="ignore"):
            found = self.patterns.distances(totals)[..., 0]
        if len(undefined := np.argwhere(~np.isfinite(found))):
            first, second = (self.names[place] for place in undefined[0])
            raise ValueError(
                f"the {self.patterns.distance} distance between {first!r} and {second!r} is undefined: "
                f"{why_undefined(self.patterns.distance)}"
            )
        return found

    def _read_weights(self, given: Any) -> np.ndarray:
        if given is None:
            return np.ones(self.n_sites)
        weights = _read_known(given, "weights")[0]
        if weights.shape != (self.n_sites,):
            raise ValueError(
                f"weights must hold one value for each of the {self.n_sites:,} sites, "
                f"got shape {weights.shape}"
            )
        if not (weights >= 0).all() or not weights.any():
            raise ValueError("weights must not be negative or missing, and some must be above zero")
        return weights


def why_undefined(distance: str) -> str:
    return _WHY_UNDEFINED[distance] + "; distance='raw' does not saturate" * (distance in _MODELS)


def read_taxa(data: Any, distance: Any, deletion: Any, taxa: Any, names: Any) -> Taxa:
    distance = check_choice(
        distance.lower() if isinstance(distance, str) else distance, "distance", DISTANCES
    )
    check_choice(deletion, "deletion", ("pairwise", "complete"))
    if isinstance(data, str | os.PathLike):
        data = read_alignment(data)
    elif holds_sequences(data):
        data = Alignment(data)
    if isinstance(data, Alignment):
        if taxa is not None and str(taxa) != "rows":
            raise ValueError(f"the taxa of an alignment are its sequences; leave out taxa={taxa!r}")
        values, own_names, library = _of_alignment(data, distance), list(data.names), NUMPY
    else:
        values, own_names, library = _of_matrix(data, distance, taxa)
    n_taxa, n_sites = values.shape
    if not 2 <= n_taxa <= MAX_TAXA:
        hint = "" if isinstance(data, Alignment) else "; check that taxa= names the right axis"
        raise ValueError(f"data has {n_taxa:,} taxa, and the limits are 2 and {MAX_TAXA:,}{hint}")
    if isinstance(names, str | bytes | set | frozenset) or not isinstance(names, Iterable | None):
        raise TypeError(f"names must be a list, in the order of the taxa, got {type(names).__name__}")
    if names is not None and len(names := list(names)) != n_taxa:
        raise ValueError(f"names must list one name for each of the {n_taxa:,} taxa")
    patterns = Patterns.of(values, distance, is_complete=deletion == "complete")
    return Taxa(read_names(own_names if names is None else names), n_sites, patterns, library)


def _of_alignment(alignment: Alignment, distance: str) -> np.ndarray:
    if distance == "correlation":
        raise ValueError(
            "distance='correlation' needs numbers, not sequences; use 'k80', 'jc69', 'raw' or 'euclidean', "
            "or pass alignment.coded(...)"
        )
    if distance != "raw":
        check_nucleotides(alignment, f"distance={distance!r}")
    return alignment.coded() if distance == "euclidean" else states_of(alignment)


def _of_matrix(data: Any, distance: str, taxa: Any) -> tuple[np.ndarray, list[Any], Library]:
    table = as_table(data, "data")
    if table is not None and table.is_frame:
        (values, labels), library = _of_frame(table), NUMPY
    else:
        values, library = _read_known(data, "data")
        labels = [list(range(size)) for size in values.shape]
    if values.ndim != 2 or not values.size:
        raise ValueError(f"data must be a matrix with rows and columns, got shape {values.shape}")
    if taxa is None:
        raise TypeError(
            "say which axis of data holds the taxa: taxa='rows' makes a tree of its "
            f"{values.shape[0]:,} rows and resamples the columns, and taxa='columns' makes a tree of its "
            f"{values.shape[1]:,} columns and resamples the rows, as pvclust does"
        )
    axis = ("rows", "columns").index(check_choice(taxa, "taxa", ("rows", "columns")))
    if distance in _MODELS:
        raise ValueError(
            f"distance={distance!r} needs DNA, but data holds numbers; "
            "pass distance='euclidean', 'correlation' or 'raw'"
        )
    return values.T if axis else values, labels[axis], library


def _of_frame(table: Table) -> tuple[np.ndarray, list[list[Any]]]:
    """The numbers, and the labels of both axes. One column of distinct texts may label the rows."""
    numbers = {name: column for name, column in table.columns.items() if is_numeric(column)}
    rows: list[Any] = list(range(len(table)) if table.index is None else table.index)
    is_labelled = False
    for name, column in table.columns.items():
        if name not in numbers:
            what, fix = not_numbers(column)
            if what == "durations":
                raise TypeError(f"column {name!r} of data holds durations, not numbers; {fix}")
            rows = ["" if is_missing(label) else str(label) for label in column]
            if is_labelled or len(set(rows)) < len(table):
                raise TypeError(
                    f"column {name!r} of data holds text, not numbers; leave it out or convert it "
                    "(only one column of distinct names may label the rows)"
                )
            # One stray cell turns a column to text, which must not drop it from the data unseen.
            if 2 * sum(bool(_NUMBER.fullmatch(text)) for text in rows) >= len(rows) > 0:
                raise TypeError(
                    f"column {name!r} of data holds numbers as text; convert it, or if it labels the rows "
                    "leave it out and pass names="
                )
            is_labelled = True
    values = np.array(list(numbers.values())).reshape(len(numbers), len(table)).T
    return _read_known(values, "data")[0], [rows, list(numbers)]


def _read_known(given: Any, name: str) -> tuple[np.ndarray, Library]:
    mend = "pass sequences as an Alignment, or as a dict from names to texts" * (name == "data")
    values, library = read_numbers(given, name, mend)
    check_untraced(values, f"a tree, whose shape depends on the {name},")
    values = values.astype(np.float64)
    if np.isinf(values).any():
        place = tuple(np.argwhere(np.isinf(values))[0].tolist())
        raise ValueError(f"{name} is infinite at {place}; correct it, or put NaN for a missing value")
    return values, library
