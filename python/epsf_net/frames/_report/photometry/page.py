"""The report of the photometry: one page that needs no other file."""

from __future__ import annotations

import numpy as np

from epsf_net.frames._curves.highlights import MOST_TARGETS
from epsf_net.frames._report import templates
from epsf_net.frames._report.photometry import figures, verdict
from epsf_net.frames._report.photometry.record import Curve, PhotometryRecord

# The page lists this many frames of each kind, so that its size does not grow with the run.
_MOST_LISTED = 100


def render(run: PhotometryRecord) -> str:
    is_listed = len(run.frames) <= _MOST_LISTED
    return templates.render(
        "photometry/page.html",
        verdict=verdict.of(run),
        sample=run.description,
        run=run,
        figures=figures.of(run),
        bins=_bin_rows(run),
        targets=[*map(_star_row, run.targets)],
        has_more_targets=np.count_nonzero(run.stars["target"]) > MOST_TARGETS,
        variables=[*map(_star_row, run.variables)],
        frames=_frame_rows(run) if is_listed else [],
        skipped=[*run.skipped.items()][:_MOST_LISTED],
    )


def _bin_rows(run: PhotometryRecord) -> list[list[str | int]]:
    return [
        [
            verdict.magnitude_range(run, stars).replace(" ", "\N{NO-BREAK SPACE}"),
            stars.count,
            verdict.percent(stars.noise),
            verdict.percent(stars.scatter),
            verdict.percent(stars.aperture_scatter),
            f"{stars.radius:.1f}",
            f"{stars.ratio:.2f} ± {stars.ratio_error:.2f}",
            f"{stars.scatter_over_error:.2f}",
        ]
        for stars in run.contest.bins
    ]


def _star_row(curve: Curve) -> list[str | int]:
    star = curve.star
    return [
        star["star"],
        *(_cell(star[name], ".1f") for name in ("x", "y")),
        *(_cell(star[name], ".5f") for name in ("ra", "dec")),
        _cell(star["mag"], ".2f"),
        star["points"],
        _cell(curve.variability, ".1f"),
    ]


def _frame_rows(run: PhotometryRecord) -> list[list[str]]:
    formats = {"time": ".5f", "bjd_tdb": ".5f", "airmass": ".2f", "fwhm": ".2f", "sky": ".4g"}
    return [
        [
            frame["name"],
            *(_cell(frame[name], format) for name, format in formats.items()),
            _cell(zero_point, ".3f"),
        ]
        for frame, zero_point in zip(run.frames, figures.zero_points(run))
    ]


def _cell(value: float, format: str) -> str:
    return f"{value:{format}}" if np.isfinite(value) else ""
