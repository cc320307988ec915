"""Least squares on the kinks of a piecewise-smooth model, by a proximal bundle method.

At a minimum on a kink, each side's Gauss-Newton step crosses to the other, so Levenberg-Marquardt stalls,
usually before the other parameters are right. Here each point that is tried leaves a cut: the cost as it
is on that point's piece of the model. A step minimizes the largest of the cuts, and so follows the kinks.
The fit has converged when some average of the gradients of nearby cuts vanishes.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import Array, matmul
from jboot._solvers import lapack
from jboot._solvers.algebra import least_pivot
from jboot._solvers.curve import Curve
from jboot._solvers.local import MOST_BLIND_STEPS, Effort, Local, Outcome, Tolerances
from jboot._solvers.mixture import best_mixture
from jboot._solvers.pieces import Pieces
from jboot._status import Status, status_of

_MOST_CUTS = 32
"""A minimum on k kinks at once needs k + 2."""
_STEPS_PER_CUT = 30
_DISTRUST = 0.1
"""A cut is lowered by at least this share of its squared distance, as the cost need not be convex."""


class _Point(NamedTuple):
    local: Local
    whitening: Array
    """A basis in which the Jacobian is orthonormal."""
    pivots: Array

    @classmethod
    def at(cls, curve: Curve, params: Array) -> "_Point":
        local = Local.at(curve, params, by_qr=True)
        return cls(local, *_whiten(curve, local, jnp.zeros_like(params)))


class _Cuts(NamedTuple):
    """One cut, or several along a first axis."""

    params: Array
    cost: Array
    downhill: Array
    pivots: Array
    is_determined: Array

    @classmethod
    def at(cls, point: _Point) -> "_Cuts":
        local = point.local
        is_determined = (point.pivots > least_pivot(local.cost.dtype) ** 1.7 * local.curvatures).all()
        return cls(local.params, local.cost, local.downhill, point.pivots, is_determined)

    def seen_from(self, here: Local) -> tuple[Array, Array]:
        """Each cut's `downhill` at another point, and how far the cut lies below the cost there."""
        shifts, factor = here.params - self.params, here.jacobian_factor
        moves = matmul(shifts, factor.T)
        squares = (moves**2).sum(-1)
        errors = here.cost - self.cost + 2 * (self.downhill * shifts).sum(-1) - squares
        return self.downhill - matmul(moves, factor), jnp.maximum(jnp.abs(errors), _DISTRUST * squares)


class _Step(NamedTuple):
    params: Array
    weights: Array
    """Of the cuts, and then of the bounds."""
    promised: Array
    """The decrease in cost that the cuts predict."""
    gain: Array
    """The most that any step could gain, by the cuts."""


class _State(NamedTuple):
    here: _Point
    cuts: _Cuts
    ages: Array
    """For each cut, the step at which it last had weight."""
    own_cut: Array
    """Which cut is that of `here`."""
    weights: Array
    damping: Array
    growth: Array
    n_steps: Array
    n_blind: Array
    status: Array
    is_done: Array


def one_piece(params: Array) -> Pieces:
    """The pieces of a point that is on no kink."""
    count = min(len(params) + 3, _MOST_CUTS)
    offsets = jnp.zeros((count, len(params)), params.dtype)
    return Pieces(offsets, jnp.eye(1, count, dtype=params.dtype)[0], offsets[0])


def resume(curve: Curve, found: Outcome, effort: Effort) -> Outcome:
    """Go on from a descent that failed, and leave any other as it is. It has no gradient."""
    has_stalled = (found.status == np.int8(Status.NOT_CONVERGED)) | (found.status == np.int8(Status.SINGULAR))
    # Under vmap a conditional would always run both branches, but a loop runs only if some fit needs it.
    return lax.while_loop(
        lambda state: state[0],
        lambda state: (np.False_, _descend(curve, state[1].params, effort)),
        (has_stalled, found._replace(pieces=one_piece(found.params))),
    )[1]


def _descend(curve: Curve, start: Array, effort: Effort) -> Outcome:
    eps, rounding = float(jnp.finfo(start.dtype).eps), curve.rounding()
    shares = one_piece(start).weights
    n_cuts, places = len(shares), np.arange(len(shares), dtype=np.int32)
    max_steps = min(effort.max_steps, _STEPS_PER_CUT * n_cuts)

    def advance(state: _State) -> _State:
        here, step = state.here.local, _plan(curve, state)
        is_active = step.weights[:n_cuts] > 0
        noise, target, near = Tolerances.at(here.cost, rounding, effort)
        is_there = step.gain <= target
        status = status_of(
            ((is_active & ~state.cuts.is_determined).any(), Status.SINGULAR),
            (~(is_there | (step.gain <= near)), Status.NOT_CONVERGED),
        )
        is_stuck = (state.n_blind > MOST_BLIND_STEPS) | (state.damping > 1 / eps**2)
        is_done = is_there | is_stuck | (state.n_steps >= max_steps)

        trial = _Point.at(curve, step.params)
        cut, won = _Cuts.at(trial), here.cost - trial.local.cost
        is_kept = jnp.isfinite(trial.local.products).all() & (cut.cost <= 100 * here.cost) & ~is_done
        is_blind = (jnp.abs(step.promised) <= noise) & (won >= -noise)
        is_taken = is_kept & (is_blind | (won > 0.01 * jnp.abs(step.promised)))
        # A step that failed calls for more damping only if its cut would let the next step repeat it.
        is_ruled_out = is_kept & (_promise(here, step.params, *cut.seen_from(here)) < step.promised / 2)
        is_good = is_taken & (is_blind | (won > step.promised / 2))
        factor = jnp.where(is_good, 0.1, jnp.where(is_taken | is_ruled_out, 1, state.growth))

        ages = jnp.where(is_active, state.n_steps, state.ages)
        worth = jnp.where(places == state.own_cut, np.inf, ages.astype(start.dtype) + step.weights[:n_cuts])
        slot = worth.argmin().astype(np.int32)
        cuts = jax.tree.map(lambda old, new: jnp.where(is_kept, old.at[slot].set(new), old), state.cuts, cut)
        return _State(
            here=jax.tree.map(lambda new, old: jnp.where(is_taken, new, old), trial, state.here),
            cuts=cuts,
            ages=jnp.where(is_kept & (places == slot), state.n_steps, ages),
            own_cut=jnp.where(is_taken, slot, state.own_cut),
            weights=step.weights,
            damping=jnp.maximum(state.damping * factor, eps**1.5),
            growth=jnp.where(is_taken, 2, state.growth * jnp.where(is_ruled_out, 1, 2).astype(start.dtype)),
            n_steps=state.n_steps + 1,
            n_blind=jnp.where(is_blind, state.n_blind + 1, state.n_blind),
            status=status,
            is_done=is_done,
        )

    first = _Point.at(curve, start)
    state = _State(
        here=first,
        cuts=jax.tree.map(lambda part: jnp.broadcast_to(part, (n_cuts, *part.shape)), _Cuts.at(first)),
        ages=np.zeros(n_cuts, np.int32),
        own_cut=np.int32(0),
        weights=shares if curve.bounds is None else jnp.append(shares, jnp.zeros_like(start)),
        damping=jnp.asarray(1e-7, start.dtype),
        growth=jnp.asarray(2, start.dtype),
        n_steps=np.int32(1),
        n_blind=np.int32(0),
        status=np.int8(0),
        is_done=np.False_,
    )
    return _outcome(curve, lax.while_loop(lambda state: ~state.is_done, advance, state))


def _plan(curve: Curve, state: _State) -> _Step:
    """The damped step that minimizes the largest cut within the bounds, by its dual problem."""
    here, n_cuts = state.here.local, len(state.ages)
    basis, _ = _whiten(curve, here, state.damping * jnp.where(here.curvatures > 0, here.curvatures, 1))
    scale = jnp.where(here.cost > 0, here.cost, 1)
    downhills, gaps = state.cuts.seen_from(here)
    forces, prices = downhills, gaps
    if curve.bounds is not None:
        # Each parameter's nearer bound pushes it inward, at a price that grows with its distance.
        nearer, inward = _nearer_bounds(here.params, *curve.bounds)
        pushes = inward * jnp.sqrt(scale / (basis**2).sum(1))
        distances = jnp.where(inward == 0, 0, here.params - nearer)
        forces = jnp.concatenate([downhills, jnp.diag(pushes)])
        prices = jnp.append(gaps, 2 * pushes * distances)
    weights = best_mixture(matmul(forces, basis) / jnp.sqrt(scale), prices / scale, state.weights, n_cuts)
    force = matmul(weights, forces)
    params = curve.clip(here.params + matmul(basis, matmul(force, basis)))
    if curve.bounds is not None:
        params = jnp.where(weights[n_cuts:] > 0, nearer, params)

    # Along a runaway the gradient fades with the Jacobian, so it is judged by the faintest of those in use.
    fading = jnp.where(weights[:n_cuts, None] > 0, state.here.pivots / state.cuts.pivots, 1).max()
    gain = fading * (matmul(force, state.here.whitening) ** 2).sum() + matmul(weights, prices)
    return _Step(params, weights, _promise(here, params, downhills, gaps), gain)


def _promise(here: Local, params: Array, downhills: Array, gaps: Array) -> Array:
    """The decrease in cost on moving to `params`, by the highest of some cuts."""
    step = params - here.params
    return (2 * matmul(downhills, step) + gaps).min() - (matmul(here.jacobian_factor, step) ** 2).sum()


def _whiten(curve: Curve, local: Local, damping: Array) -> tuple[Array, Array]:
    """A basis in which the damped Gram matrix of the Jacobian is the identity, and that matrix's pivots."""
    if curve.is_fixed is not None:
        damping = jnp.where(curve.is_fixed, 1, damping)
    factor = lapack.qr_factor(jnp.concatenate([local.jacobian_factor, jnp.diag(jnp.sqrt(damping))]).T)
    return lapack.solve_upper(factor, jnp.eye(len(factor), dtype=factor.dtype)), jnp.diagonal(factor) ** 2


def _nearer_bounds(params: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Each parameter's nearer bound, and the sign of a step away from it, or 0 if it cannot act."""
    is_lower = params - lower <= upper - params
    nearer = jnp.where(is_lower, lower, upper)
    inward = jnp.where(jnp.isfinite(nearer) & (lower < upper), jnp.where(is_lower, 1, -1), 0)
    return nearer, inward.astype(params.dtype)


def _outcome(curve: Curve, state: _State) -> Outcome:
    here, n_cuts = state.here.local, len(state.ages)
    params, shares = here.params, state.weights[:n_cuts]
    is_free = jnp.ones(len(params), bool)
    if curve.bounds is not None:
        is_free = (state.weights[n_cuts:] == 0) & (curve.bounds[0] < curve.bounds[1])
    offsets = jnp.where(shares[:, None] > 0, state.cuts.params - params, 0)
    # The shares of a standard error differ, so that this step does not run along a kink such as a = b.
    eps = float(jnp.finfo(params.dtype).eps)
    errors = jnp.sqrt(here.cost / jnp.where(here.curvatures > 0, here.curvatures, np.inf))
    upward = eps ** (1 / 3) * errors * np.geomspace(1, 0.3, len(params), dtype=params.dtype)
    upward = curve.clip(params + upward + 4 * eps * jnp.abs(params)) - params
    return Outcome(params, state.status, here.cost, is_free, Pieces(offsets, shares, upward))
