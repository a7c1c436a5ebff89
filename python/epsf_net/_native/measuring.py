"""Measuring a list of stars in an image. The other side is Calls/MeasuringCalls.cs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Integers, Mask
from epsf_net._native import library
from epsf_net._native.finding import Conditions
from epsf_net._native.models import NativeField
from epsf_net._native.photometry import Image, Measurements, PhotometrySettings
from epsf_net._native.structs import LISTED_STAR

# The core gives each star's flux from this many circles.
CIRCLES = 8


@dataclass(frozen=True, eq=False)
class ListedStars:
    """Stars as they are expected in one image. A flux may be NaN."""

    positions: Array
    position_sigmas: Array
    fluxes: Array
    hole_radii: Array
    is_forced: Mask


@dataclass(frozen=True, eq=False)
class Apertures:
    """The radius of the exact sums, and those of the other plain sums, in pixels."""

    radius: float
    plain_radii: Array


@dataclass(frozen=True)
class ListSettings:
    """`relative_flux_sigma` is the width of the prior that holds a star's neighbours."""

    photometry: PhotometrySettings
    threshold: float
    relative_flux_sigma: float
    apertures: Apertures | None
    sends_sky: bool


@dataclass(frozen=True, eq=False)
class Sums:
    """What circles around each star hold.

    Attributes
    ----------
    fluxes
        The flux that each of the core's circles gives, with the neighbours subtracted.
    plain, exact, exact_errors
        The sums of the pixels less the sky, at the radii that were asked for.
    skies
        That sky.
    wide_radius, wide_stars, wide_ratios, wide_errors
        For some bright stars, the light in a wide circle over the fitted flux.
    """

    fluxes: Array
    plain: Array
    exact: Array
    exact_errors: Array
    skies: Array
    wide_radius: float
    wide_stars: Integers
    wide_ratios: Array
    wide_errors: Array


@dataclass(frozen=True, eq=False)
class ListFit:
    """The listed stars, and then any others; what was asked for; and the ePSF as it was matched."""

    starts: Array
    stars: Measurements
    sky: Array | None
    sums: Sums | None
    handle: int
    fwhm: float
    amplitudes: Array


def fit_list(
    image: Image, conditions: Conditions, listed: ListedStars, settings: ListSettings
) -> tuple[ListFit, NativeField]:
    """The second is the ePSF of the fit's handle."""
    stars = np.zeros(len(listed.positions), LISTED_STAR)
    stars["position"] = listed.positions
    stars["position_sigma"] = listed.position_sigmas
    stars["flux"] = listed.fluxes
    stars["hole_radius"] = listed.hole_radii
    stars["is_forced"] = listed.is_forced
    results = library.run(
        "fit_list",
        image.struct(),
        len(stars),
        stars,
        settings={"conditions": conditions, "list": settings},
    )
    fit = results.take(ListFit)
    return fit, NativeField(fit.handle)
