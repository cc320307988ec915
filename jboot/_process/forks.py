"""A clear error in a process that was forked after JAX had started.

A fork copies XLA's queues but not its threads, so a program that is compiled or queued there never ends.
Work in NumPy goes on as usual.
"""

import contextlib
import inspect
import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jboot._unstable import COMPILE_EVENTS, backend_has_started

_Arrays = TypeVar("_Arrays")

_MESSAGE = (
    "this process was forked after JAX had started, and JAX would hang in it. Start workers with spawn or "
    "forkserver, as in multiprocessing.get_context('spawn').Pool() or "
    "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn')), or use joblib's default backend"
)

_has_lost_threads = False
_has_queued_work = False


class ForkError(RuntimeError):
    """XLA was needed in a process that cannot run it."""


def check_can_run() -> None:
    """Before a run of the loop, which is never small enough to do without the threads."""
    if _has_lost_threads:
        raise ForkError(_MESSAGE)


def dispatched(work: Callable[[], _Arrays]) -> _Arrays:
    """The arrays of a transfer or of a cached program. XLA does small work at once, without its threads."""
    global _has_queued_work
    if not _has_lost_threads:
        return work()
    if not _has_queued_work:  # more would wait behind it, and a full queue would block
        arrays = work()
        if all(array.is_ready() for array in jax.tree.leaves(arrays)):
            return arrays
        _has_queued_work = True
    raise ForkError(_MESSAGE)


def guarding_calls() -> contextlib.AbstractContextManager[Any]:
    """For calls of a user's function. The setting is new to JAX's caches, so any use of XLA must compile."""
    return jax.no_execution(True) if _has_lost_threads else contextlib.nullcontext()


def _refuse_to_compile(event: str, *_: Any, **__: Any) -> None:
    """Any operation of `jax.numpy` may compile. Those of other code than jboot's are let be."""
    frame = getattr(inspect.currentframe(), "f_back", None) if event in COMPILE_EVENTS else None
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("jboot."):
            raise ForkError(_MESSAGE)
        frame = frame.f_back


def _note_fork() -> None:
    global _has_lost_threads
    if backend_has_started() and not _has_lost_threads:
        _has_lost_threads = True
        jax.monitoring.register_scalar_listener(_refuse_to_compile)


def _has_one_thread() -> bool:
    with contextlib.suppress(OSError):  # only Linux tells
        return len(os.listdir("/proc/self/task")) == 1
    return False


if hasattr(os, "register_at_fork"):  # Windows has no fork
    os.register_at_fork(after_in_child=_note_fork)
if _has_one_thread():  # a backend has threads of its own, so one without any is from before a fork
    _note_fork()
