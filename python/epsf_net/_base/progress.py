"""The progress bars of a build."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def pass_counter(is_shown: bool, passes: int, refinements: int) -> Iterator[Callable[[bool], None]]:
    """Count passes in a terminal or a notebook. A build that converges early ends at 100%.

    Call the result after each pass, and tell it whether that was a pass of refinement.
    """
    if not is_shown:
        yield lambda is_refinement: None
        return

    from tqdm.auto import tqdm  # slow to import, and in a notebook it loads widgets

    is_refining = False

    def count(is_refinement: bool) -> None:
        nonlocal is_refining
        if is_refinement and not is_refining:
            is_refining = True
            bar.total = bar.n + refinements
        bar.update()

    with tqdm(total=passes, desc="EPSFBuilder", unit="pass") as bar:
        yield count
        bar.total = bar.n


@contextmanager
def counter(
    is_shown: bool, title: str, unit: str, total: int | None = None
) -> Iterator[Callable[[], None]]:
    """Count the parts of one stage of a command, in a terminal or a notebook. It leaves no line."""
    if not is_shown:
        yield lambda: None
        return

    from tqdm.auto import tqdm  # slow to import, and in a notebook it loads widgets

    with tqdm(desc=title, total=total, unit=unit, leave=False, disable=None) as bar:

        def count() -> None:
            bar.update()

        yield count
