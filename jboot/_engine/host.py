"""A statistic that Python calls on each resample."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.digests import digest
from jboot._arrays.libraries import NUMPY
from jboot._arrays.portable import STATIC, Array, record, to_host
from jboot._arrays.precision import Precision
from jboot._arrays.samples import Sample, noting_text
from jboot._arrays.tracing import Traced
from jboot._arrays.trees import Layout, flatten
from jboot._engine.calls import Outcome, call_on_each, check_unchanged, read_result, without_row_names
from jboot._engine.devices import check_same, from_each_process, process_of, spans_processes
from jboot._engine.loop import Job, sweep_blocks, sweep_in_numpy
from jboot._engine.pace import Pace
from jboot._engine.programs import PlainProgram, columns_of, rows_drawn
from jboot._engine.sources import Source, chosen
from jboot._engine.traces import check_same_layout, trace_statistic, with_rows
from jboot._process.forks import guarding_calls
from jboot._unstable import checked_indices
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples, unless_invalid, with_data

_GATHERED_ELEMENTS = 2**14
_MOST_NUMPY_INDICES = 2**23
"""No small job has more. Beyond, the compiled sampler gives the same draws in a sixth of the time."""


def widened(array: Array) -> Array:
    """NumPy's integers in 64 bits, for a function that uses JAX, which would average others in float32."""
    return array.astype(np.int64) if is_narrow_integer(array) else array


def is_narrow_integer(array: Array) -> bool:
    is_numpy_integer = isinstance(array, np.ndarray) and array.dtype.kind in "iu"
    return is_numpy_integer and array.dtype.itemsize < 8 and jax.config.jax_enable_x64


def as_jax(array: Array) -> jax.Array:
    """For a function that needs what only JAX's arrays have, such as `.at`."""
    return jax.numpy.asarray(widened(array))


@dataclasses.dataclass(frozen=True)
class OfTuples:
    """A statistic that always takes a tuple with an entry for each sample."""

    statistic: Callable[..., Any]
    independent: bool
    convert: Callable[[Array], Array] | None = None
    """What each array of the data passes through first: `widened` or `as_jax`."""

    def __call__(self, *arguments: tuple[Any, ...]) -> Any:
        if self.convert is not None:
            leaves, structure = flatten(arguments)
            arguments = structure.build(map(self.convert, leaves))
        return self.statistic(*(arguments if self.independent else [argument[0] for argument in arguments]))


@record
class HostProgram:
    plans: tuple[Plan, ...]
    samples: tuple[Sample, ...]
    arrays: tuple[tuple[Array, ...], ...] | None
    """For a weighted statistic, the columns of each sample."""
    function: Callable[..., Any] = dataclasses.field(metadata=STATIC)
    """Of a tuple of samples, and of a tuple of weights if it is weighted."""
    precision: Precision = dataclasses.field(metadata=STATIC)
    n_rows: tuple[int, ...] | None = dataclasses.field(default=None, metadata=STATIC, kw_only=True)
    """The rows of each sample's resamples, where those are fewer than the plans draw."""

    @property
    def input_size(self) -> int:
        """The elements of one resample."""
        return sum(
            column.values.size // len(sample) * n_rows
            for sample, n_rows in zip(self.samples, self._rows(), strict=True)
            for column in sample.columns()
        )

    def trace(self, layout: Layout, most_rows: int | None) -> Traced:
        """A plain statistic of one resample."""
        n_rows = [min(n, most_rows or n) for n in self._rows()]
        shapes = with_rows(columns_of(self.samples, self.plans, self.precision), n_rows)
        function, found = trace_statistic(self.function, self.samples, shapes, self.precision.dtype, False)
        if most_rows is None:
            check_same_layout(found, layout)
        return function

    def compiled(self, function: Traced) -> PlainProgram:
        """The program in which a `trace` stands in for the statistic."""
        return PlainProgram.of(self.samples, self.plans, function, self.precision)

    def auditor(self, function: Traced) -> "HostProgram":
        """The program whose real calls check a run of the `compiled` one."""
        return self

    def _rows(self) -> Sequence[int]:
        return self.n_rows or list(map(rows_drawn, self.plans))

    def read_estimate(self, value: Any) -> tuple[np.ndarray, Layout]:
        """The statistic's `value` on the sample laid flat, and the layout that resamples must match."""
        estimate, layout = read_result(value, self.precision.dtype)
        names = (name for slot in layout.slots for names in slot.axis_names[:1] for name in names or ())
        if self.arrays is None and any(name.isdigit() for name in names):
            layout = without_row_names(layout, estimate, self.on_sample(step=-1))
        return estimate, layout

    def check_unchanged(self, estimate: np.ndarray) -> None:
        check_unchanged(lambda: read_result(self.on_sample(), self.precision.dtype)[0], estimate)

    def on_sample(self, step: int = 1) -> Any:
        """The statistic of the sample itself, or with `step=-1` of its rows in reverse."""
        with checked_indices(), guarding_calls():
            if self.arrays is None:
                rows = (np.arange(len(sample))[::step] for sample in self.samples)
                return self.function(tuple(map(Sample.take, self.samples, rows)))
            with noting_text(*self.samples):
                columns, weights = self._whole_on_device
                return self.function(tuple(map(Sample.assemble, self.samples, columns)), weights)

    @functools.cached_property
    def _whole_on_device(self) -> tuple[Any, tuple[Array, ...]]:
        weights = tuple(plan.row_weights(plan.whole()).astype(self.precision.dtype) for plan in self.plans)
        return jax.device_put((self.arrays, weights))

    def run(self, source: Source, layout: Layout, dtype: np.dtype, pace: Pace) -> Outcome:
        mesh, pace = pace.mesh, dataclasses.replace(pace, mesh=None)
        if not spans_processes(mesh):
            call, arguments_of = self._caller()
            resamples = itertools.chain.from_iterable(map(arguments_of, self.draw_blocks(source, pace)))
            return call_on_each(call, resamples, source.count, layout, dtype, pace.progress)
        # Python does the work here, so it is the processes that share it, and not the devices.
        data = digest(array for sample in self.samples for array in sample.contents())
        check_same((source.count, source.items(np.arange(1)), data, self.plans), mesh)
        number, n_processes = process_of(mesh)
        share = -(-source.count // n_processes)
        numbers = np.minimum(np.arange(share) + number * share, source.count - 1)
        own = self.run(chosen(source, numbers), layout, dtype, pace)
        values, status = (np.concatenate(from_each_process(array, mesh))[: source.count] for array in own[:2])
        return Outcome(values, status, own.error)

    def draw_blocks(self, source: Source, pace: Pace) -> Iterator[list[tuple[Any, Array]]]:
        """Some resamples at a time, in NumPy, as `_Drawn` gives them."""
        is_plain, n_rows = self.arrays is None, self._rows()
        if (
            is_plain
            and not self.plans[0].draws_with_jax
            and source.count * sum(n_rows) <= _MOST_NUMPY_INDICES
        ):
            return sweep_in_numpy(self._job(source, self.plans))
        if not is_plain or any(type(plan) is not Plan or plan.clusters is not None for plan in self.plans):
            return (block for _, block in sweep_blocks(self._job(source, self.plans), pace, threads=False))
        # Padding lets samples of many sizes share the program that draws their picks.
        blocks = sweep_blocks(self._job(source, [plan.padded() for plan in self.plans]), pace, threads=False)
        return (
            [(None, picks[:, :n]) for (_, picks), n in zip(block, n_rows, strict=True)] for _, block in blocks
        )

    def _job(self, source: Source, plans: Sequence[Plan]) -> Job:
        task = Partial(_Drawn(self.arrays is not None, self.precision.dtype), tuple(plans), source.resamples)
        cells = sum(max(plan.n_rows, sum(map(np.size, getattr(plan, "arrays", ())))) for plan in plans)
        return Job(task, source.items, source.count, cells, cells)

    def _caller(self) -> tuple[Callable[[Any], Any], Callable[[Any], Iterator[Any]]]:
        """A function of one resample, and what makes its arguments from one of the `draw_blocks`."""
        function, plans = self.function, to_host(self.plans)
        if self.arrays is None and all(map(_is_gathered_in_bulk, self.samples, plans)):
            # A quick statistic takes no longer than a few calls do, so the usual case makes the fewest.
            data = [np.asarray(sample.parts[0].array) for sample in self.samples]
            if isinstance(function, OfTuples) and not (function.independent or function.convert):
                return function.statistic, lambda block: _gathered(data[0], block[0])
            return function, lambda block: zip(*map(_gathered, data, block), strict=True)
        if self.arrays is None:
            builders = list(map(_builder, self.samples, plans))
            return lambda drawn: function(tuple([b(*drawn[i]) for i, b in enumerate(builders)])), _each_drawn
        arrays = jax.device_put(self.arrays)

        def call(drawn: Sequence[Any]) -> Any:
            data, weights = zip(*jax.device_put(drawn), strict=True)
            columns = with_data(arrays, data)
            return self.function(tuple(map(Sample.assemble, self.samples, columns)), weights)

        return call, _each_drawn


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


def _is_gathered_in_bulk(sample: Sample, plan: Plan) -> bool:
    """Whether a resample is just some rows of one NumPy array, none of which can be out of range."""
    is_array = sample.structure.kind is None and sample.library == NUMPY and not sample.has_own_types()
    is_other = plan.changes_data or plan.draws_with_jax or plan.apart or plan.clusters is not None
    return is_array and plan.traits.rows == "picks" and not is_other


def _gathered(array: np.ndarray, drawn: tuple[None, np.ndarray]) -> Iterator[np.ndarray]:
    """Each resample of a block, gathered a few at a time so that they stay in the cache."""
    picks, step = drawn[1], max(1, _GATHERED_ELEMENTS // array.size)
    starts = range(0, len(picks), step)
    # To clip is quicker than to check.
    return itertools.chain.from_iterable(array.take(picks[i : i + step], 0, mode="clip") for i in starts)


def _each_drawn(block: Sequence[tuple[Any, Array]]) -> Iterator[Sequence[tuple[Any, Array]]]:
    return zip(*itertools.starmap(_one_by_one, block), strict=True)


def _one_by_one(data: dict[int, Array] | None, rest: Array) -> Iterator[tuple[Any, Array]]:
    if data is None:
        return zip(itertools.repeat(None), rest)
    each = (dict(zip(data, columns, strict=True)) for columns in zip(*data.values(), strict=True))
    return zip(each, itertools.repeat(None) if rest is None else rest, strict=False)


def _builder(sample: Sample, plan: Plan) -> Callable[[Any, Array], Any]:
    """From one resample to the caller's own type."""
    take, every = sample.take, np.arange(len(sample))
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
