"""The list of stars that a run measures."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from epsf_net.frames._crowd.deep_list import deep_list
from epsf_net.frames._crowd.exposure import CrowdOptions
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._io.messages import warn
from epsf_net.frames._link.matching import links_of
from epsf_net.frames._link.star_list import StarList
from epsf_net.frames._link.targets import Target, with_targets
from epsf_net.frames._run.models import FrameModels

# A search has failed if it finds under this share of a frame's detections. Those may be several to
# each trail or doughnut.
_LEAST_SHARE = 0.15


def list_stars(
    survey: Survey,
    models: FrameModels,
    options: CrowdOptions,
    *,
    catalogue: Table | None,
    is_deep: bool,
    moves_listed: bool,
    aperture_radius: float | None,
    targets: Sequence[Target] = (),
) -> StarList:
    """The frames' own detections link them. A deep search of some of them then finds the stars."""
    batch = survey.batch
    stars = survey.stars
    defects = survey.defects
    depths = {}
    if is_deep:
        deep = survey.search(models, options)
        found = deep_list(stars, deep, survey.match_angle)
        usual_count = np.median([frame.count for frame in survey.frames])
        if np.count_nonzero(found.stars["is_deep"]) >= _LEAST_SHARE * usual_count:
            stars = found
            defects = deep.defects
            depths = deep.depths
        else:
            warn(
                "A search with the ePSF found few of the stars that each frame shows, so those are "
                "measured instead. Is the ePSF of this camera, filter and focus?"
            )
    links = links_of(survey.frames, stars, survey.placements, catalogue, moves_listed)
    links = with_targets(links, targets, survey.frames, survey.placements)
    sample = dict(zip(survey.numbers, survey.frames))
    is_whole = len(batch) == len(batch.sampled_numbers)
    return StarList.of(links, sample, depths, defects, aperture_radius, is_whole, catalogue)
