"""Statistics that JAX cannot trace. Resamples are still drawn by the compiled loop."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.digests import digest
from jboot._arrays.portable import STATIC, Array, record, to_host
from jboot._arrays.samples import Sample, noting_text
from jboot._arrays.trees import Layout
from jboot._engine.calls import Outcome, call_on_each, check_unchanged, read_result, without_row_names
from jboot._engine.devices import check_same, from_each_process, process_of, spans_processes
from jboot._engine.loop import Job, sweep_blocks
from jboot._engine.pace import Pace
from jboot._engine.sources import Source, chosen
from jboot._unstable import checked_indices
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples, unless_invalid, with_data


@dataclasses.dataclass(frozen=True)
class OfTuples:
    """A statistic that always takes a tuple with an entry for each sample."""

    statistic: Callable[..., Any]
    independent: bool

    def __call__(self, *arguments: tuple[Any, ...]) -> Any:
        return self.statistic(*(arguments if self.independent else [argument[0] for argument in arguments]))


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
        estimate, layout = read_result(self._of_sample(), self.dtype)
        names = (name for slot in layout.slots for names in slot.axis_names[:1] for name in names or ())
        if self.arrays is None and any(name.isdigit() for name in names):
            layout = without_row_names(layout, estimate, self._of_sample(step=-1))
        return estimate, layout

    def check_unchanged(self, estimate: np.ndarray) -> None:
        check_unchanged(lambda: read_result(self._of_sample(), self.dtype)[0], estimate)

    def _of_sample(self, step: int = 1) -> Any:
        if self.arrays is None:
            return self.function(
                tuple(sample.take(np.arange(len(sample))[::step]) for sample in self.samples)
            )
        with checked_indices(), noting_text(*self.samples):
            whole = [plan.row_weights(plan.whole()) for plan in self.plans]
            return self._caller()([(None, w.astype(self.dtype)) for w in whole])

    def run(self, source: Source, layout: Layout, dtype: np.dtype, pace: Pace) -> Outcome:
        mesh, pace = pace.mesh, dataclasses.replace(pace, mesh=None)
        if not spans_processes(mesh):
            call, resamples = self._caller(), self._resamples(source, pace)
            return call_on_each(call, resamples, source.count, layout, dtype, pace.progress)
        # Python does the work here, so it is the processes that share it, and not the devices.
        data = digest(column.values for sample in self.samples for column in sample.columns())
        check_same((source.count, source.items(np.arange(1)), data, self.plans), mesh)
        number, n_processes = process_of(mesh)
        share = -(-source.count // n_processes)
        numbers = np.minimum(np.arange(share) + number * share, source.count - 1)
        *own, error = self.run(chosen(source, numbers), layout, dtype, pace)
        values, status = (np.concatenate(from_each_process(array, mesh))[: source.count] for array in own)
        return Outcome(values, status, error)

    def _resamples(self, source: Source, pace: Pace) -> Iterator[Sequence[Any]]:
        task = Partial(_Drawn(self.arrays is not None, self.dtype), self.plans, source.resamples)
        cells = sum(max(plan.n_rows, sum(map(np.size, getattr(plan, "arrays", ())))) for plan in self.plans)
        for _, block in sweep_blocks(
            Job(task, source.items, source.count, cells, cells), pace, threads=False
        ):
            yield from zip(*itertools.starmap(_one_by_one, block), strict=True)

    def _caller(self) -> Callable[[Sequence[Any]], Any]:
        """A function of what `_Drawn` gives for one resample."""
        if self.arrays is None:
            builders = list(map(_builder, self.samples, to_host(self.plans)))
            # A quick statistic takes no longer than a few calls do, so the usual case makes the fewest.
            if isinstance(self.function, OfTuples) and not self.function.independent:
                statistic, [build] = self.function.statistic, builders
                return lambda drawn: statistic(build(*drawn[0]))
            return lambda drawn: self.function(tuple([build(*drawn[i]) for i, build in enumerate(builders)]))
        arrays = jax.device_put(self.arrays)

        def call(drawn: Sequence[Any]) -> Any:
            data, weights = zip(*jax.device_put(drawn), strict=True)
            columns = with_data(arrays, data)
            return self.function(tuple(map(Sample.assemble, self.samples, columns)), weights)

        return call


@dataclasses.dataclass(frozen=True)
class _Drawn:
    """For each sample: any new columns, and weights, or else picks or counts."""

    is_weighted: bool
    dtype: np.dtype

    def __call__(self, plans: Sequence[Plan], resamples: Callable[..., Any], items: Array) -> list[Any]:
        return list(map(self._of_sample, plans, resamples(plans, items)))

    def _of_sample(self, plan: Plan, batch: Resamples) -> tuple[Any, Array]:
        if self.is_weighted:
            return batch.data, unless_invalid(
                plan.row_weights(plan.counts(batch)).astype(self.dtype), [batch]
            )
        if batch.data is not None:
            return batch.data, None
        if plan.traits.rows == "counts":
            return None, plan.counts(batch)
        return None, unless_invalid(plan.picks(batch), [batch], plan.capacity)  # taking that row raises


def _one_by_one(data: dict[int, Array] | None, rest: Array) -> Iterator[tuple[Any, Array]]:
    if data is None:
        return zip(itertools.repeat(None), rest)
    each = (dict(zip(data, columns, strict=True)) for columns in zip(*data.values(), strict=True))
    return zip(each, itertools.repeat(None) if rest is None else rest, strict=False)


def _builder(sample: Sample, plan: Plan) -> Callable[[Any, Array], Any]:
    """From one resample to the caller's own type."""
    take, every = sample.taker(in_range=type(plan) is Plan), np.arange(len(sample))
    if plan.apart:
        return lambda _, picks: sample.take(every, picks, plan.apart)
    if plan.traits.rows == "counts":
        return lambda _, counts: take(every.repeat(counts), None)
    if not plan.changes_data and plan.clusters is None:
        return lambda _, picks: take(picks, None)
    addresses = [column.address for column in sample.usable_columns()]

    def build(data: dict[int, Array] | None, picks: Array) -> Any:
        if data is None:
            return take(*plan.rows(picks))
        return sample.with_values({addresses[place]: array for place, array in data.items()}).take(every)

    return build
