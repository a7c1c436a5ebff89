"""The stars that an ePSF may be built from: found, linked, selected and cut out."""

from __future__ import annotations

import dataclasses
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from photutils.psf import EPSFStar, EPSFStars

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Integers, Texts
from epsf_net.frames._epsf.cutouts import by_star, cut_out, linked_stars
from epsf_net.frames._epsf.cuts import apply_cuts
from epsf_net.frames._epsf.options import BuildOptions
from epsf_net.frames._epsf.reasons import without_views
from epsf_net.frames._io.catalogue import CatalogueLike, read_catalogue
from epsf_net.frames._io.frame import Frames
from epsf_net.frames._link.links import Links
from epsf_net.frames._link.matching import link
from epsf_net.frames._run.batch import Batch
from epsf_net.frames._run.preparer import PreparedFrame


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
            raise BadInputError(f"No star is left to build an ePSF from. The cuts were: {cuts}.")
        return linked_stars(self.cutouts, self.rows, self.links)

    def without(self, rows: Integers, reason: str | Texts, limit: str | None = None) -> Candidates:
        return dataclasses.replace(self, links=without_views(self.links, rows, reason, limit))


def find_candidates(
    frames: Frames, catalogue: CatalogueLike | None, options: BuildOptions
) -> Candidates:
    wanted = None if catalogue is None else read_catalogue(catalogue)
    batch = Batch(frames, options.run)
    sample = batch.sample(wanted)
    links = apply_cuts(link([*sample.values()], wanted), options.cuts, options.variation.kinds)

    # The links have a row only for each sampled frame that could be used.
    frame_rows = {number: row for row, number in enumerate(sample)}
    cutouts: dict[int, EPSFStar] = {}
    for number, part in batch.map("Cutting out stars", sample, partial(_cut, frame_rows, links)):
        for view in part.values():
            # One WCS object, and not a worker's copy of it, stands for each frame.
            view.wcs_large = links.wcs[frame_rows[number]]
        cutouts |= part
    candidates = Candidates(links, cutouts, batch.skipped, len(batch), batch.notes)
    rows = candidates.rows
    return candidates.without(rows[~np.isin(rows, [*cutouts])], "masked")


def _cut(frame_rows: dict[int, int], links: Links, prepared: PreparedFrame) -> dict[int, EPSFStar]:
    return cut_out(prepared.frame, frame_rows[prepared.number], links)
