"""Where results find out how to be pickled. `_storage.pickles` says how, so that imports point one way."""

import copy
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

_Class = TypeVar("_Class", bound=type)

Reducer = Callable[[Any, object], tuple[Any, ...]]
"""From a result, and the object whose method is pickling it, to what `__reduce_ex__` returns."""

_reducer: Reducer


def set_reducer(reducer: Reducer) -> None:
    global _reducer
    _reducer = reducer


def always_picklable(cls: _Class) -> _Class:
    """Let a class be pickled without the functions that the pickler refuses. Copies stay whole."""
    for name, method in (("__reduce_ex__", _reduce), ("__copy__", _copy), ("__deepcopy__", _deepcopy)):
        setattr(cls, name, method)
    return cls


def _reduce(self: Any, _protocol: int) -> tuple[Any, ...]:
    # The protocol does not say which pickler is at work, and joblib's takes lambdas where Python's does not.
    caller = getattr(inspect.currentframe(), "f_back", None)
    return _reducer(self, caller and caller.f_locals.get("self"))


def _copy(self: Any) -> Any:
    twin = object.__new__(type(self))
    vars(twin).update(vars(self))
    return twin


def _deepcopy(self: Any, memo: dict[int, Any]) -> Any:
    twin = memo[id(self)] = object.__new__(type(self))
    vars(twin).update(copy.deepcopy(vars(self), memo))
    return twin
