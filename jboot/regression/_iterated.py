"""Least squares of a transformed response, with weights that follow the fitted values."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jboot._arrays.portable import STATIC, Array, compiled, is_traced, matmul, record
from jboot._arrays.tracing import Traced, trace
from jboot._solvers.algebra import whitening
from jboot._status import Status, status_of
from jboot.regression._linear_model import solve_linear
from jboot.regression._model import Model, Solution


@record
class Link:
    """A transform and its inverse, each traced on one number."""

    forward: Traced
    inverse: Traced

    @classmethod
    def of(cls, transform: Any, y: Array) -> "Link":
        """The link, checked on the observed response."""
        number = jax.ShapeDtypeStruct((), y.dtype)
        try:
            link = cls(*(trace(lambda x, f=f: [jnp.asarray(f(x), y.dtype)], number) for f in transform))
        except jax.errors.JAXTypeError as error:
            raise TypeError("transform cannot be traced by JAX; write it with jax.numpy") from error
        if not is_traced(link, y) and not (is_inside := _is_inside(link, y)).all():
            raise ValueError(
                f"y holds {y[~is_inside][0]:g}, where the transform is undefined or its inverse does not "
                "undo it; drop such rows, or use jb.regression.nonlinear"
            )
        return link

    def apply(self, y: Array) -> Array:
        return jax.vmap(self.forward)(y)[0]

    def undo(self, z: Array) -> Array:
        return jax.vmap(self.inverse)(z)[0]

    def slope(self, y: Array) -> Array:
        return jax.jvp(self.apply, (y,), (jnp.ones_like(y),))[1]

    def is_inside(self, y: Array) -> Array:
        z = self.apply(y)
        return jnp.isfinite(z) & (jnp.abs(self.undo(z) - y) <= 1e-3 * jnp.abs(y) + 1e-6 * jnp.abs(y).max())


_is_inside = compiled(Link.is_inside)


@dataclasses.dataclass(frozen=True)
class Rule:
    start: str
    n_steps: int
    keep: str
    outside: str


@record
class IteratedModel(Model):
    link: Link
    columns: Array
    y: Array
    w: Array
    basis: Array
    fitted: Array
    """What a resample adds its errors to."""
    rule: Rule = dataclasses.field(metadata=STATIC)

    def reweighted(self, counts: Array) -> Solution:
        return self.fit(self.y, self.w * counts)[0]

    def perturbed(self, errors: Array) -> Solution:
        y, w = self.fitted + errors, self.w
        is_inside = self.link.is_inside(y)
        if self.rule.outside == "drop":
            y, w = jnp.where(is_inside, y, self.y), jnp.where(is_inside, w, 0)
        else:
            y = jnp.where(is_inside, y, jnp.abs(y) if self.rule.outside == "reflect" else np.nan)
        return self.fit(y, w)[0]

    def fit(self, y: Array, w: Array) -> tuple[Solution, Array, Array]:
        """The best step, and the parameters and sum of squares of each."""
        z = self.link.apply(y)

        def step(weights: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            found = solve_linear(self.columns, z, weights)[0]
            fitted = self.link.undo(matmul(found.params, self.columns))
            rss = jnp.where(w == 0, 0, w * (y - fitted) ** 2).sum()
            return fitted, (
                found.params,
                jnp.where(jnp.isfinite(rss) & (found.status == 0), rss, np.inf),
                found.status,
            )

        def advance(weights: Array, number: Array) -> tuple[Array, Any]:
            fitted, found = step(weights)
            around = jnp.where((number == 0) & (self.rule.start == "observed"), y, fitted)
            slope = self.link.slope(around)
            slope = jnp.where(
                jnp.isfinite(slope) & (slope != 0), slope, self.link.slope(y)
            )  # it left the domain
            return w / slope**2, found

        steps, sums, statuses = lax.scan(advance, w, jnp.arange(self.rule.n_steps + 1))[1]
        best = sums.argmin() if self.rule.keep == "best" else -1
        is_singular = (statuses[0] == np.int8(Status.SINGULAR)) & jnp.isfinite(z).all()
        status = status_of((is_singular, Status.SINGULAR), (jnp.isinf(sums[best]), Status.NOT_FINITE))
        fitted, jacobian = self._linearise(steps[best])
        return (
            Solution.of_least_squares(steps[best], status, y - fitted, jacobian, w, self.basis),
            steps,
            sums,
        )

    def _linearise(self, params: Array) -> tuple[Array, Array]:
        line = matmul(params, self.columns)
        fitted, slope = jax.jvp(self.link.undo, (line,), (jnp.ones_like(line),))
        return fitted, self.columns * slope


@compiled
def solve_iterated(link: Link, columns: Array, y: Array, w: Array, *, rule: Rule) -> Any:
    """The model, its fit, and the parameters and sum of squares of each step."""
    model = IteratedModel(link, columns, y, w, jnp.eye(len(columns), dtype=y.dtype), y, rule)
    found, steps, sums = model.fit(y, w)
    basis, _ = whitening(found.jacobian, w)
    first = Solution.of_least_squares(found.params, found.status, found.residuals, found.jacobian, w, basis)
    return dataclasses.replace(model, basis=basis, fitted=y - first.residuals), first, steps, sums
