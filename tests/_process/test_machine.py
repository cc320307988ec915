"""The memory and cores that a process may use, on made-up systems."""

import ctypes
import os
import struct
import subprocess
import sys
import types

import pytest

import jboot as jb
from jboot._engine.threads import worker_count
from jboot._process import cgroups, machine
from tests.helpers import A

GB = 10**9
NO_LIMIT = 9223372036854771712
"""What version 1 says for none."""


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Lays out a Linux machine of 64 GB and 16 cores. A mount is its root, folder, type and options."""

    def lay_out(membership="", mounts=(), files=None):
        escaped = str(tmp_path / "sys fs").replace("\\", r"\134").replace(" ", r"\040")
        lines = ["23 1 8:1 / / rw,relatime shared:1 - ext4 /dev/root rw"] + [
            f"32 23 0:29 {root} {escaped}/{folder} rw,nosuid shared:4 - {kind} cgroup {options}"
            for root, folder, kind, options in mounts
        ]
        (tmp_path / "cgroup").write_text(membership)
        (tmp_path / "mountinfo").write_text("\n".join(lines))
        for name, text in (files or {}).items():
            (file := tmp_path / "sys fs" / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_text(f"{text}\n")

    def forget():
        machine._system_memory.cache_clear()
        machine._cpu_quotas.cache_clear()

    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(machine, "sys", types.SimpleNamespace(platform="linux"))
    unlimited = {"RLIMIT_AS": 9, "RLIMIT_DATA": 2, "RLIM_INFINITY": -1, "getrlimit": lambda _: (-1, -1)}
    monkeypatch.setattr(machine, "resource", types.SimpleNamespace(**unlimited), raising=False)
    pages = {"SC_PAGE_SIZE": 4000, "SC_PHYS_PAGES": 16 * 10**6}
    calls = {"sysconf": pages.get, "sched_getaffinity": lambda _: range(16), "cpu_count": lambda: 32}
    monkeypatch.setattr(machine, "os", types.SimpleNamespace(**calls))
    forget()
    yield lay_out
    forget()


UNIFIED = [("/", "", "cgroup2", "rw,nsdelegate")]


def version_1(root):
    return [(root, "memory", "cgroup", "rw,memory"), (root, "cpu", "cgroup", "rw,cpu,cpuacct")]


SYSTEMS = {
    "no groups": ("", [], {}, 64, 16),
    "v2, no limit": ("0::/\n", UNIFIED, {"memory.max": "max", "cpu.max": "max 100000"}, 64, 16),
    "v2, a container": ("0::/\n", UNIFIED, {"memory.max": 2 * GB, "cpu.max": "150000 100000"}, 2, 2),
    "v2, above the machine": ("0::/\n", UNIFIED, {"memory.max": 99 * GB, "cpu.max": "9000 100"}, 64, 16),
    "v2, nested": (
        "0::/job/step:1/task\n",
        UNIFIED,
        {
            "job/memory.max": 3 * GB,
            "job/cpu.max": "800000 100000",
            "job/step:1/memory.max": 5 * GB,
            "job/step:1/cpu.max": "20000 100000",
            "job/step:1/task/memory.max": "max",
            "other/memory.max": GB,
        },
        3,
        1,
    ),
    "v2, outside the namespace": ("0::/../other\n", UNIFIED, {"memory.max": 7 * GB}, 7, 16),
    "v1, no limit": (
        "4:memory:/\n2:cpu,cpuacct:/\n",
        version_1("/"),
        {"memory/memory.limit_in_bytes": NO_LIMIT, "cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 1000},
        64,
        16,
    ),
    "v1, a container": (
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc\n",
        version_1("/docker/abc"),
        {"memory/memory.limit_in_bytes": 4 * GB, "cpu/cpu.cfs_quota_us": 3000, "cpu/cpu.cfs_period_us": 1000},
        4,
        3,
    ),
    "v1, a hidden parent": (
        "4:memory:/pod/abc\n",
        version_1("/pod/abc"),
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/memory.stat": f"cache 0\nhierarchical_memory_limit {6 * GB}\nhierarchical_memsw_limit 1",
        },
        6,
        16,
    ),
    "both, nested": (
        "4:memory:/job/task\n3:cpuset:/other\n2:cpu,cpuacct:/\n1:name=systemd:/other\n0::/\n",
        [*version_1("/"), ("/", "unified", "cgroup2", "rw")],
        {
            "memory/job/memory.limit_in_bytes": 8 * GB,
            "memory/job/task/memory.limit_in_bytes": NO_LIMIT,
            "memory/other/memory.limit_in_bytes": GB,
            "cpu/other/cpu.cfs_quota_us": 1000,
            "cpu/other/cpu.cfs_period_us": 1000,
        },
        8,
        16,
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_tightest_control_group_counts(name, system):
    *layout, gigabytes, cores = SYSTEMS[name]
    system(*layout)
    assert (machine.usable_memory(), machine.usable_cores()) == (gigabytes * GB, cores)


def test_runs_keep_within_a_container(system):
    system("0::/\n", UNIFIED, {"memory.max": 2 * GB, "cpu.max": "300000 100000"})
    assert worker_count(1) == 3
    with pytest.raises(ValueError, match=r"would take 1\.8 GB .* may use, 1\.0 GB; lower n_resamples"):
        jb.bootstrap(A, jb.stats.mean, n_resamples=2 * 10**8)


def test_macos_has_no_affinity_and_no_control_groups(system):
    del machine.os.sched_getaffinity
    machine.sys.platform, machine.resource.RLIM_INFINITY = "darwin", 2**63 - 1
    machine.resource.getrlimit = lambda _: (2**63 - 1, 2**63 - 1)
    assert (machine.usable_memory(), machine.usable_cores()) == (64 * GB, 32)


@pytest.mark.parametrize("sysconf", [lambda _: -1, lambda name: int(name)], ids=["unknown", "raises"])
def test_a_system_that_does_not_say_is_taken_for_one_core_and_32_gib(sysconf, system):
    machine.os = types.SimpleNamespace(sysconf=sysconf, cpu_count=lambda: None)
    assert (machine.usable_memory(), machine.usable_cores()) == (2**35, 1)


@pytest.mark.parametrize(
    ("flags", "gigabytes"), [(None, 16), (0x2000, 16), (0x100, 3), (0x200, 5), (0x300, 3)]
)
def test_windows_tells_its_memory_and_the_limits_of_a_job(flags, gigabytes, system, monkeypatch):
    """The sizes and offsets are those of the structures in 64-bit Windows."""

    def memory_status(pointer):
        assert struct.unpack_from("I", pointer.contents)[0] == ctypes.sizeof(pointer.contents) == 64
        struct.pack_into("Q", pointer.contents, 8, 16 * GB)
        return 1

    def query_job(job, information, pointer, size, _):
        assert (job, information, size) == (None, 9, 144)
        struct.pack_into("I", pointer.contents, 16, flags or 0)
        struct.pack_into("QQ", pointer.contents, 112, 3 * GB, 5 * GB)
        return flags is not None

    kernel = types.SimpleNamespace(GlobalMemoryStatusEx=memory_status, QueryInformationJobObject=query_job)
    monkeypatch.setattr(ctypes, "WinDLL", {"kernel32": kernel}.get, raising=False)
    machine.sys.platform, machine.resource = "win32", None
    machine.os = types.SimpleNamespace(cpu_count=lambda: 12)
    assert (machine.usable_memory(), machine.usable_cores()) == (gigabytes * GB, 12)


CAPPED = """
import resource, sys, jboot as jb
resource.setrlimit(getattr(resource, sys.argv[1]), (2 * 10**9, 2 * 10**9))
jb.bootstrap([1.0, 2.0, 4.0], jb.stats.mean, n_resamples=3 * 10**8)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_a_refusal_comes_under_a_cap_of_two_gigabytes(limit):
    done = subprocess.run([sys.executable, "-c", CAPPED, limit], capture_output=True, text=True)
    assert "ValueError: n_resamples=300,000,000 is too large" in done.stderr
    assert "may use, 1.0 GB" in done.stderr


@pytest.mark.parametrize(("n_refusals", "is_saved"), [(3, True), (99, False)])
def test_a_file_that_is_open_on_windows_is_waited_for(n_refusals, is_saved, tmp_path, monkeypatch):
    replace, refusals, path = os.replace, iter(range(n_refusals)), tmp_path / "result"

    def replace_unless_open(source, target):
        if next(refusals, None) is None:
            return replace(source, target)
        error = PermissionError(13, "Access is denied")
        error.winerror = 5
        raise error

    jb.save(path, jb.null_probability(0.05))
    monkeypatch.setattr(os, "replace", replace_unless_open)
    monkeypatch.setattr("time.sleep", lambda _: None)
    if is_saved:
        jb.save(path, jb.null_probability(0.01))
    else:
        with pytest.raises(PermissionError, match="open in another program"):
            jb.save(path, jb.null_probability(0.01))
    assert jb.load(path).bound == jb.null_probability(0.01 if is_saved else 0.05).bound
    assert list(tmp_path.iterdir()) == [path]
