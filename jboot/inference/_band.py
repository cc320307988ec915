"""`Band`: limits around a fitted curve."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from jboot._arrays.portable import STATIC, Array, is_traced, record
from jboot.inference._drawing import draw

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@record
class Backdrop:
    """What a band is drawn over: each predictor at the new points and at the observed ones."""

    new: tuple[Array, ...]
    observed: tuple[Array, ...]
    response: Array
    names: tuple[str, ...] = dataclasses.field(metadata=STATIC)
    response_name: str = dataclasses.field(metadata=STATIC)


@record
class Band:
    """Predictions at new points, with limits. It unpacks as `low, high`."""

    estimate: Any
    low: Any
    high: Any
    key: Any
    kind: str = dataclasses.field(metadata=STATIC)
    """Of the curve, "pointwise" or "simultaneous"; of a new observation, "prediction" or "forecast"."""
    level: float = dataclasses.field(metadata=STATIC)
    _backdrop: Backdrop

    def __iter__(self) -> Iterator[Any]:
        return iter((self.low, self.high))

    def __repr__(self) -> str:
        return f"Band(low={self.low}, high={self.high}, kind={self.kind!r}, level={self.level:g})"

    def plot(self, against: str | None = None) -> "Figure":
        """The data, the curve and the band. `against` names a predictor, or else the first that varies."""
        if is_traced(self):
            raise TypeError("plot() needs known values; return the result from jit, vmap or grad first")
        return draw(self, against)
