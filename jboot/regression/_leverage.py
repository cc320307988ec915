"""1 - leverage: the share of a row's error that stays in its residual."""

from jboot._arrays.portable import Array, is_traced, namespace, portable
from jboot._solvers.algebra import least_pivot
from jboot.regression._model import Solution
from jboot.regression._rows import Rows


def spare_shares(first: Solution, w: Array, rows: Rows, user: str) -> Array:
    """1 - leverage, for a `user` that divides by it."""
    spare = spare_of(first, w)
    if not is_traced(spare) and (exact := spare <= 0).any():
        raise ValueError(
            f"{user} is undefined, as row {rows.kept[exact][0]} has leverage 1: it alone fixes a parameter"
        )
    return spare


@portable
def spare_of(first: Solution, w: Array) -> Array:
    spare = 1 - first.leverages(w)
    return namespace(spare).where(spare <= least_pivot(w.dtype), 0, spare)
