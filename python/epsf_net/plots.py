"""The kinds of figure in Godden and Blundell's paper.

Each function draws on the axes ``ax``, or on those of a new figure, and returns them. A
``validation`` is what `epsf_net.validate` returns.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from epsf_net._base import checks, display
from epsf_net._diagnostics.phase_errors import UNITS, PhaseErrors, Validation
from epsf_net._models import profile

__all__ = [
    "dither_pattern",
    "epsf_image",
    "epsf_profile",
    "phase_map",
    "phase_scatter",
    "qfit_histogram",
    "residual_map",
    "subpixel_distribution",
]

_PIXEL = (-0.5, 0.5)
_GUIDE: dict[str, Any] = {"color": "0.6", "linestyle": "--", "linewidth": 0.6}


def epsf_image(epsf: Any, *, radius: float = 2.5, ax: Any = None) -> Any:
    """Draw a PSF model out to ``radius`` pixels, with the boundaries of a centred star's pixels."""
    offsets = np.linspace(-1, 1, 201) * checks.positive("radius", radius)
    values, ax = profile.at(epsf, offsets, offsets[:, None]), _axes(ax)
    image = ax.imshow(values, origin="lower", extent=(-radius, radius, -radius, radius))
    ax.figure.colorbar(image, ax=ax, label="fraction of the flux")
    _guides(ax, np.arange(0.5 - np.ceil(radius), radius))
    ax.set(xlabel="Δx (pixels)", ylabel="Δy (pixels)", xlim=offsets[::200], ylim=offsets[::200])
    return ax


def epsf_profile(epsf: Any, *, truth: Any = None, radius: float = 2.5, ax: Any = None) -> Any:
    """Draw a PSF model along Δy = 0, with its gridpoints.

    Given the true model, also draw that, and the difference on an axis of its own at the right. The
    model is then put on the truth's flux scale, which is only a convention.
    """
    offsets = np.linspace(-1, 1, 401) * checks.positive("radius", radius)
    square = offsets[::4], offsets[::4, None]
    scale = (
        1 if truth is None else profile.at(truth, *square).sum() / profile.at(epsf, *square).sum()
    )
    values, ax = scale * profile.at(epsf, offsets, 0), _axes(ax)
    ax.plot(offsets, values, color="C1", label="model")
    if hasattr(epsf, "oversampling") and np.ndim(getattr(epsf, "data", 0)) == 2:
        columns, step = epsf.data.shape[1], np.ravel(epsf.oversampling)[-1]
        nodes = (np.arange(columns) - (columns - 1) / 2) / step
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


def phase_scatter(
    validation: Validation, quantity: str = "flux", *, aperture: bool = False, ax: Any = None
) -> Any:
    """Draw each star's residual in "flux", "x" or "y" against its phase: in x, or in y for "y".

    With ``aperture=True``, draw those of the aperture photometry.
    """
    stars = _errors(validation, quantity, aperture).stars
    (unit, scale), axis, ax = UNITS[quantity], "y" if quantity == "y" else "x", _axes(ax)
    ax.plot(stars[f"{axis}_phase"], scale * stars[f"{quantity}_residual"], ".", markersize=2)
    ax.axhline(0, **_GUIDE)
    ax.set(xlabel=f"pixel phase in {axis}", ylabel=f"{quantity} residual ({unit})", xlim=_PIXEL)
    return ax


def phase_map(
    validation: Validation,
    quantity: str = "flux",
    *,
    aperture: bool = False,
    limit: float | None = None,
    ax: Any = None,
) -> Any:
    """Draw the median residual in "flux", "x" or "y" over pixel phase.

    With ``aperture=True``, draw that of the aperture photometry. ``limit`` is the end of the colour
    scale, as a fraction of the flux or in pixels.
    """
    errors = getattr(_errors(validation, quantity, aperture), quantity)
    (unit, scale), ax = UNITS[quantity], _axes(ax)
    reach = None if limit is None else scale * limit
    _signed_image(ax, scale * errors.values, _PIXEL * 2, f"{quantity} residual ({unit})", reach)
    title = f"{display.rounded(scale * errors.amplitude)} {unit} peak to peak"
    noise = f"noise alone: {display.rounded(scale * errors.noise_amplitude)}"
    ax.set(xlabel="pixel phase in x", ylabel="pixel phase in y")
    ax.set_title(f"{title}, {noise}", fontsize="small")
    return ax


def subpixel_distribution(validation: Validation, *, aperture: bool = False, ax: Any = None) -> Any:
    """Draw the stars' fitted phases among the gridsections, or their centres of mass instead."""
    stars, ax = _errors(validation, None, aperture).stars, _axes(ax)
    ax.plot(
        *((stars[axis] + 0.5) % 1 - 0.5 for axis in "xy"),
        "k.",
        markersize=np.clip(60 / len(stars) ** 0.5, 0.7, 3),
    )
    if validation.samples_per_gridsection is not None:
        y, x = (np.arange(-n, n + 1) / n for n in validation.samples_per_gridsection.shape)
        ax.plot(*(axis.ravel() for axis in np.meshgrid(x, y)), "+", color="C3")
        _guides(ax, (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2)
    return _one_pixel(ax, "pixel phase")


def residual_map(validation: Validation, *, ax: Any = None) -> Any:
    """Draw the median of data / flux − ePSF against the offset from the star."""
    _errors(validation, None, False)
    values, ax = validation.residual_map, _axes(ax)
    y, x = np.array(values.shape) / validation.residual_oversampling / 2
    _signed_image(ax, values, (-x, x, -y, y), "data / flux − ePSF", None)
    ax.set(xlabel="Δx (pixels)", ylabel="Δy (pixels)")
    return ax


def qfit_histogram(validation: Validation, *, ax: Any = None) -> Any:
    """Draw the distribution of the stars' QFit, with its median."""
    _errors(validation, None, False)
    values, ax = validation.qfit[np.isfinite(validation.qfit)], _axes(ax)
    ax.hist(values, bins=40, histtype="step")
    ax.axvline(np.median(values), **_GUIDE)
    ax.set(xlabel="QFit", ylabel="stars")
    return ax


def dither_pattern(dithers: Any, *, ax: Any = None) -> Any:
    """Draw the phases of offsets, given as rows of (x, y) in pixels, relative to the first."""
    offsets = np.asarray(dithers, dtype=float)
    if offsets.ndim != 2 or offsets.shape[1] != 2 or not offsets.size:
        raise ValueError(f"dithers must be rows of (x, y), not of shape {offsets.shape}.")
    ax = _axes(ax)
    ax.plot(*((offsets - offsets[0] + 0.5) % 1 - 0.5).T, "o", clip_on=False)
    return _one_pixel(ax, "sub-pixel offset")


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # slow to import

    return plt.subplots(layout="constrained")[1]


def _errors(validation: Validation, quantity: str | None, aperture: bool) -> PhaseErrors:
    if not isinstance(validation, Validation):
        raise TypeError(f"Give the result of epsf_net.validate, not {type(validation).__name__}.")
    errors = validation.aperture if aperture else validation.fit
    if quantity and getattr(errors, checks.choice("quantity", quantity, UNITS)) is None:
        raise ValueError("There are no residuals to draw: they need linked stars, or the truth.")
    return errors


def _signed_image(ax: Any, values: Any, extent: Any, label: str, reach: float | None) -> None:
    reach = reach or float(np.nanmax(np.abs(values))) or 1.0
    image = ax.imshow(values, "RdBu_r", vmin=-reach, vmax=reach, origin="lower", extent=extent)
    ax.set_facecolor("0.8")
    ax.figure.colorbar(image, ax=ax, label=label)


def _guides(ax: Any, columns: Any, rows: Any = None) -> None:
    for x in columns:
        ax.axvline(x, **_GUIDE)
    for y in columns if rows is None else rows:
        ax.axhline(y, **_GUIDE)


def _one_pixel(ax: Any, name: str) -> Any:
    ax.set(xlim=_PIXEL, ylim=_PIXEL, aspect="equal", xlabel=f"{name} in x", ylabel=f"{name} in y")
    return ax
