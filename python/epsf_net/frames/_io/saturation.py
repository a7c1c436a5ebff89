"""The level at which a frame's pixels saturate."""

from __future__ import annotations

import numpy as np

from epsf_net._base.types import Integers, Pixels
from epsf_net.frames._io import headers
from epsf_net.frames._io.frame import Keywords

# This many pixels give the sky's level well enough.
_SKY_SAMPLE = 10_000
# The depth of a plateau, as a fraction of the highest pixel's height above the sky.
_PLATEAU_DEPTH = 0.02
# The pixels in a plateau are counted against those down to this depth.
_SHOULDER_DEPTH = 0.2
# Fewer pixels than this may be level by chance.
_LEAST_PLATEAU_PIXELS = 5


def saturation_level(raw: Pixels | Integers, header: Keywords) -> float | None:
    """The header's level, the integers' limit, or a plateau: whichever the data reach first."""
    levels = [headers.saturation(header), _plateau(raw)]
    if raw.dtype.kind in "iu":
        levels.append(float(np.iinfo(raw.dtype.name).max))
    return min((level for level in levels if level is not None and level > 0), default=None)


def _plateau(raw: Pixels | Integers) -> float | None:
    """A star has as many pixels in each step of height near its top. Clipping piles them up."""
    finite = raw[np.isfinite(raw)]
    if not finite.size:
        return None
    top = float(finite.max())
    sky = float(np.median(finite[:: 1 + finite.size // _SKY_SAMPLE]))
    level = top - _PLATEAU_DEPTH * (top - sky)
    on_plateau = np.count_nonzero(finite > level)
    on_shoulder = np.count_nonzero(finite > top - _SHOULDER_DEPTH * (top - sky)) - on_plateau
    is_piled_up = on_plateau >= _LEAST_PLATEAU_PIXELS and on_plateau > on_shoulder / 2
    return level if is_piled_up else None
