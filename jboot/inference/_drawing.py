"""Where results find their pictures."""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@functools.singledispatch
def draw(result: Any, *arguments: Any) -> "Figure":
    """The picture of a result. `jboot.plot` registers them, so that imports point one way."""
    raise TypeError(f"there is no plot of a {type(result).__name__}")
