"""How well a design would estimate the fixed effects, if the variances were known."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jboot._arrays.checks import check_memory
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import Array, compiled, is_traced, matmul
from jboot._solvers import lapack
from jboot._solvers.algebra import gram, invert_positive, least_pivot, whitening
from jboot._status import warn
from jboot.mixed._numbers import check_variances, read_floats

MOST_RANDOM_EFFECTS = 5000


@explains_keywords
def design_covariance(X: Any, Z: Any, variance: Any, residual_variance: Any = 1.0) -> Any:
    """The covariance of the fixed effects in y = X b + Z u + e, by Woodbury's identity.

    Leading axes of the arguments broadcast as in NumPy, which gives many designs and a grid of variances at
    once. `jit`, `vmap` and `grad` pass through, also at a variance of zero.

    Args:
        X: `(..., rows, fixed effects)`.
        Z: `(..., rows, random effects)`, or a tuple with such an array for each variance component. For
            correlated effects, pass Z times a root of their covariance, with a variance of 1.
        variance: The one that all the columns of `Z` share, or a tuple with one for each member of `Z`. An
            array is a grid of such values.

    >>> import numpy as np, jboot as jb
    >>> batches = np.eye(4).repeat(5, axis=0)
    >>> jb.mixed.design_covariance(np.ones((20, 1)), batches, [0.0, 1.0]).round(9).ravel().tolist()
    [0.05, 0.3]
    """
    blocks, variances = (Z, variance) if isinstance(Z, tuple) else ((Z,), (variance,))
    if not blocks or not isinstance(variances, tuple) or len(variances) != len(blocks):
        raise ValueError("a tuple of Z needs a tuple of as many variances, one for each member")
    given = [("X", X), *(("Z", z) for z in blocks), *(("variance", v) for v in variances)]
    (x, *rest, residual), precision, library = read_floats(*given, ("residual_variance", residual_variance))
    blocks, variances = tuple(rest[: len(blocks)]), tuple(rest[len(blocks) :])
    _check_shapes(x, blocks, (*variances, residual))
    check_variances(variances, residual)
    with precision.scope():
        found = _covariances(x, blocks, variances, residual)
    if not is_traced(found) and (lost := np.isnan(found).any((-2, -1))).any():
        if lost.all():
            raise ValueError("the columns of X are collinear, so they leave some fixed effects undetermined")
        warn([f"In {lost.sum():,} of {lost.size:,} designs the columns of X are collinear, which gives NaN."])
    return library.export(found)


def _check_shapes(x: Array, blocks: Sequence[Array], variances: Sequence[Array]) -> None:
    for name, matrix in (("X", x), *(("Z", block) for block in blocks)):
        if matrix.ndim < 2 or matrix.shape[-2] != x.shape[-2]:
            raise ValueError(
                f"X and Z must be matrices with a row for each observation, but {name} has shape "
                f"{matrix.shape}; for labels from 0, Z is numpy.eye(n_groups)[labels]"
            )
    if (n_effects := sum(block.shape[-1] for block in blocks)) > MOST_RANDOM_EFFECTS:
        raise ValueError(f"Z has {n_effects:,} columns, and the limit is {MOST_RANDOM_EFFECTS:,}")
    leading = [matrix.shape[:-2] for matrix in (x, *blocks)] + [variance.shape for variance in variances]
    try:
        count = math.prod(np.broadcast_shapes(*leading))
    except ValueError:
        raise ValueError(
            f"the leading axes of X, Z and the variances, {leading}, do not broadcast; "
            "for each design at each variance, pass variance[:, None]"
        ) from None
    cells = n_effects**2 + x.shape[-2] * x.shape[-1]
    check_memory(24 * count * cells, f"{count:,} designs and variances", "pass fewer at a time")


@compiled
def _covariances(x: Array, blocks: tuple[Array, ...], variances: tuple[Array, ...], residual: Array) -> Array:
    def one(x: Array, residual: Array, *rest: Array) -> Array:
        own, ratios = rest[: len(blocks)], rest[len(blocks) :]
        each = [jnp.full(z.shape[1], ratio / residual) for z, ratio in zip(own, ratios, strict=True)]
        return residual * _covariance(x, jnp.concatenate(own, axis=1), jnp.concatenate(each))

    cores = ["(n,p)", "()", *(f"(n,q{i})" for i in range(len(blocks))), *["()"] * len(blocks)]
    return jnp.vectorize(one, signature=",".join(cores) + "->(p,p)")(x, residual, *blocks, *variances)


def _covariance(x: Array, z: Array, ratios: Array) -> Array:
    """With G the ratios and W = inv(I + Z'ZG) Z'X, the information is |X - ZGW|^2 + W'GW.

    That has no root of a variance, and no difference that cancels when one is large.
    """
    basis, lengths = whitening(x.T, jnp.ones_like(x[:, 0]))
    is_determined = (lengths > least_pivot(x.dtype) * jnp.linalg.norm(x, axis=0)).all()
    x = matmul(x, basis)
    shrunk = lapack.solve(jnp.eye(len(ratios), dtype=x.dtype) + matmul(z.T, z) * ratios, matmul(z.T, x))
    columns = jnp.concatenate([x - matmul(z, ratios[:, None] * shrunk), shrunk]).T
    w = jnp.concatenate([jnp.ones_like(x[:, 0]), ratios])
    second, _ = whitening(columns, w)  # a large variance leaves little information in some directions
    inverse, basis = invert_positive(gram(matmul(second.T, columns), w)), matmul(basis, second)
    return jnp.where(is_determined, matmul(basis, matmul(inverse, basis.T)), np.nan)
