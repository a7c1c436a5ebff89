"""Places on the sky as unit vectors, which have no trouble at RA 0 or the poles."""

from __future__ import annotations

from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from astropy.wcs.utils import wcs_to_celestial_frame

from epsf_net._base.types import Array

_STAND_IN = "UNKNOWN SKY"


def vectors(ra: Any, dec: Any) -> Array:
    ra, dec = np.radians(np.asarray(ra)), np.radians(np.asarray(dec))
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def degrees(places: Array) -> tuple[Array, Array]:
    x, y, z = places.T
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def from_pixels(wcs: Any, pixels: Any) -> Array:
    if not len(pixels):
        return np.empty((0, 3))
    world = wcs.all_pix2world(np.asarray(pixels, dtype=float), 0).T[[wcs.wcs.lng, wcs.wcs.lat]]
    if _is_icrs(wcs):
        return vectors(*world)
    icrs = SkyCoord(*world, unit="deg", frame=wcs_to_celestial_frame(wcs)).icrs
    return vectors(icrs.ra.deg, icrs.dec.deg)


def undistorted(wcs: Any, places: Array) -> Array:
    """Where places would be on a detector without distortion. Those behind it are NaN."""
    if not len(places):
        return np.empty((0, 2))
    world = np.array(degrees(places))
    if not _is_icrs(wcs):
        own = SkyCoord(*world, unit="deg").transform_to(wcs_to_celestial_frame(wcs)).spherical
        world = np.array([own.lon.deg, own.lat.deg])
    pixels: Array = wcs.wcs_world2pix(world[[wcs.wcs.lng, wcs.wcs.lat]].T, 0)
    return pixels


def to_pixels(wcs: Any, places: Array, shape: tuple[int, ...]) -> Array:
    """Places on the detector. Far from it a distortion means nothing, and they are NaN."""
    target = undistorted(wcs, places)
    size = np.array(shape[::-1])
    is_near = np.all(np.abs(target - size / 2) < 0.7 * size + 20, axis=1)
    near = target[is_near]
    for _ in range(20 if wcs.has_distortion and len(near) else 0):
        miss = wcs.pix2foc(near, 0) - target[is_near]
        near = np.clip(near - miss, -size, 2 * size)
        if np.abs(miss).max() < 1e-6:
            break
    pixels = np.full_like(target, np.nan)
    pixels[is_near] = near
    return pixels


def are_inside(pixels: Array, shape: tuple[int, ...], margin: float = 0) -> Any:
    return np.all(
        (pixels >= margin - 0.5) & (pixels < np.array(shape[::-1]) - 0.5 - margin), axis=1
    )


def stand_in(shape: tuple[int, ...], number: int) -> Any:
    """A WCS for a frame that has none, on a patch of its own near the south pole."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.name = ["RA---TAN", "DEC--TAN"], _STAND_IN
    wcs.wcs.crval, wcs.wcs.cdelt = [(3.7 * number) % 360, -83.3], [-1e-5, 1e-5]
    wcs.wcs.crpix = (np.array(shape[::-1]) + 1) / 2
    wcs.wcs.set()
    return wcs


def is_real(wcs: Any) -> bool:
    return bool(wcs.wcs.name != _STAND_IN)


def ra_dec(wcs: Any, pixels: Any) -> tuple[Array, Array]:
    """In degrees, or NaN if the WCS is only a stand-in."""
    return degrees(from_pixels(wcs, pixels) * (1 if is_real(wcs) else np.nan))


def _is_icrs(wcs: Any) -> bool:
    """FK5 at J2000 is within 30 milliarcseconds of it, and programs mix the two freely."""
    is_old = wcs.wcs.radesys.startswith("FK4") or abs(wcs.wcs.equinox - 2000) > 0.01
    return wcs.wcs.lngtyp != "GLON" and not is_old
