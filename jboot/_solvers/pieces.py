"""The smooth pieces of a model that meet at a minimum, and how a minimum on their kinks moves."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jboot._arrays.portable import Array, matmul
from jboot._solvers import lapack
from jboot._solvers.curve import Curve, values_and_jacobian


class Pieces(NamedTuple):
    offsets: Array
    """`(pieces, params)`: a tiny step from the minimum into each piece. Several may lead to the same."""
    weights: Array
    """Those of the average in which the pieces' gradients cancel."""
    upward: Array
    """A tiny increase of all parameters, to where the Jacobian is taken. Away from a kink it is zero."""


def smooth_cost(curve: Curve, point: Array, pieces: Pieces, basis: Array) -> Callable[[Array], Array]:
    """A smooth function whose minimum moves with the data as does `point`, a minimum on these pieces.

    It is the Lagrangian, which is their average cost, plus a stiff penalty for leaving their kinks.
    `basis` spans the directions in which the point may move, and should make the Jacobian orthonormal.
    """
    known, point, pieces, basis = lax.stop_gradient((curve, point, pieces, basis))
    eps = float(jnp.finfo(point.dtype).eps)
    is_active = (pieces.weights > 0).astype(point.dtype)
    shares = is_active / is_active.sum()

    def residuals(curve: Curve, params: Array) -> Array:
        """`(pieces, rows)`: those of each piece, continued from within it to `params`."""

        def of_piece(offset: Array) -> Array:
            within, change = jax.jvp(curve.residuals_near(point + offset), (params + offset,), (offset,))
            return within - change

        return jax.vmap(of_piece)(pieces.offsets)

    def spread(curve: Curve, params: Array) -> Array:
        each = residuals(curve, params)
        return each - matmul(shares, each)

    # The pieces part only across a kink, so the directions in which they do are the kinks' normals.
    _, jumps = values_and_jacobian(lambda step: spread(known, point + matmul(basis, step)), 0 * point)
    weighted = (jumps * shares[:, None] * known.w).reshape(len(point), -1)
    sizes, normals = lapack.eigenpairs(matmul(weighted, jumps.reshape(len(point), -1).T))
    to_distances = matmul(jnp.where(sizes > eps**0.6, normals / sizes, 0).T, weighted)
    at_minimum = spread(known, point)

    def cost(params: Array) -> Array:
        each = residuals(curve, params)
        distances = matmul(to_distances, (each - matmul(shares, each) - at_minimum).ravel())
        return matmul(pieces.weights, (curve.w * each**2).sum(1)) + (distances**2).sum() / eps**0.5

    return cost
