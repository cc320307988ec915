"""Linear least squares, in an orthonormal basis that is found once."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jboot._arrays.portable import (
    STATIC,
    Array,
    constant,
    is_traced,
    matmul,
    namespace,
    portable,
    record,
    take,
)
from jboot._solvers.algebra import gram, invert_positive, least_pivot, solve_positive, whitening
from jboot._status import Status, status_of
from jboot.regression._model import Model, Solution

_MOST_PRODUCT_CELLS = 2**23


@record
class LinearModel(Model):
    w: Array
    basis: Array
    first: Solution
    products: Array | None = None
    """`(features, rows)`: each row's part in the normal equations, so that a refit is one product."""
    is_one_product: bool = dataclasses.field(default=False, metadata=STATIC)

    is_linear = True

    def reweighted(self, counts: Array) -> Solution:
        first, size = self.first, len(self.basis)
        if self.products is None:
            system = gram(_with_residuals(first), self.w * counts)[:size]
        else:
            system = take(matmul(counts, self.products.T), _places(size))
        step, pivots = solve_positive(system[:, :size], system[:, size:])
        is_determined = (pivots > least_pivot(pivots.dtype) * system.diagonal().max()).all()
        status = status_of((~is_determined, Status.SINGULAR))
        return self._moved(first.residuals, step[:, 0], status)._replace(
            inverse=invert_positive(system[:, :size])
        )

    def perturbed(self, errors: Array) -> Solution:
        step = matmul(self.first.inverse, matmul(self.first.jacobian, self.w * errors))
        return self._moved(errors, step, self.first.status)

    def prepared(self, *, for_pairs: bool, traced: bool) -> "LinearModel":
        if not for_pairs:
            return dataclasses.replace(self, is_one_product=True)
        if len(self.w) * len(self.basis) ** 2 > 2 * _MOST_PRODUCT_CELLS:
            return self
        return dataclasses.replace(self, products=_products(self.first, self.w), is_one_product=True)

    @property
    def cells(self) -> int:
        return max(len(self.w), len(self.basis) ** 2) if self.is_one_product else super().cells

    def _moved(self, residuals: Array, step: Array, status: Array) -> Solution:
        params = self.first.params + matmul(self.basis, step)
        return self.first._replace(
            params=params, status=status, residuals=residuals - matmul(step, self.first.jacobian)
        )


def _with_residuals(first: Solution) -> Array:
    return namespace(first.jacobian, first.residuals).concatenate([first.jacobian, first.residuals[None]])


def _places(size: int) -> np.ndarray:
    """Where each cell of the normal equations stands among the products."""
    places = np.zeros((size, size + 1), np.int32)
    left, right = np.triu_indices(size, m=size + 1)
    places[left, right] = np.arange(len(left))
    places[:, :size] = np.maximum(places[:, :size], places[:, :size].T)
    return places


@portable
def _products(first: Solution, w: Array) -> Array:
    columns, (left, right) = (
        _with_residuals(first),
        np.triu_indices(len(first.params), m=len(first.params) + 1),
    )
    return take(columns * w, left) * take(columns, right)


@portable
def solve_linear(columns: Array, y: Array, w: Array) -> tuple[Solution, Array, Array]:
    """The fit, its basis, and which columns depend on the ones before them.

    If a column is constant, the others and the response are centred first. Subtracting is nearly
    exact, so years and timestamps lose nothing, where even QR would lose the digits of their offset.
    """
    xp, eps = namespace(columns, y, w), float(np.finfo(y.dtype).eps)
    both = xp.concatenate([columns, y[None]])
    both = xp.where((w == 0) & ~xp.isfinite(both), 0, both)
    known = constant(both)
    level = known[:-1, 0]
    is_level = (known[:-1] == level[:, None]).all(1) & (level != 0)
    is_level &= is_level.astype(np.int32).cumsum() == 1
    shares = xp.where(is_level, 1 / xp.where(is_level, level, 1), 0)
    offsets = xp.where(xp.append(is_level, False), 0, matmul(known, constant(w / w.sum())))
    ones = matmul(shares, both[:-1])  # 1 to rounding, with the gradient of the constant column
    centred = both - offsets[:, None] * (is_level.any().astype(y.dtype) + (ones - constant(ones)))
    white, lengths = whitening(centred[:-1], w)
    sizes, spreads = (xp.sqrt(matmul(constant(c[:-1]) ** 2, constant(w))) for c in (both, centred))
    is_dependent = lengths <= eps ** (2 / 3) * spreads + 16 * eps * sizes
    jacobian = matmul(white.T, centred[:-1])
    inverse = invert_positive(gram(jacobian, w))
    step = matmul(inverse, matmul(jacobian, w * centred[-1]))
    basis = white - shares[:, None] * matmul(offsets[:-1], white)
    params = matmul(basis, step) + shares * offsets[-1]
    status = status_of((is_dependent.any(), Status.SINGULAR), (~xp.isfinite(params).all(), Status.NOT_FINITE))
    return (
        Solution(params, status, centred[-1] - matmul(step, jacobian), jacobian, inverse),
        basis,
        is_dependent,
    )


def check_rank(columns: Array, w: Array, is_dependent: Array, labels: Sequence[str]) -> None:
    if is_traced(columns, w, is_dependent) or not is_dependent.any():
        return
    index = int(is_dependent.argmax())
    cause = "is all zeros"
    if index and columns[index].any():
        shares = np.abs(solve_linear(columns[:index], columns[index], w)[0].params) * np.abs(
            columns[:index]
        ).max(1)
        eps, column = np.finfo(shares.dtype).eps, columns[index]
        parts = np.flatnonzero(shares > np.sqrt(eps) * np.ptp(column) + 100 * eps * np.abs(column).max())
        cause = f"is a combination of {', '.join(labels[part] for part in parts.tolist())}"
    raise ValueError(f"the columns are collinear: {labels[index]} {cause}; leave it out")
