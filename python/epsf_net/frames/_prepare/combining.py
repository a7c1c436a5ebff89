"""One master from many calibration frames, by their mean with outliers clipped."""

from __future__ import annotations

import astropy.units as u
import numpy as np
from astropy.nddata import CCDData

from epsf_net._base import extras
from epsf_net._base.types import Pixels
from epsf_net.frames._io.frame import Frame, UnusableFrameError, bad_pixels

# Frames are combined in bands of rows with about this many values, which bounds the memory.
_VALUES_PER_BAND = 2_000_000
# A value is an outlier at this many median deviations, which is 4.7σ of Gaussian noise.
_CLIP_DEVIATIONS = 7


def combine(name: str, frames: list[Frame], scales: list[float]) -> Frame:
    """Each frame is multiplied by its scale. A pixel that is bad in all of them is NaN."""
    first = frames[0]
    layers = []
    for frame, scale in zip(frames, scales):
        require_same_shape(frame, first)
        layers.append(np.where(bad_pixels(frame), np.nan, scale * frame.data))
    rows, columns = first.data.shape
    height = max(_VALUES_PER_BAND // (columns * len(frames)), 1)
    bands = []
    for top in range(0, rows, height):
        stack = np.array([layer[top : top + height] for layer in layers])
        bands.append(_clipped_mean(stack) if len(frames) > 1 else stack[0])
    data = np.concatenate(bands).astype(first.data.dtype)
    return Frame(data=data, name=name, exposure=first.exposure, chip=first.chip)


def require_same_shape(frame: Frame, other: Frame) -> None:
    if frame.data.shape != other.data.shape:
        cause = f"its shape is {frame.data.shape}, but that of {other.name} is {other.data.shape}"
        raise UnusableFrameError(frame.name, cause)


def _clipped_mean(stack: Pixels) -> Pixels:
    values = np.ma.masked_invalid(stack)
    deviations = abs(values - np.ma.median(values, axis=0))
    # A few values say little of a pixel's own scatter, so that of the whole band is its floor.
    scatter = np.ma.maximum(np.ma.median(deviations, axis=0), deviations.mean())
    is_bad = np.ma.filled(deviations > _CLIP_DEVIATIONS * scatter, True)
    layers = [CCDData(layer, unit=u.adu, mask=bad) for layer, bad in zip(stack, is_bad)]
    mean = extras.load("ccdproc", "Calibration").Combiner(layers).average_combine()
    return np.where(is_bad.all(axis=0), np.nan, mean.data)
