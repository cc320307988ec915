"""Levenberg-Marquardt, with Moré's scaling and an active set for bounds.

A fit has converged when a Gauss-Newton step would remove almost none of the sum of squares (the
relative offset of Bates and Watts). Small steps alone never count, as a runaway takes those too.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import Array, matmul
from jboot._solvers import lapack
from jboot._solvers.algebra import gram, least_pivot, solve_positive, triangle
from jboot._solvers.curve import Curve
from jboot._status import Status, status_of

_MOST_BLIND_STEPS = 12


@dataclasses.dataclass(frozen=True)
class Effort:
    by_qr: bool
    """If not, by normal equations: several times faster, but they square the condition number."""
    offset: float
    """Stop when the step is this small a part of the residuals."""
    max_steps: int


class Outcome(NamedTuple):
    params: Array
    status: Array
    cost: Array
    is_free: Array
    """Which parameters no bound holds."""


class _Local(NamedTuple):
    """The model made linear at a point."""

    params: Array
    products: Array
    """The Gram matrix of the Jacobian's columns and the residuals."""
    factor: Array | None
    """Its triangular factor, for steps by QR."""

    @classmethod
    def at(cls, curve: Curve, params: Array, by_qr: bool) -> "_Local":
        residuals, jacobian = curve.linearise(params)
        columns = jnp.concatenate([jacobian, residuals[None]])
        return cls(params, gram(columns, curve.w), triangle(columns, curve.w) if by_qr else None)

    @property
    def cost(self) -> Array:
        return self.products[-1, -1]

    @property
    def downhill(self) -> Array:
        return self.products[:-1, -1]

    @property
    def curvatures(self) -> Array:
        return jnp.diagonal(self.products)[:-1]

    def is_free(self, curve: Curve) -> Array:
        if curve.bounds is None:
            return np.ones(len(self.params), bool)
        lower, upper = curve.bounds
        return ~(
            ((self.params <= lower) & (self.downhill <= 0)) | ((self.params >= upper) & (self.downhill >= 0))
        )

    def step(self, damping: Array, is_free: Array) -> tuple[Array, Array, Array]:
        """The damped step, the cost that it would remove if undamped, and whether it is determined."""
        size, dtype = len(self.params), self.params.dtype
        diagonal = jnp.where(is_free, damping, 1)
        if self.factor is None:
            matrix = jnp.where(is_free[:, None] & is_free, self.products[:-1, :-1], 0)
            matrix += diagonal * np.eye(size, dtype=dtype)
            step, pivots = solve_positive(matrix, jnp.where(is_free, self.downhill, 0)[:, None])
            step, least = step[:, 0], least_pivot(dtype)
            gain = (step * self.downhill).sum()
        else:
            penalty = jnp.sqrt(diagonal)[:, None] * np.eye(size, size + 1, dtype=dtype)
            stacked = jnp.concatenate([jnp.where(jnp.append(is_free, True), self.factor, 0), penalty])
            factor = lapack.qr_factor(stacked.T)[:-1]
            step = jnp.where(is_free, lapack.solve_upper(factor[:, :-1], factor[:, -1:])[:, 0], 0)
            gain, pivots, least = (
                (factor[:, -1] ** 2).sum(),
                jnp.diagonal(factor) ** 2,
                least_pivot(dtype) ** 1.7,
            )
        return step, gain, ((pivots > least * self.curvatures) | ~is_free).all()

    def decrease(self, step: Array) -> Array:
        """The cost that a step removes from the linear model."""
        if self.factor is None:
            return (step * (2 * self.downhill - (self.products[:-1, :-1] * step).sum(1))).sum()
        change = matmul(self.factor[:, :-1], step)
        return (change * (2 * self.factor[:, -1] - change)).sum()


class _State(NamedTuple):
    local: _Local
    scales: Array
    damping: Array
    growth: Array
    n_steps: Array
    n_blind: Array
    """Steps too small for the cost to confirm."""
    status: Array
    is_done: Array


def descend(curve: Curve, start: Array, effort: Effort, damping: Array, relative: Array = False) -> Outcome:
    """One descent from `start`. It has no gradient.

    Damping weighs a parameter by the largest recent length of its column of the Jacobian, or if
    `relative`, by its own size.
    """
    curve, start = lax.stop_gradient((curve, start))
    eps = float(jnp.finfo(start.dtype).eps)
    rounding = 8 * eps * jnp.sqrt(jnp.where(curve.w == 0, 0, curve.w * curve.y**2).sum())

    def rescale(local: _Local, scales: Array) -> Array:
        by_column = jnp.maximum(scales / 2, local.curvatures)
        return jnp.where(relative & (local.params != 0), local.cost / local.params**2, by_column)

    def advance(state: _State) -> _State:
        here, is_free = state.local, state.local.is_free(curve)
        dampings = jnp.stack(
            [jnp.zeros_like(start), state.damping * jnp.where(state.scales > 0, state.scales, 1)]
        )
        (newton, step), (gain, _), (is_determined, _) = jax.vmap(here.step, (0, None))(dampings, is_free)
        noise = rounding * jnp.sqrt(here.cost) + 8 * eps * here.cost
        is_exact = (jnp.abs(newton) <= 4 * eps * jnp.abs(here.params)).all()
        is_there = is_determined & (is_exact | (gain <= effort.offset**2 * here.cost + rounding**2 / 4))
        is_near = is_there | (gain <= 10 * noise + eps**0.6 * here.cost)

        trial = _Local.at(curve, curve.clip(here.params + jnp.where(is_there, newton, step)), effort.by_qr)
        promised, won = here.decrease(trial.params - here.params), here.cost - trial.cost
        is_blind = (jnp.abs(promised) <= noise) & (won >= -noise)
        is_taken = ((won > 1e-4 * jnp.abs(promised)) | is_blind) & jnp.isfinite(trial.products).all()
        quality = jnp.where(is_blind, 1, won / promised)
        shrink = jnp.maximum(0.1, 1 - (2 * jnp.minimum(quality, 1) - 1) ** 3)
        n_blind = jnp.where(is_blind, state.n_blind + 1, state.n_blind)
        is_stuck = (
            (n_blind > _MOST_BLIND_STEPS) | (state.damping > 1 / eps**2) | (state.n_steps >= effort.max_steps)
        )
        local = jax.tree.map(lambda new, old: jnp.where(is_taken, new, old), trial, here)
        status = status_of(
            (~jnp.isfinite(here.products).all(), Status.NOT_FINITE),
            (~is_determined, Status.SINGULAR),
            (~is_near, Status.NOT_CONVERGED),
        )
        return _State(
            local,
            rescale(local, state.scales),
            jnp.maximum(state.damping * jnp.where(is_taken, shrink, state.growth), eps**2),
            jnp.where(is_taken, 2, 2 * state.growth),
            state.n_steps + 1,
            n_blind,
            status,
            is_there | is_stuck | (status == np.int8(Status.NOT_FINITE)),
        )

    first, zero = _Local.at(curve, start, effort.by_qr), np.int32(0)
    damping, growth = jnp.asarray(damping, start.dtype), jnp.asarray(2, start.dtype)
    state = _State(
        first, rescale(first, first.curvatures), damping, growth, zero + 1, zero, np.int8(0), np.False_
    )
    state = lax.while_loop(lambda state: ~state.is_done, advance, state)
    return Outcome(
        state.local.params, state.status, state.local.cost, jnp.asarray(state.local.is_free(curve))
    )


def search(curve: Curve, start: Array, max_steps: int) -> Outcome:
    """A fit from a start that may be far off.

    A bold first step can land on a plateau, so a descent that fails is tried again in two other ways.
    """
    effort, dampings = Effort(True, 1e-11, max_steps), jnp.array([1e-3, 1e-3, 1e1], start.dtype)

    def attempt(state: tuple[Array, Outcome]) -> tuple[Array, Outcome]:
        number, best = state
        found = descend(curve, start, effort, dampings[number], number == 1)
        is_better = (
            (number == 0)
            | (found.cost < best.cost)
            | ((found.status == 0) & (found.cost < best.cost * 1.0001))
        )
        return number + 1, jax.tree.map(lambda new, old: jnp.where(is_better, new, old), found, best)

    curve, start = lax.stop_gradient((curve, start))
    nothing = Outcome(start, np.int8(Status.NOT_CONVERGED), start.sum(), np.ones(len(start), bool))
    return lax.while_loop(
        lambda s: (s[0] < len(dampings)) & (s[1].status != 0), attempt, (np.int32(0), nothing)
    )[1]
