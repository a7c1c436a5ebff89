"""The figures of a build's result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epsf_net._base import mpl
from epsf_net._base.types import Array, TabulatedPSF
from epsf_net._models import drawing
from epsf_net._models.varying import VaryingImagePSF

# In inches.
_WIDTH = 7.0
_ROW_HEIGHT = 2.6
# The ePSF is drawn out to this many times the width of its core, and at least this many pixels.
_RADIUS_IN_WIDTHS = 1.7
_LEAST_RADIUS = 2.5


@dataclass(frozen=True, eq=False)
class Change:
    """One row of the figure of passes: the ePSF's table before and after a step."""

    title: str
    note: str
    before: Array
    after: Array


def overview(epsf: TabulatedPSF) -> mpl.Figure:
    """The ePSF's image beside its profile."""
    shown = epsf.at() if isinstance(epsf, VaryingImagePSF) else epsf
    core = np.count_nonzero(shown.data > shown.data.max() / 2)
    width = float(np.sqrt(core) / np.mean(shown.oversampling))
    radius = max(_LEAST_RADIUS, _RADIUS_IN_WIDTHS * width)
    figure = mpl.Figure(figsize=(8, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    drawing.epsf_image(shown, radius=radius, ax=left)
    drawing.epsf_profile(shown, radius=radius, ax=right)
    return figure


def changes(
    rows: Sequence[Change],
    last: Array,
    figsize: tuple[float, float] | None,
    cmap: str | mpl.Colormap,
    diff_cmap: str | mpl.Colormap,
) -> mpl.Figure:
    """Each ePSF beside its change, all on the scale of the last one."""
    import matplotlib.pyplot as plt  # slow to import
    from astropy.visualization import simple_norm

    size = (_WIDTH, _ROW_HEIGHT * len(rows)) if figsize is None else figsize
    figure, axes = plt.subplots(len(rows), 2, figsize=size, squeeze=False)
    stretch = simple_norm(last, "log", percent=99)
    for (left, right), row in zip(axes, rows):
        change = (row.after - row.before) / last.max()
        largest = np.abs(change).max()
        reach = largest or 1.0
        figure.colorbar(left.imshow(row.after, origin="lower", cmap=cmap, norm=stretch), ax=left)
        image = right.imshow(change, origin="lower", cmap=diff_cmap, vmin=-reach, vmax=reach)
        figure.colorbar(image, ax=right)
        left.set_title(row.title)
        right.set_title(f"change / peak (max {largest:.2g}){row.note}", fontsize="small")
    figure.tight_layout()
    return figure
