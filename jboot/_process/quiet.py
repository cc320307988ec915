"""Ignoring warnings in one thread, and keeping the filters whole.

Python's own context manager saves the list of filters and puts it back. That list is the whole process's,
so threads that overlap hide each other's warnings and leave filters behind. Here a block adds a filter that
matches only in quiet threads, and then removes just that filter.
"""

import contextlib
import os
import re
import threading
import warnings
from collections.abc import Callable
from typing import Any, Self

_NO_MESSAGE, _ANY_MESSAGE = re.compile("(?!)"), re.compile("")


class _ThreadPattern(threading.local):
    """Stands for a filter's pattern of messages. It matches nothing, except in a thread that sets `match`.

    Matching runs no Python code, so no other thread can change the filters while one is going through them.
    """

    match: Callable[[str], object] = _NO_MESSAGE.match
    pattern = _NO_MESSAGE.pattern  # scikit-learn copies the filters to its workers, by pattern and by pickle

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)


_PATTERNS = {category: _ThreadPattern() for category in (Warning, RuntimeWarning)}
_FILTERS = [("ignore", pattern, category, None, 0) for category, pattern in _PATTERNS.items()]
_OPEN_BLOCKS: set["Quiet"] = set()


class _PandasLock(contextlib.ContextDecorator):
    """pandas swaps the list of filters in many operations, so jboot lets one thread at a time call those."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):  # the thread that holds it would not exist in the child
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


one_thread_in_pandas = _PandasLock()


class Quiet:
    """A block in which this thread ignores all warnings, or just each `RuntimeWarning`."""

    def __init__(self, category: type[Warning] = Warning) -> None:
        self._pattern = _PATTERNS[category]
        self._added_to: list[list[Any]] = []

    def __enter__(self) -> Self:
        self._outer_match, self._pattern.match = self._pattern.match, _ANY_MESSAGE.match
        _OPEN_BLOCKS.add(self)
        self._add_filters()
        return self

    def __exit__(self, *_: object) -> None:
        self._pattern.match = self._outer_match
        for filters in self._added_to:
            _remove_filters(filters)
        # Other code may have put a copy of the list in its place, with these filters in it.
        filters = _current_filters()
        n_copies = max(map(filters.count, _FILTERS))
        _OPEN_BLOCKS.discard(self)
        for _copy in range(0 if _OPEN_BLOCKS else n_copies):
            _remove_filters(filters)

    def renew(self) -> None:
        """For a long block, since another thread may put back a list from before the block began."""
        if _FILTERS[0] not in _current_filters():
            self._add_filters()

    def _add_filters(self) -> None:
        filters = _current_filters()
        filters[:0] = _FILTERS
        self._added_to.append(filters)


def _remove_filters(filters: list[Any]) -> None:
    for entry in _FILTERS:
        with contextlib.suppress(ValueError):  # the list was reset
            filters.remove(entry)


def _current_filters() -> list[Any]:
    """From Python 3.14 on, a context may have a list of its own."""
    of_context = vars(warnings).get("_get_filters")
    return of_context() if of_context else warnings.filters  # type: ignore[return-value]
