"""Pictures of a PSF model. `epsf_net.plots` makes them public."""

from __future__ import annotations

import numpy as np

from epsf_net._base import axes, checks, mpl
from epsf_net._base.types import PSFModel
from epsf_net._models import profile


def epsf_image(epsf: PSFModel, *, radius: float = 2.5, ax: mpl.Axes | None = None) -> mpl.Axes:
    """Draw a PSF model out to ``radius`` pixels, with the boundaries of a centred star's pixels."""
    offsets = np.linspace(-1, 1, 201) * checks.positive("radius", radius)
    values = profile.at(epsf, offsets, offsets[:, None])
    ax = axes.given_or_new(ax)
    image = ax.imshow(values, origin="lower", extent=(-radius, radius, -radius, radius))
    ax.figure.colorbar(image, ax=ax, label="fraction of the flux")
    boundaries = np.arange(0.5 - np.ceil(radius), radius)
    axes.draw_guides(ax, x=boundaries, y=boundaries)
    limits = (-radius, radius)
    ax.set(xlabel="Δx (pixels)", ylabel="Δy (pixels)", xlim=limits, ylim=limits)
    return ax


def epsf_profile(
    epsf: PSFModel,
    *,
    truth: PSFModel | None = None,
    radius: float = 2.5,
    ax: mpl.Axes | None = None,
) -> mpl.Axes:
    """Draw a PSF model along Δy = 0, with its gridpoints.

    Given the true model, also draw that, and the difference on an axis of its own at the right. The
    model is then put on the truth's flux scale, which is only a convention.
    """
    offsets = np.linspace(-1, 1, 401) * checks.positive("radius", radius)
    scale = 1.0
    if truth is not None:
        square = (offsets[::4], offsets[::4, None])
        scale = profile.at(truth, *square).sum() / profile.at(epsf, *square).sum()
    values = scale * profile.at(epsf, offsets, 0)
    ax = axes.given_or_new(ax)
    ax.plot(offsets, values, color="C1", label="model")
    if profile.is_tabulated(epsf) and epsf.data.ndim == 2:
        columns = epsf.data.shape[1]
        nodes = (np.arange(columns) - (columns - 1) / 2) / np.ravel(epsf.oversampling)[-1]
        nodes = nodes[np.abs(nodes) <= radius]
        ax.plot(nodes, scale * profile.at(epsf, nodes, 0), ".", color="C3", label="gridpoints")
    if truth is not None:
        true = profile.at(truth, offsets, 0)
        ax.plot(offsets, true, color="C0", label="truth", zorder=1, linewidth=3)
        right = ax.twinx()
        right.plot(offsets, values - true, "--", color="C2", linewidth=1)
        right.set_ylabel("model − truth", color="C2")
        right.ticklabel_format(axis="y", scilimits=(-2, 2))
    ax.set(xlabel="Δx (pixels)", ylabel="fraction of the flux")
    ax.legend(loc="upper left", fontsize="x-small")
    return ax
