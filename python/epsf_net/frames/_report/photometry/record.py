"""What the report of the photometry is made from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.table import Row, Table

from epsf_net._base.types import Array, Integers
from epsf_net.frames._curves.contest import Outcome
from epsf_net.frames._curves.magnitudes import magnitudes


@dataclass(frozen=True, eq=False)
class Curve:
    """A star's row of the summary, its points, their frames' numbers, and its scatter / errors."""

    star: Row
    points: Table
    frames: Integers
    variability: float


@dataclass(frozen=True, eq=False, kw_only=True)
class PhotometryRecord:
    """`stars` is the summary. `on_epsf` is the verdict on an ePSF that the run built itself."""

    description: str
    frames: Table
    stars: Table
    contest: Outcome
    targets: list[Curve]
    variables: list[Curve]
    skipped: dict[str, str]
    on_epsf: str | None

    @property
    def notes(self) -> list[str]:
        return [*self.frames.meta["notes"], *self.stars.meta["notes"]]

    def magnitudes(self, fluxes: Array | list[float]) -> Array:
        result: Array = self.stars.meta["zp"] + magnitudes(np.asarray(fluxes))
        return result
