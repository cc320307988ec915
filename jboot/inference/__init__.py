"""The bootstrap, its results and its intervals."""

from jboot.inference._band import Band
from jboot.inference._bootstrap import bootstrap
from jboot.inference._intervals import Interval
from jboot.inference._jackknife import Jackknife
from jboot.inference._result import Bootstrap
from jboot.inference._significance import Significance
from jboot.inference._summary import Summary

__all__ = ["Band", "Bootstrap", "Interval", "Jackknife", "Significance", "Summary", "bootstrap"]
