"""The memory of a Windows machine, and the limits of the job object that a container puts a process in."""

import ctypes
from collections.abc import Iterator
from ctypes import c_int64, c_size_t, c_uint32, c_uint64

_EXTENDED_LIMIT_INFORMATION = 9
_LIMITS_PROCESS_MEMORY, _LIMITS_JOB_MEMORY = 0x100, 0x200


class _MemoryStatus(ctypes.Structure):
    """MEMORYSTATUSEX."""

    _fields_ = (
        ("dwLength", c_uint32),
        ("dwMemoryLoad", c_uint32),
        ("ullTotalPhys", c_uint64),
        ("others", c_uint64 * 6),
    )


class _JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, with the members of its BasicLimitInformation in line."""

    _fields_ = (
        ("UserTimeLimits", c_int64 * 2),
        ("LimitFlags", c_uint32),
        ("WorkingSetSizes", c_size_t * 2),
        ("ActiveProcessLimit", c_uint32),
        ("Affinity", c_size_t),
        ("PriorityAndSchedulingClass", c_uint32 * 2),
        ("IoInfo", c_uint64 * 6),
        ("ProcessMemoryLimit", c_size_t),
        ("JobMemoryLimit", c_size_t),
        ("PeakMemoryUsed", c_size_t * 2),
    )


def memory_limits() -> Iterator[int]:
    """In bytes. Each call returns zero if it fails, as the second does for a process in no job."""
    kernel = ctypes.WinDLL("kernel32")  # type: ignore[attr-defined]
    status, job = _MemoryStatus(dwLength=ctypes.sizeof(_MemoryStatus)), _JobLimits()
    if kernel.GlobalMemoryStatusEx(ctypes.pointer(status)):
        yield status.ullTotalPhys
    request = _EXTENDED_LIMIT_INFORMATION, ctypes.pointer(job), ctypes.sizeof(job)
    if kernel.QueryInformationJobObject(None, *request, None):
        if job.LimitFlags & _LIMITS_PROCESS_MEMORY:
            yield job.ProcessMemoryLimit
        if job.LimitFlags & _LIMITS_JOB_MEMORY:
            yield job.JobMemoryLimit
