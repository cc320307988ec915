"""Small published tables, each a dict of NumPy columns."""

from jboot.datasets._tables import decay, gravity, growth, survival

__all__ = ["decay", "gravity", "growth", "survival"]
