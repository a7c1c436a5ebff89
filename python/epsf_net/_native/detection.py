"""A frame's first sky and first measurements. The other side is Calls/DetectionCalls.cs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Integers, Mask, Pixels
from epsf_net._native import library
from epsf_net._native.photometry import Image


@dataclass(frozen=True, eq=False)
class FirstSky:
    """The sky and its noise, in single precision, and the pixels that they were found from."""

    levels: Pixels
    noise: Pixels
    is_sky: Mask
    is_bad: Mask


@dataclass(frozen=True, eq=False)
class MeasuredPeaks:
    """The fit of a Gaussian to each peak. They share one shape, with this mean FWHM."""

    centers: Array
    fluxes: Array
    flux_errors: Array
    is_saturated: Mask
    fwhm: float


def first_sky(image: Pixels, is_bad: Mask, sigma: float, level: float) -> FirstSky:
    """The image is less its median, `level`, and is 0 where it is bad. Its range is about 1.

    Pixels that get no light are bad too, and the core may overwrite them in the image.
    """
    pixels = np.require(image, np.float32, ["C", "A", "W"])
    sky = FirstSky(
        levels=np.empty_like(pixels),
        noise=np.empty_like(pixels),
        is_sky=np.empty(pixels.shape, bool),
        is_bad=np.array(is_bad, bool, order="C"),
    )
    planes = (pixels, sky.is_bad, sky.is_sky, sky.levels, sky.noise)
    library.run(
        "first_sky", *planes, settings={"shape": pixels.shape, "sigma": sigma, "level": level}
    )
    return sky


def measure_peaks(image: Image, peaks: Integers, rough_fwhm: float) -> MeasuredPeaks:
    """The peaks are rows of (x, y), highest first."""
    places = np.ascontiguousarray(peaks, float)
    results = library.run(
        "measure_peaks", image.struct(), len(places), places, settings={"fwhm": rough_fwhm}
    )
    return results.take(MeasuredPeaks)
