"""The stars of a run, found in several frames together, with the ePSF."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table, vstack
from scipy.spatial import KDTree

from epsf_net._base.types import Array, Mask
from epsf_net._native import finding
from epsf_net._native.threads import usable_threads
from epsf_net.frames._crowd import choosing
from epsf_net.frames._crowd.exposure import CrowdOptions, Exposure
from epsf_net.frames._crowd.field import Field, Footprint
from epsf_net.frames._io.frame import Frame
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.defects import Defects
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._run.models import FrameModels

# Searches rarely take this many rounds.
_MOST_ROUNDS = 8
# The stars within this many FWHM of a frame's edge are left to any search that has them inside.
_EDGE_FWHMS = 2


@dataclass(frozen=True, eq=False)
class DeepStars:
    """What the searches found, and where they looked.

    `stars` has the fields of `finding.FieldStars`, in pixels, and `places` has their unit vectors.
    `depths` has the number of frames in its group for each frame that was searched, by its row.
    """

    stars: Table
    places: Array
    depths: dict[int, int]
    defects: Defects


@dataclass(frozen=True)
class DeepSearch:
    """`frames_at` prepares the frames of some rows, and leaves out any that it cannot.

    `scales` are the factors by which the detections are brighter in each frame than in the first.
    """

    detections: Sequence[Detections]
    footprints: Sequence[Footprint]
    scales: Array
    frames_at: Callable[[list[int]], dict[int, Frame]]
    models: FrameModels
    options: CrowdOptions

    def run(self, defects: Defects) -> DeepStars:
        found = DeepStars(_table(None), np.empty((0, 3)), {}, defects)
        for group in choosing.groups(self.detections, self.footprints):
            frames = self.frames_at(group)
            if frames:
                found = self._joined(found, self._search(frames, found.defects))
        return found

    def _search(self, frames: dict[int, Frame], defects: Defects) -> DeepStars:
        field = Field.around([self.footprints[row] for row in frames])
        usual = float(np.median(self.scales[[*frames]]))
        exposures = []
        descriptions = []
        for row, frame in frames.items():
            epsf = self.models.of(frame)
            exposure = Exposure.of(frame, epsf, defects.mask(self.detections[row]), self.options)
            field_map = field.map_to(self.footprints[row], epsf)
            exposures.append(exposure)
            descriptions.append(
                finding.FieldImage(exposure.conditions, field_map, self.scales[row] / usual)
            )
        settings = finding.FindSettings(self.options.threshold, _MOST_ROUNDS, usable_threads(None))
        images = [exposure.image for exposure in exposures]
        found = finding.find_in_field(field.shape, images, descriptions, settings)

        first = self.detections[next(iter(frames))]
        is_one_detector = all(self.detections[row].detector == first.detector for row in frames)
        if is_one_detector and len(found.hot_pixels):
            y, x = np.unravel_index(found.hot_pixels, first.shape)
            defects = defects.plus(first.detector, np.column_stack([x, y]))
        depths = dict.fromkeys(frames, len(frames))
        return DeepStars(_table(found), field.on_sky(found.places), depths, defects)

    def _joined(self, earlier: DeepStars, later: DeepStars) -> DeepStars:
        """The earlier stars, and those of the later search that are on new sky."""
        is_new = np.ones(len(later.places), bool)
        for row in earlier.depths:
            margin = _EDGE_FWHMS * self.detections[row].fwhm
            is_new &= ~self.footprints[row].covers(later.places, margin)
        first = next(iter(later.depths))
        pixel = coordinates.pixel_angle(self.footprints[first].wcs)
        radius = pixel * max(self.detections[first].fwhm, 2 * self.detections[first].match_radius)
        is_old = _are_near(earlier.places, later.places[is_new], radius)
        return DeepStars(
            stars=vstack([earlier.stars[~is_old], later.stars[is_new]]),
            places=np.vstack([earlier.places[~is_old], later.places[is_new]]),
            depths=later.depths | earlier.depths,
            defects=later.defects,
        )


def _are_near(places: Array, others: Array, radius: float) -> Mask:
    return np.asarray(KDTree(others).query(places)[0] < radius)


def _table(found: finding.FieldStars | None) -> Table:
    numbers = ("fluxes", "place_errors", "hole_radii", "sharpness")
    marks = ("is_extended", "is_sharp", "is_transient")
    if found is None:
        return Table(dtype=[(name, float) for name in numbers] + [(name, bool) for name in marks])
    return Table({name: getattr(found, name) for name in numbers + marks})
