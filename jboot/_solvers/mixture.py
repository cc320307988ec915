"""The small quadratic program of a bundle method, by an active set (after Wolfe 1976)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import Array, matmul
from jboot._solvers.algebra import least_pivot, solve_positive


class _State(NamedTuple):
    weights: Array
    is_settled: Array
    """Whether the weights are the best of those with the same zeros."""
    n_steps: Array
    is_done: Array


def best_mixture(vectors: Array, prices: Array, start: Array, n_shares: int) -> Array:
    """The weights >= 0 that minimize `|weights @ vectors|**2 + weights @ prices`.

    The first `n_shares` of them sum to 1, as those of `start` must. No vector should be far longer than 1.
    """
    eps, places = float(jnp.finfo(vectors.dtype).eps), np.arange(len(vectors))
    is_share = places < n_shares

    def advance(state: _State) -> _State:
        weights = state.weights
        # The largest share makes up for the changes of the others, which leaves no constraint but the signs.
        largest = weights[:n_shares].argmax()
        edges = vectors - jnp.where(is_share[:, None], vectors[largest], 0)
        slopes = matmul(edges, matmul(weights, vectors))
        slopes += (prices - jnp.where(is_share, prices[largest], 0)) / 2
        products = matmul(edges, edges.T)
        squares = jnp.diagonal(products) + eps**2
        steepness = -slopes / jnp.sqrt(squares)
        can_enter = (weights == 0) & (steepness > 8 * eps)
        enters = can_enter & state.is_settled & (places == jnp.where(can_enter, steepness, 0).argmax())
        is_moved = ((weights > 0) & (places != largest)) | enters

        # With the ridge, dependent vectors give a long step, which ends where one of their weights is zero.
        ridge = jnp.where(is_moved, least_pivot(vectors.dtype) * squares, 1)
        matrix = jnp.where(is_moved[:, None] & is_moved, products, 0) + jnp.diag(ridge)
        change = solve_positive(matrix, jnp.where(is_moved, -slopes, 0)[:, None])[0][:, 0]
        change = jnp.where(places == largest, -change[:n_shares].sum(), change)
        room = jnp.where(change < 0, -weights / change, np.inf)
        length = jnp.minimum(room.min(), 1)
        weights = jnp.where(room <= length, 0, jnp.maximum(weights + length * change, 0))
        is_done = (state.is_settled & ~can_enter.any()) | (state.n_steps >= 3 * len(vectors))
        return _State(weights, length == 1, state.n_steps + 1, is_done)

    first = _State(start, np.False_, np.int32(1), np.False_)
    return lax.while_loop(lambda state: ~state.is_done, advance, first).weights
