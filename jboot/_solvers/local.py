"""What the least-squares solvers share: the model made linear at a point, and when to stop."""

import dataclasses
from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array, matmul
from jboot._solvers import lapack
from jboot._solvers.algebra import gram, least_pivot, solve_positive, triangle
from jboot._solvers.curve import Curve
from jboot._solvers.pieces import Pieces

MOST_BLIND_STEPS = 12
"""Steps too small for the cost to confirm."""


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
    pieces: Pieces | None = None
    """Only for a model that may have kinks."""


class Tolerances(NamedTuple):
    """Amounts of the cost."""

    noise: Array
    """Rounding can hide a change of this size."""
    target: Array
    """A descent stops when no step would gain more."""
    near: Array
    """A descent that cannot go on has converged if no step would gain more."""

    @classmethod
    def at(cls, cost: Array, rounding: Array, effort: Effort) -> "Tolerances":
        """`rounding` is that of `Curve.rounding`."""
        eps = float(jnp.finfo(cost.dtype).eps)
        noise = rounding * jnp.sqrt(cost) + 8 * eps * cost
        return cls(noise, effort.offset**2 * cost + rounding**2 / 4, 10 * noise + eps**0.6 * cost)


class Local(NamedTuple):
    """The model made linear at a point."""

    params: Array
    products: Array
    """The Gram matrix of the Jacobian's columns and the residuals."""
    factor: Array | None
    """Its triangular factor, for steps by QR."""

    @classmethod
    def at(cls, curve: Curve, params: Array, by_qr: bool) -> "Local":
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

    @property
    def jacobian_factor(self) -> Array:
        """The Jacobian's columns of `factor`, which must have been made."""
        return cast(Array, self.factor)[:, :-1]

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
