"""The stars of a whole image. The other side is Calls/PhotometryCalls.cs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Integers, Mask, Pixels
from epsf_net._native import library
from epsf_net._native.models import NativeField
from epsf_net._native.records import Results
from epsf_net._native.structs import TARGET, ImageArrays


@dataclass(frozen=True, eq=False)
class Image:
    """The core reads these in place: they are contiguous, and in single or double precision."""

    pixels: Pixels
    errors: Pixels | None
    mask: Mask | None
    saturation: float = np.inf

    def struct(self) -> ImageArrays:
        """It is valid for as long as this object lives."""
        return ImageArrays(
            pixels=self.pixels.ctypes.data,
            errors=None if self.errors is None else self.errors.ctypes.data,
            mask=None if self.mask is None else self.mask.ctypes.data,
            saturation=self.saturation,
            rows=self.pixels.shape[0],
            columns=self.pixels.shape[1],
            pixel_bytes=self.pixels.itemsize,
            error_bytes=0 if self.errors is None else self.errors.itemsize,
        )


@dataclass(frozen=True, eq=False)
class Targets:
    """Rows of (x, y); the sky under each star; and whether each stays where it is."""

    positions: Array
    sky: Array | float = 0.0
    is_forced: Mask | bool = False


@dataclass(frozen=True)
class Annulus:
    inner: float
    outer: float


@dataclass(frozen=True, eq=False)
class PhotometrySettings:
    """With no fit box, the core chooses one from the FWHM."""

    fit_box: Integers | None
    simultaneous: bool
    sky_annulus: Annulus | None
    match_seeing: bool
    threads: int


@dataclass(frozen=True, eq=False)
class Measurements:
    """An entry for each star, with the fields of the core's Measurement."""

    flux: Array
    position: Array
    flux_error: Array
    position_error: Array
    first_flux: Array
    sky: Array
    qfit: Array
    cfit: Array
    reduced_chi_square: Array
    pixels: Integers
    group: Integers
    group_size: Integers
    cautions: Integers


@dataclass(frozen=True, eq=False)
class ImageFit:
    """The stars, and the mean FWHM and the frame modes of the ePSF that was fitted to them."""

    stars: Measurements
    fwhm: float
    amplitudes: Array


def measure(
    model: NativeField, image: Image, targets: Targets, options: PhotometrySettings
) -> ImageFit:
    return _run(model, image, targets, options, wants_model=False).take(ImageFit)


def matched_model(
    model: NativeField, image: Image, targets: Targets, options: PhotometrySettings
) -> NativeField:
    """The ePSF that `measure` would fit, once it is matched to the image's seeing."""
    return NativeField(_run(model, image, targets, options, wants_model=True))


def _run(
    model: NativeField,
    image: Image,
    targets: Targets,
    options: PhotometrySettings,
    wants_model: bool,
) -> Results:
    rows = np.zeros(len(targets.positions), TARGET)
    rows["position"] = targets.positions
    rows["sky"] = targets.sky
    rows["is_forced"] = targets.is_forced
    return library.run(
        "photometry",
        image.struct(),
        len(rows),
        rows,
        settings={"model": model.handle, "options": options, "wants_model": wants_model},
    )
