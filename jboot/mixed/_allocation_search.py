"""Many random walks over allocations, as one batch."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh
from jax.tree_util import Partial

from jboot._arrays.checks import MAX_COUNT, check_count
from jboot._arrays.keywords import explains_keywords
from jboot._arrays.portable import STATIC, Array, is_traced, matmul, record
from jboot._engine.loop import Job, sweep
from jboot._engine.pace import Pace
from jboot._random import derive, key_words, typed_key, uniform_indices
from jboot._solvers.algebra import least_pivot, solve_positive
from jboot.mixed._allocation import covariates, design_matrices, read_allocation
from jboot.mixed._design_covariance import design_covariance
from jboot.mixed._numbers import check_variances, read_floats

_SHUFFLES, _STEPS = 3, 100
"""For each place: the swaps that are taken blindly at first, and by default those that are tried then."""


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """The best allocation that a search found."""

    allocation: np.ndarray
    """`(treatments, replicates)`: the sample in each place."""
    covariance: Any
    """Of the effects of the treatments' covariates."""
    standard_error: Any
    key: Any


@explains_keywords
def search_design(
    allocation: Any,
    treatments: Any,
    samples: Any = None,
    *,
    variance: float,
    residual_variance: float = 1.0,
    key: Any = None,
    n_starts: int = 32,
    n_steps: int | None = None,
    batch_size: int | None = None,
    mesh: Mesh | None = None,
    progress: bool | None = None,
) -> Design:
    """Search for the allocation with the least total variance of the treatment effects.

    Each sample has a random effect. A step swaps two samples within one replicate, and is kept if it is no
    worse and gives no treatment one sample twice. The result is never worse than `allocation` itself.

    Args:
        allocation, treatments, samples: As for `design_matrices`. `cyclic_design` makes a start.
        variance: That of a sample's random effect.
        n_starts: How many walks there are, each from a shuffle of the allocation.
        n_steps: The swaps that each walk tries. By default, 100 for each place in the allocation.
    """
    table, words = read_allocation(allocation, "allocation", 2), key_words(key)
    count, pace = check_count(n_starts, "n_starts"), Pace.read(batch_size, mesh, progress)
    steps = _STEPS * table.size if n_steps is None else check_count(n_steps, "n_steps")
    if steps > (most := MAX_COUNT // 3 - _SHUFFLES * table.size):  # a step takes three random numbers
        raise ValueError(f"n_steps={steps:,} is beyond the limit of {most:,}; lower it, and raise n_starts")
    given = [("variance", variance), ("residual_variance", residual_variance), ("treatments", treatments)]
    (variance, residual, *arrays), precision, library = read_floats(
        *given, *[("samples", samples)] * (samples is not None)
    )
    if (
        is_traced(variance, residual, arrays, words)
        or table.ndim > 2
        or np.ndim(variance)
        or np.ndim(residual)
    ):
        raise ValueError("search_design takes one allocation and one value of each variance, none traced")
    check_variances([variance], residual)
    x, v = covariates(table, *arrays)
    walk = _Walk.of(table, x, v, float(variance / residual), steps)
    with precision.scope():
        cells = max(table.size, len(v) * x.shape[1])
        ends = sweep(Job(walk, Partial(derive, words, 0), count, cells, 1 + table.size), pace)
    best = ends[np.argmin(ends[:, 0]), 1:].reshape(table.shape).astype(table.dtype)
    own = slice(1, 1 + x.shape[1])
    if not (determined := list(filter(walk.is_determined, (table, best)))):
        raise ValueError(
            "no allocation was found that separates the treatments' effects from the samples' covariates; "
            "use more replicates, fewer covariates, or more n_steps"
        )
    both = np.stack(determined)
    found = design_covariance(*design_matrices(both, *arrays), variance, residual)[:, own, own]
    better = np.argmin(np.trace(found, axis1=1, axis2=2))
    errors = np.sqrt(np.diagonal(found[better])).reshape(arrays[0].shape[1:])
    return Design(both[better], library.export(found[better]), library.export(errors), typed_key(words))


@record
class _Walk:
    """With T the samples' totals of `x`, the information is I - T' diag(shrinkage) T - |shared' T|^2."""

    start: Array
    x: Array
    """The treatments' covariates, centred and orthonormal over all the places."""
    costs: Array
    """Turns a covariance in those coordinates into the total variance in the caller's."""
    shrinkage: Array
    shared: Array
    """`(samples, covariates)`: what the intercept and the samples' own covariates take."""
    n_steps: Array
    n_shuffles: int = dataclasses.field(metadata=STATIC)

    @classmethod
    def of(cls, table: np.ndarray, x: np.ndarray, v: np.ndarray, ratio: float, n_steps: int) -> "_Walk":
        dtype, counts = x.dtype, np.bincount(table.ravel(), minlength=len(v))
        x, basis = _orthonormal(x, np.full(len(x), table.shape[1]), "treatments")
        kept = 1 / (1 + counts * ratio)
        shared = np.c_[np.full(len(v), (counts @ kept) ** -0.5), _orthonormal(v, counts * kept, "samples")[0]]
        arrays = (a.astype(dtype) for a in (x, basis.T @ basis, ratio * kept, shared * kept[:, None]))
        return cls(table.astype(np.int32), *arrays, np.int32(n_steps), _SHUFFLES * table.size)  # type: ignore[call-arg,arg-type]

    def is_determined(self, table: np.ndarray) -> bool:
        totals = np.zeros((len(self.shared), self.x.shape[1]), self.x.dtype)
        np.add.at(totals, table, self.x[:, None])
        return bool(np.linalg.eigvalsh(self._information(totals)).min() > least_pivot(self.x.dtype))

    def __call__(self, seeds: Array) -> Array:
        return jax.vmap(self._walk)(seeds)

    def _information(self, totals: Array) -> Array:
        taken = matmul(self.shared.T, totals)
        lost = matmul(totals.T * self.shrinkage, totals) + matmul(taken.T, taken)
        return np.eye(len(lost), dtype=lost.dtype) - lost

    def _cost(self, totals: Array) -> Array:
        spent, pivots = solve_positive(self._information(totals), self.costs)
        return jnp.where((pivots > least_pivot(self.x.dtype)).all(), jnp.trace(spent), np.inf)

    def _walk(self, seed: Array) -> Array:
        (n_treatments, n_replicates), dtype = self.start.shape, self.x.dtype
        bounds, numbers = (
            np.array([n_treatments, n_treatments, n_replicates]),
            np.arange(len(self.shared), dtype=np.int32),
        )

        def step(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            table, totals, cost = state
            positions = 3 * number + np.arange(3, dtype=np.int32)
            i, j, replicate = uniform_indices(seed[None], positions, bounds, bounds.max())[0]
            a, b = table[i, replicate], table[j, replicate]
            moved = (numbers == b).astype(dtype) - (numbers == a).astype(dtype)
            new = totals + moved[:, None] * (self.x[i] - self.x[j])
            new_cost = self._cost(new)
            # A step that changes nothing but the rounding must be taken, to cross a plateau.
            is_taken = (new_cost <= cost * (1 + 4 * np.finfo(dtype).eps)) | (number < self.n_shuffles)
            is_taken &= (table[i] != b).all() & (table[j] != a).all()
            swapped = table.at[i, replicate].set(b).at[j, replicate].set(a)
            return jax.tree.map(lambda *both: jnp.where(is_taken, *both), (swapped, new, new_cost), state)

        totals = jax.ops.segment_sum(self.x.repeat(n_replicates, 0), self.start.ravel(), len(numbers))
        first = self.start, totals, self._cost(totals)
        table, _, cost = lax.fori_loop(np.int32(0), self.n_shuffles + self.n_steps, step, first)
        return jnp.append(cost, table.astype(dtype))


def _orthonormal(values: np.ndarray, w: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The centred columns in a basis that makes them so under the weights, and that basis."""
    centred = values - np.average(values.astype(float), 0, w) if values.size else values
    factor = np.linalg.qr(centred * np.sqrt(w)[:, None], mode="r")
    floor = least_pivot(values.dtype) * np.sqrt(w @ values.astype(float) ** 2)
    if len(factor) < values.shape[1] or (abs(np.diagonal(factor)) <= floor).any():
        raise ValueError(f"{name} has a constant column, or collinear ones; the intercept is added for you")
    basis = np.linalg.inv(factor)
    return centred @ basis, basis
