"""Hot pixels and their clusters, which stay with the detector while the stars move."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from epsf_net._base.types import Array, Integers, Mask
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._link.registration import mapping_by_shift, pairs

# Each pair of this many frames is compared.
_MOST_FRAMES = 6
# A defect is detected within this many pixels of the same place in two frames...
_STILL_PIXELS = 0.3
# ...between which the stars have moved by this many match radii.
_LEAST_MOVE = 2
# In one such pair, two different stars may fall on the same place by chance.
_LEAST_PAIRS = 2
# A detection within this many pixels of a defect's pixel is that defect.
_DEFECT_REACH = 0.75


@dataclass(frozen=True, eq=False)
class Defects:
    """Rows of (x, y) of the hot pixels, by the name of their detector."""

    pixels: dict[str, Integers] = field(default_factory=dict)

    def plus(self, detector: str, pixels: Integers) -> Defects:
        joined = np.unique(np.vstack([self._of(detector), pixels]), axis=0)
        return Defects(self.pixels | {detector: joined})

    def mask(self, frame: Detections) -> Mask:
        mask = np.zeros(frame.shape, bool)
        x, y = self._of(frame.detector).T
        mask[y, x] = True
        return mask

    def removed_from(self, frame: Detections) -> Detections:
        """The frame without its detections on defects."""
        pixels = self._of(frame.detector)
        if not len(pixels):
            return frame
        is_star = KDTree(pixels).query(_on_detector(frame))[0] > _DEFECT_REACH
        # With no detections at all, a frame could not even be reported as unmatched.
        return _only(frame, is_star) if is_star.any() else frame

    def _of(self, detector: str) -> Integers:
        return self.pixels.get(detector, np.empty((0, 2), int))


def find_defects(frames: Sequence[Detections]) -> Defects:
    """The 3 by 3 pixels around each detection that stays still. It needs no links."""
    defects = Defects()
    for detector in dict.fromkeys(frame.detector for frame in frames):
        own = [frame for frame in frames if frame.detector == detector]
        numbers = np.linspace(0, len(own) - 1, min(len(own), _MOST_FRAMES)).round().astype(int)
        still = [_still_spots(own[one], own[other]) for one, other in combinations(numbers, 2)]
        spots = np.vstack([np.empty((0, 2)), *still])
        votes = KDTree(spots).query_ball_point(spots, _STILL_PIXELS, return_length=True)
        if np.any(votes >= _LEAST_PAIRS):
            defects = defects.plus(detector, _around(spots[votes >= _LEAST_PAIRS], own[0].shape))
    return defects


def _still_spots(one: Detections, other: Detections) -> Array:
    """The detections that stay in place, if the rest show that the field has moved."""
    ours, theirs = pairs(_on_detector(one), _on_detector(other), _STILL_PIXELS)
    spots = _on_detector(one)[ours]
    if not len(spots):
        return spots
    mapping = mapping_by_shift(
        _only(one, ~np.isin(np.arange(one.count), ours)),
        np.delete(other.positions, theirs, axis=0),
    )
    if mapping is None:
        return spots[:0]
    moves = spots @ mapping[:2] + mapping[2] - spots
    moving: Array = spots[np.hypot(*moves.T) > _LEAST_MOVE * one.match_radius]
    return moving


def _around(spots: Array, shape: tuple[int, ...]) -> Integers:
    steps = np.array([*np.ndindex(3, 3)]) - 1
    pixels = (np.rint(spots).astype(int)[:, None] + steps).reshape(-1, 2)
    inside: Integers = np.clip(pixels, 0, np.array(shape[::-1]) - 1)
    return inside


def _on_detector(frame: Detections) -> Array:
    return np.column_stack([frame.table["x"], frame.table["y"]])


def _only(frame: Detections, is_kept: Mask) -> Detections:
    return dataclasses.replace(
        frame, table=frame.table[is_kept], positions=frame.positions[is_kept]
    )
