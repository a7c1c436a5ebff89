"""How far a build can be trusted, in words."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np

from epsf_net._building.joint_notes import WITHOUT_DITHERS
from epsf_net._building.planning import WELL_SAMPLED
from epsf_net.frames._epsf.held_out import OUR_NAME, POOR_QFIT
from epsf_net.frames._io.messages import counted
from epsf_net.frames._report.record import BuildRecord

# With fewer views than this, the held-out fits cannot show whether an ePSF is right.
_FEW_VIEWS = 30
# The width of the text for a terminal.
_COLUMNS = 88


@dataclass(frozen=True)
class Verdict:
    """The grade is "good", "limited" or "poor"."""

    grade: str
    headline: str
    findings: list[str]


def of(build: BuildRecord) -> Verdict:
    checked = build.validation
    # The build and its validation would each say that dithers are missing.
    notes = [text for text in build.notes if not (checked and WITHOUT_DITHERS in text)]
    findings = [*(checked.findings if checked else []), *notes]
    if build.skipped:
        findings.append(f"Frames that could not be used: {len(build.skipped)}.")
    if np.sum(build.links.stars["views_used"]) < _FEW_VIEWS:
        return Verdict("poor", "Too few stars: do not rely on this ePSF.", findings)
    if checked is None:
        headline = "This ePSF could not be judged on other stars, so use it only for these frames."
        return Verdict("limited", headline, findings)
    if checked._limit == "misfit" or build.judged[OUR_NAME].excess_qfit > POOR_QFIT:
        return Verdict("poor", "This ePSF fits its stars poorly.", findings)
    if checked._limit == "blind" and checked.fwhm < WELL_SAMPLED:
        headline = "This ePSF fits, but these frames cannot show its pixel-phase error."
        return Verdict("limited", headline, findings)
    if checked._limit in ("phase", "shape"):
        headline = "This ePSF is usable, but leaves errors that held-out stars show."
        return Verdict("limited", headline, findings)
    return Verdict("good", "This ePSF fits stars that it was not built from.", findings)


def sample(build: BuildRecord) -> str:
    """What the ePSF was built from, in one sentence."""
    used = build.links.views[build.links.views["reason"] == ""]
    views = counted(len(used), "view")
    stars = counted(len(set(used["star"])), "star")
    frames = counted(len(build.links.frames) + len(build.skipped), "frame")
    return f"Built from {views} of {stars}, in {len(set(used['frame']))} of {frames}."


def summary(build: BuildRecord) -> str:
    verdict = of(build)
    lines = [
        textwrap.fill(f"- {text}", _COLUMNS, subsequent_indent="  ") for text in verdict.findings
    ]
    return "\n".join([verdict.headline, sample(build), *lines])
