"""Each star's mean position, from its fits in frames that may be shifted and turned.

A fit is kept as an offset from the star's place in the list. The offset is along the axes of the
frame that the list's ``x`` and ``y`` are in, so the offsets of all frames can be averaged.
"""

from __future__ import annotations

import numpy as np
from astropy.wcs import WCS

from epsf_net._base.types import Array, Integers, Records
from epsf_net.frames._curves.averages import group_medians
from epsf_net.frames._link import coordinates
from epsf_net.frames._run.measurement import POOR_FIT

_ARCSECONDS_PER_RADIAN = np.degrees(1) * 3600


def offsets_from_list(
    wcs: WCS, pixels: Array, errors: Array, places: Array, axes: Array
) -> tuple[Array, Array]:
    """The offsets and their errors, of fits at some undistorted pixels of a frame.

    `places` and `axes` are those of the same stars in the list.
    """
    to_list = _inverses(axes)
    offsets = np.einsum("sij,sj->si", to_list, coordinates.from_pixels(wcs, pixels) - places)
    turns = np.einsum("sij,skj->sik", to_list, coordinates.pixel_axes(wcs, pixels))
    return offsets, _turned_errors(turns, errors)


def mean_offsets(
    points: Records, stars: Integers, place_errors: Array, depth: int, axis: str
) -> tuple[Array, Array]:
    """Each star's mean offset along "x" or "y", and the error of its mean position.

    `stars` has each point's row in `place_errors`. The list came from `depth` frames, or 0.
    """
    count = len(place_errors)
    is_fitted = np.isfinite(points[f"d{axis}"])
    is_good = is_fitted & (points["flags"] & POOR_FIT == 0)
    has_good = np.bincount(stars[is_good], minlength=count) > 0
    is_used = np.where(has_good[stars], is_good, is_fitted)
    offsets = points[f"d{axis}"][is_used].astype(float)
    stars = stars[is_used]

    sizes = np.bincount(stars, minlength=count).astype(float)
    sizes[sizes == 0] = np.nan
    means = np.bincount(stars, offsets, count) / sizes
    squares = np.bincount(stars, (offsets - means[stars]) ** 2, count)
    scatters = np.sqrt(squares / np.maximum(sizes - 1, 1))
    singles = group_medians(points[f"d{axis}_err"][is_used].astype(float), stars, count)

    # Every fit takes some share of its position from the list, and that error never averages out.
    # Two things limit the share: a fit's error beside the list's, and how freely the fits scatter.
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.minimum((singles / place_errors) ** 2, 1 - (scatters / singles) ** 2)
    # Even free fits do no better than the list, until they outnumber the frames that it came from.
    least = np.fmin(place_errors, singles) * np.sqrt(np.minimum(depth / sizes, 1))
    of_list = np.fmax(place_errors * np.clip(shares, 0, 1), least)
    errors = np.fmax(of_list, np.fmax(scatters, singles) / np.sqrt(sizes))
    # A position that was held fixed has no errors of its own.
    errors = np.where(singles > 0, errors, place_errors)
    return means, np.where(np.isfinite(means) & (errors > 0), errors, np.nan)


def on_sky(stars: Records, offsets: Array, errors: Array) -> tuple[Array, Array, Array]:
    """RA and Dec in degrees, and rows of the errors to the east and north in arcseconds."""
    listed = coordinates.vectors(stars["ra"], stars["dec"])
    ra, dec = coordinates.degrees(listed + np.einsum("si,sij->sj", offsets, stars["axes"]))
    east = coordinates.vectors(ra + 90, np.zeros_like(ra))
    north = coordinates.vectors(ra, dec + 90)
    turns = np.einsum("sij,skj->sik", np.stack([east, north], axis=1), stars["axes"])
    return ra, dec, _ARCSECONDS_PER_RADIAN * _turned_errors(turns, errors)


def _inverses(axes: Array) -> Array:
    """For each star, the two rows that take a small step on the sky to pixels along its axes."""
    along_x = axes[:, 0]
    along_y = axes[:, 1]
    normals = np.cross(along_x, along_y)
    normals /= np.sum(normals**2, axis=1, keepdims=True)
    return np.stack([np.cross(along_y, normals), np.cross(normals, along_x)], axis=1)


def _turned_errors(turns: Array, errors: Array) -> Array:
    """Independent errors along two axes, after each star's linear map."""
    result: Array = np.sqrt(np.einsum("sik,sk->si", turns**2, errors**2))
    return result
