"""Candidates from a crowded field: build, subtract the neighbours, and build again."""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.spatial import KDTree

from epsf_net._base.types import Array
from epsf_net._building.builder import EPSFBuilder
from epsf_net.frames._crowd.deep_list import deep_list
from epsf_net.frames._crowd.exposure import CrowdOptions
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._epsf import wings
from epsf_net.frames._epsf.blending import contamination
from epsf_net.frames._epsf.candidates import Candidates, cut_candidates, masked_cutter
from epsf_net.frames._epsf.clean_cutouts import CleanCutter
from epsf_net.frames._epsf.cuts import LARGEST_CUTOUT, apply_cuts
from epsf_net.frames._epsf.options import BuildOptions
from epsf_net.frames._epsf.solving import first_epsf
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.links import Links
from epsf_net.frames._link.master_list import MasterList
from epsf_net.frames._run.batch import spread
from epsf_net.frames._run.models import FrameModels

# A field is crowded if the cut of blends takes this share of the views that it judges. Most
# cutouts that reach the wings then have a neighbour.
_CROWDED_SHARE = 0.15
# The neighbours are subtracted this many times, each with a better ePSF.
_ROUNDS = 2
# The ePSFs that subtract them are built from at most this many frames.
_MOST_FRAMES = 8
# In each round the cutouts may grow to this many times their usual side.
_GROWTH = 3


def is_crowded(chosen: Links) -> bool:
    """Whether the usual cuts, which made these links, lose many views that a build could use."""
    reasons = np.asarray(chosen.views["reason"])
    if np.any(reasons == "not needed"):
        return False
    is_judged = ~np.isin(reasons, ["few frames", "seeing", "edge", "saturated"])
    return bool(np.sum(reasons == "blended") > _CROWDED_SHARE * np.sum(is_judged))


def crowd_candidates(
    survey: Survey, links: Links, options: BuildOptions, builder: EPSFBuilder
) -> Candidates:
    """`links` have had no cuts yet. The builder makes the ePSFs that subtract the neighbours."""
    fwhm = float(np.median(links.frames["fwhm"])) * coordinates.pixel_angle(links.wcs[0])
    crowd = CrowdOptions.of(options.run.preparing, match_seeing=len(survey.frames) > 1)
    some = [survey.numbers[row] for row in spread(len(survey.numbers), _MOST_FRAMES)]

    def chosen_among(stars: MasterList) -> Links:
        shares = _shares_of(links._places, stars, fwhm, survey.match_angle)
        return apply_cuts(links, options.cuts, options.variation.kinds, shares)

    chosen = chosen_among(survey.stars)
    candidates = cut_candidates(survey, chosen, some, masked_cutter(survey, chosen))
    for step in range(1, _ROUNDS + 1):
        epsf = first_epsf(builder, candidates.stars())
        deep = survey.search(FrameModels(epsf), crowd)
        stars = deep_list(survey.stars, deep, survey.match_angle)
        chosen = chosen_among(stars)
        assert chosen._size is not None
        size = options.cuts.size or min(_GROWTH * chosen._size, LARGEST_CUTOUT) | 1
        rows = {number: row for row, number in enumerate(survey.numbers)}
        cutter = CleanCutter(epsf, stars, deep.depths, deep.defects, crowd, chosen, rows, size)
        numbers = survey.numbers if step == _ROUNDS else some
        candidates = cut_candidates(survey, chosen, numbers, cutter)
        if candidates.cutouts:
            candidates = _cropped_to_wings(candidates, least=chosen._size)
    return candidates


def _shares_of(places: Array, stars: MasterList, fwhm: float, match_angle: float) -> Array:
    """The contamination of the star at each place. It is infinite if none is, or a galaxy."""
    shares = contamination(stars.places, np.asarray(stars.stars["flux"]), fwhm)
    shares[stars.stars["flags"] != 0] = np.inf
    distances, nearest = KDTree(stars.places).query(places)
    return np.where(distances < match_angle, np.append(shares, np.inf)[nearest], np.inf)


def _cropped_to_wings(candidates: Candidates, least: int) -> Candidates:
    size = wings.size_for_wings([*candidates.cutouts.values()], least)
    return dataclasses.replace(
        candidates,
        links=dataclasses.replace(candidates.links, _size=size),
        cutouts={row: wings.cropped(star, size) for row, star in candidates.cutouts.items()},
    )
