"""The stars that an ePSF may be built from: found, linked, selected and cut out."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from photutils.psf import EPSFStar, EPSFStars

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Integers, Texts
from epsf_net.frames._crowd.survey import Survey
from epsf_net.frames._epsf.cutouts import by_star, cut_out, linked_stars
from epsf_net.frames._epsf.reasons import without_views
from epsf_net.frames._io.frame import bad_pixels
from epsf_net.frames._link.defects import Defects
from epsf_net.frames._link.links import Links
from epsf_net.frames._run.preparer import PreparedFrame

# It gives a frame's cutouts by their rows in the table of views, and is pickled for workers.
Cutter: TypeAlias = Callable[[PreparedFrame], dict[int, EPSFStar]]

# What to try when a cut has taken the last stars.
_ADVICE = {
    "edge": "A smaller `size` keeps stars that are nearer to an edge.",
    "few frames": "A lower `min_frames` keeps stars that are seldom detected.",
}
_LAST_RESORT = (
    "Frames that have no good star can be measured with an ePSF from other frames, or with a "
    "library's."
)


@dataclass(frozen=True, eq=False)
class Candidates:
    """`cutouts` are by their rows in the table of views. `frame_count` is of all frames given."""

    links: Links
    cutouts: dict[int, EPSFStar]
    skipped: dict[str, str]
    frame_count: int
    notes: list[str]

    @property
    def rows(self) -> Integers:
        """The views that have not been left out, in the order of ``stars().all_stars``."""
        return by_star(np.flatnonzero(self.links.views["reason"] == ""), self.links)

    def stars(self) -> EPSFStars:
        """Those views, as the builder takes them."""
        if not len(self.rows):
            stars = self.links.stars
            counts = Counter(stars["reason"][stars["listed"]].tolist()).most_common()
            cuts = ", ".join(f"{reason} ({count})" for reason, count in counts)
            advice = [_ADVICE[reason] for reason, _ in counts if reason in _ADVICE]
            message = f"No star is left to build an ePSF from. The cuts were: {cuts}."
            raise BadInputError(" ".join([message, *advice, _LAST_RESORT]))
        return linked_stars(self.cutouts, self.rows, self.links)

    def without(self, rows: Integers, reason: str | Texts, limit: str | None = None) -> Candidates:
        return dataclasses.replace(self, links=without_views(self.links, rows, reason, limit))


def cut_candidates(survey: Survey, links: Links, numbers: list[int], cutter: Cutter) -> Candidates:
    """The views that some links have kept, cut out of the frames with some numbers."""
    batch = survey.batch
    cutouts: dict[int, EPSFStar] = {}
    for number, part in batch.map("Cutting out stars", numbers, cutter, caches=True):
        for view in part.values():
            # One WCS object, and not a worker's copy of it, stands for each frame.
            view.wcs_large = links.wcs[survey.numbers.index(number)]
        cutouts |= part
    candidates = Candidates(links, cutouts, batch.skipped, len(batch), batch.notes)
    rows = candidates.rows
    return candidates.without(rows[~np.isin(rows, [*cutouts])], "masked")


def masked_cutter(survey: Survey, links: Links) -> Cutter:
    """It masks each star's neighbours, and the detector's hot pixels."""
    return partial(_cut, survey.numbers, links, survey.defects)


def _cut(
    numbers: list[int], links: Links, defects: Defects, prepared: PreparedFrame
) -> dict[int, EPSFStar]:
    frame = prepared.frame
    mask = bad_pixels(frame) | defects.mask(prepared.detections)
    return cut_out(dataclasses.replace(frame, mask=mask), numbers.index(prepared.number), links)
