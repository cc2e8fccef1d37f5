"""The cores and memory that this process may use. A job or container may have less."""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import psutil
from threadpoolctl import threadpool_limits

_BLAS_LOCK = threading.Lock()
_BLAS_LIMITS = list[threadpool_limits]()
_OWN_PROCESS = Path("/proc/self")
# In cgroup v2 and v1: the limit, the use, and the part of that use which is a cache to spare.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def usable_cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for group in _control_groups("cpu"):
        for names in _QUOTA_FILES:
            with suppress(OSError, ValueError):  # No limit is written as "max", or as -1.
                quota, period = map(int, " ".join((group / n).read_text() for n in names).split())
                counts += [math.ceil(quota / period)] if quota > 0 else []
    return min(count or 1 for count in counts)


def available_bytes() -> int:
    process = psutil.Process()
    memory = psutil.virtual_memory()
    limits = [memory.available]
    if sys.platform == "darwin":
        # macOS keeps little free. It compresses or swaps all that is not wired, as soon as asked.
        limits = [max(memory.available, memory.total - memory.wired - process.memory_info().rss)]
    for group in _control_groups("memory"):
        for limit_file, use_file, caches in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                limit = int((group / limit_file).read_text())
                used = process.memory_info().rss
                with suppress(OSError, ValueError, KeyError):
                    lines = (group / "memory.stat").read_text().splitlines()
                    sizes = {name: int(size) for name, size in map(str.split, lines)}
                    used = int((group / use_file).read_text()) - sum(sizes[n] for n in caches)
                limits.append(limit - used)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(limit - process.memory_info().vms)
    return max(0, int(min(limits)))


def release_freed_memory() -> None:
    """glibc keeps what each thread has freed, for that thread alone. Other systems return it."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's cgroup and of those above it, whose limits all hold."""
    try:
        memberships = (_OWN_PROCESS / "cgroup").read_text().splitlines()
        mounts = (_OWN_PROCESS / "mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in memberships):
        if controllers and controller not in controllers.split(","):
            continue
        for mount in map(str.split, mounts):
            kind = mount[mount.index("-") + 1]
            root = mount[3]
            point = Path(mount[4])
            holds = kind == "cgroup" and controller in mount[-1].split(",")
            if holds if controllers else kind == "cgroup2":
                own = PurePosixPath(path)
                inside = own.relative_to(root) if own.is_relative_to(root) else PurePosixPath()
                yield from (point / part for part in (inside, *inside.parents))


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The products here are small, and BLAS threads would only fight the workers for cores.

    Runs may overlap, as one that was cancelled does with the next, so the last restores the limit.
    """
    with _BLAS_LOCK:
        _BLAS_LIMITS.append(threadpool_limits(1, "blas"))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _BLAS_LIMITS.pop().restore_original_limits()
