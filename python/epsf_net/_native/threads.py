"""The number of threads that the core may use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from epsf_net._native import library

# Zero is one thread for each processor.
_usual_threads = ContextVar("usual_threads", default=0)


def usable_threads(threads: int | None) -> int:
    """The core's setting. Its runtime cannot start a thread in a forked process."""
    return 1 if library.is_forked() else threads or _usual_threads.get()


@contextmanager
def one_thread() -> Iterator[None]:
    """Within this, the core uses one thread unless it is asked for more."""
    token = _usual_threads.set(1)
    try:
        yield
    finally:
        _usual_threads.reset(token)
