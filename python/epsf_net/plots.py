"""The kinds of figure in Godden and Blundell's paper.

Each function draws on the axes ``ax``, or on those of a new figure, and returns them. A
``validation`` is what `epsf_net.validate` returns.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from epsf_net._base import axes, checks, display, mpl
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array
from epsf_net._diagnostics.phase_errors import UNITS, PhaseErrors, Validation
from epsf_net._models.drawing import epsf_image, epsf_profile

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


def phase_scatter(
    validation: Validation,
    quantity: str = "flux",
    *,
    aperture: bool = False,
    ax: mpl.Axes | None = None,
) -> mpl.Axes:
    """Draw each star's residual in "flux", "x" or "y" against its phase: in x, or in y for "y".

    With ``aperture=True``, draw those of the aperture photometry.
    """
    stars = _errors_in(validation, quantity, aperture).stars
    unit, scale = UNITS[quantity]
    axis = "y" if quantity == "y" else "x"
    ax = axes.given_or_new(ax)
    ax.plot(stars[f"{axis}_phase"], scale * stars[f"{quantity}_residual"], ".", markersize=2)
    axes.draw_guides(ax, y=[0])
    ax.set(xlabel=f"pixel phase in {axis}", ylabel=f"{quantity} residual ({unit})", xlim=_PIXEL)
    return ax


def phase_map(
    validation: Validation,
    quantity: str = "flux",
    *,
    aperture: bool = False,
    limit: float | None = None,
    ax: mpl.Axes | None = None,
) -> mpl.Axes:
    """Draw the median residual in "flux", "x" or "y" over pixel phase.

    With ``aperture=True``, draw that of the aperture photometry. ``limit`` is the end of the colour
    scale, as a fraction of the flux or in pixels.
    """
    errors = getattr(_errors_in(validation, quantity, aperture), quantity)
    unit, scale = UNITS[quantity]
    ax = axes.given_or_new(ax)
    reach = None if limit is None else scale * limit
    _signed_image(ax, scale * errors.values, 0.5, 0.5, f"{quantity} residual ({unit})", reach)
    title = f"{display.rounded(scale * errors.amplitude)} {unit} peak to peak"
    noise = f"noise alone: {display.rounded(scale * errors.noise_amplitude)}"
    ax.set(xlabel="pixel phase in x", ylabel="pixel phase in y")
    ax.set_title(f"{title}, {noise}", fontsize="small")
    return ax


def subpixel_distribution(
    validation: Validation, *, aperture: bool = False, ax: mpl.Axes | None = None
) -> mpl.Axes:
    """Draw the stars' fitted phases among the gridsections, or their centres of mass instead."""
    stars = _errors(validation, aperture).stars
    ax = axes.given_or_new(ax)
    size = np.clip(60 / len(stars) ** 0.5, 0.7, 3)
    ax.plot(_phases(stars["x"]), _phases(stars["y"]), "k.", markersize=size)
    if validation.samples_per_gridsection is not None:
        y, x = (np.arange(-n, n + 1) / n for n in validation.samples_per_gridsection.shape)
        grid_x, grid_y = np.meshgrid(x, y)
        ax.plot(grid_x.ravel(), grid_y.ravel(), "+", color="C3")
        axes.draw_guides(ax, x=(x[1:] + x[:-1]) / 2, y=(y[1:] + y[:-1]) / 2)
    return _one_pixel(ax, "pixel phase")


def residual_map(validation: Validation, *, ax: mpl.Axes | None = None) -> mpl.Axes:
    """Draw the median of data / flux − ePSF against the offset from the star."""
    values = _checked(validation).residual_map
    ax = axes.given_or_new(ax)
    half_y, half_x = np.array(values.shape) / validation.residual_oversampling / 2
    _signed_image(ax, values, half_x, half_y, "data / flux − ePSF", None)
    ax.set(xlabel="Δx (pixels)", ylabel="Δy (pixels)")
    return ax


def qfit_histogram(validation: Validation, *, ax: mpl.Axes | None = None) -> mpl.Axes:
    """Draw the distribution of the stars' QFit, with its median."""
    qfits = _checked(validation).qfit
    values = qfits[np.isfinite(qfits)]
    ax = axes.given_or_new(ax)
    ax.hist(values, bins=40, histtype="step")
    axes.draw_guides(ax, x=[float(np.median(values))])
    ax.set(xlabel="QFit", ylabel="stars")
    return ax


def dither_pattern(dithers: ArrayLike, *, ax: mpl.Axes | None = None) -> mpl.Axes:
    """Draw the phases of offsets, given as rows of (x, y) in pixels, relative to the first."""
    offsets = np.asarray(dithers, dtype=float)
    if offsets.ndim != 2 or offsets.shape[1] != 2 or not offsets.size:
        raise BadInputError(f"dithers must be rows of (x, y), not of shape {offsets.shape}.")
    ax = axes.given_or_new(ax)
    x, y = _phases(offsets - offsets[0]).T
    ax.plot(x, y, "o", clip_on=False)
    return _one_pixel(ax, "sub-pixel offset")


def _phases(positions: Array) -> Array:
    return (positions + 0.5) % 1 - 0.5


def _checked(validation: Validation) -> Validation:
    if not isinstance(validation, Validation):
        raise TypeError(f"Give the result of epsf_net.validate, not {type(validation).__name__}.")
    return validation


def _errors(validation: Validation, aperture: bool) -> PhaseErrors:
    _checked(validation)
    return validation.aperture if aperture else validation.fit


def _errors_in(validation: Validation, quantity: str, aperture: bool) -> PhaseErrors:
    """The errors, which must have residuals in this quantity."""
    errors = _errors(validation, aperture)
    if getattr(errors, checks.choice("quantity", quantity, UNITS)) is None:
        raise BadInputError("There are no residuals to draw: they need linked stars, or the truth.")
    return errors


def _signed_image(
    ax: mpl.Axes, values: Array, half_x: float, half_y: float, label: str, reach: float | None
) -> None:
    reach = reach or float(np.nanmax(np.abs(values))) or 1.0
    extent = (-half_x, half_x, -half_y, half_y)
    image = ax.imshow(values, "RdBu_r", vmin=-reach, vmax=reach, origin="lower", extent=extent)
    ax.set_facecolor("0.8")
    ax.figure.colorbar(image, ax=ax, label=label)


def _one_pixel(ax: mpl.Axes, name: str) -> mpl.Axes:
    ax.set(xlim=_PIXEL, ylim=_PIXEL, aspect="equal", xlabel=f"{name} in x", ylabel=f"{name} in y")
    return ax
