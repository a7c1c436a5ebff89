"""The correction for the area of pixels on the sky.

A flat field makes an even sky look even, so it dims a star where pixels are large. Multiplying by
each pixel's area undoes that.
"""

from __future__ import annotations

import dataclasses

import numpy as np
from astropy.wcs import WCS
from scipy.interpolate import RectBivariateSpline

from epsf_net._base.types import Array, Auto, Pixels
from epsf_net.frames._io.frame import Frame
from epsf_net.frames._prepare.marks import steps_done

# Areas change smoothly, so a spline through this many places along each axis gives them all.
_NODES = 9
# Areas that all differ from 1 by less than this would change no flux that can be measured.
_NEGLIGIBLE = 1e-4
# No camera's pixels differ from its nominal one by this factor. A WCS that says so is wrong.
_LARGEST_FACTOR = 2
_ARCSECONDS_PER_DEGREE = 3600


def pixel_areas(frame: Frame, wanted: bool | Auto = "auto") -> Pixels | None:
    """What each pixel's light must be multiplied by, or None if it needs no correction."""
    if not ("flat" in steps_done(frame) if wanted == "auto" else wanted):
        return None
    if frame.area is not None:
        return np.where(frame.area > 0, frame.area, 1)
    if frame.wcs is None:
        return None
    rows, columns = (np.arange(size) for size in frame.data.shape)
    y, x = (np.linspace(-0.5, size - 0.5, _NODES) for size in frame.data.shape)
    areas = _square_degrees(frame.wcs, *np.meshgrid(x, y)) / _nominal_area(frame, frame.wcs)
    is_credible = np.all((areas > 1 / _LARGEST_FACTOR) & (areas < _LARGEST_FACTOR))
    if not is_credible or np.abs(areas - 1).max() < _NEGLIGIBLE:
        return None
    return np.asarray(RectBivariateSpline(y, x, areas)(rows, columns), np.float32)


def times_areas(frame: Frame, areas: Pixels) -> Frame:
    """The frame has no sky, and keeps the one that was subtracted as it was."""
    assert frame.background_rms is not None
    source = "its WCS" if frame.area is None else "its plane of areas"
    return dataclasses.replace(
        frame,
        data=frame.data * areas,
        error=None if frame.error is None else frame.error * areas,
        background_rms=frame.background_rms * areas,
        notes=(*frame.notes, f"Each frame is corrected for the area of its pixels, by {source}."),
    )


def _square_degrees(wcs: WCS, x: Array, y: Array) -> Array:
    """The area on the sky of the pixels at some places, with every kind of distortion."""

    def direction(x: Array, y: Array) -> Array:
        world = np.radians(wcs.all_pix2world(x, y, 0))
        longitude = world[wcs.wcs.lng]
        latitude = world[wcs.wcs.lat]
        in_plane = np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)])
        return np.stack([*in_plane, np.sin(latitude)], axis=-1)

    across = direction(x + 0.5, y) - direction(x - 0.5, y)
    up = direction(x, y + 0.5) - direction(x, y - 0.5)
    areas: Array = np.linalg.norm(np.cross(across, up), axis=-1) * np.degrees(1) ** 2
    return areas


def _nominal_area(frame: Frame, wcs: WCS) -> float:
    """That of the WCS's reference pixel, or HST's nominal one, which its chips have in common."""
    reference = float(abs(np.linalg.det(wcs.pixel_scale_matrix)))
    scale = frame.header.get("IDCSCALE")
    if not isinstance(scale, float):
        return reference
    nominal = (scale / _ARCSECONDS_PER_DEGREE) ** 2
    # Binned pixels are far from the nominal one, and a drizzled image has a scale of its own.
    is_native = wcs.has_distortion and 1 / _LARGEST_FACTOR < nominal / reference < _LARGEST_FACTOR
    return nominal if is_native else reference
