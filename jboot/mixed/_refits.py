"""The refits of a mixed model as a program for the engine."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.portable import STATIC, Array, is_traced, namespace, record
from jboot._arrays.tracing import Traced
from jboot._arrays.trees import ravel
from jboot._engine.calls import Outcome
from jboot._engine.loop import Job, sweep, sweep_blocks
from jboot._engine.pace import Pace
from jboot._engine.progress import Progress
from jboot._engine.sources import Source
from jboot.mixed._model import Model, Solution
from jboot.mixed._simulation import ErrorsPlan
from jboot.regression._refits import split_status, with_status
from jboot.regression._statistic import AppliesStatistic, OfFlat, OnHost
from jboot.schemes._multipliers import MultiplierPlan
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples, unless_invalid

_ESTIMATES_ELEMENTS = 2**14
"""To build the `Estimates` that a statistic gets, and read them, takes as long as so many numbers do."""


@record
class Refits(AppliesStatistic):
    plans: tuple[Plan, ...]
    model: Model
    """Its prediction is the fit's fixed part."""
    marginal: Array
    """`(rows, 1)`: the response less that."""
    root: Array
    first: Solution
    function: Callable[[Array], list[Array]] | None
    """The statistic of a flat solution. `None` is the fixed effects."""
    host: OnHost | None = dataclasses.field(metadata=STATIC)
    size: int = dataclasses.field(metadata=STATIC)
    tells_boundary: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether a last value follows the statistic's, which is 1 for a refit on the boundary."""
    is_auditor: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether the host calls the statistic, on what the program of its trace gives out."""

    def auditor(self, function: Traced) -> Self:
        return dataclasses.replace(self.compiled(function), is_auditor=True)

    @property
    def input_size(self) -> int:
        return super().input_size + _ESTIMATES_ELEMENTS

    @property
    def resamples_rows(self) -> bool:
        return not isinstance(self.plans[0], ErrorsPlan | MultiplierPlan)

    @property
    def first_params(self) -> Array:
        return flat(self.first)

    def evaluate(self, source: Source, pace: Pace) -> Outcome:
        if self.host is None or is_traced(self, source.items):
            found = split_status(sweep(self._job(_values, self.size, source), pace))
        else:
            found = self._in_blocks(self.host, source, pace)
        return found if self.tells_boundary else found._replace(values=found.values[:, :-1])

    def variances(self, source: Source, pace: Pace) -> tuple[Array, Array] | None:
        if self.function is not None or self.on_host:
            return None
        each = split_status(sweep(self._job(_variances, self.size, source), pace)).values[:, :-1]
        return _variances(self, self.first), each

    def influences(self) -> None:
        return None

    def acceleration(self, *, is_large: bool) -> Array | None:
        """Symmetric errors give the fixed effects no skewness."""
        return None if self.resamples_rows else namespace(self.first.params).zeros_like(self.first.params)

    def solve(self, resamples: Resamples) -> Solution:
        [plan], model = self.plans, self.model
        if isinstance(plan, ErrorsPlan):
            return model.solve(plan.errors(model.columns, resamples), self.root)[0]
        counts = unless_invalid(plan.counts(resamples).astype(self.root.dtype), [resamples])
        w = plan.row_weights(counts).T
        if isinstance(plan, MultiplierPlan):
            return model.solve(self.marginal * w, self.root)[0]
        return model.solve(self.marginal, self.root, w)[0]

    def _job(self, read: Callable[["Refits", Solution], Array], size: int, source: Source) -> Job:
        lean = dataclasses.replace(self, first=None, host=None, tells_boundary=False, is_auditor=False)  # type: ignore[arg-type]
        task = Partial(_refit, Partial(read), lean, source.resamples)
        return Job(task, source.items, source.count, max(self.model.columns.cells, size), size)

    def _in_blocks(self, host: OnHost, source: Source, pace: Pace) -> Outcome:
        """A block at a time, as whole refits are as large as the data.

        With a trace, the program gives out its values and the arrays that it reads. So an audit needs no
        second program, and the arrays that the statistic ignores are never computed.
        """
        slots, function = host.params.layout.slots, cast(OfFlat | None, self.function)
        is_given = np.repeat(function.reads() if function else [True] * len(slots), [s.size for s in slots])
        n_values = self.size if function else 0
        values = np.full((source.count, self.size + 1), np.nan, self.root.dtype)
        status, first_error = np.zeros(source.count, np.int8), None
        job = self._job(_with_inputs if function else _whole, n_values + int(is_given.sum()), source)
        with Progress(source.count, pace.progress) as progress:
            for start, block in sweep_blocks(job, pace):
                (rows, codes, error), place = split_status(block), slice(start, start + len(block))
                is_fitted, values[place, -1] = codes == 0, rows[:, -1]
                if function and not self.is_auditor:
                    values[place, :-1] = rows[:, :n_values]
                else:
                    fits = np.tile(flat(self.first), (is_fitted.sum(), 1))
                    fits[:, is_given] = rows[is_fitted, n_values:-1]
                    values[place, :-1][is_fitted], codes[is_fitted], error = host.of_each(fits)
                status[place], first_error = codes, first_error or error
                progress.advance(len(block))
        return Outcome(values, status, first_error)


def flat(solution: Solution) -> Array:
    return ravel(jax.tree.leaves(solution), solution.params.dtype)


def _refit(
    read: Callable[[Refits, Solution], Array],
    refits: Refits,
    draw: Callable[..., Sequence[Resamples]],
    items: Array,
) -> Array:
    def row(solution: Solution) -> Array:
        values = read(refits, solution)
        return with_status(jnp.append(values, solution.on_boundary.astype(values.dtype)), solution.status)

    return jax.vmap(row)(refits.solve(draw(refits.plans, items)[0]))


def _values(refits: Refits, solution: Solution) -> Array:
    return solution.params if refits.function is None else refits.function(flat(solution))[0]


def _with_inputs(refits: Refits, solution: Solution) -> Array:
    inputs = itertools.compress(jax.tree.leaves(solution), cast(OfFlat, refits.function).reads())
    return ravel([_values(refits, solution), *inputs], solution.params.dtype)


def _whole(_: Refits, solution: Solution) -> Array:
    return flat(solution)


def _variances(_: Refits, solution: Solution) -> Array:
    return namespace(solution.covariance).diagonal(solution.covariance)
