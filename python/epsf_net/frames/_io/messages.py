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


class FrameWarnings:
    """Warnings that differ only in their frame's name are given once, with their count."""

    def __init__(self) -> None:
        self._seen: set[str] = set()
        self._due: dict[str, list[str]] = {}

    def add(self, texts: list[str], name: str) -> None:
        """Take the warnings of one frame. Those that an earlier pass gave are left out."""
        for text in dict.fromkeys(texts):
            if text not in self._seen:
                self._due.setdefault(text.replace(name, ""), []).append(text)

    @contextmanager
    def counting(self, frame_count: int) -> Iterator[None]:
        """Put this around a pass over some frames. Their warnings are given when it ends."""
        try:
            yield
        finally:
            while self._due:
                texts = self._due.pop(next(iter(self._due)))
                self._seen.update(texts)
                count = f" (This holds for {len(texts)} of {frame_count} frames.)"
                warn(texts[0] + count if len(texts) > 1 else texts[0])


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
