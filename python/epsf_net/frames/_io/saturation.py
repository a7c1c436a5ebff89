"""Which pixels are saturated, where no flag says so."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from numpy.typing import DTypeLike

from epsf_net._base.types import Integers, Mask, Pixels
from epsf_net.frames._io import bright_stars, headers
from epsf_net.frames._io.frame import Frame

# The depth of a plateau, as a fraction of the highest pixel's height above the sky.
_PLATEAU_DEPTH = 0.02
# The pixels in a plateau are counted against those down to this depth.
_SHOULDER_DEPTH = 0.2
# Fewer pixels than this may be level by chance.
_LEAST_PLATEAU_PIXELS = 5
# The widths of cameras' converters, in bits.
_CONVERTER_BITS = (10, 12, 14, 15, 16)
# With fewer different values than this, their low bits may be zero by chance.
_LEAST_VALUES = 8
# This many pixels show whether an image has enough different values.
_SAMPLE = 10_000


def with_saturation(frame: Frame, stored: DTypeLike, level: float | None) -> Frame:
    """Add to the pixels that are flagged as saturated. `stored` is the type that they came in."""
    found: dict[str, Mask] = {}
    if level is not None:
        found[f"the given level, {level:g}"] = frame.data >= level
    else:
        found = _recognized(frame, np.dtype(stored))
    if not found:
        return frame
    planes = [*found.values()] if frame.saturated is None else [*found.values(), frame.saturated]
    notes = (f"Saturation is from {source}." for source in found)
    saturated = functools.reduce(np.logical_or, planes)
    return dataclasses.replace(frame, saturated=saturated, notes=(*frame.notes, *notes))


def unused_bits(raw: Pixels | Integers) -> int:
    """How many low bits are always zero. Some cameras set them in saturated pixels."""
    if raw.dtype.kind not in "iu" or not raw.size:
        return 0
    top = raw.max()
    sample = raw.ravel()[:: 1 + raw.size // _SAMPLE]
    if np.any(sample[sample < top] % 2):
        # Most images show at once that they use the lowest bit.
        return 0
    values = raw[raw < top]
    used = int(np.bitwise_or.reduce(values))
    if used % 2 or len(np.unique(values[:: 1 + values.size // _SAMPLE])) < _LEAST_VALUES:
        return 0
    lowest_bit = used & -used
    return lowest_bit.bit_length() - 1


def _recognized(frame: Frame, stored: np.dtype[np.generic]) -> dict[str, Mask]:
    """The saturated pixels, by the sign that shows them."""
    data = frame.data
    is_finite = np.isfinite(data)
    finite = data.ravel() if is_finite.all() else data[is_finite]
    if not finite.size:
        return {}
    top = float(finite.max())
    sky = bright_stars.Sky.of(finite)

    levels = {}
    if stated := headers.saturation(frame.header):
        levels["the level for the header or its instrument"] = stated
    if stored.kind in "iu":
        limit = _converter_limit(top, frame.unused_bits) or float(np.iinfo(stored.name).max)
        levels[f"the integers' limit, {limit:.0f}"] = limit
    if (plateau := _plateau(finite, top, sky.level)) is not None and plateau > 0:
        levels["a plateau in the pixels"] = plateau
    found = {}
    if levels:
        lowest = min(levels, key=levels.__getitem__)
        found[lowest] = data >= levels[lowest]

    if frame.saturated is not None:
        # The pipeline's flags are better than any guess from the shapes of stars.
        return found
    if finite.size < data.size and (cores := bright_stars.missing_cores(data, sky)).any():
        found["stars whose cores are NaN"] = cores
    is_sharp = np.count_nonzero(finite == top) >= _LEAST_PLATEAU_PIXELS
    if not is_sharp and (cores := bright_stars.clipped_cores(data, sky)).any():
        found["the blunt tops of the brightest stars"] = cores
    return found


def _converter_limit(top: float, unused_bits: int) -> float | None:
    """The highest pixel, if it is the largest number that a converter gives."""
    limits = [2**bits - 2**unused_bits for bits in _CONVERTER_BITS]
    return top if top in limits else None


def _plateau(finite: Pixels, top: float, sky: float) -> float | None:
    """A star has as many pixels in each step of height near its top. Clipping piles them up."""
    level = top - _PLATEAU_DEPTH * (top - sky)
    highest = finite[finite > top - _SHOULDER_DEPTH * (top - sky)]
    on_plateau = np.count_nonzero(highest > level)
    on_shoulder = len(highest) - on_plateau
    is_piled_up = on_plateau >= _LEAST_PLATEAU_PIXELS and on_plateau > on_shoulder / 2
    return level if is_piled_up else None
