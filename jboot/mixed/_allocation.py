"""Allocations: `(treatments, replicates)` tables that give the number of the sample in each place."""

from typing import Any

import numpy as np

from jboot._arrays.checks import check_count, check_memory
from jboot._arrays.libraries import read_array
from jboot._arrays.portable import Array, is_traced, namespace
from jboot.mixed._numbers import read_floats


def cyclic_design(first: Any, n_replicates: int, step: int = 1) -> np.ndarray:
    """The allocation in which each replicate is the one before it, rolled on by `step` treatments.

    Args:
        first: The samples of the first replicate, numbered from 0; or their number, to take them in order.

    >>> import jboot as jb
    >>> jb.mixed.cyclic_design(4, 2).T.tolist()
    [[0, 1, 2, 3], [3, 0, 1, 2]]
    """
    count, step = check_count(n_replicates, "n_replicates"), check_count(step, "step", least=0)
    size = check_count(first, "first") if np.ndim(first) == 0 else len(first)
    check_memory(16 * size * count, f"{size:,} treatments in {count:,} replicates", "ask for fewer")
    order = np.arange(size) if np.ndim(first) == 0 else read_allocation(first, "first", 1)
    if order.ndim != 1:
        raise ValueError(f"first must be one list of samples, but has shape {order.shape}")
    return order[(np.arange(size)[:, None] - step * np.arange(count)) % size]


def design_matrices(allocation: Any, treatments: Any, samples: Any = None) -> tuple[Any, Any]:
    """The X and Z of `design_covariance` for an allocation, or for a batch of them along leading axes.

    X has an intercept, then the covariates of the treatments, and then those of the samples. Z marks the
    sample in each row.

    Args:
        treatments: A value, or a row of values, for each treatment.
        samples: The same for each sample, if they have covariates.
    """
    table = read_allocation(allocation, "allocation", 2)
    given = [("treatments", treatments)] + [("samples", samples)] * (samples is not None)
    arrays, precision, library = read_floats(*given)
    with precision.scope():
        x, v = covariates(table, *arrays)
        rows, xp = table.reshape(*table.shape[:-2], -1), namespace(x, v)
        check_memory(8 * rows.size * len(v), "Z", "pass fewer allocations at a time")
        own = xp.broadcast_to(xp.repeat(x, table.shape[-1], axis=0), (*rows.shape, x.shape[1]))
        fixed = xp.concatenate([xp.ones_like(own[..., :1]), own, v[rows]], axis=-1)
    return library.export(fixed), library.export((rows[..., None] == np.arange(len(v))).astype(x.dtype))


def read_allocation(given: Any, name: str, least_axes: int) -> np.ndarray:
    table, _ = read_array(given, name)
    if is_traced(table):
        raise TypeError(f"{name} must be known, and cannot be traced; close over it")
    if table.dtype.kind not in "iu" or table.ndim < least_axes or not table.size or table.min() < 0:
        form = "a row for each treatment and a column for each replicate, of " * (least_axes > 1)
        raise ValueError(f"{name} must hold {form}integers that number the samples from 0")
    return table


def covariates(table: np.ndarray, x: Array, v: Array | None = None) -> tuple[Array, Array]:
    """Those of the treatments and of the samples, as matrices."""
    if x.ndim not in (1, 2) or len(x) != table.shape[-2]:
        raise ValueError(
            f"treatments must have a value or a row for each of the allocation's {table.shape[-2]} rows, "
            f"but has shape {x.shape}"
        )
    if v is None:
        v = np.zeros((int(table.max()) + 1, 0), x.dtype)
    if v.ndim not in (1, 2) or len(v) <= table.max():
        raise ValueError(
            f"the allocation holds sample {table.max()}, but samples has shape {v.shape}; number them from 0"
        )
    x, v = (array[:, None] if array.ndim == 1 else array for array in (x, v))
    return x, v
