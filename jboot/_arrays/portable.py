"""Array code that runs in NumPy on known values and in JAX on tracers.

The work before and after a run (centring, sorting, quantiles of replicates), and the draws of a small
one, take NumPy less time than XLA would spend on compiling them. So they are written once, against
`namespace`, and `portable` picks the library.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar, cast, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jboot._process.forks import dispatched
from jboot._process.pickling import always_picklable
from jboot._unstable import Tracer, eval_context

Array: TypeAlias = Any
"""A NumPy array, a JAX array or a tracer."""

_Class = TypeVar("_Class", bound=type)
_Function = TypeVar("_Function", bound=Callable[..., Any])

_SUM_BLOCK = 512
_NUMPY_TYPES = frozenset([np.ndarray, *np.sctypeDict.values(), bool, int, float, type(None)])

STATIC = {"static": True}
"""Field metadata for the parts of a `record` that are not arrays."""


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
def record(cls: _Class) -> _Class:
    """Make a class a frozen dataclass and a pytree, which can be pickled whatever functions it holds."""
    frozen: Any = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    return jax.tree_util.register_dataclass(always_picklable(frozen))


def _surely_numpy(leaves: Iterable[Any]) -> bool:
    """A small call asks this hundreds of times, and `isinstance(leaf, jax.Array)` is slow."""
    return _NUMPY_TYPES.issuperset(map(type, leaves))


def is_traced(*trees: Any) -> bool:
    """Whether any leaf is a tracer, so that its value cannot be looked at."""
    leaves = () if _surely_numpy(trees) else jax.tree_util.tree_leaves(trees)
    return not _surely_numpy(leaves) and any(isinstance(leaf, Tracer) for leaf in leaves)


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any of the arrays belongs to JAX, else `numpy`."""
    return jnp if not _surely_numpy(arrays) and any(isinstance(a, jax.Array) for a in arrays) else np


def to_host(tree: Any) -> Any:
    """The tree with NumPy arrays in place of those JAX arrays whose values are known."""
    if type(tree) is np.ndarray or _surely_numpy(jax.tree_util.tree_leaves(tree)):
        return tree

    def fetch(leaf: Any) -> Any:
        return np.asarray(leaf) if isinstance(leaf, jax.Array) and not is_traced(leaf) else leaf

    return jax.tree.map(fetch, tree)


def portable(function: _Function) -> _Function:
    """Run in NumPy, or under `jit` if an argument is traced. Keyword-only arguments are static."""
    jitted = _jit(function)

    @functools.wraps(function)
    def dispatch(*arguments: Any, **options: Any) -> Any:
        if not _surely_numpy(jax.tree_util.tree_leaves(arguments)):
            if is_traced(arguments):
                return jitted(*arguments, **options)
            arguments = to_host(arguments)
        with np.errstate(all="ignore"):  # as in JAX, a NaN is its own report
            return function(*arguments, **options)

    return cast(_Function, dispatch)


def compiled(function: _Function) -> _Function:
    """Always run under `jit`, but give NumPy arrays for known values. Keyword-only arguments are static."""
    jitted = _jit(function)

    @functools.wraps(function)
    def dispatch(*arguments: Any, **options: Any) -> Any:
        if is_traced(arguments):
            return jitted(*arguments, **options)
        return _on_known(jitted, arguments, options)

    return cast(_Function, dispatch)


def _on_known(jitted: Callable[..., Any], arguments: Any, options: dict[str, Any]) -> Any:
    with eval_context():
        return to_host(dispatched(lambda: jitted(*arguments, **options)))


def _jit(function: Callable[..., Any]) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters.values()
    return jax.jit(function, static_argnames=[p.name for p in parameters if p.kind is p.KEYWORD_ONLY])


def constant(x: Array) -> Array:
    """`x`, with no gradient through it."""
    return jax.lax.stop_gradient(x) if namespace(x) is jnp else x


def take(x: Array, indices: Array, axis: int = 0) -> Array:
    """Gather along an axis. The indices must be in range: XLA's checks cost as much as the gather."""
    if namespace(x, indices) is np:
        return np.take(x, indices, axis)
    selection = jnp.asarray(x).at[(slice(None),) * (axis % x.ndim) + (indices,)]
    return selection.get(mode="promise_in_bounds", wrap_negative_indices=False)


def take_along_rows(x: Array, indices: Array) -> Array:
    """`x[i, indices[i, j]]`. The indices must be in range."""
    if namespace(x, indices) is np:
        return np.take_along_axis(x, indices, axis=1)
    return jnp.take_along_axis(x, indices, axis=1, mode="promise_in_bounds")


def put(x: Array, index: Any, values: Array) -> Array:
    """A copy of `x` with `values` at `index`."""
    if namespace(x, values) is jnp:
        return jnp.asarray(x).at[index].set(values)
    x = x.copy()
    x[index] = values
    return x


def total(x: Array, axis: int = 0) -> Array:
    """A sum that stays accurate in float32: NumPy adds pairwise along the last axis only."""
    if isinstance(x, jax.Array):
        return x.sum(axis)
    return x.sum(axis, dtype=np.float64).astype(x.dtype)


def group_totals(x: Array, groups: Array, n_groups: int) -> Array:
    """The sums of the rows of `x` in each group."""
    if n_groups == 1:
        return total(x)[None]
    if namespace(x, groups) is jnp:
        return jax.ops.segment_sum(x, groups, n_groups)
    sums = [np.bincount(groups, column, n_groups) for column in x.reshape(len(x), -1).T]
    return np.stack(sums, axis=-1).reshape(n_groups, *x.shape[1:]).astype(x.dtype)


def matmul(a: Array, b: Array) -> Array:
    """A matrix product at full precision, which is not the default on a GPU."""
    if namespace(a, b) is np:
        return a @ b
    n_blocks, remainder = divmod(len(b), _SUM_BLOCK)
    if a.dtype.itemsize == 8 or n_blocks < 4 or remainder:
        return jnp.matmul(a, b, precision="highest")
    # A product adds its terms one after another, which in float32 loses digits on a long axis.
    left, right = a.reshape(-1, n_blocks, _SUM_BLOCK), b.reshape(n_blocks, _SUM_BLOCK, -1)
    sums = jnp.einsum("ikl,klj->kij", left, right, precision="highest").sum(0)
    return sums.reshape(*a.shape[:-1], *b.shape[1:])


def root(x: Array) -> Array:
    """A square root whose gradient at zero is zero, not infinite."""
    xp = namespace(x)
    return xp.where(x == 0, 0, xp.sqrt(xp.where(x == 0, 1, x)))


def pad_rows(x: Array, length: int, *, repeat: bool = False) -> Array:
    """`x` lengthened with rows of zeros, or with repeats of its last row."""
    if len(x) == length:
        return x
    xp = namespace(x)
    filler = x[-1] if repeat else xp.zeros((), x.dtype)
    return xp.concatenate([x, xp.broadcast_to(filler, (length - len(x), *x.shape[1:]))])


def bucket(n: int) -> int:
    """The next standard size: four to a doubling, and sixteen where padding costs more than compiling."""
    step = max(16, 2 ** ((n - 1).bit_length() - (3 if n <= 2**13 else 5)))
    return -(-n // step) * step
