"""Places on the sky as unit vectors, which have no trouble at RA 0 or the poles."""

from __future__ import annotations

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from astropy.wcs.utils import wcs_to_celestial_frame

from epsf_net._base.types import Array, Mask

# The name of a WCS that was made up for a frame with none.
_STAND_IN = "UNKNOWN SKY"
# A distortion is trusted this far from the detector's middle: a fraction of its size...
_TRUSTED_FRACTION = 0.7
# ...plus this many pixels, for small frames.
_TRUSTED_PIXELS = 20
# A distortion is inverted by iteration, which gains a digit or more in each step.
_MOST_STEPS = 20
# The iteration ends at this error in pixels, which is far below any star's.
_TOLERANCE = 1e-6


def vectors(ra: Array, dec: Array) -> Array:
    """Rows of (x, y, z), from degrees."""
    ra = np.radians(np.asarray(ra))
    dec = np.radians(np.asarray(dec))
    return np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def degrees(places: Array) -> tuple[Array, Array]:
    """RA and Dec, from rows of (x, y, z)."""
    x, y, z = places.T
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def from_pixels(wcs: WCS, pixels: Array) -> Array:
    if not len(pixels):
        return np.empty((0, 3))
    world = wcs.all_pix2world(np.asarray(pixels, dtype=float), 0).T[[wcs.wcs.lng, wcs.wcs.lat]]
    if _is_icrs(wcs):
        return vectors(*world)
    icrs = SkyCoord(*world, unit="deg", frame=wcs_to_celestial_frame(wcs)).icrs
    return vectors(icrs.ra.deg, icrs.dec.deg)


def undistorted(wcs: WCS, places: Array) -> Array:
    """Where places would be on a detector without distortion. Those behind it are NaN."""
    if not len(places):
        return np.empty((0, 2))
    world = np.array(degrees(places))
    if not _is_icrs(wcs):
        own = SkyCoord(*world, unit="deg").transform_to(wcs_to_celestial_frame(wcs)).spherical
        world = np.array([own.lon.deg, own.lat.deg])
    pixels: Array = wcs.wcs_world2pix(world[[wcs.wcs.lng, wcs.wcs.lat]].T, 0)
    return pixels


def to_pixels(wcs: WCS, places: Array, shape: tuple[int, ...]) -> Array:
    """Places on the detector. Far from it a distortion means nothing, and they are NaN."""
    target = undistorted(wcs, places)
    size = np.array(shape[::-1])
    reach = _TRUSTED_FRACTION * size + _TRUSTED_PIXELS
    is_near = np.all(np.abs(target - size / 2) < reach, axis=1)
    near = target[is_near]
    if wcs.has_distortion and len(near):
        for _ in range(_MOST_STEPS):
            miss = wcs.pix2foc(near, 0) - target[is_near]
            near = np.clip(near - miss, -size, 2 * size)
            if np.abs(miss).max() < _TOLERANCE:
                break
    pixels = np.full_like(target, np.nan)
    pixels[is_near] = near
    return pixels


def pixel_angle(wcs: WCS) -> float:
    """The size of a pixel, in radians."""
    neighbors = from_pixels(wcs, np.array([(0.0, 0.0), (1.0, 0.0)]))
    return float(np.linalg.norm(np.diff(neighbors, axis=0)))


def pixel_axes(wcs: WCS, pixels: Array) -> Array:
    """At each pixel, the two vectors by which its place moves for a step in x, and for one in y."""
    places = from_pixels(wcs, pixels)
    return np.stack([from_pixels(wcs, pixels + step) - places for step in np.eye(2)], axis=1)


def are_inside(pixels: Array, shape: tuple[int, ...], margin: float = 0) -> Mask:
    upper = np.array(shape[::-1]) - 0.5 - margin
    return np.asarray(np.all((pixels >= margin - 0.5) & (pixels < upper), axis=1))


def stand_in(shape: tuple[int, ...], number: int) -> WCS:
    """A WCS for a frame that has none, on a patch of its own near the south pole."""
    wcs = WCS(naxis=2)
    wcs.wcs.name = _STAND_IN
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [(3.7 * number) % 360, -83.3]
    wcs.wcs.cdelt = [-1e-5, 1e-5]
    wcs.wcs.crpix = (np.array(shape[::-1]) + 1) / 2
    wcs.wcs.set()
    return wcs


def is_real(wcs: WCS) -> bool:
    return bool(wcs.wcs.name != _STAND_IN)


def ra_dec(wcs: WCS, pixels: Array) -> tuple[Array, Array]:
    """In degrees, or NaN if the WCS is only a stand-in."""
    return degrees(from_pixels(wcs, pixels) * (1 if is_real(wcs) else np.nan))


def _is_icrs(wcs: WCS) -> bool:
    """FK5 at J2000 is within 30 milliarcseconds of it, and programs mix the two freely."""
    is_old = wcs.wcs.radesys.startswith("FK4") or abs(wcs.wcs.equinox - 2000) > 0.01
    return wcs.wcs.lngtyp != "GLON" and not is_old
