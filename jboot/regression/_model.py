"""What every kind of model gives the rest of this package."""

import abc
from typing import ClassVar, NamedTuple

from jboot._arrays.portable import Array, matmul, namespace
from jboot._solvers.algebra import gram, invert_positive


class Solution(NamedTuple):
    """A fit. In a compiled refit, the parts that nothing reads cost nothing.

    Derivatives are by the coordinates of the model's `basis`, in which they are well conditioned. For a
    general loss, `residuals` are all 1 and `jacobian` is minus each row's gradient.
    """

    params: Array
    status: Array
    residuals: Array
    jacobian: Array
    """`(params, rows)`."""
    inverse: Array
    """Of the Hessian of the loss, which for least squares is the weighted Gram matrix of `jacobian`."""
    is_fixed: Array | None = None
    """Which parameters are given and not estimated, if any may be. The basis has zeros for them."""

    @classmethod
    def of_least_squares(
        cls,
        params: Array,
        status: Array,
        residuals: Array,
        jacobian: Array,
        w: Array,
        basis: Array,
        is_fixed: Array | None = None,
    ) -> "Solution":
        """From a Jacobian by the parameters themselves."""
        jacobian = matmul(basis.T, jacobian)
        hessian = gram(jacobian, w)
        if is_fixed is not None:
            hessian += namespace(is_fixed).diag(is_fixed.astype(hessian.dtype))
        return cls(params, status, residuals, jacobian, invert_positive(hessian), is_fixed)

    @property
    def n_estimated(self) -> Array:
        """How many of the parameters are not fixed."""
        return len(self.params) if self.is_fixed is None else (~self.is_fixed).sum().astype(self.params.dtype)

    def leverages(self, w: Array) -> Array:
        return w * (self.jacobian * matmul(self.inverse, self.jacobian)).sum(0)

    def residual_variance(self, w: Array) -> Array:
        xp = namespace(self.residuals, w)
        spare = (w != 0).sum().astype(w.dtype) - self.n_estimated
        return (w * self.residuals**2).sum() / xp.where(spare > 0, spare, xp.nan)

    def scores(self, w: Array) -> Array:
        """`(rows, params)`: how much each row pulls on the parameters."""
        return matmul(self.inverse, self.jacobian * (w * self.residuals)).T


class Model(abc.ABC):
    """Data and a first fit, from which any refit can start."""

    is_linear: ClassVar[bool] = False
    w: Array
    basis: Array
    """`(params, params)`: a step `s` in a `Solution`'s coordinates moves the parameters by `basis @ s`."""

    @abc.abstractmethod
    def reweighted(self, counts: Array) -> Solution:
        """The refit with each row's weight multiplied by its count."""

    def perturbed(self, errors: Array) -> Solution:
        """The refit to the fitted values plus `errors`. Only a model of a response has one."""
        raise NotImplementedError

    def all_residuals(self, solution: Solution) -> Array:
        """Those of a refit, on the rows that it gave no weight too."""
        return solution.residuals

    def prepared(self, *, for_pairs: bool, traced: bool) -> "Model":
        """The model, made ready for many refits."""
        return self

    @property
    def cells(self) -> int:
        return len(self.w) * (len(self.basis) + 1)

    @property
    def has_hessian(self) -> bool:
        return True
