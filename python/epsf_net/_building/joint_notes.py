"""What the user should know of a joint solve, in words."""

from __future__ import annotations

from collections import Counter

import numpy as np

from epsf_net._base.types import PSFModel
from epsf_net._building.passes import Build
from epsf_net._building.planning import LEAST_DITHER_SPREAD, WELL_SAMPLED
from epsf_net._models import distortion
from epsf_net._native.enums import Rejection
from epsf_net._native.joint import JointSolution, ViewDetails

WITHOUT_DITHERS = (
    "and no links tie them across frames dithered in both axes. Part of the pixel-phase error then "
    "cannot be measured: the stated errors assume that pixels respond evenly. Frames dithered by "
    "fractions of a pixel would remove it."
)

# The column "reason" of a result's star_info.
REASONS = {
    Rejection.NONE: "",
    Rejection.EXCLUDED: "excluded on input",
    Rejection.MASKED: "masked",
    Rejection.NO_STAR: "no star",
    Rejection.LEFT_CUTOUT: "off its cutout",
    Rejection.BROAD: "broad: a galaxy, a close pair or saturation",
    Rejection.SHARP: "sharp: a cosmic ray or hot pixel",
    Rejection.NEIGHBOR: "neighbour",
    Rejection.POOR_FIT: "poor fit",
}
# A star that could not be measured at all is likely a fault in the catalogue, and draws a warning.
_FAILURES = {
    Rejection.MASKED: "its core is masked",
    Rejection.NO_STAR: "no star stands out of the noise there",
    Rejection.LEFT_CUTOUT: "its fitted centre is outside its cutout",
}
_MOST_NAMED = 10
# Centres count as one pixel phase if they share one of this many cells along each axis.
_PHASE_CELLS = 20
# Fewer pixel phases than these leave the ePSF mostly to the prior.
_LEAST_PHASES_UNDERSAMPLED = 10
_LEAST_PHASES_WELL_SAMPLED = 4
# These two are differences between the stars and the ePSF, as fractions of the peak.
_NOTABLE_SCATTER = 0.01
_POOR_FIT = 0.05
_MISSHAPEN = (Rejection.BROAD, Rejection.SHARP, Rejection.POOR_FIT)
# As a fraction of all cutouts.
_MANY_MISSHAPEN = 0.1
# Any small sample may hold a few galaxies or close pairs, so fewer than this many suggest nothing.
_LEAST_MISSHAPEN = 5
_WAYS_TO_VARY = {
    "field_degree": "over the detector (degree {})",
    "flux_degree": "with flux (degree {})",
    "frame_modes": "from frame to frame (modes: {})",
}


def warn_of_failures(build: Build, views: ViewDetails) -> None:
    failed = np.flatnonzero(np.isin(views.rejection, [*_FAILURES])).tolist()
    for index in failed[:_MOST_NAMED]:
        build.warn_of_exclusion(index, _FAILURES[views.rejection[index]])
    if len(failed) > _MOST_NAMED:
        build.warnings.append(f"So have {len(failed) - _MOST_NAMED} more: see star_info.")


def doubts(build: Build, solution: JointSolution) -> list[str]:
    """Reasons not to trust the ePSF. They are both notes and warnings."""
    rejections = solution.views.rejection
    centers = build.stars.fits["center"][rejections == Rejection.NONE]
    phases = len(np.unique(np.rint(_PHASE_CELLS * centers) % _PHASE_CELLS, axis=0))
    is_well_sampled = solution.fwhm >= WELL_SAMPLED
    texts = []
    if phases < (_LEAST_PHASES_WELL_SAMPLED if is_well_sampled else _LEAST_PHASES_UNDERSAMPLED):
        texts.append(
            f"The data are too few to measure the ePSF well: the usable cutouts number "
            f"{len(centers)}, and their pixel phases {phases}. Its shape rests partly on being "
            "smooth and nearly Gaussian. Add stars, or dithered frames."
        )
    elif solution.star_scatter > _POOR_FIT and not build.passes[-1].converged:
        texts.append(
            f"The solve has not settled, and misses the stars by {solution.star_scatter:.0%} "
            "of the peak. Either they differ that much, or the ePSF is wrong. Look at it, try "
            'frame_modes="auto" and field_degree="auto", or compare with method="photutils".'
        )
    offered = np.count_nonzero(rejections != Rejection.EXCLUDED)
    if len(centers) < offered / 2:
        texts.append(
            f"Only {len(centers)} of {offered} cutouts could be used. The result's star_info "
            "says why."
        )
    return texts


def remarks(build: Build, solution: JointSolution, epsf: PSFModel) -> list[str]:
    """The notes that draw no warning."""
    notes = _on_variation(epsf)
    is_tied = build.common.constrain_fluxes and build.common.constrain_centers
    has_dithers = is_tied and solution.dither_spread >= LEAST_DITHER_SPREAD
    if solution.fwhm < WELL_SAMPLED and not has_dithers:
        notes.append(
            f"The stars are undersampled (FWHM {solution.fwhm:.2f} pixels), {WITHOUT_DITHERS}"
        )
    notes += _on_views(solution.views)
    if solution.star_scatter > _NOTABLE_SCATTER:
        notes.append(
            f"The stars differ from the ePSF by {100 * solution.star_scatter:.1f}% of the peak, "
            "beyond their noise. If they differ from each other, the stated errors are those of "
            "their mean."
        )
    if build.settings.variation.field_degree == 0 and _may_vary_over_field(solution):
        notes.append(
            "Many stars were left out for their shape. They may be good stars of an ePSF that "
            'changes over the detector: try field_degree="auto".'
        )
    return notes


def _on_variation(epsf: PSFModel) -> list[str]:
    degrees = {text: getattr(epsf, name, 0) for name, text in _WAYS_TO_VARY.items()}
    ways = [text.format(degree) for text, degree in degrees.items() if degree]
    notes = [f"The ePSF varies {', and '.join(ways)}."] if ways else []
    if (found := distortion.of(epsf)) is not None:
        notes.append(f"The WCSs lack a distortion, which was fitted to degree {found.degree}.")
    return notes


def _on_views(views: ViewDetails) -> list[str]:
    notes = []
    rejected = views.rejection[views.rejection != Rejection.NONE]
    if len(rejected):
        counts = Counter(rejected.tolist()).most_common()
        listed = "; ".join(f"{count} × {REASONS[rejection]}" for rejection, count in counts)
        notes.append(f"{len(rejected)} of {len(views.rejection)} cutouts were left out ({listed}).")
    untied = np.count_nonzero(views.is_variable | views.is_misplaced)
    if untied:
        notes.append(f"Views untied for disagreeing with their links in flux or place: {untied}.")
    return notes


def _may_vary_over_field(solution: JointSolution) -> bool:
    """Many stars rejected for their shape suggest that the ePSF varies."""
    is_misshapen = np.isin(solution.views.rejection, _MISSHAPEN)
    return bool(is_misshapen.sum() >= _LEAST_MISSHAPEN and is_misshapen.mean() > _MANY_MISSHAPEN)
