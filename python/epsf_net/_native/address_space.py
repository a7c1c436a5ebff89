"""The core's share of a limited address space, as under `ulimit -v`.

The runtime reserves one range of addresses for its heap when it starts, and can never change it.
Left alone, it takes half of the limit, although most of a job's memory is NumPy's.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# The runtime reads this variable once. It is the range in bytes, in hexadecimal.
_VARIABLE = "DOTNET_GCRegionRange"
# Images and cutouts are NumPy's arrays, so Python needs more of the free space than the core does.
_CORE_SHARE = 1 / 3
# The runtime divides its range into regions, and needs a few dozen of them to start.
_REGION = 4 * 2**20
_LEAST_RANGE = 32 * _REGION


@contextmanager
def heap_within_limit() -> Iterator[None]:
    """Start the runtime inside this. With no limit, it can use all of the machine's memory."""
    limit = size_limit()
    if limit is None or _VARIABLE in os.environ:
        yield
        return
    os.environ[_VARIABLE] = f"{_heap_range(limit):x}"
    try:
        yield
    finally:
        # A child process has its own free space, and may be another .NET program.
        del os.environ[_VARIABLE]


def advice() -> str:
    """What else to try when the core has run out of memory."""
    if size_limit() is None:
        return ""
    return f"Or raise `ulimit -v`, or set {_VARIABLE} to the core's share, in hexadecimal bytes."


def size_limit() -> int | None:
    """The bytes that `ulimit -v` allows each process, if it is set."""
    if sys.platform != "linux":
        return None
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return None if limit == resource.RLIM_INFINITY else limit


def _heap_range(limit: int) -> int:
    if sys.platform != "linux":
        raise AssertionError("Only Linux has a limit on the address space.")
    page = os.sysconf("SC_PAGE_SIZE")
    statistics = Path("/proc/self/statm")
    used = page * int(statistics.read_text().split()[0]) if statistics.exists() else 0
    # With no limit, the runtime takes twice the machine's memory.
    usual = 2 * page * os.sysconf("SC_PHYS_PAGES")
    share = min(int(_CORE_SHARE * (limit - used)), usual)
    return max(share - share % _REGION, _LEAST_RANGE)
