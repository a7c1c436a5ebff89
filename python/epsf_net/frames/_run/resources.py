"""The processors and memory that this process may use.

A container or a batch system limits them with Linux's control groups, of version 1 or 2.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def processors() -> int:
    counts = [os.cpu_count() or 1]
    if sys.platform == "linux":
        counts = [len(os.sched_getaffinity(0))]
    for folder in _folders("cpu"):
        # Either version gives the time that may be used in each period, and then the period.
        match _limits_in(folder, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"):
            case [quota, period]:
                counts.append(math.ceil(quota / period))
    return min(counts)


def memory() -> int:
    """The bytes for this process and its workers together."""
    sizes = [_physical_memory()]
    for folder in _folders("memory"):
        sizes += _limits_in(folder, "memory.max", "memory.high", "memory.limit_in_bytes")
    return min(sizes)


def _physical_memory() -> int:
    if sys.platform == "win32":
        import psutil

        return int(psutil.virtual_memory().total)
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def _folders(controller: str) -> Iterator[Path]:
    """The process's group and those above it, since the limits of them all apply."""
    for line in _text_of(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        # Version 2 has one tree, and names no controllers.
        if not controllers or controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for each in (group, *group.parents):
                yield _GROUPS / controllers / each


def _limits_in(folder: Path, *names: str) -> list[int]:
    """The numbers in those files that exist. "max" and -1 mean no limit, and are left out."""
    words = [word for name in names for word in _text_of(folder / name).split()]
    return [int(word) for word in words if word.isdecimal()]


def _text_of(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
