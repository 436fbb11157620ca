"""How many workers this process may really use."""

import contextlib
import math
import os
from pathlib import Path

import psutil

from goc3solve.data.case import Case

_CGROUP = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """From the CPU affinity and any container quota, not from the machine's core count."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for quota in (_numbers("cpu.max"), _numbers("cpu/cpu.cfs_quota_us") + _numbers("cpu/cpu.cfs_period_us")):
        if len(quota) == 2 and quota[0] > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def free_memory() -> int:
    limits = _numbers("memory.max") + _numbers("memory/memory.limit_in_bytes")
    return min([psutil.virtual_memory().available, *(limit - psutil.Process().memory_info().rss for limit in limits)])


def worker_count(case: Case, requested: int | None) -> int:
    """As requested, or one per core; but no more than memory holds, and no more than the case can occupy."""
    per_worker = 300e6 + 30e3 * (len(case.buses) + len(case.devices))
    useful = max(case.periods, len(case.devices) // 50, 2)
    return max(min(requested or min(usable_cores(), useful), int(free_memory() // per_worker)), 1)


def _numbers(name: str) -> list[int]:
    with contextlib.suppress(OSError, ValueError):  # absent, or "max"
        return [int(word) for word in (_CGROUP / name).read_text().split()]
    return []
