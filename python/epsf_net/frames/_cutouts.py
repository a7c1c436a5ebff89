"""The chosen views, as photutils' stars."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from photutils.psf import EPSFStar, EPSFStars
from scipy.spatial import KDTree

from epsf_net._stars.linked import LinkedEPSFStar
from epsf_net.frames._background import without_sky
from epsf_net.frames._frame import Frame, marked, noise
from epsf_net.frames._linking import Links
from epsf_net.frames._reading import listed

_NEIGHBOR_FWHMS = 1.3


def cut_out_stars(frames: Any, links: Links) -> Any:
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
    given = listed(frames)
    if links._size is None or len(given) != len(links.frames):
        raise ValueError("Give the frames that were linked, and the result of select_stars.")
    views: dict[int, Any] = {}
    for number, frame in enumerate(given):
        views |= cut_out(without_sky(frame), number, links)
    return gathered(views, links)[0]


def cut_out(frame: Frame, number: int, links: Links) -> dict[int, Any]:
    """One frame's cutouts, by their rows in the table of views."""
    assert links._size is not None
    rows = np.flatnonzero(links.views["frame"] == number)
    found, size = links.views[rows], links._size
    places, labels = np.column_stack([found["x"], found["y"]]), links.stars["id"].tolist()
    radius = _NEIGHBOR_FWHMS * max(links.frames["fwhm"][number], 1.5)
    tree, pixels, errors = KDTree(places), marked(frame), noise(frame)
    offsets = np.moveaxis(np.indices((size, size))[::-1], 0, -1)
    cutouts = {}
    for k in np.flatnonzero(found["reason"] == "").tolist():
        origin = np.rint(places[k]).astype(int) - size // 2
        box = np.s_[origin[1] : origin[1] + size, origin[0] : origin[0] + size]
        others = [other for other in tree.query_ball_point(places[k], size + radius) if other != k]
        distances = np.linalg.norm(
            offsets + (origin - places[[k, *others]])[:, None, None], axis=-1
        )
        is_bad = np.any((distances[1:] < radius) & (distances[1:] < distances[0]), axis=0)
        is_bad |= ~np.isfinite(pixels[box])
        if not is_bad.all():
            star = cutouts[int(rows[k])] = EPSFStar(
                np.where(is_bad, 0, pixels[box]).astype(float),
                weights=1 / np.where(is_bad, np.inf, errors[box]).astype(float),
                cutout_center=places[k] - origin,
                origin=origin,
                wcs_large=links.wcs[number],
                id_label=labels[found["star"][k]],
            )
            star.flux = float(found["flux"][k]) or star.flux
    return cutouts


def gathered(cutouts: Mapping[int, Any], links: Links) -> tuple[Any, Any]:
    """Cutouts as linked stars, and the row in the table of views of each of their `all_stars`."""
    owners = np.asarray(links.views["star"])
    by_star: dict[int, list[int]] = {}
    for row in sorted(cutouts, key=lambda row: (owners[row], row)):
        by_star.setdefault(owners[row], []).append(row)
    members = [[cutouts[row] for row in rows] for rows in by_star.values()]
    stars = EPSFStars([LinkedEPSFStar(views) if len(views) > 1 else views[0] for views in members])
    return stars, np.array([row for rows in by_star.values() for row in rows], int)
