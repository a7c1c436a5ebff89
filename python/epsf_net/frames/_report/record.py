"""What the report of a build is made from."""

from __future__ import annotations

from dataclasses import dataclass

from epsf_net._base.types import TabulatedPSF
from epsf_net._building.results import EPSFBuildResults
from epsf_net._diagnostics.phase_errors import Validation
from epsf_net.frames._epsf.held_out import HeldOut
from epsf_net.frames._link.links import Links


@dataclass(frozen=True, eq=False, kw_only=True)
class BuildRecord:
    """The attributes of a `FrameBuild`. `judged` has each builder's held-out fits, by its name."""

    epsf: TabulatedPSF
    result: EPSFBuildResults
    links: Links
    validation: Validation | None
    judged: dict[str, HeldOut]
    skipped: dict[str, str]
    notes: list[str]
