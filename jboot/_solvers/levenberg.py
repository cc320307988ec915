"""Levenberg-Marquardt, with Moré's scaling and an active set for bounds.

A fit has converged when a Gauss-Newton step would remove almost none of the sum of squares (the
relative offset of Bates and Watts). Small steps alone never count, as a runaway takes those too.
A descent that stalls in a model with kinks goes on in `bundle`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import Array
from jboot._solvers import bundle
from jboot._solvers.curve import Curve
from jboot._solvers.local import MOST_BLIND_STEPS, Effort, Local, Outcome, Tolerances
from jboot._status import Status, status_of


class _State(NamedTuple):
    local: Local
    scales: Array
    damping: Array
    growth: Array
    n_steps: Array
    n_blind: Array
    status: Array
    is_done: Array


def descend(curve: Curve, start: Array, effort: Effort, damping: Array, relative: Array = False) -> Outcome:
    """One descent from `start`. It has no gradient.

    Damping weighs a parameter by the largest recent length of its column of the Jacobian, or if
    `relative`, by its own size.
    """
    curve, start = lax.stop_gradient((curve, start))
    eps = float(jnp.finfo(start.dtype).eps)
    rounding = curve.rounding()

    def rescale(local: Local, scales: Array) -> Array:
        by_column = jnp.maximum(scales / 2, local.curvatures)
        return jnp.where(relative & (local.params != 0), local.cost / local.params**2, by_column)

    def advance(state: _State) -> _State:
        here, is_free = state.local, state.local.is_free(curve)
        dampings = jnp.stack(
            [jnp.zeros_like(start), state.damping * jnp.where(state.scales > 0, state.scales, 1)]
        )
        (newton, step), (gain, _), (is_determined, _) = jax.vmap(here.step, (0, None))(dampings, is_free)
        noise, target, near = Tolerances.at(here.cost, rounding, effort)
        is_exact = (jnp.abs(newton) <= 4 * eps * jnp.abs(here.params)).all()
        is_there = is_determined & (is_exact | (gain <= target))
        is_near = is_there | (gain <= near)

        trial = Local.at(curve, curve.clip(here.params + jnp.where(is_there, newton, step)), effort.by_qr)
        promised, won = here.decrease(trial.params - here.params), here.cost - trial.cost
        is_blind = (jnp.abs(promised) <= noise) & (won >= -noise)
        is_taken = ((won > 1e-4 * jnp.abs(promised)) | is_blind) & jnp.isfinite(trial.products).all()
        quality = jnp.where(is_blind, 1, won / promised)
        shrink = jnp.maximum(0.1, 1 - (2 * jnp.minimum(quality, 1) - 1) ** 3)
        n_blind = jnp.where(is_blind, state.n_blind + 1, state.n_blind)
        is_stuck = (
            (n_blind > MOST_BLIND_STEPS) | (state.damping > 1 / eps**2) | (state.n_steps >= effort.max_steps)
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

    first, zero = Local.at(curve, start, effort.by_qr), np.int32(0)
    damping, growth = jnp.asarray(damping, start.dtype), jnp.asarray(2, start.dtype)
    state = _State(
        first, rescale(first, first.curvatures), damping, growth, zero + 1, zero, np.int8(0), np.False_
    )
    state = lax.while_loop(lambda state: ~state.is_done, advance, state)
    end = state.local
    found = Outcome(end.params, state.status, end.cost, jnp.asarray(end.is_free(curve)))
    return bundle.resume(curve, found, effort) if curve.has_kinks else found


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
    if curve.has_kinks:
        nothing = nothing._replace(pieces=bundle.one_piece(start))
    return lax.while_loop(
        lambda s: (s[0] < len(dampings)) & (s[1].status != 0), attempt, (np.int32(0), nothing)
    )[1]
