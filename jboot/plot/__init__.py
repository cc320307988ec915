"""Pictures of results, reached through their `plot` methods. They need `jboot[plot]`."""

from jboot.inference._result import Bootstrap, draw
from jboot.plot._replicates import draw_replicates

draw.register(Bootstrap, draw_replicates)

__all__: list[str] = []
