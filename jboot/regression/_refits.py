"""The refits of a model as a program for the engine."""

import dataclasses
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jboot._arrays.checks import check_memory
from jboot._arrays.portable import STATIC, Array, compiled, is_traced, matmul, namespace, portable, record
from jboot._engine.calls import Outcome
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot._engine.sources import Source
from jboot.inference._influence import acceleration_of
from jboot.regression._errors import Multiplied, Shuffled
from jboot.regression._model import Model, Solution
from jboot.regression._statistic import AppliesStatistic, OnHost, of_each, slopes_of
from jboot.schemes._plan import Plan
from jboot.schemes._resamples import Resamples, unless_invalid

Reader = Callable[["Refits", Solution, Array], Array]
"""What to keep of a refit, given also the counts of its units."""


@record
class Refits(AppliesStatistic):
    plans: tuple[Plan, ...]
    model: Model
    first: Solution
    errors: Multiplied | Shuffled | None
    """`None` for the pairs scheme."""
    function: Callable[[Array], list[Array]] | None
    """The statistic of flat parameters. `None` is those themselves."""
    host: OnHost | None = dataclasses.field(metadata=STATIC)
    size: int = dataclasses.field(metadata=STATIC)
    is_classical: bool = dataclasses.field(metadata=STATIC)
    """Whether the scheme gives all errors one variance. If not, standard errors are sandwiches."""

    @property
    def resamples_rows(self) -> bool:
        return self.errors is None

    @property
    def first_params(self) -> Array:
        return self.first.params

    def evaluate(self, source: Source, pace: Pace) -> Outcome:
        if self.host is None or is_traced(self, source.items):
            return self.collect(Refits.values, self.size, source, pace)
        of_params = dataclasses.replace(self, function=None, size=len(self.first.params))
        params, status, _ = of_params.collect(Refits.values, len(self.first.params), source, pace)
        values, is_fitted = np.full((source.count, self.size), np.nan, params.dtype), status == 0
        values[is_fitted], status[is_fitted], error = of_each(
            self.function, self.host, params[is_fitted], pace.progress
        )
        return Outcome(values, status, error)

    def variances(self, source: Source, pace: Pace) -> tuple[Array, Array] | None:
        if not self.model.has_hessian:
            return None
        covariance, p = self._own_covariance(), len(self.first.params)
        own = _along(self._slopes(self.first.params, covariance), covariance)
        if not self.on_host:
            return own, self.collect(_variances, self.size, source, pace).values
        each = np.full((source.count, self.size), np.nan, own.dtype)
        fits, status, _ = self.collect(_params_and_covariance, p * (p + 1), source, pace)
        for number in np.flatnonzero(status == 0):
            params, covariance = fits[number, :p], fits[number, p:].reshape(p, p)
            each[number] = _along(self._slopes(params, covariance), covariance)
        return own, each

    def acceleration(self, *, is_large: bool) -> Array | None:
        if self.errors is None and not (is_large and self.model.has_hessian):
            return None
        return _acceleration(self, self._slopes(self.first.params, self._own_covariance()))

    def influences(self) -> Array | None:
        if not self.model.has_hessian:
            return None
        slopes = self._slopes(self.first.params, self._own_covariance())
        return self.plans[0].by_unit(matmul(self.first.scores(self.model.w), slopes))

    def fixed_values(self) -> Array | None:
        """Which values depend on fixed parameters alone, and so are rightly the same in every refit."""
        is_fixed, params = self.first.is_fixed, self.first.params
        if is_fixed is None or is_traced(self):
            return None
        covariance = self._own_covariance()
        by_fixed = self._slopes(params, covariance, np.diag(is_fixed).astype(params.dtype))
        return by_fixed.any(0) & ~self._slopes(params, covariance).any(0)

    def collect(self, read: Reader, size: int, source: Source, pace: Pace) -> Outcome:
        """`(count, size)` readings of the source's refits, with NaN for those that fail."""
        itemsize = self.first.params.dtype.itemsize
        check_memory(source.count * (size + 1) * itemsize, f"{source.count:,} refits", "lower n_resamples")
        model = self.model.prepared(for_pairs=self.errors is None, traced=is_traced(self))
        lean = dataclasses.replace(self, model=model, first=None, host=None)  # type: ignore[arg-type]
        # Any reading but the values goes through the Jacobian, row by row.
        cells = max(model.cells, size, 0 if read is Refits.values else self.first.jacobian.size)
        task = Partial(_refit, read if isinstance(read, Partial) else Partial(read), lean, source.resamples)
        return split_status(sweep(Job(task, source.items, source.count, cells, size), pace))

    def values(self, solution: Solution, _: Array = None) -> Array:
        return solution.params if self.function is None else self.function(solution.params)[0]

    def covariance(self, solution: Solution, counts: Array) -> Array:
        """In the coordinates of the model's basis."""
        if self.is_classical:
            return solution.residual_variance(self.model.w) * solution.inverse
        scores = self.plans[0].by_unit(solution.scores(self.model.w))
        if self.errors is None:
            scores = self.plans[0].centre(scores, counts)
        return matmul(scores.T * counts, scores)

    def _own_covariance(self) -> Array:
        return portable_covariance(self, self.first, np.ones(self.plans[0].capacity, self.model.w.dtype))

    def _slopes(self, params: Array, covariance: Array, basis: Array | None = None) -> Array:
        """Of the values, along the columns of a basis: by default, the model's."""
        basis = self.model.basis if basis is None else basis
        if self.host is not None and self.on_host:
            return self.host.slopes(params, np.asarray(basis), np.sqrt(np.diagonal(covariance)))
        return basis.T if self.function is None else _compiled_slopes(self.function, params, basis)


portable_covariance = portable(Refits.covariance)
_compiled_slopes = compiled(slopes_of)


def with_status(values: Array, status: Array) -> Array:
    """One row of floats, as the loop takes it: the values, NaN if the fit failed, and then the status."""
    return jnp.append(jnp.where(status == 0, values, np.nan), status.astype(values.dtype))


def split_status(rows: Array) -> Outcome:
    return Outcome(rows[:, :-1], rows[:, -1].astype(np.int8))


def _refit(read: Reader, refits: Refits, draw: Callable[..., Sequence[Resamples]], items: Array) -> Array:
    [plan], [resamples], model = refits.plans, draw(refits.plans, items), refits.model

    def by_counts(counts: Array) -> Array:
        solution = model.reweighted(plan.row_weights(counts))
        return with_status(read(refits, solution, counts), solution.status)

    def by_errors(errors: Array) -> Array:
        solution = model.perturbed(errors)
        return with_status(read(refits, solution, np.ones(plan.capacity, errors.dtype)), solution.status)

    if refits.errors is None:
        return jax.vmap(by_counts)(unless_invalid(plan.counts(resamples).astype(model.w.dtype), [resamples]))
    return jax.vmap(by_errors)(refits.errors.errors(plan, resamples))


def _variances(refits: Refits, solution: Solution, counts: Array) -> Array:
    slopes = slopes_of(refits.function, solution.params, refits.model.basis)
    return _along(slopes, refits.covariance(solution, counts))


def _params_and_covariance(refits: Refits, solution: Solution, counts: Array) -> Array:
    return jnp.append(solution.params, refits.covariance(solution, counts))


def _along(slopes: Array, covariance: Array) -> Array:
    variances = (slopes * matmul(covariance, slopes)).sum(0)
    return namespace(variances).maximum(variances, 0)


@portable
def _acceleration(refits: Refits, slopes: Array) -> Array:
    [plan], first, w = refits.plans, refits.first, refits.model.w
    pulls = matmul((first.jacobian * w).T, matmul(first.inverse, slopes))
    if refits.errors is not None:
        return refits.errors.acceleration(plan, pulls)
    influences = plan.by_unit(pulls * first.residuals[:, None])
    return acceleration_of(plan.centre(influences, np.ones(plan.capacity, w.dtype)))
