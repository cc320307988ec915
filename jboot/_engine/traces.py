"""A user's statistic traced to a flat function, at the size of the sample or at another."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jboot._arrays.portable import Array
from jboot._arrays.samples import Sample
from jboot._arrays.tracing import Traced, trace
from jboot._arrays.trees import Layout, Slot, flatten, has_half_precision, ravel, result_dtype

Columns = Sequence[Sequence[Any]]
"""The usable columns of each sample, or their shapes."""


def flat_value(result: Any, working: np.dtype) -> tuple[Array, Layout]:
    """What a traced statistic returned, laid flat."""
    leaves, structure = flatten(result)
    leaves = [jnp.asarray(leaf) for leaf in leaves]
    firm = [leaf.dtype if not leaf.weak_type else working for leaf in leaves]
    layout = Layout(structure, tuple(Slot(leaf.shape) for leaf in leaves), has_half_precision(leaves))
    return ravel(leaves, result_dtype(firm, working)), layout


def trace_statistic(
    statistic: Callable[..., Any], samples: Sequence[Sample], arrays: Columns, dtype: np.dtype, weighted: bool
) -> tuple[Traced, Layout]:
    """`statistic` takes a tuple of samples, and a tuple of weights if it is `weighted`."""
    layouts = []

    def flat_statistic(columns: Columns, weights: Sequence[Array]) -> Array:
        data = tuple(map(Sample.assemble, samples, columns))
        value, layout = flat_value(statistic(data, tuple(weights)) if weighted else statistic(data), dtype)
        layouts.append(layout)
        return value

    return trace_flat(flat_statistic, arrays, dtype if weighted else None), layouts[0]


def trace_flat(function: Callable[..., Array], arrays: Columns, dtype: np.dtype | None) -> Traced:
    """`function(columns, weights)`, which gives a flat value. Without a `dtype` there are no weights."""
    weights = [] if dtype is None else [jax.ShapeDtypeStruct(own[0].shape[:1], dtype) for own in arrays]
    structure: Any
    leaves, structure = jax.tree.flatten((arrays, weights))
    return trace(lambda *flat: [function(*structure.unflatten(flat))], *leaves)


def with_rows(arrays: Columns, n_rows: Sequence[int]) -> Columns:
    """The shapes of so many rows of each sample."""
    return [
        [jax.ShapeDtypeStruct((length, *array.shape[1:]), array.dtype) for array in own]
        for own, length in zip(arrays, n_rows, strict=True)
    ]


def check_same_layout(traced: Layout, wanted: Layout) -> None:
    if traced != wanted:
        raise ValueError("the traced function returns another structure or shape than it did on the sample")
