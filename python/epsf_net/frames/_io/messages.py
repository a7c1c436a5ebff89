"""Warnings about frames, and wording that messages share."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from astropy.utils.exceptions import AstropyUserWarning

_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


def warn(text: str) -> None:
    """Show a warning, unless warnings are being collected."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(text, AstropyUserWarning, stacklevel=3)
    else:
        collected.append(text)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Keep what `warn` is given in a list, so that a worker can send it to the main process."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
