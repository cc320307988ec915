"""Newton's method, with a line search on slopes.

An optimiser that compares values sees a minimum to only half the digits, and stalls where the loss is
nearly kinked. Slopes show both.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import Array, matmul
from jboot._solvers import lapack
from jboot._solvers.loss import Frame, hessian

_NEAR = 1e-3
"""The largest gradient, in its own standard errors, that counts as converged."""
_LONGEST_STEP = 30
_MOST_STEPS, _MOST_HALVINGS = 50, 50


class _State(NamedTuple):
    params: Array
    slope: Array
    value: Array
    weakest: Array
    n_steps: Array
    is_exact: Array
    is_saddle: Array
    is_done: Array


def newton(
    total: Callable[[Array], Array], start: Array, frame: Frame, max_steps: int
) -> tuple[Array, Array, Array]:
    """The parameters, whether they are near a minimum, and the least curved direction in the frame."""
    eps = float(jnp.finfo(start.dtype).eps)
    near = max(_NEAR, 30 * eps**0.5)

    def size(slope: Array) -> Array:
        return jnp.linalg.norm(matmul(slope, frame.scores))

    def advance(state: _State) -> _State:
        curvatures, vectors = lapack.eigenpairs(frame.gain * hessian(total, state.params, frame.basis))
        pulls = frame.gain * matmul(matmul(state.slope, frame.basis), vectors)
        # A direction with no curvature gets a long step if it slopes, and none if that is just rounding.
        lengths = -pulls / jnp.maximum(jnp.abs(curvatures), jnp.abs(pulls) / _LONGEST_STEP + eps**0.4)
        step = matmul(frame.basis, matmul(vectors, lengths))
        params, value, slope = _line_search(total, state, step)
        is_taken = value <= state.value + eps**0.75 * (jnp.abs(state.value) + 1 / frame.gain)
        is_exact = (jnp.abs(step) <= 1000 * eps * jnp.abs(state.params).max()).all()
        is_done = (
            ~is_taken | is_exact | (size(slope) <= eps**0.7) | (state.n_steps >= min(max_steps, _MOST_STEPS))
        )
        is_done |= (size(slope) <= near) & (size(slope) > 0.9 * size(state.slope))
        is_saddle = curvatures[0] < -(eps**0.3) * jnp.maximum(curvatures[-1], 1)
        kept = jax.tree.map(lambda a, b: jnp.where(is_taken, a, b), (params, slope, value), state[:3])
        return _State(
            kept[0], kept[1], kept[2], vectors[:, 0], state.n_steps + 1, is_exact, is_saddle, is_done
        )

    value, slope = jax.value_and_grad(total)(start)
    found = lax.while_loop(
        lambda s: ~s.is_done,
        advance,
        _State(start, slope, value, start, np.int32(1), np.False_, np.False_, np.False_),
    )
    return found.params, ((size(found.slope) <= near) | found.is_exact) & ~found.is_saddle, found.weakest


def _line_search(total: Callable[[Array], Array], state: _State, step: Array) -> tuple[Array, Array, Array]:
    """The whole step if the loss still falls there, and else a bisection to where it stops falling."""
    steepness = -matmul(state.slope, step)

    def halve(search: tuple[Array, ...]) -> tuple[Array, ...]:
        count, low, high, *_ = search
        share = jnp.where(count == 0, high, (low + high) / 2)
        params = state.params + share * step
        value, slope = jax.value_and_grad(total)(params)
        along = matmul(slope, step)
        is_done = (
            (jnp.abs(along) <= steepness / 10) | ((count == 0) & (along < 0)) | (count >= _MOST_HALVINGS)
        )
        low, high = jnp.where(along < 0, share, low), jnp.where(along < 0, high, share)
        return count + 1, low, high, params, value, slope, is_done

    zero = jnp.zeros_like(state.value)
    first = np.int32(0), zero, zero + 1, state.params, state.value, state.slope, np.False_
    *_, params, value, slope, _ = lax.while_loop(lambda search: ~search[-1], halve, first)
    return params, value, slope
