"""The bootstrap, its results and its intervals."""

from jboot.inference._bootstrap import bootstrap
from jboot.inference._intervals import Interval
from jboot.inference._result import Bootstrap
from jboot.inference._summary import Summary

__all__ = ["Bootstrap", "Interval", "Summary", "bootstrap"]
