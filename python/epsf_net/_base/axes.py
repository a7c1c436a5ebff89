"""What most plots do to their axes."""

from __future__ import annotations

from collections.abc import Iterable

from epsf_net._base import mpl


def given_or_new(ax: mpl.Axes | None) -> mpl.Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # slow to import

    made: mpl.Axes = plt.subplots(layout="constrained")[1]
    return made


def draw_guides(ax: mpl.Axes, *, x: Iterable[float] = (), y: Iterable[float] = ()) -> None:
    """Draw thin, dashed lines across the axes, at some values of x and of y."""
    for draw, values in ((ax.axvline, x), (ax.axhline, y)):
        for value in values:
            draw(value, color="0.6", linestyle="--", linewidth=0.6)
