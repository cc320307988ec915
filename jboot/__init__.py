"""A fast, differentiable bootstrap on JAX. Start with `jboot.bootstrap`."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from jboot import datasets, schemes, stats
from jboot import plot as _plot  # noqa: F401  (it registers the pictures, and loads matplotlib only to draw one)
from jboot._arrays.samples import Independent
from jboot._status import ResamplingWarning, Status
from jboot.inference import Band, Bootstrap, Interval, Jackknife, Significance, Summary, bootstrap
from jboot.stats._weighted import weighted

if TYPE_CHECKING:
    from jboot import regression

__version__ = "0.1.0"

__all__ = [
    "Band",
    "Bootstrap",
    "Independent",
    "Interval",
    "Jackknife",
    "ResamplingWarning",
    "Significance",
    "Status",
    "Summary",
    "bootstrap",
    "datasets",
    "regression",
    "schemes",
    "stats",
    "weighted",
]


def __getattr__(name: str) -> ModuleType:
    """A field is loaded when it is first used."""
    if name == "regression":
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
