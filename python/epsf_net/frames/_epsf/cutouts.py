"""The chosen views, as photutils' stars."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from photutils.psf import EPSFStar, EPSFStars
from scipy.spatial import KDTree

from epsf_net._base import photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Integers, Mask
from epsf_net._stars.linked import LinkedEPSFStar
from epsf_net.frames._io.frame import Frame, Frames, Part, noise, pixels_to_fit
from epsf_net.frames._io.listing import list_frames
from epsf_net.frames._link.links import Links
from epsf_net.frames._prepare.background import without_sky

# A neighbour is masked out to this many FWHM, where a Gaussian has 1% of its peak.
_NEIGHBOR_FWHMS = 1.3
# A sharper star still lights the pixels around it, as if it had this FWHM.
_LEAST_FWHM = 1.5


def cut_out_stars(frames: Frames, links: Links) -> EPSFStars:
    """Cut out the views that `select_stars` kept, with their neighbours and bad pixels masked.

    Parameters
    ----------
    frames : list of Frame
        The frames that were linked, in the same order.
    links : Links
        From `select_stars`.

    Returns
    -------
    photutils.psf.EPSFStars
        The stars for `epsf_net.EPSFBuilder`, with the views of each linked.
    """
    given = list_frames(frames)
    if links._size is None or len(given) != len(links.frames):
        raise BadInputError("Give the frames that were linked, and the result of select_stars.")
    cutouts: dict[int, EPSFStar] = {}
    for number, frame in enumerate(given):
        cutouts |= cut_out(without_sky(frame), number, links)
    return linked_stars(cutouts, np.array([*cutouts], int), links)


def cut_out(frame: Frame, number: int, links: Links) -> dict[int, EPSFStar]:
    """One frame's cutouts, by their rows in the table of views."""
    size = links._size
    assert size is not None
    rows = np.flatnonzero(links.views["frame"] == number)
    views = links.views[rows]
    labels = links.stars["id"].tolist()
    places = np.column_stack([views["x"], views["y"]])
    tree = KDTree(places)
    radius = _NEIGHBOR_FWHMS * max(links.frames["fwhm"][number], _LEAST_FWHM)

    cutouts = {}
    for k in np.flatnonzero(views["reason"] == "").tolist():
        origin = np.rint(places[k]).astype(int) - size // 2
        pixels, errors = _square(frame, origin, size)
        others = [other for other in tree.query_ball_point(places[k], size + radius) if other != k]
        is_bad = _near_neighbors(size, places[k] - origin, places[others] - origin, radius)
        is_bad |= ~np.isfinite(pixels)
        if is_bad.all():
            continue
        star = EPSFStar(
            np.where(is_bad, 0, pixels),
            cutout_center=places[k] - origin,
            origin=origin,
            wcs_large=links.wcs[number],
            id_label=labels[views["star"][k]],
        )
        photutils_versions.set_weights(star, 1 / np.where(is_bad, np.inf, errors))
        # A listed star that was not detected has a flux of 0, and keeps photutils' estimate.
        star.flux = float(views["flux"][k]) or star.estimate_flux()
        cutouts[int(rows[k])] = star
    return cutouts


def by_star(rows: Integers, links: Links) -> Integers:
    """Rows of the table of views, in the order of the `all_stars` that `linked_stars` gives."""
    owners = np.asarray(links.views["star"])[rows]
    return rows[np.lexsort((rows, owners))]


def linked_stars(cutouts: Mapping[int, EPSFStar], rows: Integers, links: Links) -> EPSFStars:
    """The cutouts of some rows, with the views of each star linked."""
    owners = np.asarray(links.views["star"])
    groups: dict[int, list[EPSFStar]] = {}
    for row in by_star(rows, links).tolist():
        groups.setdefault(owners[row], []).append(cutouts[row])
    return EPSFStars(
        [LinkedEPSFStar(views) if len(views) > 1 else views[0] for views in groups.values()]
    )


def overlap(
    frame_shape: tuple[int, ...], origin: Integers, shape: tuple[int, ...]
) -> tuple[Part, Part]:
    """The pixels that a frame and a cutout share, in each. The cutout's corner is (x, y)."""
    corner = origin[::-1]
    starts = np.clip(corner, 0, frame_shape)
    ends = np.clip(corner + shape, 0, frame_shape)
    return tuple(map(slice, starts, ends)), tuple(map(slice, starts - corner, ends - corner))


def _square(frame: Frame, origin: Integers, size: int) -> tuple[Array, Array]:
    """The pixels and errors from a corner (x, y) on. They are NaN beyond the frame."""
    in_frame, in_square = overlap(frame.data.shape, origin, (size, size))
    pixels = np.full((size, size), np.nan)
    errors = pixels.copy()
    pixels[in_square] = pixels_to_fit(frame, in_frame)
    errors[in_square] = noise(frame, in_frame)
    return pixels, errors


def _near_neighbors(size: int, center: Array, neighbors: Array, radius: float) -> Mask:
    """A cutout's pixels that are within a radius of a neighbour, and nearer it than the star."""
    xy = np.moveaxis(np.indices((size, size))[::-1], 0, -1)
    to_star = np.linalg.norm(xy - center, axis=-1)
    to_neighbors = np.linalg.norm(xy - neighbors[:, None, None], axis=-1)
    return np.asarray(np.any(to_neighbors < np.minimum(radius, to_star), axis=0))
