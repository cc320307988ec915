"""How far apart two values of a permuted statistic may be that would tie in exact arithmetic."""

import numpy as np

from jboot._arrays.pooling import free_columns
from jboot._arrays.portable import Array, constant, namespace, portable
from jboot._arrays.values import is_numeric
from jboot.inference._nulls import Null

_MOST_ROWS = 2**12
_WIDEST = 0.01
"""As a share of the statistic's spread."""


def tolerance_of(values: Array, observed: Array, null: Null) -> Array:
    arrays = [column.values for column in free_columns(null.pool)]
    columns = [a.reshape(len(a), -1) for a in arrays if is_numeric(a) and a.dtype.kind != "c"]
    options = {"is_mirrored": null.kind in ("paired", "signs"), "is_all": len(columns) == len(arrays)}
    return tolerance_given(values[:_MOST_ROWS], observed, columns, **options)


@portable
def tolerance_given(
    values: Array, observed: Array, columns: list[Array], *, is_mirrored: bool, is_all: bool
) -> Array:
    """100.1 is stored with an error of eps * 100, however small the differences that it takes part in.

    So the statistic's error, in units of its own spread, grows with the data's size over theirs.
    """
    xp, eps = namespace(values, observed, *columns), float(np.finfo(values.dtype).eps)
    share, widest = 8 * eps, xp.zeros((), values.dtype)
    for column in columns:
        own_eps = max(eps, float(xp.finfo(column.dtype).eps)) if column.dtype.kind == "f" else eps
        column = xp.nan_to_num(constant(column).astype(values.dtype), posinf=0, neginf=0)
        unit = xp.maximum(xp.abs(column).max(0), np.finfo(values.dtype).tiny)
        column = column / unit
        moves = column[::2] - column[1::2] if is_mirrored else column - column[0]
        spread = xp.sqrt((moves**2).mean(0)) if is_mirrored else moves.std(0)
        ratio = xp.where(spread > 0, xp.sqrt((column**2).sum(0)) / xp.where(spread > 0, spread, 1), 0)
        share, widest = (
            xp.maximum(share, 4 * own_eps * ratio.max()),
            xp.maximum(widest, (spread * unit).max()),
        )
    observed = xp.nan_to_num(constant(observed), posinf=0, neginf=0)
    distances = xp.abs(constant(values) - observed)
    distances = xp.where(xp.isfinite(distances), distances, 0)
    # The median is nil if most values tie. The mean is vast if some divide by a variance of rounding error.
    typical = xp.maximum(xp.median(distances, 0), xp.minimum(distances.mean(0), xp.maximum(widest, 1)))
    found = 8 * eps * xp.abs(observed) + xp.minimum(share, _WIDEST) * typical
    return xp.where((widest == 0) & is_all, np.finfo(values.dtype).max, found)
