"""Pictures of results, reached through their `plot` methods. They need `jboot[plot]`."""

from jboot.inference._after_bootstrap import JackknifeAfterBootstrap
from jboot.inference._band import Band
from jboot.inference._drawing import draw
from jboot.inference._outliers import OutlierCheck
from jboot.inference._result import Bootstrap
from jboot.plot._band import draw_band
from jboot.plot._diagnostics import draw_after_bootstrap, draw_outlier_check
from jboot.plot._replicates import draw_replicates

draw.register(Band, draw_band)
draw.register(Bootstrap, draw_replicates)
draw.register(JackknifeAfterBootstrap, draw_after_bootstrap)
draw.register(OutlierCheck, draw_outlier_check)

__all__: list[str] = []
