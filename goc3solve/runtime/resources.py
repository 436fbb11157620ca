"""How many workers this process may really use."""

import contextlib
import math
import os
from pathlib import Path, PurePosixPath

import psutil

_CGROUP, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cores() -> int:
    """From the CPU affinity and any control group's quota, not from the machine's core count."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        quota = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0] > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def free_memory() -> int:
    limits = [limit for group in _groups("memory") for limit in _numbers(group, "memory.max", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().available, *(limit - psutil.Process().memory_info().rss for limit in limits)])


def _groups(controller: str) -> set[Path]:
    """The folders of this process's control group and of all above it, in version 2 and in version 1."""
    groups = {_CGROUP, _CGROUP / controller}
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            own = PurePosixPath(name.lstrip("/"))
            if (not controllers or controller in controllers.split(",")) and ".." not in own.parts:
                mounts = {_CGROUP / controllers, _CGROUP / controller} if controllers else {_CGROUP}
                groups |= {mount / path for mount in mounts for path in (own, *own.parents)}
    return groups


def _numbers(group: Path, *names: str) -> list[int]:
    numbers = []
    for name in names:
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            numbers += [int(word) for word in (group / name).read_text().split()]
    return numbers
