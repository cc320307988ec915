"""Statistics that JAX cannot trace. Resamples are still drawn by the compiled loop."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.portable import STATIC, Array, record, to_host
from jboot._arrays.samples import Sample, noting_text
from jboot._arrays.tracing import checked_indices
from jboot._arrays.trees import Layout
from jboot._engine.calls import Outcome, call_on_each, check_unchanged, read_result, without_row_names
from jboot._engine.loop import Job, Pace, stream
from jboot._engine.sources import Source
from jboot.schemes._plan import Plan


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
            return self._caller()([plan.row_weights(plan.whole()) for plan in self.plans])

    def run(self, source: Source, layout: Layout, dtype: np.dtype, pace: Pace) -> Outcome:
        call, resamples = self._caller(), self._resamples(source, pace)
        return call_on_each(call, resamples, source.count, layout, dtype, pace.progress)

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
