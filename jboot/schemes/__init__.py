"""What a resample is."""

from jboot.schemes._iid import IID

__all__ = ["IID"]
