"""Blocks side by side on the cores of a CPU. XLA itself would run a scatter on just one."""

import collections
import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from jboot._engine.devices import first_device
from jboot._process.machine import usable_cores

_MOST_WORKERS = 8
_CELLS_IN_FLIGHT = 2**22


def worker_count(cells: int) -> int:
    """How many blocks to run at once, as far as memory allows, if each works on this many cells."""
    if first_device(None).platform != "cpu":
        return 1
    return max(1, min(usable_cores(), _MOST_WORKERS, _CELLS_IN_FLIGHT // cells))


def in_order(run: Callable[[Any], Any], blocks: Iterator[Any], workers: int) -> Iterator[Any]:
    """`map(run, blocks)`, with a few blocks under way at a time."""
    if workers == 1:
        yield from map(run, blocks)
        return
    pool = _pool(workers, os.getpid())
    pending: collections.deque[Future[Any]] = collections.deque()
    try:
        for block in blocks:
            pending.append(_submit(pool, run, block))
            if len(pending) > 4 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _submit(pool: ThreadPoolExecutor, run: Callable[[Any], Any], block: Any) -> Future[Any]:
    try:
        return pool.submit(run, block)
    except RuntimeError:  # pools take no work once the main thread has ended, though other threads go on
        done: Future[Any] = Future()
    done.set_result(run(block))
    return done


@functools.cache
def _pool(workers: int, _process: int) -> ThreadPoolExecutor:
    """Starting threads takes a millisecond, so they are kept. A forked process starts its own."""
    return ThreadPoolExecutor(workers, "jboot")
