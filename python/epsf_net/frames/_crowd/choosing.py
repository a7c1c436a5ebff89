"""Which frames are searched together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from epsf_net._base.types import Mask
from epsf_net._native import address_space
from epsf_net.frames._crowd.field import Footprint
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._run import resources
from epsf_net.frames._run.batch import spread

# This many frames go 1.1 magnitudes deeper than one. Fainter stars are only noise in each frame.
_MOST_FRAMES = 8
# Frames that are searched together take about this much memory for each pixel.
_BYTES_PER_PIXEL = 60
# So this many pixels take about 2 GB.
_MOST_PIXELS = 36e6
# The search takes at most this share of a small memory. The libraries and the stars need the rest.
_MEMORY_SHARE = 0.4
# Frames are searched together if this share of each is within the first.
_LEAST_OVERLAP = 0.3
# A frame needs no search of its own once this share of it has been searched in others.
_COVERED_SHARE = 0.9
# A frame with under this share of the usual number of stars is clouded, or in poor seeing.
_CLEAR_SHARE = 0.7


def groups(frames: Sequence[Detections], footprints: Sequence[Footprint]) -> Iterator[list[int]]:
    """Lists of rows, which together cover nearly all of the frames' sky.

    A night on one field has one group. A mosaic, or a field that drifts far, has several.
    """
    points = np.stack([footprint.points() for footprint in footprints])
    is_searched = np.zeros(points.shape[:2], bool)

    def covered_by(row: int) -> Mask:
        return footprints[row].covers(points.reshape(-1, 3), margin=-1).reshape(is_searched.shape)

    while len(due := np.flatnonzero(is_searched.mean(axis=1) < _COVERED_SHARE)):
        first = _clear(frames, due.tolist())[0]
        overlapping = np.flatnonzero(covered_by(first).mean(axis=1) >= _LEAST_OVERLAP)
        others = [row for row in _clear(frames, overlapping.tolist()) if row != first]
        most = int(np.clip(_most_pixels() // np.prod(frames[first].shape), 1, _MOST_FRAMES))
        candidates = [first, *others]
        group = [candidates[k] for k in spread(len(candidates), most)]
        for row in group:
            is_searched |= covered_by(row)
            is_searched[row] = True
        yield group


def _most_pixels() -> float:
    memory = min(resources.memory(), address_space.size_limit() or np.inf)
    return min(_MOST_PIXELS, _MEMORY_SHARE * memory / _BYTES_PER_PIXEL)


def _clear(frames: Sequence[Detections], rows: list[int]) -> list[int]:
    if not rows:
        return rows
    enough = _CLEAR_SHARE * np.median([frames[row].count for row in rows])
    return [row for row in rows if frames[row].count >= enough]
