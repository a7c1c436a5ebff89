"""One list from the deep search and the frames' own detections, with each star in it once."""

from __future__ import annotations

import numpy as np
from astropy.table import Table, vstack
from scipy.spatial import KDTree

from epsf_net._base.types import Integers, Mask
from epsf_net.frames._crowd.deep_search import DeepStars
from epsf_net.frames._link.master_list import MasterList, renumbered
from epsf_net.frames._run.measurement import EXTENDED, TOO_SHARP

# A detection within this many match radii of a deep star is that star.
_SAME_STAR = 1.5
# A detection that the search missed must be this many match radii from all that it found.
_OTHER_STAR = 3


def deep_list(shallow: MasterList, deep: DeepStars, match_angle: float) -> MasterList:
    """The deep stars, and the detected ones that the search had no chance to find.

    Those are on sky that was not searched, or shine only in frames that were not.
    """
    views = shallow.views
    sightings = np.bincount(views["star"], minlength=len(shallow.stars))
    distances, nearest = KDTree(deep.places).query(shallow.places)
    is_found = distances < _SAME_STAR * match_angle
    is_repeated = np.isin(np.arange(len(deep.places)), nearest[is_found & (sightings > 1)])
    is_star = _are_stars(deep.stars, is_repeated)

    was_offered = np.isin(
        np.arange(len(shallow.stars)), views["star"][np.isin(views["frame"], [*deep.depths])]
    )
    is_missed = (distances > _OTHER_STAR * match_angle) & ~was_offered
    missed = shallow.stars[is_missed]
    if is_found.any():
        ratios = deep.stars["fluxes"][nearest[is_found]] / shallow.stars["flux"][is_found]
        missed["flux"] *= np.median(ratios)

    stars = vstack([_as_listed(deep.stars[is_star]), missed])
    places = np.vstack([deep.places[is_star], shallow.places[is_missed]])
    rows = np.full(len(shallow.stars), -1)
    rows[is_found] = _rows_among(is_star)[nearest[is_found]]
    rows[is_missed] = np.count_nonzero(is_star) + np.arange(len(missed))

    order = np.argsort(-stars["flux"], kind="stable")
    stars = stars[order]
    stars["id"] = np.arange(1, len(stars) + 1)
    # The last entry maps -1, a detection with no star, to itself.
    new_rows = np.append(np.argsort(order), -1)
    return MasterList(stars, places[order], renumbered(views, new_rows[rows]))


def _are_stars(sources: Table, is_repeated: Mask) -> Mask:
    """All but cosmic rays, hot pixels, and whatever else was there only once."""
    is_sharp = np.asarray(sources["is_sharp"])
    is_bright = sources["fluxes"] >= np.median(sources["fluxes"]) if len(sources) else is_sharp
    if 2 * np.count_nonzero(is_sharp & is_bright) > np.count_nonzero(is_bright):
        # The ePSF may be too broad, so these stay in the list, with their flag.
        is_sharp = np.zeros_like(is_sharp)
    return np.asarray(~is_sharp & (is_repeated | ~sources["is_transient"]))


def _as_listed(sources: Table) -> Table:
    return Table(
        {
            "id": np.zeros(len(sources), int),
            "flux": sources["fluxes"],
            "listed": np.ones(len(sources), bool),
            "is_deep": np.ones(len(sources), bool),
            "place_error": sources["place_errors"],
            "hole_radius": sources["hole_radii"],
            "sharpness": sources["sharpness"],
            "flags": EXTENDED * sources["is_extended"] + TOO_SHARP * sources["is_sharp"],
        }
    )


def _rows_among(is_kept: Mask) -> Integers:
    """Each entry's row among those that are kept, or -1."""
    return np.where(is_kept, np.cumsum(is_kept) - 1, -1)
