"""The limits of Linux's control groups, versions 1 and 2, by which containers and schedulers cap a job."""

import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limits() -> Iterator[int]:
    """In bytes, for each group above or around this process that has one."""
    for group in _groups("memory"):
        texts = [_read(group / "memory.max"), _read(group / "memory.limit_in_bytes")]
        # Version 1 also tells the limit of groups that a container cannot see.
        texts += re.findall(r"^hierarchical_memory_limit (\d+)", _read(group / "memory.stat"), re.MULTILINE)
        yield from (int(text) for text in texts if text.isdecimal())


def cpu_quotas() -> Iterator[float]:
    """In cores, for each group that has one. A group without one says "max" or -1."""
    for group in _groups("cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")
        if not quota:
            quota, period = _read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")
        if quota.isdecimal() and period.isdecimal() and int(quota) and int(period):
            yield int(quota) / int(period)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of its ancestors, whose limits all apply."""
    for controllers, path in re.findall(r"^\d+:([^:]*):(.*)$", _read(_PROCESS / "cgroup"), re.MULTILINE):
        if controllers and controller not in controllers.split(","):  # version 2 lists none
            continue
        group = PurePosixPath(path)
        for root, mount_point in _mounts(controller if controllers else None):
            # A container may have only its own group mounted, under a path that is the host's.
            is_inside = group.is_relative_to(root) and ".." not in group.parts
            inner = group.relative_to(root) if is_inside else PurePosixPath()
            yield from (mount_point / folder for folder in (inner, *inner.parents))


def _mounts(controller: str | None) -> Iterator[tuple[str, Path]]:
    """The top group and the folder of each mount: of a controller in version 1, or else of version 2."""
    line = r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$"
    for root, mount_point, kind, options in re.findall(line, _read(_PROCESS / "mountinfo"), re.MULTILINE):
        if kind == "cgroup2" if controller is None else controller in options.split(","):
            yield _unescaped(root), Path(_unescaped(mount_point))


def _unescaped(path: str) -> str:
    """The kernel writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes()).strip()
    except OSError:  # another system, or a controller that is off
        return ""
