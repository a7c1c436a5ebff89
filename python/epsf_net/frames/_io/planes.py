"""Which of a file's images are the frame, its errors and its mask."""

from __future__ import annotations

import re

import numpy as np

from epsf_net._base.types import Integers, Mask, Pixels
from epsf_net.frames._io.fits_file import Extension, FitsFile
from epsf_net.frames._io.frame import Keywords, UnusableFrameError

# The names of planes of uncertainty, each with the power of its values that is σ.
_UNCERTAINTIES = {r"ERR|.*ERROR.*|SIGMA|UNC.*|RMS|NOISE": 1.0, "VAR|VARIANCE": 0.5, "IVAR": -0.5}
# CCDData gives every such plane one name, and states its kind in the card UTYPE.
_CCDDATA_POWERS = {"VarianceUncertainty": 0.5, "InverseVariance": -0.5}
_FLAGS = r"DQ|MASK|BPM|FLAGS?|.*QUALITY.*"
_NOT_SCIENCE = "|".join([*_UNCERTAINTIES, _FLAGS, "WHT|WEIGHT|CTX"])


def science_images(file: FitsFile) -> list[Extension]:
    """The images that may be the frame: those named SCI, or else all that are no other plane."""
    likely = [image for image in file.images if image.name == "SCI"]
    if not likely:
        likely = [image for image in file.images if not re.fullmatch(_NOT_SCIENCE, image.name)]
    if not likely:
        raise UnusableFrameError(file.name, "it has no two-dimensional image")
    return [image for image in likely if image.shape == likely[0].shape]


def chosen_image(file: FitsFile, choice: int | str) -> Extension:
    """The image that a user names, as 1, "SCI" or "SCI,2"."""
    label, _, version = (part.strip() for part in str(choice).partition(","))
    if label.isdecimal():
        index = file.index_of(int(label))
    elif not version:
        index = file.index_of(label)
    elif re.fullmatch(r"[-+]?\d+", version):
        index = file.index_of((label, int(version)))
    else:
        index = None
    if index is None:
        raise UnusableFrameError(file.name, f"it has no extension {choice}")
    for image in file.images:
        if image.index == index:
            return image
    raise UnusableFrameError(file.name, f"its extension {choice} is not a two-dimensional image")


def read_mask(file: FitsFile, science: Extension, header: Keywords) -> Mask | None:
    """The bad pixels, from the first plane of flags that goes with an image."""
    for plane in _companions(file, science):
        if re.fullmatch(_FLAGS, plane.name):
            flags = file.pixels(plane)
            if header.get("TELESCOP") == "JWST":
                # Of JWST's many flags, only the lowest bit says not to use a pixel.
                flags = flags % 2
            return np.not_equal(flags, 0)
    return None


def read_error(file: FitsFile, science: Extension, raw: Pixels | Integers) -> Pixels | None:
    """The pixels' σ, from the first plane of uncertainty that goes with an image and is filled."""
    for plane in _companions(file, science):
        power = _power_to_sigma(plane.name)
        if power is None:
            continue
        values = file.pixels(plane)
        if np.any(values > 0):
            power = _CCDDATA_POWERS.get(file.keywords(plane).get("UTYPE", ""), power)
            with np.errstate(all="ignore"):
                return _with_missing_errors(as_floats(values) ** power, raw)
    return None


def as_floats(values: Pixels | Integers) -> Pixels:
    """In single precision, unless that would lose digits."""
    return np.ascontiguousarray(values, np.result_type(values.dtype, np.float32))


def _companions(file: FitsFile, science: Extension) -> list[Extension]:
    return [
        image
        for image in file.images
        if image != science and image.shape == science.shape and image.version == science.version
    ]


def _power_to_sigma(name: str) -> float | None:
    for pattern, power in _UNCERTAINTIES.items():
        if re.fullmatch(pattern, name):
            return power
    return None


def _with_missing_errors(error: Pixels, raw: Pixels | Integers) -> Pixels:
    """Some pipelines state no error for a pixel below zero. To mask those would raise the sky."""
    is_stated = np.isfinite(error) & (error > 0)
    if not is_stated.all():
        is_low = (raw < np.nanmedian(raw[is_stated])) & (raw != 0)
        error[is_low & ~is_stated & ~np.isinf(error)] = np.median(error[is_stated])
    return error
