"""A figure of equal panels."""

from __future__ import annotations

from epsf_net._base import mpl

# In inches: a panel with its labels, and the room for those on its left, right, bottom and top.
_PANEL = (4.2, 3.5)
_MARGINS = (0.8, 0.55, 0.55, 0.5)


def panels(
    columns: int,
    rows: int = 1,
    panel: tuple[float, float] = _PANEL,
    margins: tuple[float, float, float, float] = _MARGINS,
) -> tuple[mpl.Figure, list[mpl.Axes]]:
    """The margins are fixed, since matplotlib's own layout would double the time for a report."""
    width, height = panel
    left, right, bottom, top = margins
    figure = mpl.Figure(figsize=(width * columns, height * rows))
    spacing = {
        "left": left / (width * columns),
        "right": 1 - right / (width * columns),
        "bottom": bottom / (height * rows),
        "top": 1 - top / (height * rows),
        "wspace": (left + right) / (width - left - right),
        "hspace": (bottom + top) / (height - bottom - top),
    }
    return figure, [*figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing).ravel()]
