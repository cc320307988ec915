"""The memory and the cores that this process may use."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator

from jboot._process import cgroups, windows

if sys.platform != "win32":
    import resource

_ASSUMED_MEMORY = 2**35
"""For a system that does not say how much it has."""


def usable_memory() -> int:
    """In bytes: the least of the machine's memory, its container's limit, and the process's own limits."""
    return min([_system_memory(), *_resource_limits()])


def usable_cores() -> int:
    """The cores that the process may run on, or fewer if its container has a quota of CPU time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _cpu_quotas())])


@functools.cache
def _system_memory() -> int:
    if sys.platform == "win32":
        return min(windows.memory_limits(), default=_ASSUMED_MEMORY)
    return min([_physical_memory(), *cgroups.memory_limits()])


@functools.cache
def _cpu_quotas() -> tuple[float, ...]:
    return tuple(cgroups.cpu_quotas())


def _physical_memory() -> int:
    with contextlib.suppress(OSError, ValueError):
        page_size, n_pages = os.sysconf("SC_PAGE_SIZE"), os.sysconf("SC_PHYS_PAGES")
        if min(page_size, n_pages) > 0:  # -1 stands for a value that the system does not know
            return page_size * n_pages
    return _ASSUMED_MEMORY


def _resource_limits() -> Iterator[int]:
    """Those of `ulimit -v` and `ulimit -d`. A process can change its own, so they are read each time."""
    if sys.platform != "win32":
        for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
            soft_limit, _ = resource.getrlimit(kind)
            if soft_limit != resource.RLIM_INFINITY:
                yield soft_limit
