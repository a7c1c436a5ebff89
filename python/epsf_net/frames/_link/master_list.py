"""One list of stars, grown from the detections of each frame in turn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table, vstack
from astropy.wcs import WCS

from epsf_net._base.types import Array, Integers
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._link.registration import Placement, pairs, place

# A frame with no WCS is tried against this many others. Each try that fails takes a second or so.
_MOST_ANCHORS = 3
# A frame with under this share of the usual number of stars may be clouded.
_CLEAR_SHARE = 0.7
# What a deep search tells of a star, with the values for one that it did not find. The error of
# such a star's place, in pixels, is that of a Gaussian's fit to a faint detection.
UNSEARCHED = {
    "is_deep": False,
    "place_error": 0.2,
    "hole_radius": 0.0,
    "sharpness": np.nan,
    "flags": 0,
}


@dataclass(frozen=True)
class MasterList:
    """The stars of some frames.

    `stars` has ``id``, ``flux``, ``listed`` and the columns of `UNSEARCHED`. `places` has their
    unit vectors. `views` has each detection, with its ``frame`` and ``star``.
    """

    stars: Table
    places: Array
    views: Table


def merge_frames(frames: Sequence[Detections]) -> tuple[MasterList, list[Placement]]:
    """The frames' stars, brightest first, and each frame's place among them."""
    merger = _Merger()
    placements = {}
    owners = {}
    for number in _order_of_merging(frames):
        placements[number] = merger.place(frames[number], number)
        owners[number] = merger.add(frames[number], placements[number].wcs)
    numbers = range(len(frames))

    brightest_first = np.argsort(-merger.fluxes, kind="stable")
    stars = Table({"id": np.arange(1, len(brightest_first) + 1)})
    stars["flux"] = merger.fluxes[brightest_first]
    stars["listed"] = True
    for name, value in UNSEARCHED.items():
        stars[name] = value
    # The last entry maps -1, a detection with no star, to itself.
    new_rows = np.append(np.argsort(brightest_first), -1)
    views = vstack([frame.table for frame in frames], metadata_conflicts="silent")
    views.meta = {}
    views.add_column(np.repeat(numbers, [frame.count for frame in frames]), 0, "frame")
    views.add_column(new_rows[np.concatenate([owners[number] for number in numbers])], 1, "star")
    merged = MasterList(stars, merger.places[brightest_first], views[views["star"] >= 0])
    return merged, [placements[number] for number in numbers]


def renumbered(views: Table, new_rows: Integers) -> Table:
    """The views under the stars' new rows, or without them for -1. A star has one in each frame."""
    views = views.copy()
    views["star"] = new_rows[views["star"]]
    views = views[views["star"] >= 0]
    keys = np.column_stack([views["frame"], views["star"]])
    _, firsts = np.unique(keys, axis=0, return_index=True)
    return views[np.sort(firsts)]


def _order_of_merging(frames: Sequence[Detections]) -> list[int]:
    """Frames with a WCS come first, so that the others can take their sky from them."""
    with_wcs = [number for number, frame in enumerate(frames) if frame.wcs is not None]
    without_wcs = [number for number, frame in enumerate(frames) if frame.wcs is None]
    # The very first frame sets the sky for all, so it should not be a clouded one.
    candidates = with_wcs or without_wcs
    enough = _CLEAR_SHARE * np.median([frames[number].count for number in candidates])
    first = next(number for number in candidates if frames[number].count >= enough)
    return [first, *(number for number in with_wcs + without_wcs if number != first)]


class _Merger:
    """The stars found so far, with their mean places and their fluxes on one scale."""

    def __init__(self) -> None:
        self._sums: Array = np.empty((0, 3))
        self._counts: Array = np.empty(0)
        self._anchors: dict[str | None, list[WCS]] = {}
        self.fluxes: Array = np.empty(0)

    @property
    def places(self) -> Array:
        places: Array = self._sums / np.linalg.norm(self._sums, axis=1, keepdims=True)
        return places

    def place(self, frame: Detections, number: int) -> Placement:
        # A cosmic ray is seen once, so it ranks below the stars that have been seen again.
        best_first = np.lexsort((-self.fluxes, self._counts < 2))
        # The chips of a camera see different stars, so only a WCS can link one to another.
        anchors = self._anchors.get(frame.chip, [])
        known = self.places[best_first if anchors or frame.wcs is not None else best_first[:0]]
        placement = place(frame, known, anchors, number)
        self._anchors[frame.chip] = [placement.wcs, *anchors[-(_MOST_ANCHORS - 1) :]]
        return placement

    def add(self, frame: Detections, wcs: WCS) -> Integers:
        """Each detection's star, or -1 if it is too near an unmatched star to be another."""
        expected = coordinates.to_pixels(wcs, self.places, frame.shape)
        ours, theirs = pairs(frame.positions, expected, frame.match_radius)
        places = coordinates.from_pixels(wcs, frame.positions)
        flux = np.asarray(frame.table["flux"])
        ratios = flux[ours] / self.fluxes[theirs]
        if np.isfinite(ratios).any():
            flux = flux / np.median(ratios[np.isfinite(ratios)])

        stars = np.full(frame.count, -1)
        stars[ours] = theirs
        self._sums[theirs] += places[ours]
        self._counts[theirs] += 1
        self.fluxes[theirs] += (flux[ours] - self.fluxes[theirs]) / self._counts[theirs]

        expected[theirs] = np.nan
        near_unmatched, _ = pairs(frame.positions, expected, 2 * frame.match_radius)
        is_new = stars < 0
        is_new[near_unmatched] = False
        new_count = np.count_nonzero(is_new)
        stars[is_new] = len(self.fluxes) + np.arange(new_count)
        self._sums = np.vstack([self._sums, places[is_new]])
        self._counts = np.append(self._counts, np.ones(new_count))
        self.fluxes = np.append(self.fluxes, flux[is_new])
        return stars
