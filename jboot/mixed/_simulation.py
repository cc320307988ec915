"""Plans that draw new random effects and residuals."""

from typing import ClassVar

import jax
import numpy as np
from jax import lax

from jboot._arrays.portable import Array, namespace, portable, record, take
from jboot._random import standard_normals, uniform_indices
from jboot.mixed._lanes import Grouping, times
from jboot.mixed._model import Solution, Whitened
from jboot.mixed._products import Columns, orthonormal
from jboot.schemes._multinomial import unfused
from jboot.schemes._plan import Variant
from jboot.schemes._resamples import Resamples


@record
class ErrorsPlan(Variant):
    """A resample is only its seed, which becomes errors once it meets a model's columns."""

    deviation: Array = None
    root: Array = None
    pools: tuple[Array, ...] | None = None
    """To draw from: `(1, rows, 1)`, and `(columns, levels, 1)` for each factor. Without them, normal laws."""

    changes_data: ClassVar[bool] = True

    def draw(self, seeds: jax.Array) -> Resamples:
        return Resamples(data={0: seeds})

    def errors(self, columns: Columns | None, resamples: Resamples) -> Array:
        """`(rows, lanes)`, to add to the fixed part. Without `columns`, there are no random effects."""
        [seeds] = (resamples.data or {}).values()
        if columns is None:
            return self.deviation * _normals(seeds, self.capacity, self.deviation.dtype)
        shape = columns.shape
        counts = [self.capacity, *(grouping.count for grouping in columns.groups.of_rows)]
        if self.pools is None:
            sizes = [count * width for count, width in zip(counts, [1, *shape.widths], strict=True)]
            drawn = _pieces(_normals(seeds, sum(sizes), self.root.dtype), sizes)
            drawn = [own.reshape(-1, count, len(seeds)) for own, count in zip(drawn, counts, strict=True)]
        else:
            picks = _pieces(_picks(seeds, counts), counts)
            drawn = [take(pool[..., 0], own, axis=1) for pool, own in zip(self.pools, picks, strict=True)]
        effects = [times(self.root[s, s, None], own) for s, own in zip(shape.spans, drawn[1:], strict=True)]
        return self.deviation * (drawn[0][0] + columns.random_part(effects))


def _normals(seeds: Array, size: int, dtype: np.dtype) -> Array:
    return unfused(
        lambda: standard_normals(seeds, lax.iota(np.int32, size), dtype), (len(seeds), size), dtype
    ).T


def _picks(seeds: Array, counts: list[int]) -> Array:
    def drawn() -> Array:
        positions = lax.iota(np.int32, sum(counts))
        ends = np.cumsum(counts).tolist()
        bounds = namespace(positions).select([positions < end for end in ends], list(map(np.int32, counts)))
        return uniform_indices(seeds, positions, bounds, max(counts))

    return unfused(drawn, (len(seeds), sum(counts))).T


def _pieces(rows: Array, sizes: list[int]) -> list[Array]:
    return list(lax.split(rows, sizes))


@portable
def reflated(solution: Solution, whitened: Whitened) -> tuple[Array, ...]:
    """The residuals and predicted effects, centred and given the unit covariance that shrinkage took away.

    After Carpenter, Goldstein and Rasbash (2003).
    """
    pools = []
    for values in (solution.residuals[None, :, None], *whitened.spherical):
        count = values.shape[1]
        centred = values - values.mean(1, keepdims=True)
        pools.append(orthonormal(centred, Grouping(np.zeros(count, np.int32), 1)) * count**0.5)
    return tuple(pools)
