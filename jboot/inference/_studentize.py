"""The standard error within each resample, which a studentized interval divides by."""

from typing import Any, NamedTuple

from jboot._arrays.checks import check_choice
from jboot._arrays.portable import Array, is_traced, namespace, portable, root
from jboot._arrays.precision import NEEDS_X64
from jboot._engine.binding import bind_beside
from jboot._engine.problem import Problem
from jboot._engine.sources import Source, draws
from jboot._engine.supplied import Supplied
from jboot.inference._influence import influence_variance, is_differentiable
from jboot.inference._moments import moments
from jboot.inference._nesting import check_nests, nests, side_by_side
from jboot.stats._builtin import Builtin


class Scales(NamedTuple):
    of_estimate: Array
    of_replicates: Array


def scales(
    problem: Problem, words: Array, count: int, standard_error: Array, variance: Any, n_inner: int
) -> Scales:
    """`variance` is a statistic, "influence", "bootstrap", or `None` to choose between those two."""
    if found := by_formula(problem, draws(words, problem.setting.plans, count), standard_error, variance):
        return found
    check_nests(problem, "variance='bootstrap'", "pass variance=..., or use a smooth weighted statistic")
    with problem.precision.scope():
        pieces = [
            _inner_errors(side_by_side(problem.evaluate(inner).values, n_inner=n_inner), problem.estimate)
            for _, inner in nests(problem, words, count, n_inner)
        ]
        return Scales(standard_error, namespace(*pieces).concatenate(pieces))


def by_formula(problem: Problem, outer: Source, standard_error: Array, variance: Any) -> Scales | None:
    """`None` if only a nested bootstrap can give them."""
    if variance is not None and (reason := problem.setting.traits.why_no_data):
        raise ValueError(f"variance and n_inner need the data, but {reason}; leave them out")
    if isinstance(problem.program, Supplied):
        if callable(variance) or (variance == "bootstrap" and not problem.program.resamples_rows):
            raise ValueError(
                "a fit is studentized by its own standard errors, or under the pairs scheme by "
                "variance='bootstrap'; leave variance and n_inner out"
            )
        with problem.precision.scope():
            if variance in (None, "influence") and (
                found := problem.program.variances(outer, problem.setting.pace)
            ):
                return _roots(*found, problem.estimate)
    if callable(variance):
        given, order = bind_beside(variance, problem, "variance")
        if given.precision != problem.precision:
            raise TypeError(NEEDS_X64.format("variance"))
        if not is_traced(given.estimate) and (given.estimate < 0).any():
            raise ValueError(f"variance must not be negative, but is {given.estimate.min():g} on the sample")
        variances = given.evaluate(outer).values
        with problem.precision.scope():
            return _roots(given.estimate[order], variances[:, order], problem.estimate)
    if variance is not None:
        check_choice(variance, "variance", ("influence", "bootstrap"))
    can_differentiate = variance != "bootstrap" and is_differentiable(problem)
    if variance == "influence" and not can_differentiate:
        raise ValueError(
            "variance='influence' needs a weighted statistic that JAX can differentiate; "
            "use variance='bootstrap', or pass a function for the variance"
        )
    with problem.precision.scope():
        if variance == "influence" or (can_differentiate and getattr(problem.statistic, "_smooth", True)):
            own = problem.of_sample(influence_variance)
            # A step function of the weights has no slope, though its replicates vary.
            is_trusted = variance or isinstance(problem.statistic, Builtin) or is_traced(own, standard_error)
            if is_trusted or ((own > 0) | ~(standard_error > 0)).all():
                return _roots(own, problem.sweep(influence_variance, outer), problem.estimate)
    return None


@portable
def _roots(own: Array, each: Array, estimate: Array) -> Scales:
    return Scales(root(own).astype(estimate.dtype), root(each).astype(estimate.dtype))


@portable
def _inner_errors(values: Array, estimate: Array) -> Array:
    centres = namespace(values).tile(estimate, values.shape[1] // len(estimate))
    return moments(values, centres).standard_error.reshape(-1, len(estimate)).astype(values.dtype)
