"""A build's report: one page that needs no other file."""

from __future__ import annotations

from collections import Counter

import numpy as np

from epsf_net._base import display
from epsf_net._diagnostics.phase_errors import UNITS, PhaseErrors, amplitude_text
from epsf_net.frames._link.links import Links
from epsf_net.frames._report import figures, templates, verdict
from epsf_net.frames._report.record import BuildRecord


def render(build: BuildRecord) -> str:
    return templates.render(
        "report.html",
        verdict=verdict.of(build),
        sample=verdict.sample(build),
        about=build.links._about,
        result=build.result,
        figures=figures.of(build),
        scores=_score_rows(build),
        cuts=_cut_rows(build.links),
        frames=_frame_rows(build.links),
        skipped=build.skipped,
    )


def _score_rows(build: BuildRecord) -> list[list[str]]:
    """A row for each way of measuring the held-out stars."""
    rows = []
    for name, held_out in build.judged.items():
        errors = _error_cells(held_out.validation.fit)
        qfit = f"{np.nanmedian(held_out.validation.qfit):.3g}"
        rows.append([name, *errors, qfit, display.rounded(held_out.seconds)])
    if build.validation is not None:
        errors = _error_cells(build.validation.aperture)
        rows.append(["aperture sum, centre of mass", *errors, "", ""])
    return rows


def _error_cells(errors: PhaseErrors) -> list[str]:
    return [amplitude_text(name, getattr(errors, name)) for name in UNITS]


def _cut_rows(links: Links) -> list[list[str | int]]:
    """A row for each cut, with the stars and the views that it removed."""
    stars = Counter(links.stars["reason"].tolist())
    views = Counter(links.views["reason"].tolist())
    limits = dict(links._limits)
    for reason in filter(None, views):
        limits.setdefault(reason, "found by the fit")
    rows: list[list[str | int]] = [
        [reason, limit, stars[reason], views[reason]]
        for reason, limit in limits.items()
        if limit or views[reason]
    ]
    return [*rows, ["used", "", stars[""], views[""]]]


def _frame_rows(links: Links) -> list[list[str | int]]:
    used = links.views["frame"][links.views["reason"] == ""]
    counts = np.bincount(used, minlength=len(links.frames)).tolist()
    return [
        [
            row["name"],
            "" if np.isnan(row["time"]) else f"{row['time']:.5f}",
            "" if np.isnan(row["exposure"]) else f"{row['exposure']:g}",
            f"{row['fwhm']:.2f}",
            row["detections"],
            count,
            row["link"],
            row["reason"],
        ]
        for row, count in zip(links.frames, counts)
    ]
