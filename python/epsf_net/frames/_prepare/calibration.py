"""Bias, dark and flat: (raw - B - D) / F."""

from __future__ import annotations

import dataclasses

import astropy.units as u
import numpy as np
from astropy.nddata import CCDData

from epsf_net._base import extras
from epsf_net._base.types import Pixels
from epsf_net.frames._io.frame import Frame, FrameLike, Frames, UnusableFrameError, bad_pixels
from epsf_net.frames._io.listing import list_frames
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.reading import as_frame
from epsf_net.frames._prepare.combining import combine, require_same_shape

# A pixel with less of the flat's median response is dead.
_LEAST_RESPONSE = 0.1
# Exposures that differ by less than this fraction count as equal.
_SAME_EXPOSURE = 0.01


def make_masters(
    *, bias: Frames | None = None, dark: Frames | None = None, flat: Frames | None = None
) -> dict[str, Frame]:
    """Combine calibration frames, by their mean with outliers clipped.

    Parameters
    ----------
    bias, dark, flat : frame or list of frames, optional
        The raw frames of each kind, or a folder of them. The darks are scaled to one exposure. The
        flats are calibrated with the bias and the dark, and scaled to a median of 1.

    Returns
    -------
    dict of Frame
        The masters, as keyword arguments for `calibrate`. Without a bias, the dark still has it.
    """
    masters: dict[str, Frame] = {}
    if biases := _calibrated(bias, "a bias", masters):
        masters["bias"] = combine("the master bias", biases, [1.0] * len(biases))
    if darks := _calibrated(dark, "a dark", masters):
        scales = _dark_scales(darks, has_bias="bias" in masters)
        masters["dark"] = combine("the master dark", darks, scales)
    if flats := _calibrated(flat, "a flat", masters):
        masters["flat"] = combine("the master flat", flats, [*map(_flat_scale, flats)])
    return masters


def calibrate(
    frame: FrameLike,
    *,
    bias: FrameLike | None = None,
    dark: FrameLike | None = None,
    flat: FrameLike | None = None,
) -> Frame:
    """Subtract a master bias and dark from a frame, and divide it by a master flat.

    Parameters
    ----------
    frame : Frame
        The raw frame.
    bias, dark, flat : Frame, optional
        As `make_masters` gives them. With a bias, the dark is scaled to the frame's exposure.
        Without one it cannot be, and a different exposure draws a warning.

    Returns
    -------
    Frame
        Pixels that are bad in a master, or dead in the flat, are masked.
    """
    raw = as_frame(frame)
    masters = {
        kind: as_frame(master, f"the master {kind}")
        for kind, master in {"bias": bias, "dark": dark, "flat": flat}.items()
        if master is not None
    }
    if not masters:
        return raw
    ccdproc = extras.load("ccdproc", "Calibration")
    mask = bad_pixels(raw)
    for master in masters.values():
        require_same_shape(raw, master)
        mask |= bad_pixels(master)

    image = _as_ccd(raw.data)
    error = raw.error
    if "bias" in masters:
        image = ccdproc.subtract_bias(image, _as_ccd(masters["bias"].data))
    if "dark" in masters:
        ratio = _exposure_ratio(raw, masters["dark"], can_scale="bias" in masters)
        image = ccdproc.subtract_dark(
            image,
            _as_ccd(masters["dark"].data),
            scale=True,
            dark_exposure=1 * u.s,
            data_exposure=ratio * u.s,
        )
    if "flat" in masters:
        response = masters["flat"].data / np.nanmedian(masters["flat"].data)
        mask |= ~(response > _LEAST_RESPONSE)
        response = np.where(mask, 1, response)
        image = ccdproc.flat_correct(image, _as_ccd(response), norm_value=1)
        error = None if error is None else error / response
    return dataclasses.replace(raw, data=image.data.astype(raw.data.dtype), error=error, mask=mask)


def _calibrated(sources: Frames | None, name: str, masters: dict[str, Frame]) -> list[Frame]:
    """Raw calibration frames, corrected by the masters that have been made so far."""
    if sources is None:
        return []
    return [calibrate(as_frame(source, name), **masters) for source in list_frames(sources)]


def _as_ccd(pixels: Pixels) -> CCDData:
    return CCDData(pixels, unit=u.adu)


def _exposure_ratio(frame: Frame, dark: Frame, can_scale: bool) -> float:
    """The factor by which the dark current is greater in a frame than in a dark."""
    if frame.exposure is None or not dark.exposure:
        unknown = frame.name if frame.exposure is None else dark.name
        warn(f"The exposure of {unknown} is unknown, so the dark is not scaled.")
        return 1.0
    ratio = frame.exposure / dark.exposure
    if can_scale:
        return ratio
    if abs(ratio - 1) > _SAME_EXPOSURE:
        warn(
            f"A dark of {dark.exposure:g} s is used as it is for an exposure of "
            f"{frame.exposure:g} s. To scale it takes a bias."
        )
    return 1.0


def _dark_scales(darks: list[Frame], has_bias: bool) -> list[float]:
    """The factors that bring darks to the exposure of the first."""
    scales = [1.0]
    for dark in darks[1:]:
        ratio = _exposure_ratio(dark, darks[0], can_scale=has_bias)
        if not ratio > 0:
            raise UnusableFrameError(dark.name, "it is a dark with no exposure")
        scales.append(1 / ratio)
    return scales


def _flat_scale(flat: Frame) -> float:
    """The factor that brings a flat to a median of 1."""
    level = float(np.nanmedian(flat.data))
    if not level > 0:
        raise UnusableFrameError(flat.name, "it is a flat with no light")
    return 1 / level
