"""Bias, dark and flat: (raw - B - D) / F."""

from __future__ import annotations

import dataclasses
from typing import Any, cast

import astropy.units as u
import numpy as np
from astropy.nddata import CCDData

from epsf_net._base import extras
from epsf_net.frames._frame import Frame, UnusableFrameError, bad_pixels, warn
from epsf_net.frames._reading import as_frame, listed

# A pixel with less of the flat's median response is dead.
_LEAST_RESPONSE = 0.1
_SAME_EXPOSURE = 0.01


def make_masters(*, bias: Any = None, dark: Any = None, flat: Any = None) -> dict[str, Frame]:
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
    for kind, sources in (("bias", bias), ("dark", dark), ("flat", flat)):
        frames = [] if sources is None else [as_frame(s, f"a {kind}") for s in listed(sources)]
        if not frames:
            continue
        frames = [calibrate(frame, **masters) for frame in frames]
        scales = [_scale(kind, frame, frames[0], "bias" in masters) for frame in frames]
        masters[kind] = _combined(f"the master {kind}", frames, scales)
    return masters


def calibrate(frame: Any, *, bias: Any = None, dark: Any = None, flat: Any = None) -> Frame:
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
    given = {"bias": bias, "dark": dark, "flat": flat}
    masters = {
        kind: as_frame(m, f"the master {kind}") for kind, m in given.items() if m is not None
    }
    if not masters:
        return raw
    ccdproc, image, error, mask = _ccdproc(), _image(raw), raw.error, bad_pixels(raw)
    for master in masters.values():
        _require_shape(raw, master)
        mask |= bad_pixels(master)
    if "bias" in masters:
        image = ccdproc.subtract_bias(image, _image(masters["bias"]))
    if "dark" in masters:
        ratio = _exposure_ratio(raw, masters["dark"], "bias" in masters)
        seconds = {"dark_exposure": 1 * u.s, "data_exposure": ratio * u.s}
        image = ccdproc.subtract_dark(image, _image(masters["dark"]), scale=True, **seconds)
    if "flat" in masters:
        response = masters["flat"].data / np.nanmedian(masters["flat"].data)
        mask |= ~(response > _LEAST_RESPONSE)
        response = np.where(mask, 1, response)
        image = ccdproc.flat_correct(image, CCDData(response, unit=u.adu), norm_value=1)
        error = None if error is None else error / response
    return dataclasses.replace(raw, data=image.data.astype(raw.data.dtype), error=error, mask=mask)


def _ccdproc() -> Any:
    return extras.load("ccdproc", "Calibration")


def _image(frame: Frame) -> Any:
    return CCDData(frame.data, unit=u.adu)


def _require_shape(frame: Frame, other: Frame) -> None:
    if frame.data.shape != other.data.shape:
        shapes = f"its shape is {frame.data.shape}, but that of {other.name} is {other.data.shape}"
        raise UnusableFrameError(frame.name, shapes)


def _exposure_ratio(frame: Frame, dark: Frame, can_scale: bool) -> float:
    """The factor by which a dark current is greater in a frame."""
    if frame.exposure is None or not dark.exposure:
        unknown = frame.name if frame.exposure is None else dark.name
        warn(f"The exposure of {unknown} is unknown, so the dark is not scaled.")
        return 1.0
    ratio = frame.exposure / dark.exposure
    if not can_scale and abs(ratio - 1) > _SAME_EXPOSURE:
        warn(
            f"A dark of {dark.exposure:g} s is used as it is for an exposure of "
            f"{frame.exposure:g} s. To scale it takes a bias."
        )
    return ratio if can_scale else 1.0


def _scale(kind: str, frame: Frame, first: Frame, has_bias: bool) -> float:
    if kind == "bias" or (kind == "dark" and frame is first):
        return 1.0
    level = np.nanmedian(frame.data) if kind == "flat" else _exposure_ratio(frame, first, has_bias)
    if not level > 0:
        cause = "it is a flat with no light" if kind == "flat" else "it is a dark with no exposure"
        raise UnusableFrameError(frame.name, cause)
    return 1 / float(level)


def _combined(name: str, frames: list[Frame], scales: list[float]) -> Frame:
    for frame in frames:
        _require_shape(frame, frames[0])
    rows, columns = frames[0].data.shape
    bands, height = [], max(2_000_000 // (columns * len(frames)), 1)
    stacks = [np.where(bad_pixels(f), np.nan, scale * f.data) for f, scale in zip(frames, scales)]
    for top in range(0, rows, height):
        band = np.array([stack[top : top + height] for stack in stacks])
        bands.append(_clipped_mean(band) if len(frames) > 1 else band[0])
    data = np.concatenate(bands).astype(frames[0].data.dtype)
    return Frame(data=data, name=name, exposure=frames[0].exposure)


def _clipped_mean(stack: Any) -> Any:
    """A few values say little of a pixel's own scatter, so that of the whole band is its floor."""
    values, median = np.ma.masked_invalid(stack), cast(Any, np.ma.median)
    deviations = abs(values - median(values, axis=0))
    scatter = np.ma.maximum(median(deviations, axis=0), deviations.mean())
    is_bad = np.ma.filled(deviations > 7 * scatter, True)
    layers = [CCDData(layer, unit=u.adu, mask=bad) for layer, bad in zip(stack, is_bad)]
    return np.where(is_bad.all(axis=0), np.nan, _ccdproc().Combiner(layers).average_combine().data)
