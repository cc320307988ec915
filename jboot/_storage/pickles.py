"""Results on their way to another process: whole if the pickler allows, or else without what it refuses.

No pickler takes a trace, and Python's takes no lambda or local class. A `Bootstrap` then becomes what a file
would hold. Any other result keeps its class and its numbers, with a `Missing` in place of each function.
"""

import contextvars
import copyreg
import dataclasses
import functools
import pickle
import types
import weakref
from collections.abc import Callable
from typing import Any, NoReturn

import jax

from jboot._arrays.trees import Structure, flatten
from jboot._process.pickling import set_reducer
from jboot._storage.bootstrap import detached
from jboot._storage.values import describe_structure, structure_from
from jboot.inference import Bootstrap

_IN_TRIAL: contextvars.ContextVar[list[Any] | None] = contextvars.ContextVar("in_trial", default=None)
"""During a trial of a pickler, the records that it has met. They then leave nothing out."""
_PASSED: weakref.WeakKeyDictionary[Any, type] = weakref.WeakKeyDictionary()
"""Records that are about to be pickled, with the pickler whose trial they passed as parts of another."""
_BY_VALUE = frozenset(["cloudpickle", "dill"])
"""The packages whose picklers take lambdas. joblib, Dask and Ray use the first, or their own copy of it."""
_NOWHERE = types.SimpleNamespace(write=lambda _: None)


@jax.tree_util.register_static
class Missing:
    """Stands for a function, a trace or a formula that could not be pickled. Any use of it raises."""

    def __call__(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(
            "this needs a function or formula that could not be pickled, so the result came without it; "
            "call the method before pickling, as in the worker that made the result, or make the result again"
        )

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):  # Python and array libraries look for protocols that it need not have
            raise AttributeError(name)
        self()


@dataclasses.dataclass(frozen=True)
class _Later:
    """Is unpickled as `function(*arguments)`."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


def _reduce(result: Any, caller: object) -> tuple[Any, ...]:
    pickler, state = _pickler_class(caller), _state(result)
    if (met := _IN_TRIAL.get()) is not None:
        met.append(result)
    elif _PASSED.pop(result, None) is not pickler and not _can_pickle(result, pickler):
        is_single_run = isinstance(result, Bootstrap) and result._is_showable()
        state = _kept(_state(detached(result) if is_single_run else result), pickler)
    return copyreg.__newobj__, (type(result),), state  # type: ignore[attr-defined]


def _pickler_class(caller: object) -> type[pickle.Pickler]:
    """One that takes what the pickler at work does."""
    for base in reversed(type(caller).__mro__):
        if _BY_VALUE.intersection(base.__module__.split(".")) and hasattr(base, "dump"):
            return base
    return pickle.Pickler


def _can_pickle(value: Any, pickler: type[pickle.Pickler]) -> bool:
    met: list[Any] = []
    token = _IN_TRIAL.set(met)
    try:
        pickler(_NOWHERE, protocol=5, buffer_callback=lambda _: None).dump(value)  # arrays are not copied
    except Exception:  # there is no one error for this
        return False
    finally:
        _IN_TRIAL.reset(token)
    _PASSED.update((record, pickler) for record in met if record is not value)
    return True


def _state(value: Any) -> dict[str, Any]:
    """Its attributes, less the cached ones, which may be 64-bit arrays on a device of this process."""
    return {
        name: attribute
        for name, attribute in vars(value).items()
        if not isinstance(getattr(type(value), name, None), functools.cached_property)
    }


def _kept(value: Any, pickler: type[pickle.Pickler]) -> Any:
    """What to pickle in place of a value. Functions and objects of other packages go whole, or not at all."""
    kind = type(value)
    # A result looks after itself, and a tracer must raise.
    if isinstance(value, Bootstrap | jax.Array) or _can_pickle(value, pickler):
        return value
    if kind is dict:
        return {name: _kept(item, pickler) for name, item in value.items()}
    if kind in (list, tuple):
        return kind(_kept(item, pickler) for item in value)
    if isinstance(value, Structure):  # with a local class, which is replaced as in a file
        return _Later(structure_from, (describe_structure(value),))
    if kind.__module__.partition(".")[0] == "jboot" and _can_pickle(kind, pickler):
        if isinstance(value, tuple):
            return _Later(kind, _kept(tuple(value), pickler))
        if hasattr(value, "__dict__") and kind.__reduce__ is object.__reduce__:
            return _Later(_rebuilt, (kind, _kept(_state(value), pickler)))
    if not callable(value) and (tree := _as_saved(value, pickler)):
        return tree
    return Missing()


def _as_saved(value: Any, pickler: type[pickle.Pickler]) -> _Later | None:
    """A statistic's value, in the containers that a file would give for it."""
    leaves, structure = flatten(value)
    if not leaves or not _can_pickle(leaves, pickler):
        return None
    return _Later(Structure.build, (_kept(structure, pickler), leaves))


def _rebuilt(kind: type, state: dict[str, Any]) -> Any:
    value: Any = object.__new__(kind)
    vars(value).update(state)
    return value


set_reducer(_reduce)
