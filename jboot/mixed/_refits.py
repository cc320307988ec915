"""The refits of a mixed model as a program for the engine."""

import dataclasses
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.portable import STATIC, Array, namespace, record
from jboot._arrays.trees import ravel
from jboot._engine.calls import Outcome, check_unchanged
from jboot._engine.loop import Job, sweep, sweep_blocks
from jboot._engine.pace import Pace
from jboot._engine.progress import Progress
from jboot._engine.sources import Source
from jboot._engine.supplied import Supplied
from jboot.mixed._model import Model, Solution
from jboot.mixed._simulation import ErrorsPlan
from jboot.regression._refits import split_status, with_status
from jboot.regression._statistic import OnHost
from jboot.schemes._multipliers import MultiplierPlan
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples, unless_invalid


@record
class Refits(Supplied):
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

    @property
    def on_host(self) -> bool:
        return self.host is not None

    @property
    def resamples_rows(self) -> bool:
        return not isinstance(self.plans[0], ErrorsPlan | MultiplierPlan)

    def check_unchanged(self, estimate: Array) -> None:
        if (host := self.host) is not None:
            check_unchanged(lambda: host.of_each(flat(self.first)[None]).values[0], estimate[: self.size])

    def evaluate(self, source: Source, pace: Pace) -> Outcome:
        if self.host is None:
            found = split_status(sweep(self._job(_values, self.size, source), pace))
        else:
            found = self._on_host(self.host, source, pace)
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
        lean = dataclasses.replace(self, first=None, host=None, tells_boundary=False)  # type: ignore[arg-type]
        task = Partial(_refit, Partial(read), lean, source.resamples)
        return Job(task, source.items, source.count, max(self.model.columns.cells, size), size)

    def _on_host(self, host: OnHost, source: Source, pace: Pace) -> Outcome:
        """A block at a time, as whole refits are as large as the data."""
        values = np.full((source.count, self.size + 1), np.nan, self.root.dtype)
        status, first_error = np.zeros(source.count, np.int8), None
        with Progress(source.count, pace.progress) as progress:
            for start, block in sweep_blocks(self._job(_whole, host.params.layout.size, source), pace):
                (fits, codes, _), place = split_status(block), slice(start, start + len(block))
                is_fitted = codes == 0
                values[place, -1] = fits[:, -1]
                values[place, :-1][is_fitted], codes[is_fitted], error = host.of_each(fits[is_fitted, :-1])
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


def _whole(_: Refits, solution: Solution) -> Array:
    return flat(solution)


def _variances(_: Refits, solution: Solution) -> Array:
    return namespace(solution.covariance).diagonal(solution.covariance)
