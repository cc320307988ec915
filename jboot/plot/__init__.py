"""Pictures of results, reached through their `plot` methods. They need `jboot[plot]`."""

from jboot.inference._band import Band
from jboot.inference._result import Bootstrap, draw
from jboot.plot._band import draw_band
from jboot.plot._replicates import draw_replicates

draw.register(Band, draw_band)
draw.register(Bootstrap, draw_replicates)

__all__: list[str] = []
