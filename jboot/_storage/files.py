"""`jb.save` and `jb.load`."""

import sys
from collections.abc import Iterator
from typing import Any

from jboot import _archive
from jboot._arrays.checks import check_flag
from jboot._arrays.portable import is_traced
from jboot._engine import checkpoint
from jboot._storage import bootstrap, core
from jboot._storage.records import Codec, Record
from jboot.inference import Bootstrap, Jackknife


def _kinds() -> Iterator[tuple[str, Codec | Record]]:
    yield from core.KINDS.items()
    from jboot._storage import fields  # not at the top: the fields are loaded on first use

    yield from fields.KINDS.items()


def save(path: _archive.PathLike, result: Any, *, studentized: bool | None = None) -> None:
    """Write a result to a file, without pickle. A crash leaves any earlier file whole.

    Args:
        result: Any result of jboot, or the state of a stream. Of a fit, only the estimates are kept.
        studentized: Whether a `Bootstrap` keeps the standard error within each resample, which its
            studentized intervals need. By default it does if that is its own interval.
    """
    _archive.check_path(path)
    if is_traced(result):
        raise TypeError("save() needs known values; return the result from jit, vmap or grad first")
    if isinstance(result, Bootstrap | Jackknife):
        result._check_single("save")
    studentized = None if studentized is None else check_flag(studentized, "studentized")
    if isinstance(result, Bootstrap):
        return _archive.write(path, "bootstrap", *bootstrap.pack(result, studentized))
    if studentized:
        raise ValueError(f"studentized applies only to a Bootstrap, not to a {type(result).__name__}")
    if (stream := sys.modules.get("jboot.stream")) and isinstance(result, stream.State):
        return result.save(path)
    for kind, codec in _kinds():
        if isinstance(result, codec.type):
            return _archive.write(path, kind, *codec.pack(result))
    raise TypeError(
        f"result must be one of jboot's results, such as a Bootstrap, got {type(result).__name__}; "
        "pass the whole result, and not an array, a table or another part of it"
    )


def load(path: _archive.PathLike, statistic: Any = None) -> Any:
    """Read what `save` wrote, with NumPy arrays. No code in the file is ever run.

    A checkpoint gives a dict of its arrays so far.

    Args:
        statistic: For the state of a stream, the one that it has the sums for.
    """
    header, arrays = _archive.read(path)
    if (kind := header.get("kind")) == "stream":
        from jboot.stream._state import restored

        return restored(path, (header, arrays), statistic)
    if statistic is not None:
        raise ValueError(f"statistic applies only to the state of a stream, but {str(path)!r} holds a {kind}")
    if kind == checkpoint.KIND:
        return arrays
    if (codec := next((codec for name, codec in _kinds() if name == kind), None)) is None:
        raise ValueError(f"{str(path)!r} holds a {kind}, which this jboot does not know; upgrade jboot")
    try:
        return codec.unpack(header, arrays)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _archive.damaged(path, repr(error)) from error
