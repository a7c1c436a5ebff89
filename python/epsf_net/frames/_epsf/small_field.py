"""Candidates from a stamp that has several stars.

The rounds for a crowd fail here. A few stars cannot tell their wings from their neighbours, so the
ePSF takes the neighbours in, and a search with it no longer finds them. Instead, the neighbours of
the brightest star are subtracted as Gaussians, and that star alone gives the ePSF.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from epsf_net._base import photutils_versions
from epsf_net._base.types import TabulatedPSF
from epsf_net.frames._crowd.exposure import CrowdOptions
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._epsf.candidates import Candidates, cut_candidates
from epsf_net.frames._epsf.clean_cutouts import CleanCutter
from epsf_net.frames._epsf.cuts import apply_cuts
from epsf_net.frames._epsf.options import BuildOptions
from epsf_net.frames._epsf.reasons import without_views
from epsf_net.frames._link.links import Links

# In a field that is under this many cutouts wide, most cutouts overlap.
_WIDEST_CUTOUTS = 3
# No source is this many σ bright. So none is added, where a star differs from a Gaussian.
_NO_NEW_SOURCES = 1e9
_OVERSAMPLING = 4


def is_small_field(chosen: Links) -> bool:
    """Whether links that have had the usual cuts are of such a stamp."""
    assert chosen._size is not None
    is_small = np.max(chosen._shapes) < _WIDEST_CUTOUTS * chosen._size
    return bool(is_small and np.count_nonzero(chosen.stars["reason"] != "few frames") > 1)


def small_field_candidates(survey: Survey, links: Links, options: BuildOptions) -> Candidates:
    """`links` have had no cuts yet."""
    # No star is cut as a blend, since its neighbours will be subtracted.
    no_blends = np.zeros(len(links.stars))
    chosen = apply_cuts(links, options.cuts, options.variation.kinds, no_blends)
    chosen = _with_brightest_only(chosen)
    size = chosen._size
    assert size is not None
    crowd = CrowdOptions.of(options.run.preparing, match_seeing=False)
    crowd = dataclasses.replace(crowd, threshold=_NO_NEW_SOURCES)
    gaussian = _gaussian(float(np.median(links.frames["fwhm"])), size)
    rows = {number: row for row, number in enumerate(survey.numbers)}
    cutter = CleanCutter(gaussian, survey.stars, {}, survey.defects, crowd, chosen, rows, size)
    return cut_candidates(survey, chosen, survey.numbers, cutter)


def _with_brightest_only(links: Links) -> Links:
    """It is the brightest star that has kept most of its views."""
    used = np.asarray(links.stars["views_used"])
    brightest = np.argmax(np.where(2 * used > used.max(), links.stars["flux"], -np.inf))
    others = np.flatnonzero((links.views["reason"] == "") & (links.views["star"] != brightest))
    return without_views(links, others, "blended", "all but the brightest star of a stamp")


def _gaussian(fwhm: float, size: int) -> TabulatedPSF:
    offsets = np.linspace(-size / 2, size / 2, _OVERSAMPLING * size + 1)
    profile = 0.5 ** ((2 * offsets / fwhm) ** 2)
    profile *= _OVERSAMPLING / profile.sum()
    values = np.outer(profile, profile)
    return photutils_versions.make_model(photutils_versions.ImageModel, values, _OVERSAMPLING)
