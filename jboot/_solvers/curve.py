"""A nonlinear least-squares problem, and derivatives of its model that can be trusted."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jboot._arrays.portable import STATIC, Array, matmul, record, take


@record
class Curve:
    """Minimise sum(w * (y - model(params, *x))**2) over flat `params` within `bounds`."""

    model: Callable[..., list[Array]]
    x: tuple[Array, ...]
    y: Array
    w: Array
    bounds: tuple[Array, Array] | None = None
    guarded: bool = dataclasses.field(default=True, metadata=STATIC)
    """Whether to mend derivatives that autodiff gets as NaN. In a batch that triples the work."""
    is_fixed: Array | None = None
    """Which parameters have equal bounds, or `None` if it is known that none has."""
    has_kinks: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether the model's derivatives by the parameters may jump."""

    def predict(self, params: Array) -> Array:
        return self.model(params, *self.x)[0]

    def clip(self, params: Array) -> Array:
        return params if self.bounds is None else jnp.clip(params, *self.bounds)

    def rounding(self) -> Array:
        """A bound on the length of the rounding errors in the weighted residuals."""
        eps = float(jnp.finfo(self.y.dtype).eps)
        return 8 * eps * jnp.sqrt(jnp.where(self.w == 0, 0, self.w * self.y**2).sum())

    def linearise(self, params: Array) -> tuple[Array, Array]:
        """The residuals and the `(params, rows)` Jacobian of the model, zero on rows without weight."""
        fitted, jacobian = self.by_autodiff(params)
        residuals, jacobian = (jnp.where(self.w == 0, 0, array) for array in (self.y - fitted, jacobian))
        if not self.guarded:
            return residuals, jacobian
        is_sound = jnp.isfinite(jacobian)
        return residuals, lax.cond(
            is_sound.all(),
            lambda: jacobian,
            lambda: jnp.where(is_sound, jacobian, self._by_differences(params)),
        )

    def by_autodiff(self, params: Array) -> tuple[Array, Array]:
        """The model's values and its Jacobian, in which a fixed parameter has zeros."""
        fitted, jacobian = values_and_jacobian(self.predict, params)
        if self.is_fixed is not None:
            jacobian = jnp.where(self.is_fixed[:, None], 0, jacobian)
        return fitted, jacobian

    def _by_differences(self, params: Array) -> Array:
        """For harmless points such as (x / c)**h at x = 0, where autodiff multiplies zero by infinity."""

        def slope(step: Array) -> Array:
            above, below = self.clip(params + step), self.clip(params - step)
            return (self.predict(above) - self.predict(below)) / (above - below).sum()

        steps = jnp.finfo(params.dtype).eps ** (1 / 3) * jnp.where(params == 0, 1, jnp.abs(params))
        return jax.vmap(slope)(jnp.diag(steps))

    def residuals_near(self, point: Array) -> Callable[[Array], Array]:
        """The residuals as a function of the parameters, whose derivatives at `point` are all finite.

        A row on which autodiff fails follows its tangent there. The model meanwhile sees another row
        in its place, because a backward pass would spread a NaN even from a value that is not used.
        """
        if not self.guarded:
            return lambda params: self.y - self.predict(params)
        known, point = lax.stop_gradient((self, point))
        fitted, jacobian = known.by_autodiff(point)
        is_sound = jnp.isfinite(fitted) & jnp.isfinite(jacobian).all(0)
        x = [
            take(column, jnp.where(is_sound, jnp.arange(len(fitted)), is_sound.argmax())) for column in self.x
        ]
        tangent = jnp.nan_to_num(known.linearise(point)[1])
        counts = (known.w != 0) | jnp.isfinite(known.y - fitted)

        def residuals(params: Array) -> Array:
            values = jnp.where(is_sound, self.model(params, *x)[0], fitted + matmul(params - point, tangent))
            return jnp.where(counts, self.y - values, 0)

        return residuals


def values_and_jacobian(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """A function's values, and its derivatives with a first axis for the entries of `point`."""
    directions = jnp.eye(len(point), dtype=point.dtype)
    return jax.vmap(lambda d: jax.jvp(function, (point,), (d,)), out_axes=(None, 0))(directions)
