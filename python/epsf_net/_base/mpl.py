"""matplotlib's classes, imported on first use, since matplotlib is slow to load.

Write ``mpl.Figure`` in code and in annotations. ``typing.get_type_hints`` then works too.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

__all__ = ["Axes", "Colormap", "Figure"]

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure
else:
    _MODULES = {"Axes": "axes", "Colormap": "colors", "Figure": "figure"}

    def __getattr__(name: str) -> type:
        if name not in _MODULES:
            raise AttributeError(name)
        return getattr(importlib.import_module(f"matplotlib.{_MODULES[name]}"), name)
