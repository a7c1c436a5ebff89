"""The progress bar of a build."""

from __future__ import annotations

from typing import Any


class PassProgress:
    """Counts passes in a terminal or a notebook. A build that converges early ends at 100%."""

    def __init__(self, is_shown: bool, passes: int) -> None:
        self._is_shown, self._passes = is_shown, passes
        self._bar: Any = None
        self._is_refining = False

    def __enter__(self) -> None:
        if self._is_shown:
            from tqdm.auto import tqdm  # slow to import, and in a notebook it loads widgets

            self._bar = tqdm(total=self._passes, desc="EPSFBuilder", unit="pass")

    def advance(self, is_refinement: bool, refinement_passes: int) -> None:
        if self._bar is not None:
            if is_refinement and not self._is_refining:
                self._bar.total, self._is_refining = self._bar.n + refinement_passes, True
            self._bar.update()

    def __exit__(self, failure: Any, *_: Any) -> None:
        if self._bar is not None:
            if failure is None:
                self._bar.total = self._bar.n
            self._bar.close()
