"""Small published tables, each a dict of NumPy columns."""

from jboot.datasets._tables import gravity, survival

__all__ = ["gravity", "survival"]
