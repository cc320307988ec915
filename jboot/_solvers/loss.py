"""A weighted sum of losses, and coordinates in which it is well conditioned."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jboot._arrays.portable import Array, matmul, record
from jboot._solvers import lapack
from jboot._solvers.algebra import whitening
from jboot._solvers.curve import values_and_jacobian


@record
class Loss:
    function: Callable[..., list[Array]]
    """From flat parameters and the arrays to the loss of each row."""
    arrays: tuple[Array, ...]
    w: Array

    def rows(self, params: Array) -> Array:
        return self.function(params, *self.arrays)[0]

    def typical(self, params: Array) -> Array:
        """The upper quartile of the rows' losses, which an outlier does not move."""
        sizes = jnp.where(self.w == 0, 0, jnp.abs(self.rows(params)))
        return jnp.nan_to_num(jnp.nanquantile(jnp.where(sizes == 0, jnp.nan, sizes), 0.75, method="lower"))

    def total(self, params: Array, softness: Array = 0) -> Array:
        """`softness` rounds off a kink where a row's loss is zero, as that of an absolute deviation."""
        rows = self.rows(params)
        rounded = jnp.sqrt(jnp.where(softness > 0, rows**2 + softness**2, 1))
        return jnp.where(self.w == 0, 0, self.w * jnp.where(softness > 0, rounded, rows)).sum()


class Frame(NamedTuple):
    """Coordinates in which a unit is about a standard error, and `gain` times the Hessian about 1."""

    basis: Array
    inverse: Array
    scores: Array
    """The basis in which the gradient's sampling variance is 1."""
    gain: Array
    typical_loss: Array
    rounding: Array
    """About the error in one row's loss."""

    @classmethod
    def at(cls, loss: Loss, params: Array) -> "Frame":
        slopes = jnp.where(loss.w == 0, 0, values_and_jacobian(loss.rows, params)[1])
        lengths = jnp.sqrt(matmul(slopes**2, loss.w))
        ridge = jnp.diag(jnp.where(lengths > 0, lengths * jnp.finfo(params.dtype).eps ** 0.4, 1))
        scores, _ = whitening(jnp.concatenate([slopes, ridge], 1), jnp.append(loss.w, jnp.ones_like(params)))
        values, vectors = lapack.eigenpairs(hessian(loss.total, params, scores))
        typical = loss.typical(params)
        rounding = jnp.finfo(params.dtype).eps * matmul(jnp.abs(params), lengths) / jnp.sqrt(loss.w.sum())
        scale = jnp.maximum(typical, 1e4 * rounding)
        is_curved = values[0] > 1e-6 * values[-1]
        gain = jnp.where(values.mean() > 0, values.mean(), 1 / jnp.where(scale > 0, scale, 1))
        basis = jnp.where(is_curved, matmul(scores, vectors) / jnp.sqrt(values * gain), scores / gain)
        return cls(basis, lapack.inverse(basis), scores, gain, typical, rounding)


def hessian(total: Callable[[Array], Array], params: Array, basis: Array) -> Array:
    return jax.hessian(lambda step: total(params + matmul(basis, step)))(jnp.zeros_like(params))
