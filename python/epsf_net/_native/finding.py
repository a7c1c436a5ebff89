"""Finding stars, and drawing them. The other side is Calls/FindingCalls.cs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Integers, Mask
from epsf_net._native import library
from epsf_net._native.models import NativeField
from epsf_net._native.photometry import Image, Measurements
from epsf_net._native.structs import PLACED_STAR, ImageArrays


@dataclass(frozen=True)
class FindSettings:
    threshold: float
    max_rounds: int
    threads: int


@dataclass(frozen=True, eq=False)
class FoundStars:
    """The stars of an image, brightest first, and its sky at each pixel."""

    starts: Array
    stars: Measurements
    sharpness: Array
    crowding: Array
    sky: Array
    fwhm: float


@dataclass(frozen=True)
class Conditions:
    """How one image is to be taken.

    Attributes
    ----------
    model
        The handle of its ePSF, which the caller must keep alive.
    gain
        The electrons per unit, if the image's errors are the sky's alone.
    sky_sigma
        The σ of the Gaussian over which the sky is averaged. None takes the sky to be zero.
    match_seeing
        Whether the ePSF is matched to the image's bright stars.
    """

    model: int
    gain: float | None
    sky_sigma: float | None
    match_seeing: bool


@dataclass(frozen=True, eq=False)
class FieldMap:
    """An image's x and y at nodes of the field. Node [j, i] is at (i, j) × spacing."""

    shape: tuple[int, ...]
    x: Array
    y: Array
    spacing: float


@dataclass(frozen=True, eq=False)
class FieldImage:
    """`scale` is roughly the factor by which stars are brighter in it than in the other images."""

    conditions: Conditions
    map: FieldMap
    scale: float


@dataclass(frozen=True, eq=False)
class FieldStars:
    """The stars of a field, brightest first, and the flat indices of the detector's hot pixels."""

    places: Array
    place_errors: Array
    fluxes: Array
    hole_radii: Array
    sharpness: Array
    is_extended: Mask
    is_sharp: Mask
    is_transient: Mask
    hot_pixels: Integers


def find(model: NativeField, image: Image, options: FindSettings) -> FoundStars:
    results = library.run(
        "find", image.struct(), settings={"model": model.handle, "options": options}
    )
    return results.take(FoundStars)


def find_in_field(
    shape: tuple[int, int],
    images: Sequence[Image],
    descriptions: Sequence[FieldImage],
    options: FindSettings,
) -> FieldStars:
    """Find one list of stars in several images. Their maps start from a field of some shape."""
    structs = (ImageArrays * len(images))(*(image.struct() for image in images))
    results = library.run(
        "find_in_field",
        len(images),
        structs,
        settings={"field": shape, "images": descriptions, "options": options},
    )
    return results.take(FieldStars)


def draw(
    model: NativeField, positions: Array, fluxes: Array, shape: Integers, threads: int
) -> Array:
    stars = np.zeros(len(positions), PLACED_STAR)
    stars["position"] = positions
    stars["flux"] = fluxes
    results = library.run(
        "draw",
        len(stars),
        stars,
        settings={"model": model.handle, "shape": shape, "threads": threads},
    )
    return results.take_array("image")
