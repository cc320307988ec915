"""Results to files and back. docs/files.md describes the format, which every later release must read."""

from jboot._storage import pickles as _pickles  # noqa: F401  (it tells results how to be pickled)
from jboot._storage.files import load, save

__all__ = ["load", "save"]
