"""A user's catalogue, matched to the stars that were detected."""

from __future__ import annotations

import numpy as np
from astropy.table import Table, vstack
from astropy.wcs import WCS
from scipy.spatial import KDTree

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Integers
from epsf_net.frames._io.messages import counted, warn
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._link.master_list import UNSEARCHED, MasterList, renumbered

# An offset that this many stars share is an error of the catalogue, or of the WCS.
_LEAST_FOR_OFFSET = 5
# The flag of `fit_stars` for stars whose light cannot be told apart.
_UNRESOLVED = 4194304
# A warning names this many stars, so that it stays short.
_MOST_NAMED = 5


def with_catalogue(
    detected: MasterList, catalogue: Table, first: Detections, wcs: WCS, moves_listed: bool
) -> MasterList:
    """The catalogue's stars, which replace the detected ones that they are at, and then the rest.

    `first` and `wcs` are of the frame that the catalogue's pixels are in.
    """
    wanted = _places_of(catalogue, wcs)
    pixel = coordinates.pixel_angle(wcs)
    radius = first.match_radius
    duplicates = _find_duplicates(catalogue, wanted, radius, pixel)

    # The two columns are for the nearest listed star to each detected one, and for the next.
    distances, nearest = KDTree(wanted).query(detected.places, 2)
    is_near = distances[:, 0] < 2 * radius * pixel
    offset = np.zeros(3)
    if np.count_nonzero(is_near) >= _LEAST_FOR_OFFSET:
        offset = np.median(detected.places[is_near] - wanted[nearest[is_near, 0]], axis=0)
        distances, nearest = KDTree(wanted + offset).query(detected.places, 2)
    match = nearest[:, 0]
    is_replaced = distances[:, 0] < radius * pixel
    _warn_of_misses(catalogue, match[is_near], match[is_replaced], radius)

    # Of several detected stars at a listed one, the brightest is assigned last, and so counts.
    faintest_first = np.flatnonzero(is_replaced)[::-1]
    listed = Table({"id": catalogue["id"]})
    for name, unknown in {"flux": np.nan, **UNSEARCHED}.items():
        listed[name] = unknown
        listed[name][match[faintest_first]] = detected.stars[name][faintest_first]
    listed["listed"] = True
    listed["flags"][duplicates] |= _UNRESOLVED
    # A star that was not detected stays where the catalogue has it.
    listed["place_error"] = np.where(np.isnan(listed["flux"]), 0, UNSEARCHED["place_error"])
    if moves_listed:
        # A detection that is a blend of two listed stars gives its place to neither.
        is_single = distances[faintest_first, 1] > (2 * radius + first.fwhm) * pixel
        single = faintest_first[is_single]
        wanted = wanted + offset
        wanted[match[single]] = detected.places[single]
        listed["place_error"][match[single]] = detected.stars["place_error"][single]

    others = detected.stars[~is_replaced]
    others["id"] = np.zeros(len(others), catalogue["id"].dtype)
    others["listed"] = np.zeros(len(others), bool)
    new_rows = np.where(is_replaced, match, len(wanted) + np.cumsum(~is_replaced) - 1)
    return MasterList(
        stars=vstack([listed, others]),
        places=np.vstack([wanted, detected.places[~is_replaced]]),
        views=renumbered(detected.views, new_rows),
    )


def _places_of(catalogue: Table, wcs: WCS) -> Array:
    if "ra" in catalogue.colnames and coordinates.is_real(wcs):
        return coordinates.vectors(catalogue["ra"], catalogue["dec"])
    if "x" in catalogue.colnames:
        return coordinates.from_pixels(wcs, np.column_stack([catalogue["x"], catalogue["y"]]))
    raise BadInputError("The catalogue has only RA and Dec, and the frames have no WCS.")


def _find_duplicates(catalogue: Table, places: Array, radius: float, pixel: float) -> Integers:
    """The rows of the stars that are too close to another. There is a warning if any are."""
    tree = KDTree(places)
    neighbors = tree.query_ball_point(places, radius * pixel, return_length=True) - 1
    crowded = np.flatnonzero(neighbors)
    if len(crowded):
        close = sorted(tree.query_ball_point(places[crowded[0]], radius * pixel))
        one, other = catalogue["id"][close[:2]]
        warn(
            f"{counted(len(crowded), 'star')} of the catalogue are within {radius:.1f} pixels of "
            f"another, first {one} and {other}. Their light cannot be told apart. If a star is "
            "listed twice, remove one of its rows."
        )
    return crowded


def _warn_of_misses(catalogue: Table, near: Integers, matched: Integers, radius: float) -> None:
    """The rows are of the listed stars that are near a detected one, and that are at one."""
    beside = np.setdiff1d(near, matched)
    if len(beside):
        names = ", ".join(str(name) for name in catalogue["id"][beside[:_MOST_NAMED]])
        if len(beside) > _MOST_NAMED:
            names += f" and {len(beside) - _MOST_NAMED} more"
        warn(
            f"Listed stars that are beside a detected one, but over {radius:.1f} pixels from "
            f"it, are taken for its companions: {names}. Check their positions."
        )
    elif not len(matched):
        warn("No star of the catalogue is at a detected star. Check its positions.")
