"""Puts a statistic on the engine: as built-ins, traced, or called on the host with batches of resamples."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_memory
from jboot._arrays.libraries import is_numeric
from jboot._arrays.portable import STATIC, Array, pad_rows, record
from jboot._arrays.precision import DOUBLE
from jboot._arrays.samples import Sample, read_sample
from jboot._arrays.trees import Layout, Slot
from jboot._engine.binding import bind_as_drawn
from jboot._engine.calls import Outcome
from jboot._engine.host import HostProgram
from jboot._engine.loop import Job, sweep_blocks
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem, Setting
from jboot._engine.programs import BuiltinProgram, PlainProgram, UnitMeans
from jboot._engine.sources import Source, draws
from jboot.schemes._plan import Plan
from jboot.scipy._designs import Design, Weighing
from jboot.scipy._formulas import formula_of
from jboot.scipy._statistic import Statistic, value_of
from jboot.scipy._traces import is_faithful
from jboot.stats._blocks import Block
from jboot.stats._builtin import Recipe, Term

_QUIET = Pace(progress=False)
_BATCH_CELLS = 2**18
"""Enough to hide the cost of calling a SciPy function, and few enough to stay in the cache."""
_FEWEST_TRACED_CELLS = 2**22
"""Below this, NumPy has finished before a trace could be compiled."""
_CELLS_OF_A_CALL = 2**10
"""What a call from Python costs, in observations."""


class Route(NamedTuple):
    problem: Problem
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray
    """From the problem's values to the statistic's."""

    @property
    def estimate(self) -> np.ndarray:
        """The observed value, with this route's own rounding."""
        return self.finish(self.problem.estimate[None])[0]

    def replicates(self, keys: Callable[[int], Array], count: int, first: int = 0) -> np.ndarray:
        what = f"n_resamples={count:,} is too large: the distribution"
        check_memory(24 * count * self.problem.layout.size, what, "lower n_resamples, or pass fewer slices")
        words, plans = keys(count), self.problem.setting.plans

        def items(numbers: Array) -> Array:
            return draws(words[numbers, None], plans, count, first).items(numbers)

        source = dataclasses.replace(draws(words[0], plans, count), items=Partial(items))
        return self.finish(self.problem.evaluate(source).values).astype(np.float64, copy=False)


def resample(
    statistic: Statistic,
    design: Design,
    formula: Route | None,
    keys: Callable[[int], Array],
    count: int,
    first: int = 0,
) -> tuple[Route, np.ndarray]:
    """The values of `count` resamples, and the route that gave them."""
    keys = functools.cache(keys)
    # What NumPy makes of a NaN or an infinity is left to NumPy: `nan_to_num` passes over a stand-in.
    if formula is not None and np.isfinite(values := formula.replicates(keys, count, first)).all():
        return formula, values
    route = on_observations(statistic, design, count)
    return route, route.replicates(keys, count, first)


def recognised(statistic: Statistic, weighing: Weighing | None) -> Route | None:
    """As built-ins, if it is a formula of them that gives the observed value."""
    if weighing is None or not statistic.observed.size:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        formula = formula_of(statistic, weighing.arguments)
    if formula is None:
        return None
    terms = []
    for builtin, sample, values in formula.reductions:
        columns = values.reshape(-1, values.shape[-1]).astype(np.float64)
        terms.append(Term(Block(sample, columns, Slot(columns.shape[:1])), builtin._prepare))
    layout = Layout.vector(sum(term.block.slot.size for term in terms))
    with DOUBLE.scope(), np.errstate(all="ignore"):
        program = BuiltinProgram.prepare(Recipe(terms, layout), weighing.plans)
        estimate = np.concatenate(
            [
                _at(term, pad_rows(weighing.observed[sample], program.plans[sample].capacity))
                for term, sample in zip(program.terms, program.samples, strict=True)
            ]
        )
    problem = Problem(_setting(weighing.plans), program, estimate, statistic.function, layout, DOUBLE)
    route = Route(problem, formula.finish)
    types = [statistic.dtype, *(values.dtype for _, values in weighing.arguments)]
    eps = max(float(np.finfo(own).eps) for own in types if own.kind == "f")
    rounding = 100 * eps * max(np.abs(term.block.columns).max() for term in terms)
    found, wanted = route.estimate, statistic.estimate
    is_same = found.shape == wanted.shape and np.allclose(found, wanted, eps ** (2 / 3), rounding)
    return route if is_same else None


def _at(term: Any, counts: np.ndarray) -> np.ndarray:
    return term.of_counts(counts, None) if isinstance(term, UnitMeans) else term(counts)


def on_observations(statistic: Statistic, design: Design, count: int) -> Route:
    """Traced if that can be done and pays for `count` resamples, and else on the host."""
    arrays = [array for sample in design.samples for array in sample]
    calls = 0 if statistic.is_vectorized else math.prod(arrays[0].shape[:-1])
    cells = count * (sum(array.size for array in arrays) + calls * _CELLS_OF_A_CALL)
    may_trace = cells >= _FEWEST_TRACED_CELLS and all(map(is_numeric, arrays))
    if may_trace and (route := _traced(statistic, design)):
        return route
    # Padding lets samples of many sizes share the program that draws their picks.
    plans = tuple(plan.padded() for plan in design.plans)
    program = _Batches(plans, (), None, statistic.of_batch, DOUBLE.dtype, design, statistic.batch)
    setting, layout = _setting(design.plans), Layout.vector(statistic.observed.size)
    return Route(Problem(setting, program, statistic.estimate, statistic.function, layout, DOUBLE))


def _traced(statistic: Statistic, design: Design) -> Route | None:
    def of_rows(samples: Sequence[Sequence[Array]]) -> Array:
        arguments = [samples[sample][part][cut] for sample, part, cut in design.arguments]
        arguments = [array.transpose(*range(1, array.ndim), 0) for array in arguments]
        if isinstance(arguments[0], np.ndarray):
            return value_of(statistic.function, statistic.is_vectorized, arguments)
        return statistic.traced(arguments)

    samples = tuple(read_sample(tuple(np.moveaxis(a, -1, 0) for a in own)) for own in design.samples)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = bind_as_drawn(of_rows, _setting(design.plans, samples), "statistic")
        with problem.precision.scope():
            program = problem.program
            is_kept = isinstance(program, PlainProgram) and is_faithful(program, of_rows, statistic.dtype)
    return Route(problem) if is_kept else None


def _setting(plans: Sequence[Plan], samples: tuple[Sample, ...] = ()) -> Setting:
    return Setting(samples, tuple(plans), independent=True, n_omitted=0, pace=_QUIET)


@record
class _Batches(HostProgram):
    """Its `function` takes a whole batch of resamples."""

    design: Design = dataclasses.field(metadata=STATIC)
    most: int | None = dataclasses.field(metadata=STATIC)

    def check_unchanged(self, estimate: np.ndarray) -> None:
        """It is never called after the run."""

    def run(self, source: Source, layout: Layout, dtype: np.dtype, pace: Pace) -> Outcome:
        design, cells = self.design, sum(plan.capacity for plan in self.plans)
        step = max(1, _BATCH_CELLS // max(1, sum(array.size for own in design.samples for array in own)))
        step = min(step, self.most or step)
        paddings = [
            padded.capacity - plan.capacity for padded, plan in zip(self.plans, design.plans, strict=True)
        ]
        values = np.empty((source.count, layout.size), dtype)
        job = Job(Partial(_picks, self.plans, source.resamples), source.items, source.count, cells, cells)
        for first, block in sweep_blocks(job, pace):
            picks = [own[:, : own.shape[1] - padding] for own, padding in zip(block, paddings, strict=True)]
            for start in range(0, len(picks[0]), step):
                # The last batch lives until this one exists, or the allocator would give its pages back.
                # No pick is out of range, and to clip is quicker than to check.
                resampled = [
                    design.samples[sample][part].take(
                        picks[sample][start : start + step, cut], axis=-1, mode="clip"
                    )
                    for sample, part, cut in design.arguments
                ]
                found = self.function(resampled)
                values[first + start : first + start + len(found)] = found
        return Outcome(values)


def _picks(plans: Sequence[Plan], resamples: Callable[..., Any], items: Array) -> list[Array]:
    return [batch.picks for batch in resamples(plans, items)]
