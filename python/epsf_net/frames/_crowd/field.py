"""A patch of sky that several frames cover, laid out in the undistorted pixels of one of them."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.wcs import WCS

from epsf_net._base.types import Array, Mask, PSFModel
from epsf_net._models import distortion
from epsf_net._native.finding import FieldMap
from epsf_net.frames._link import coordinates

# Between nodes this many pixels apart, a camera's distortion is straight to a few millipixels.
_NODE_SPACING = 16
# A frame's outline is traced by this many points along each axis.
_OUTLINE_POINTS = 12
# The field reaches this many pixels beyond its frames, for stars whose light falls on their edges.
_MARGIN = 3


@dataclass(frozen=True)
class Footprint:
    """Where a frame is on the sky."""

    wcs: WCS
    shape: tuple[int, ...]

    def points(self) -> Array:
        """A grid of places over the whole frame."""
        y, x = (np.linspace(0, size - 1, _OUTLINE_POINTS) for size in self.shape)
        return coordinates.from_pixels(self.wcs, np.reshape(np.meshgrid(x, y), (2, -1)).T)

    def covers(self, places: Array, margin: float = 0) -> Mask:
        pixels = coordinates.to_pixels(self.wcs, places, self.shape)
        return coordinates.are_inside(pixels, self.shape, margin)


@dataclass(frozen=True)
class Field:
    """`wcs` has no distortion, and `corner` is its pixel at the field's (0, 0)."""

    wcs: WCS
    corner: Array
    shape: tuple[int, int]

    @classmethod
    def around(cls, frames: Sequence[Footprint]) -> Field:
        """It has the pixels of the first frame."""
        wcs = WCS(naxis=2)
        wcs.wcs = copy.deepcopy(frames[0].wcs.wcs)
        points = coordinates.undistorted(wcs, np.vstack([frame.points() for frame in frames]))
        corner = np.rint(points.min(axis=0)) - _MARGIN
        columns, rows = np.rint(points.max(axis=0) - corner).astype(int) + _MARGIN + 1
        return cls(wcs, corner, (int(rows), int(columns)))

    def on_sky(self, places: Array) -> Array:
        return coordinates.from_pixels(self.wcs, places + self.corner)

    def map_to(self, frame: Footprint, epsf: PSFModel) -> FieldMap:
        y, x = (np.arange(0, size + _NODE_SPACING, _NODE_SPACING) for size in self.shape)
        nodes = np.reshape(np.meshgrid(x, y), (2, -1)).T.astype(float)
        pixels = coordinates.to_pixels(frame.wcs, self.on_sky(nodes), frame.shape)
        is_near = np.isfinite(pixels).all(axis=1)
        pixels[is_near] += distortion.shifts(epsf, pixels[is_near])
        return FieldMap((len(y), len(x)), pixels[:, 0], pixels[:, 1], _NODE_SPACING)
