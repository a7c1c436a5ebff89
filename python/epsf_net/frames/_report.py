"""A build's report: one page that needs no other file."""

from __future__ import annotations

from collections import Counter
from importlib import resources
from typing import TYPE_CHECKING, Any

import numpy as np

from epsf_net._base import extras
from epsf_net._base.version import __version__
from epsf_net._diagnostics.folds import FOLDS
from epsf_net._diagnostics.phase_errors import UNITS, PhaseErrors
from epsf_net.frames import _figures, _verdict

if TYPE_CHECKING:
    from epsf_net.frames._building import FrameBuild


def page(build: FrameBuild) -> str:
    jinja2 = extras.load("jinja2", "The report")
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    text: str = environment.from_string(source).render(
        version=__version__,
        verdict=_verdict.of(build),
        sample=_verdict.sample(build),
        about=build.links._about,
        result=build.result,
        folds=FOLDS,
        figures=_figures.of(build),
        scores=_scores(build),
        cuts=_cuts(build),
        frames=_frames(build),
        skipped=build.skipped,
    )
    return text


def _scores(build: FrameBuild) -> list[list[str]]:
    """A row for each way of measuring the held-out stars."""
    rows = [
        [
            name,
            *_errors(j.validation.fit),
            f"{np.nanmedian(j.validation.qfit):.3g}",
            f"{j.seconds:.2g}",
        ]
        for name, j in build._judged.items()
    ]
    if build.validation is not None:
        rows.append(["aperture sum, centre of mass", *_errors(build.validation.aperture), "", ""])
    return rows


def _errors(errors: PhaseErrors) -> list[str]:
    cells = []
    for name, (_, scale) in UNITS.items():
        found = getattr(errors, name)
        cells.append(
            "not measured"
            if found is None
            else f"{scale * found.amplitude:.3g} (noise {scale * found.noise_amplitude:.2g})"
        )
    return cells


def _cuts(build: FrameBuild) -> list[tuple[str, str, int, int]]:
    links = build.links
    stars, views = (Counter(table["reason"].tolist()) for table in (links.stars, links.views))
    limits = links._limits | {r: "found by the fit" for r in views if r and r not in links._limits}
    rows = [(r, limit, stars[r], views[r]) for r, limit in limits.items() if limit or views[r]]
    return [*rows, ("used", "", stars[""], views[""])]


def _frames(build: FrameBuild) -> list[list[Any]]:
    frames, views = build.links.frames, build.links.views
    used = np.bincount(views["frame"][views["reason"] == ""], minlength=len(frames))
    return [
        [
            row["name"],
            "" if np.isnan(row["time"]) else f"{row['time']:.5f}",
            "" if np.isnan(row["exposure"]) else f"{row['exposure']:.4g}",
            f"{row['fwhm']:.2f}",
            row["detections"],
            count,
            row["link"],
            row["reason"],
        ]
        for row, count in zip(frames, used)
    ]
