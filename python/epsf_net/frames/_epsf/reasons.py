"""The reason for leaving out each view, star and frame. It is empty for what is used."""

from __future__ import annotations

import dataclasses

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array, Integers, Mask, Texts
from epsf_net.frames._link.links import Links


class Selection:
    """The views while cuts are applied, each with the first reason found to leave it out.

    A cut has a short `reason` for the tables, and a `limit` in words for the report.
    """

    def __init__(self, links: Links, views: Table) -> None:
        self._links = links
        self.views = views
        self._stars = np.asarray(views["star"])
        self._frames = np.asarray(views["frame"])
        self._reasons: Texts = np.full(len(views), "")
        self._frame_reasons: Texts = np.full(len(links.frames), "")
        self._limits: dict[str, str] = {}
        # For each view: its (x, y), its frame's width and height, and its star's flux.
        self.positions: Array = np.column_stack([views["x"], views["y"]])
        self.frame_sizes: Integers = np.array(links._shapes)[self._frames, ::-1]
        self.fluxes: Array = np.asarray(links.stars["flux"])[self._stars]

    @property
    def is_kept(self) -> Mask:
        return np.asarray(self._reasons == "")

    def cut_views(self, reason: str, limit: str, is_cut: Mask) -> None:
        self._reasons = np.where(np.asarray(is_cut) & self.is_kept, reason, self._reasons)
        self._limits[reason] = limit

    def cut_stars(self, reason: str, limit: str, is_cut: Mask) -> None:
        self.cut_views(reason, limit, np.asarray(is_cut)[self._stars])

    def cut_frames(self, reason: str, limit: str, is_cut: Mask) -> None:
        self._frame_reasons = np.where(is_cut, reason, self._frame_reasons)
        self.cut_views(reason, limit, is_cut[self._frames])

    def star_means(self, values: Array) -> Array:
        """The mean over each remaining star's views that have a value, highest first."""
        is_counted = self.is_kept & np.isfinite(values)
        sums = np.bincount(self._stars[is_counted], values[is_counted])
        counts = np.bincount(self._stars[is_counted])
        return np.sort(sums[counts > 0] / counts[counts > 0])[::-1]

    def to_links(self, size: int) -> Links:
        """A copy of the links with these reasons, for cutouts of some size."""
        frames = self._links.frames.copy()
        frames["reason"] = self._frame_reasons
        links = dataclasses.replace(
            self._links, frames=frames, views=self.views, _size=size, _limits=self._limits
        )
        return _with_reasons(links, self._reasons.tolist())


def without_views(
    links: Links, rows: Integers, reason: str | Texts, limit: str | None = None
) -> Links:
    """A copy with more views left out, for one reason or for one each."""
    reasons = links.views["reason"].tolist()
    for row, text in zip(rows, np.broadcast_to(reason, len(rows))):
        reasons[row] = str(text)
    if limit is not None:
        links = dataclasses.replace(links, _limits=links._limits | {str(reason): limit})
    return _with_reasons(links, reasons)


def _with_reasons(links: Links, reasons: list[str]) -> Links:
    """New reasons for the views. A star with no view left has the commonest of theirs."""
    views = links.views.copy()
    views["reason"] = np.array(reasons, dtype=str)

    # The empty reason is added, so that it is always the first of the names.
    names, codes = np.unique(np.append(views["reason"], ""), return_inverse=True)
    counts = np.zeros((len(links.stars), len(names)), int)
    np.add.at(counts, (views["star"], codes[:-1]), 1)
    commonest = np.where(counts.any(axis=1), names[counts.argmax(axis=1)], "off the frames")
    stars = links.stars.copy()
    stars["views_used"] = counts[:, 0]
    stars["reason"] = np.where(stars["views_used"] > 0, "", commonest)

    frames = links.frames.copy()
    is_used = np.isin(np.arange(len(frames)), views["frame"][views["reason"] == ""])
    is_idle = ~is_used & (frames["reason"] == "")
    frames["reason"] = np.where(is_idle, "no usable star", frames["reason"])
    return dataclasses.replace(links, frames=frames, stars=stars, views=views)
