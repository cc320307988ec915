"""An ARMA model by conditional least squares, as a model that the refits of `regression` can run."""

import dataclasses

import jax.numpy as jnp
from jax.tree_util import Partial

from jboot._arrays.portable import STATIC, Array, compiled, constant, matmul, record
from jboot._solvers import levenberg
from jboot._solvers.algebra import gram, invert_positive, least_pivot, solve_positive
from jboot._solvers.curve import Curve
from jboot._status import Status, status_of
from jboot.regression._model import Model, Solution
from jboot.regression._nonlinear import solution_of
from jboot.timeseries._recursions import Orders

_MOST_STEPS = 200
_EFFORT = levenberg.Effort(False, 1e-7, _MOST_STEPS)


@record
class SeriesModel(Model):
    """It is fitted to the series less its mean, which keeps a large offset out of the normal equations."""

    z: Array
    centre: Array
    inner: Array
    """The parameters for `z`."""
    w: Array
    basis: Array
    orders: Orders = dataclasses.field(metadata=STATIC)
    is_recursive: bool = dataclasses.field(default=True, metadata=STATIC)
    from_zeros: bool = dataclasses.field(default=False, metadata=STATIC)
    traced: bool = dataclasses.field(default=True, metadata=STATIC)

    def reweighted(self, counts: Array) -> Solution:
        return self.refit(self.z, self.z[self.orders.p :], self.w * counts)

    def perturbed(self, errors: Array) -> Solution:
        orders, start = self.orders, self.z[: self.orders.p] * int(not self.from_zeros)
        if not self.is_recursive:
            return self.refit(self.z, matmul(self.inner, orders.design(self.z)) + errors, self.w)
        values = orders.continued(self.inner, start, jnp.zeros(orders.q, errors.dtype), errors)
        return self.refit(jnp.concatenate([start, values]), values, self.w)

    def prepared(self, *, for_pairs: bool, traced: bool) -> "SeriesModel":
        return dataclasses.replace(self, traced=traced)

    def refit(self, z: Array, y: Array, w: Array) -> Solution:
        """Of `y` on the past of `z`."""
        if not self.orders.q:
            return self.outward(_regression(self.orders.design(z), y, w))
        return self.outward(self.descend(z, w, _EFFORT))

    def descend(self, z: Array, w: Array, effort: levenberg.Effort) -> Solution:
        curve = Curve(Partial(_Predictions(self.orders)), (z,), z[self.orders.p :], w, guarded=False)
        found = levenberg.descend(curve, self.inner, effort, 1e-3)
        return solution_of(curve, found, jnp.eye(self.orders.size, dtype=z.dtype), self.traced)

    def outward(self, solution: Solution) -> Solution:
        """With the parameters of the series as it was given."""
        return solution._replace(params=matmul(self.basis, solution.params).at[0].add(self.centre))

    def inward(self, params: Array) -> Array:
        first = int(self.orders.has_intercept)
        return params.at[0].add(-self.centre * (1 - params[first : first + self.orders.p].sum()))


@dataclasses.dataclass(frozen=True)
class _Predictions:
    orders: Orders

    def __call__(self, params: Array, z: Array) -> list[Array]:
        return [z[self.orders.p :] - self.orders.residuals(params, z)]


def _regression(design: Array, y: Array, w: Array) -> Solution:
    size, system = len(design), gram(jnp.concatenate([design, y[None]]), w)
    matrix = system[:size, :size]
    params, pivots = solve_positive(matrix, system[:size, size:])
    is_determined = (pivots > least_pivot(y.dtype) * matrix.diagonal()).all()
    status = status_of((~jnp.isfinite(system).all(), Status.NOT_FINITE), (~is_determined, Status.SINGULAR))
    return Solution(params[:, 0], status, y - (params * design).sum(0), design, invert_positive(matrix))


@compiled
def solve_series(x: Array, *, orders: Orders, traced: bool) -> tuple[SeriesModel, Solution]:
    centre = constant(x.mean()) * int(orders.has_intercept)
    z, w, basis = x - centre, jnp.ones(len(x) - orders.p, x.dtype), jnp.eye(orders.size, dtype=x.dtype)
    if orders.has_intercept:
        basis = basis.at[0, 1 : 1 + orders.p].set(-centre)
    inner = jnp.zeros(orders.size, x.dtype)
    model = SeriesModel(z, centre, inner, w, basis, orders, traced=traced)
    if orders.size > orders.q:  # the moving average, if there is one, starts from zero
        found = _regression(orders.design(z), z[orders.p :], w)
        model = dataclasses.replace(model, inner=inner.at[: orders.size - orders.q].set(found.params))
    if orders.q:
        found = model.descend(z, w, dataclasses.replace(_EFFORT, offset=1e-10))
    return dataclasses.replace(model, inner=found.params), model.outward(found)
