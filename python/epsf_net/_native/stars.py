"""Stars as the flat arrays that the core reads."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epsf_net._base.types import Array, Integers, Records
from epsf_net._native.structs import StarArrays

# The core has the same limits, but by then the pixels may have been copied.
MOST_VIEWS = 10_000_000
LONGEST_SIDE = 1001
MOST_PIXELS = 2_000_000_000


@dataclass(frozen=True, eq=False)
class NativeStars:
    """Each field has an entry for each view. The arrays must be contiguous.

    Attributes
    ----------
    shapes : int32
        Rows of (y, x).
    pixels, weights : list of float64 arrays
        The core reads these in place.
    links : int32
        A number that linked views share, or -1.
    frames : int32
        A number that the views in one frame share.
    origins : float64
        Where each cutout's first pixel is on the detector, as (x, y).
    sky : float64
        The sky positions, in degrees, of the view's centre and of four points around it.
    fits : STAR_FIT
        The core reads the flux, centre and exclusion, and writes every field.
    """

    shapes: Integers
    pixels: list[Array]
    weights: list[Array]
    links: Integers
    frames: Integers
    origins: Array
    sky: Array
    fits: Records

    def struct(self) -> StarArrays:
        """It is valid for as long as this object lives."""
        return StarArrays(
            count=len(self.fits),
            shapes=self.shapes.ctypes.data,
            pixels=self._pixel_addresses.ctypes.data,
            weights=self._weight_addresses.ctypes.data,
            links=self.links.ctypes.data,
            frames=self.frames.ctypes.data,
            origins=self.origins.ctypes.data,
            sky=self.sky.ctypes.data,
            fits=self.fits.ctypes.data,
        )

    @cached_property
    def _pixel_addresses(self) -> Integers:
        return _addresses(self.pixels)

    @cached_property
    def _weight_addresses(self) -> Integers:
        return _addresses(self.weights)


def _addresses(arrays: list[Array]) -> Integers:
    """This way is several times faster than each array's own `ctypes.data`."""
    return np.array([ctypes.addressof(ctypes.c_char.from_buffer(a.data)) for a in arrays], np.uintp)
