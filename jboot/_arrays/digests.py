"""A fingerprint of arrays that is the same in every process."""

import hashlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jboot._arrays.values import is_numeric

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


def digest(arrays: Iterable[Any]) -> str:
    found = hashlib.sha256()
    for array in map(np.asarray, arrays):
        found.update(f"{array.shape}".encode())
        has_bits = is_numeric(array) or array.dtype.kind == "m"
        content: Any = np.ascontiguousarray(array).view(np.uint8) if has_bits else _as_text(array)
        found.update(content)
    return found.hexdigest()


def _as_text(array: np.ndarray) -> bytes:
    return "\0".join(map(_text_of, array.flat)).encode(errors="backslashreplace")


def _text_of(item: Any) -> str:
    """Without what differs from process to process: an object's address, and the order of a set."""
    if isinstance(item, np.ndarray) and item.size > 1000:  # its text would leave most of it out
        return digest([item])
    if isinstance(item, set | frozenset):
        return str(sorted(map(_text_of, item)))
    return item if isinstance(item, str) else _ADDRESS.sub("", str(item))
