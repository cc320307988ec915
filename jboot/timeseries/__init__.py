"""Models and helpers for series. The block schemes and the sieve are in `jb.schemes`."""

from jboot.timeseries._dependence import BlockLength, block_length, lagged, variance_inflation
from jboot.timeseries._fit import SeriesFit, arma, autoregression

__all__ = [
    "BlockLength",
    "SeriesFit",
    "arma",
    "autoregression",
    "block_length",
    "lagged",
    "variance_inflation",
]
