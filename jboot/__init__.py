"""A fast, differentiable bootstrap on JAX. Start with `jboot.bootstrap`."""

from jboot import datasets, schemes, stats
from jboot import plot as _plot  # noqa: F401  (it registers the pictures, and loads matplotlib only to draw one)
from jboot._arrays.samples import Independent
from jboot._status import ResamplingWarning, Status
from jboot.inference import Bootstrap, Interval, Summary, bootstrap
from jboot.stats._weighted import weighted

__version__ = "0.1.0"

__all__ = [
    "Bootstrap",
    "Independent",
    "Interval",
    "ResamplingWarning",
    "Status",
    "Summary",
    "bootstrap",
    "datasets",
    "schemes",
    "stats",
    "weighted",
]
