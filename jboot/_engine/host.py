"""Statistics that JAX cannot trace. Resamples are still drawn by the compiled loop."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.libraries import read_array
from jboot._arrays.portable import STATIC, Array, record, to_host
from jboot._arrays.samples import Sample
from jboot._arrays.tables import as_table
from jboot._arrays.tracing import checked_indices
from jboot._arrays.trees import Layout, Slot, flatten, result_dtype
from jboot._engine.loop import Job, Pace, stream
from jboot._engine.progress import Progress
from jboot._engine.sources import Source
from jboot.schemes._plan import Plan

# What a statistic that worked on the sample raises when a resample does not suit it: a group is
# absent, a matrix singular, a fit lost. Any other error is a bug, and surfaces.
_RESAMPLE_ERRORS = (ArithmeticError, LookupError, RuntimeError, ValueError)


class Outcome(NamedTuple):
    values: Array
    raised: np.ndarray | None = None
    """Which resamples the statistic raised an error on, if any."""
    error: Exception | None = None
    """The first such error."""


@record
class HostProgram:
    plans: tuple[Plan, ...]
    samples: tuple[Sample, ...]
    arrays: tuple[tuple[Array, ...], ...] | None
    """For a weighted statistic, the columns of each sample."""
    function: Callable[..., Any] = dataclasses.field(metadata=STATIC)
    """Of a tuple of samples, and of a tuple of weights if it is weighted."""
    dtype: np.dtype = dataclasses.field(metadata=STATIC)

    def first_call(self) -> tuple[np.ndarray, Layout]:
        """The statistic of the sample itself, and the layout that every resample's must match."""
        if self.arrays is None:
            value = self.function(tuple(sample.take(np.arange(len(sample))) for sample in self.samples))
        else:
            with checked_indices():
                value = self._caller()([plan.row_weights(plan.whole()) for plan in self.plans])
        leaves, structure = flatten(value)
        arrays, slots = zip(*map(_read_value, leaves), strict=True) if leaves else ((), ())
        dtype = result_dtype((array.dtype for array in arrays), self.dtype)
        return np.concatenate([array.ravel() for array in arrays]).astype(dtype), Layout(structure, slots)

    def run(self, source: Source, layout: Layout, dtype: np.dtype, pace: Pace) -> Outcome:
        values = np.full((source.count, layout.size), np.nan, dtype)
        raised, first_error = np.zeros(source.count, bool), None
        call = self._caller()
        with Progress(source.count, pace.progress) as progress, warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # "mean of empty slice": the status says so, once
            for number, resample in enumerate(self._resamples(source, pace)):
                try:
                    _store(call(resample), layout, values[number])
                except _RESAMPLE_ERRORS as error:
                    values[number], raised[number], first_error = np.nan, True, first_error or error
                progress.advance(1)
        return Outcome(values) if first_error is None else Outcome(values, raised, first_error)

    def _resamples(self, source: Source, pace: Pace) -> Iterator[Sequence[np.ndarray]]:
        task = Partial(picks if self.arrays is None else row_weights, self.plans, source.resamples)
        n_rows = sum(plan.n_rows for plan in self.plans)
        job = Job(task, source.items, source.count, n_rows, n_rows)
        for _, block in stream(job, pace, threads=False):
            yield from zip(*block, strict=True)

    def _caller(self) -> Callable[[Sequence[np.ndarray]], Any]:
        """A function of each sample's picks, or of its weights."""
        if self.arrays is None:
            pairs = [
                (s.taker(), plan.rows) for s, plan in zip(self.samples, to_host(self.plans), strict=True)
            ]
            return lambda picks: self.function(
                tuple([take(*rows(picks[number])) for number, (take, rows) in enumerate(pairs)])
            )
        arrays = jax.device_put(self.arrays)
        return lambda weights: self.function(
            tuple(map(Sample.assemble, self.samples, arrays)),
            tuple(jax.device_put(w.astype(self.dtype)) for w in weights),
        )


def picks(plans: Sequence[Plan], resamples: Callable[..., Any], items: Array) -> list[Array]:
    return list(map(Plan.picks, plans, resamples(plans, items)))


def row_weights(plans: Sequence[Plan], resamples: Callable[..., Any], items: Array) -> list[Array]:
    batches = resamples(plans, items)
    return [plan.row_weights(plan.counts(batch)) for plan, batch in zip(plans, batches, strict=True)]


def _read_value(leaf: Any) -> tuple[np.ndarray, Slot]:
    """One array of a statistic's value, with the names that a series or frame gives its entries."""
    table = as_table(leaf, "the statistic's value")
    if table is None:
        array = np.asarray(read_array(leaf, "the statistic's value")[0])
        return array, Slot(array.shape)
    array = np.stack(list(table.columns.values()), axis=-1)
    index = getattr(leaf, "index", None)
    names = None if index is None or callable(index) else tuple(map(str, index))
    if table.is_frame:
        return array, Slot(array.shape, (names, tuple(map(str, table.columns))))
    return array[:, 0], Slot((len(array),), (names,))


def _store(value: Any, layout: Layout, row: np.ndarray) -> None:
    if isinstance(value, float) and layout.size == 1:
        row[0] = value
        return
    start = 0
    for leaf, slot in zip(layout.structure.leaves_of(value), layout.slots, strict=True):
        row[start : start + slot.size] = _align(*_read_value(leaf), slot).ravel()
        start += slot.size


def _align(array: np.ndarray, found: Slot, wanted: Slot) -> np.ndarray:
    """Match named entries by name: `value_counts` changes their order, and `groupby` may lack some."""
    for axis, (names, expected) in enumerate(zip(found.axis_names, wanted.axis_names, strict=False)):
        if names is None or expected is None or names == expected:
            continue
        place = {name: index for index, name in enumerate(names)}
        if len(place) == len(names) and place.keys() <= set(expected):
            absent = np.full_like(array.take([0], axis), np.nan, float)
            array = np.concatenate([array, absent], axis).take(
                [place.get(name, -1) for name in expected], axis
            )
    if array.shape != wanted.shape:
        raise ValueError(f"the statistic returned shape {array.shape}, but {wanted.shape} on the sample")
    return array
