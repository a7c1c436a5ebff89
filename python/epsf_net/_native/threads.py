"""The number of threads that the core may use."""

from __future__ import annotations

from epsf_net._native import library


def usable_threads(threads: int | None) -> int:
    """The core's setting. Its runtime cannot start a thread in a forked process."""
    return 1 if library.is_forked() else threads or library.usual_threads.get()
