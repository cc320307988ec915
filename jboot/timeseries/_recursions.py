"""The ARMA recursion, forwards from errors to a series, and backwards.

Flat parameters are the intercept if there is one, and then the coefficients of the lags and of the errors.
"""

import dataclasses

import jax.numpy as jnp
from jax import lax

from jboot._arrays.portable import Array, namespace


@dataclasses.dataclass(frozen=True)
class Orders:
    p: int
    q: int
    has_intercept: bool

    @property
    def size(self) -> int:
        return self.has_intercept + self.p + self.q

    def design(self, z: Array) -> Array:
        """`(intercept and lags, rows)`, for the rows from p on."""
        xp, n = namespace(z), len(z) - self.p
        rows = [xp.ones_like(z[:n])] * self.has_intercept + [
            z[self.p - k :][:n] for k in range(1, self.p + 1)
        ]
        return xp.stack(rows) if rows else xp.zeros((0, n), z.dtype)

    def residuals(self, params: Array, z: Array) -> Array:
        """Those before row p are taken to be zero."""
        n_linear = self.size - self.q
        unexplained = z[self.p :] - (params[:n_linear, None] * self.design(z)).sum(0)
        if not self.q:
            return unexplained

        def step(errors: Array, value: Array) -> tuple[Array, Array]:
            error = value - (params[n_linear:] * errors).sum()
            return _pushed(errors, error), error

        return lax.scan(step, jnp.zeros(self.q, z.dtype), unexplained)[1]

    def continued(self, params: Array, past: Array, past_errors: Array, errors: Array) -> Array:
        """The values that follow the last p values and q errors, given new errors."""
        intercept, ar, ma = jnp.split(params, [int(self.has_intercept), self.size - self.q])
        every = jnp.concatenate([past_errors, errors])
        shocks = (
            errors
            + intercept.sum()
            + sum(ma[k] * every[self.q - 1 - k :][: len(errors)] for k in range(self.q))
        )
        if not self.p:
            return shocks

        def step(values: Array, shock: Array) -> tuple[Array, Array]:
            value = shock + (ar * values).sum()
            return _pushed(values, value), value

        return lax.scan(step, past[::-1], shocks)[1]


def _pushed(latest_first: Array, new: Array) -> Array:
    return jnp.concatenate([new[None], latest_first[:-1]])
