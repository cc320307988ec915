"""Gradients of a minimum by the implicit function theorem, in place of gradients of the steps to it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jboot._arrays.portable import Array, matmul
from jboot._solvers.algebra import invert_positive


def at_minimum(objective: Callable[[Array], Array], point: Array, basis: Array) -> Array:
    """`point`, a minimum of `objective`, with its derivatives by whatever `objective` closes over.

    It moves only along the columns of `basis`, which should make the Hessian well conditioned.
    Columns of zeros hold a parameter still.
    """
    point, basis = lax.stop_gradient((point, basis))
    is_held = ~basis.any(0)

    def slope(step: Array) -> Array:
        return jax.grad(lambda s: objective(point + matmul(basis, s)))(step) + jnp.where(is_held, step, 0)

    def solve_linear(hessian_times: Callable[[Array], Array], right: Array) -> Array:
        hessian = jax.vmap(hessian_times, 1, 1)(jnp.eye(len(right), dtype=right.dtype))
        return matmul(invert_positive(hessian), right)

    no_step = 0 * point  # under vmap it must be batched, as its derivative is
    return point + matmul(basis, lax.custom_root(slope, no_step, lambda _, step: step, solve_linear))
