"""Digests of a function's code, and of the values that it captures, as far as those can be read."""

import datetime
import enum
import functools
import hashlib
import numbers
import re
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jboot._arrays.digests import digest
from jboot._arrays.jaxprs import bytes_of
from jboot._arrays.libraries import read_array
from jboot._arrays.tables import as_table

_MOST_DEPTH = 12
_MOST_VALUES = 10_000
_SLOT = types.MemberDescriptorType
_PLAIN_VALUES = datetime.date, datetime.time, datetime.timedelta, enum.Enum, range, slice, re.Pattern


def function_digests(function: Any, name: str) -> dict[str, str]:
    """A digest for each part of a function, by a name that says where in it the part stands.

    The parts are its code, its defaults, the variables that it uses from enclosing scopes and its module, and
    the same for the functions and the attributes of objects among those. An installed library's code is not
    read, so an upgrade changes nothing.
    """
    parts = _parts(function, name, set(), _MOST_DEPTH)
    return dict(part for _, part in zip(range(_MOST_VALUES), parts, strict=False))


def _parts(value: Any, name: str, open_: set[int], depth: int) -> Iterator[tuple[str, str]]:
    """`open_` holds the values that this one lies within, so that a cycle ends."""
    if (own := _data_digest(value)) is not None:
        yield name, own
        return
    if not depth or id(value) in open_:
        return
    if isinstance(value, types.FunctionType) and not _is_installed(value.__code__.co_filename):
        # Bytecode differs between versions of Python, so only that of one version can be compared.
        yield f"{name} (its code in Python {sys.version_info[0]}.{sys.version_info[1]})", _code_digest(value)
    for key, member in _members(value):
        yield from _parts(member, f"{name}.{key}", open_ | {id(value)}, depth - 1)


def _members(value: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, types.FunctionType):
        yield from _variables(value)
    elif isinstance(value, types.MethodType):
        yield from {"self": value.__self__, "function": value.__func__}.items()
    elif isinstance(value, functools.partial):
        yield from [("function", value.func), *enumerate(value.args), *value.keywords.items()]
    elif isinstance(value, Mapping):
        yield from ((key, member) for key, member in value.items() if _is_scalar(key))
    elif isinstance(value, list | tuple):
        yield from [("length", len(value)), *enumerate(value)]
    elif isinstance(value, type):
        own = (base for base in reversed(value.__mro__) if _is_users(sys.modules.get(base.__module__)))
        yield from ((k, v) for base in own for k, v in vars(base).items() if k == "__call__" or k[:2] != "__")
    elif isinstance(value, property):
        yield "function", value.fget
    elif _is_plumbing(value):
        yield from [("function", value.__wrapped__)] if hasattr(type(value), "cache_info") else ()
    else:
        slots = (k for base in type(value).__mro__ for k, v in vars(base).items() if type(v) is _SLOT)
        yield from ((name, getattr(value, name, None)) for name in slots if name[:2] != "__")
        yield from [*getattr(value, "__dict__", {}).items(), ("class", type(value))]


def _variables(function: types.FunctionType) -> Iterator[tuple[str, Any]]:
    code, defaults = function.__code__, function.__defaults__ or ()
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        try:
            yield name, cell.cell_contents
        except ValueError:  # it is not yet assigned
            continue
    if _is_installed(code.co_filename):
        yield "name", function.__qualname__
        return
    yield from zip(code.co_varnames[code.co_argcount - len(defaults) :], defaults, strict=False)
    yield from (function.__kwdefaults__ or {}).items()
    used = {name for own in _code_objects(code) for name in own.co_names}
    for name in sorted(used & function.__globals__.keys()):
        value = function.__globals__[name]
        if not isinstance(value, types.ModuleType):
            yield name, value
        elif _is_users(value):  # a module of settings or helpers
            yield from ((f"{name}.{own}", vars(value)[own]) for own in sorted(used & vars(value).keys()))


def _is_users(module: types.ModuleType | None) -> bool:
    file = getattr(module, "__file__", None)
    return not _is_installed(file) if file else getattr(module, "__name__", "__main__") == "__main__"


def _is_plumbing(value: Any) -> bool:
    """Loggers, files, locks and progress bars change from run to run, and have no say in a result."""
    package = type(value).__module__.partition(".")[0]
    return package in ("tqdm", "jboot") or (
        package in sys.stdlib_module_names and package not in ("types", "argparse")
    )


@functools.cache
def _is_installed(file: str) -> bool:
    homes = [Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]]
    path = Path(file)
    return not {"site-packages", "dist-packages"}.isdisjoint(path.parts) or any(
        map(path.is_relative_to, homes)
    )


def _code_objects(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _code_objects(constant)


def _code_digest(function: types.FunctionType) -> str:
    """Comments, docstrings, line numbers and the names of local variables play no part."""
    found = hashlib.sha256()
    for code in _code_objects(function.__code__):
        constants = [c for c in code.co_consts if not isinstance(c, types.CodeType) and c != function.__doc__]
        found.update(code.co_code + repr((code.co_names, list(map(_data_digest, constants)))).encode())
    return found.hexdigest()[:16]


def _is_scalar(value: Any) -> bool:
    return value is None or isinstance(value, (numbers.Number, str, bytes, np.generic, *_PLAIN_VALUES))


def _is_literal(value: Any, depth: int = _MOST_DEPTH) -> bool:
    if isinstance(value, list | tuple | set | frozenset):
        return depth > 0 and all(_is_literal(item, depth - 1) for item in value)
    return _is_scalar(value)


def _data_digest(value: Any) -> str | None:
    """`None` for what is not data: a function, an object, or a container of such."""
    if isinstance(value, int):
        content = hex(value).encode()
    elif _is_literal(value):
        content = repr(sorted(map(repr, value)) if isinstance(value, set | frozenset) else value).encode()
    elif isinstance(value, np.ufunc | types.BuiltinFunctionType):
        content = value.__name__.encode()
    elif type(value).__module__.startswith("polars.expr"):
        content = str(value).encode()
    elif isinstance(value, jax.Array):
        content = bytes_of(value)
    elif isinstance(value, np.ndarray):
        content = digest([value]).encode()
    else:
        try:
            if (table := as_table(value, "")) is not None:
                content = digest(table.columns.values()).encode()
            elif hasattr(type(value), "__dlpack__"):
                content = digest([read_array(getattr(value, "detach", lambda: value)(), "")[0]]).encode()
            else:
                return None
        except (TypeError, ValueError, RuntimeError):  # a lazy frame, say
            return None
    return hashlib.sha256(content).hexdigest()[:16]
