"""Puts a statistic on the engine: as built-ins, or through the gateway, with whole batches on the host."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_memory
from jboot._arrays.portable import STATIC, Array, pad_rows, record
from jboot._arrays.precision import DOUBLE
from jboot._arrays.samples import read_sample
from jboot._arrays.tracing import Traced
from jboot._arrays.trees import Layout, Slot
from jboot._arrays.values import is_numeric
from jboot._engine.calls import Outcome
from jboot._engine.gateway import Gate
from jboot._engine.host import HostProgram
from jboot._engine.pace import Pace
from jboot._engine.problem import Problem, Setting
from jboot._engine.programs import BuiltinProgram, PlainProgram, UnitMeans
from jboot._engine.sources import Source, draws
from jboot._process.quiet import Quiet
from jboot.schemes._plan import Plan
from jboot.scipy._designs import Design, Weighing
from jboot.scipy._formulas import formula_of
from jboot.scipy._statistic import Statistic
from jboot.stats._blocks import Block
from jboot.stats._builtin import Recipe, Term

_QUIET = Pace(progress=False)
_BATCH_CELLS = 2**18
"""Enough to hide the cost of calling a SciPy function, and few enough to stay in the cache."""


class Binding(NamedTuple):
    problem: Problem
    finish: Callable[[np.ndarray], np.ndarray] = np.asarray
    """From the problem's values to the statistic's."""

    @property
    def estimate(self) -> np.ndarray:
        """The observed value, with this route's own rounding."""
        return self.finish(self.problem.estimate[None])[0]

    def replicates(
        self, keys: Callable[[int], Array], count: int, first: int = 0
    ) -> tuple["Binding", np.ndarray]:
        """The route as the gateway left it, and the values."""
        what = f"n_resamples={count:,} is too large: the distribution"
        check_memory(24 * count * self.problem.layout.size, what, "lower n_resamples, or pass fewer slices")
        words, plans = keys(count), self.problem.setting.plans

        def items(numbers: Array) -> Array:
            return draws(words[numbers, None], plans, count, first).items(numbers)

        source = dataclasses.replace(draws(words[0], plans, count), items=Partial(items))
        outcome, problem = self.problem.run(source)
        return self._replace(problem=problem), self.finish(outcome.values).astype(np.float64, copy=False)


def resample(
    statistic: Statistic,
    design: Design,
    formula: Binding | None,
    keys: Callable[[int], Array],
    count: int,
    first: int = 0,
) -> tuple[Binding, np.ndarray]:
    """The values of `count` resamples, and the route that gave them."""
    keys = functools.cache(keys)
    # What NumPy makes of a NaN or an infinity is left to NumPy: `nan_to_num` passes over a stand-in.
    if formula is not None and np.isfinite(values := formula.replicates(keys, count, first)[1]).all():
        return formula, values
    return on_observations(statistic, design).replicates(keys, count, first)


def recognised(statistic: Statistic, weighing: Weighing | None) -> Binding | None:
    """As built-ins, if it is a formula of them that gives the observed value."""
    if weighing is None or not statistic.observed.size:
        return None
    with Quiet():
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
    route = Binding(problem, formula.finish)
    types = [statistic.dtype, *(values.dtype for _, values in weighing.arguments)]
    eps = max(float(np.finfo(own).eps) for own in types if own.kind == "f")
    rounding = 100 * eps * max(np.abs(term.block.columns).max() for term in terms)
    found, wanted = route.estimate, statistic.estimate
    is_same = found.shape == wanted.shape and np.allclose(found, wanted, eps ** (2 / 3), rounding)
    return route if is_same else None


def _at(term: Any, counts: np.ndarray) -> np.ndarray:
    return term.of_counts(counts, None) if isinstance(term, UnitMeans) else term(counts)


def on_observations(statistic: Statistic, design: Design) -> Binding:
    """The statistic itself, which the gateway may compile."""
    arrays = [array for sample in design.samples for array in sample]
    obstacle = "" if all(map(is_numeric, arrays)) else "the data hold text or dates"
    program = _Batches(tuple(design.plans), (), None, statistic.of_batch, DOUBLE, design, statistic)
    estimate = statistic.estimate.astype(np.promote_types(statistic.dtype, np.float32))
    problem = Problem(
        _setting(design.plans), program, estimate, statistic.function, Layout.vector(len(estimate)), DOUBLE
    )
    return Binding(dataclasses.replace(problem, gate=Gate(uses_jax=statistic.returns_jax, obstacle=obstacle)))


def _setting(plans: Sequence[Plan]) -> Setting:
    return Setting((), tuple(plans), independent=True, n_omitted=0, pace=_QUIET)


@record
class _Batches(HostProgram):
    """Its `function` takes a whole batch of resamples."""

    design: Design = dataclasses.field(metadata=STATIC)
    statistic: Statistic = dataclasses.field(metadata=STATIC)

    @property
    def input_size(self) -> int:
        return sum(array.size for sample in self.design.samples for array in sample)

    def trace(self, layout: Layout, most_rows: int | None) -> Traced:
        return self._of_one().trace(layout, most_rows)

    def compiled(self, function: Traced) -> PlainProgram:
        return self._of_one().compiled(function)

    def _of_one(self) -> HostProgram:
        """The statistic of one resample, in the engine's own form, with the observations as rows."""

        def of_rows(samples: Sequence[Sequence[Array]]) -> Array:
            arguments = [samples[sample][part][cut] for sample, part, cut in self.design.arguments]
            return self.statistic.traced([jnp.moveaxis(array, 0, -1) for array in arguments]).ravel()

        samples = tuple(read_sample(tuple(np.moveaxis(a, -1, 0) for a in own)) for own in self.design.samples)
        return HostProgram(self.plans, samples, None, of_rows, self.precision, n_rows=self.n_rows)

    def check_unchanged(self, estimate: np.ndarray) -> None:
        """It is never called after the run."""

    def run(self, source: Source, layout: Layout, dtype: np.dtype, pace: Pace) -> Outcome:
        step = max(1, _BATCH_CELLS // max(1, self.input_size))
        step = min(step, self.statistic.batch or step)
        values, done = np.empty((source.count, layout.size), dtype), 0
        for picks in _in_batches(self.draw_blocks(source, pace), step):
            # The last batch lives until this one exists, or the allocator would give its pages back.
            # No pick is out of range, and to clip is quicker than to check.
            resampled = [
                self.design.samples[sample][part].take(picks[sample][:, cut], axis=-1, mode="clip")
                for sample, part, cut in self.design.arguments
            ]
            values[done : done + len(picks[0])] = self.function(resampled)
            done += len(picks[0])
        return Outcome(values)


def _in_batches(blocks: Iterator[list[tuple[Any, np.ndarray]]], size: int) -> Iterator[list[np.ndarray]]:
    """The picks of each sample, about `size` resamples at a time and never more, from blocks of any size."""
    held: list[list[np.ndarray]] = []

    def joined() -> Iterator[list[np.ndarray]]:
        picks = [np.concatenate(own) if len(own) > 1 else own[0] for own in zip(*held, strict=True)]
        held.clear()
        return ([own[start : start + size] for own in picks] for start in range(0, len(picks[0]), size))

    for block in blocks:
        held.append([picks for _, picks in block])
        if (len(held) + 1) * len(held[0][0]) > size:
            yield from joined()
    if held:
        yield from joined()
