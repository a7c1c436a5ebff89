"""How far a build can be trusted, in words."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epsf_net._building.joint import WITHOUT_DITHERS
from epsf_net._building.planning import WELL_SAMPLED
from epsf_net.frames._text import counted

if TYPE_CHECKING:
    from epsf_net.frames._building import FrameBuild

_FEW_VIEWS = 30
POOR_QFIT = 0.3


class Verdict(NamedTuple):
    grade: str
    headline: str
    findings: list[str]


def of(build: FrameBuild) -> Verdict:
    checked, links = build.validation, build.links
    # The build and its validation would each say that dithers are missing.
    notes = [text for text in build._notes if not (checked and WITHOUT_DITHERS in text)]
    findings = [*(checked.findings if checked else []), *notes]
    if build.skipped:
        findings.append(f"Frames that could not be used: {len(build.skipped)}.")
    if checked is None or np.sum(links.stars["views_used"]) < _FEW_VIEWS:
        return Verdict("poor", "Too few stars: do not rely on this ePSF.", findings)
    if checked._limit == "misfit" or np.nanmedian(checked.qfit) > POOR_QFIT:
        return Verdict("poor", "This ePSF fits its stars poorly.", findings)
    if checked._limit == "blind" and checked.fwhm < WELL_SAMPLED:
        headline = "This ePSF fits, but these frames cannot show its pixel-phase error."
        return Verdict("limited", headline, findings)
    if checked._limit in ("phase", "shape"):
        headline = "This ePSF is usable, but leaves errors that held-out stars show."
        return Verdict("limited", headline, findings)
    return Verdict("good", "This ePSF fits stars that it was not built from.", findings)


def sample(build: FrameBuild) -> str:
    links = build.links
    used = links.views[links.views["reason"] == ""]
    return (
        f"Built from {counted(len(used), 'view')} of {counted(len(set(used['star'])), 'star')}, in "
        f"{len(set(used['frame']))} of {counted(len(links.frames) + len(build.skipped), 'frame')}."
    )


def summary(build: FrameBuild) -> str:
    verdict = of(build)
    lines = [textwrap.fill(f"- {text}", 88, subsequent_indent="  ") for text in verdict.findings]
    return "\n".join([verdict.headline, sample(build), *lines])
