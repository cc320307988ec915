"""Linear algebra on one small matrix, written to be fast under `vmap`."""

import jax.numpy as jnp
import numpy as np
import scipy.linalg

from jboot._arrays.portable import Array, constant, matmul, namespace
from jboot._solvers import lapack

_MOST_FUSED = 8


def solve_positive(matrix: Array, right: Array) -> tuple[Array, Array]:
    """`inv(matrix) @ right` for a positive definite matrix, and the pivots, which show if it is not."""
    xp, size = namespace(matrix, right), len(matrix)
    if size > lapack.MOST_SMALL:
        return _by_cholesky(matrix, right)
    # A call of LAPACK for each matrix of a batch would cost more than all of this elimination.
    rows, pivots = xp.concatenate([matrix, right], axis=1), []
    for k in range(size):
        pivots.append(rows[k, 0])
        scaled = rows[k, 1:] / rows[k, 0]
        rows = xp.where(np.arange(size)[:, None] == k, scaled, rows[:, 1:] - rows[:, :1] * scaled)
    return rows, xp.stack(pivots)


def _by_cholesky(matrix: Array, right: Array) -> tuple[Array, Array]:
    if namespace(matrix, right) is jnp:
        return lapack.solve_by_cholesky(matrix, right)
    try:
        return np.linalg.solve(matrix, right), np.diagonal(np.linalg.cholesky(matrix)) ** 2
    except np.linalg.LinAlgError:
        return right * np.nan, np.zeros_like(matrix[0])


def invert_positive(matrix: Array) -> Array:
    return solve_positive(matrix, np.eye(len(matrix), dtype=matrix.dtype))[0]


def least_pivot(dtype: np.dtype) -> float:
    """A relative pivot below this cannot be told from the rounding in a sum of products."""
    return float(np.finfo(dtype).eps) ** 0.75


def gram(columns: Array, w: Array) -> Array:
    """The weighted products of each pair of `(columns, rows)`."""
    if namespace(columns, w) is jnp and len(columns) <= _MOST_FUSED:  # a batch of tiny products is slow
        return (columns[:, None] * (columns * w)).sum(-1)
    return matmul(columns * w, columns.T)


def triangle(columns: Array, w: Array) -> Array:
    """The square R of a QR decomposition of weighted `(columns, rows)`. It has no gradient."""
    xp = namespace(columns, w)
    weighted = constant(columns) * xp.sqrt(constant(w))
    if xp is jnp:
        return lapack.qr_factor(weighted)
    return np.linalg.qr(np.pad(weighted, ((0, 0), (0, max(0, len(columns) - len(w))))).T, mode="r")


def whitening(columns: Array, w: Array) -> tuple[Array, Array]:
    """A basis T that makes `T.T @ columns` orthonormal, and the length that each adds to the ones before.

    Normal equations in that basis are as accurate as QR. As T is only a choice of basis, it needs no
    gradient, and so none has to pass through the square root of a weight that may be zero.
    """
    xp, factor = namespace(columns, w), triangle(columns, w)
    lengths, identity = xp.abs(xp.diagonal(factor)), np.eye(len(factor), dtype=factor.dtype)
    factor = xp.where(lengths == 0, factor + identity, factor)
    if xp is jnp:
        return lapack.solve_upper(factor, identity), lengths
    return scipy.linalg.solve_triangular(factor, identity, check_finite=False), lengths
