"""The minimum of a weighted sum of losses, by an optax optimiser and then Newton's method."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import Array, matmul
from jboot._arrays.trees import Layout, ravel
from jboot._solvers.loss import Frame, Loss
from jboot._solvers.newton import newton
from jboot._status import Status, status_of

_SOFTNESS = (0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
"""Relative to a typical loss. A descent that stalls on a kink goes on through these in turn."""
_PROBE = 30


@dataclasses.dataclass(frozen=True)
class Method:
    optimizer: Any
    """`None` for L-BFGS in the frame's coordinates. A user's own sees the parameters as they are."""
    layout: Layout
    max_steps: int


class Minimum(NamedTuple):
    params: Array
    status: Array
    stage: Array
    """Where in `_SOFTNESS` it ended. It is 0 for a smooth loss."""
    softness: Array


def descend(loss: Loss, start: Array, frame: Frame, method: Method, is_kinked: Array) -> Minimum:
    """It has no gradient. A loss known to have kinks skips the optimiser, which would stall on the first."""
    loss, start, frame = lax.stop_gradient((loss, start, frame))
    levels = jnp.array([s for s in _SOFTNESS if s == 0 or s > 500 * jnp.finfo(start.dtype).eps], start.dtype)

    def one_stage(state: tuple[Minimum, Array, Array]) -> tuple[Minimum, Array, Array]:
        stage = state[0].stage + 1
        softness = jnp.where(
            stage > 0, jnp.maximum(levels[stage] * frame.typical_loss, 100 * frame.rounding), 0
        )
        total = functools.partial(loss.total, softness=softness)
        params, is_near, weakest = newton(total, state[0].params, frame, method.max_steps)
        # At an exact fit the slopes on the kinks are all rounding error, and need not vanish.
        is_near |= (stage > 0) & ((loss.rows(params) <= 100 * frame.rounding) | (loss.w == 0)).all()
        status = status_of(
            (~jnp.isfinite(total(params)), Status.NOT_FINITE), (~is_near, Status.NOT_CONVERGED)
        )
        can_soften = ((loss.rows(params) >= 0) | (loss.w == 0)).all() & (stage < len(levels) - 1)
        return Minimum(params, status, stage, softness), weakest, can_soften & (~is_near | (stage > 0))

    rough = _optimise(loss, start, frame, method, is_kinked)
    before = Minimum(rough, np.int8(0), jnp.where(is_kinked, np.int32(0), np.int32(-1)), levels[0])
    found, weakest, _ = lax.while_loop(lambda state: state[-1], one_stage, (before, start, np.True_))
    flaw = _flaw(functools.partial(loss.total, softness=found.softness), found.params, start, frame, weakest)
    return found._replace(status=jnp.where(flaw != 0, flaw, found.status))


def search(loss: Loss, start: Array, method: Method) -> tuple[Minimum, Frame]:
    """From a start that may be far off: a later descent has a frame that suits the minimum."""
    loss, start = lax.stop_gradient((loss, start))

    def again(state: tuple[Array, Minimum, Frame]) -> tuple[Array, Minimum, Frame]:
        number, found, _ = state
        frame = Frame.at(loss, found.params)
        return (
            number + 1,
            descend(loss, found.params, frame, method, (found.stage > 0) & (found.status == 0)),
            frame,
        )

    def goes_on(state: tuple[Array, Minimum, Frame]) -> Array:
        number, found, frame = state
        is_coarse = (found.stage > 0) & (loss.typical(found.params) < frame.typical_loss / 4)
        return (number < jnp.where(is_coarse, 5, 2)) & (found.status != np.int8(Status.DIVERGED))

    zero, square = jnp.zeros((), start.dtype), jnp.diag(start)
    nothing = (
        np.int32(0),
        Minimum(start, np.int8(0), np.int32(0), zero),
        Frame(square, square, square, zero, zero, zero),
    )
    return lax.while_loop(goes_on, again, nothing)[1:]


def _optimise(loss: Loss, start: Array, frame: Frame, method: Method, is_kinked: Array) -> Array:
    import optax  # not at the top: it is slow to import, and least squares does without

    total, mass = loss.total, loss.w.sum()
    eps, layout, is_ours = float(jnp.finfo(start.dtype).eps), method.layout, method.optimizer is None
    optimizer = optax.with_extra_args_support(optax.lbfgs() if is_ours else method.optimizer)
    to_scores = matmul(frame.inverse, frame.scores) / frame.gain if is_ours else frame.scores * mass

    def flat(point: Any) -> Array:
        return point if is_ours else ravel(layout.structure.leaves_of(point), start.dtype)

    def params_at(point: Any) -> Array:
        return start + matmul(frame.basis, point) if is_ours else flat(point)

    def objective(point: Any) -> Array:
        return total(params_at(point)) * (frame.gain if is_ours else 1 / mass)

    def advance(state: Any) -> Any:
        number, point, memory, best, least, _ = state
        value, slope = jax.value_and_grad(objective)(point)
        change, memory = optimizer.update(slope, memory, point, value=value, grad=slope, value_fn=objective)
        is_better = value < least  # a line search that fails may leave the point worse
        best = jax.tree.map(lambda new, old: jnp.where(is_better, new, old), point, best)
        is_done = ~(jnp.linalg.norm(matmul(flat(slope), to_scores)) > eps**0.2) | (is_ours & ~is_better)
        moved, least = optax.apply_updates(point, change), jnp.fmin(value, least)
        return number + 1, moved, memory, best, least, is_done | (number >= method.max_steps)

    point = jnp.zeros_like(start) if is_ours else layout.structure.build(layout.split(start))
    with jax.numpy_dtype_promotion("standard"):  # optax counts on it
        state = np.int32(0), point, optimizer.init(point), point, jnp.array(np.inf, start.dtype), is_kinked
        return params_at(lax.while_loop(lambda state: ~state[-1], advance, state)[3])


def _flaw(
    total: Callable[[Array], Array], params: Array, start: Array, frame: Frame, weakest: Array
) -> Array:
    """A vanishing gradient is no proof of a minimum, so look whether the loss rises further out.

    The directions to try are the least curved one, both ways, and that in which the descent went.
    """
    went = matmul(frame.inverse, params - start)
    distance = jnp.maximum(jnp.linalg.norm(went), _PROBE)
    steps = distance * jnp.stack([weakest, -weakest, went / jnp.linalg.norm(went)])
    rises = frame.gain * (jax.vmap(total)(params + matmul(steps, frame.basis.T)) - total(params))
    is_flat = jnp.abs(rises) <= jnp.finfo(params.dtype).eps ** 0.4 * distance
    is_flat &= jnp.array([True, True, jnp.linalg.norm(went) > 1])
    return status_of(
        (is_flat[0] & is_flat[1] & ~is_flat[2], Status.SINGULAR), (is_flat.any(), Status.DIVERGED)
    )
