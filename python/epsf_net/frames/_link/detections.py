"""What is kept of a frame once its stars have been found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from astropy.wcs import WCS

from epsf_net._base.types import Array, PSFModel
from epsf_net._models import distortion
from epsf_net.frames._io.frame import Frame

# The cards that a report quotes, to say what was observed.
_DESCRIPTIVE_CARDS = ("OBJECT", "TELESCOP", "INSTRUME", "FILTER", "OBSERVER")
# Two detections closer than this many FWHM cannot be told apart...
_MATCH_FWHMS = 0.6
# ...nor can two that are closer than this many pixels, however sharp the stars.
_LEAST_MATCH_RADIUS = 1.0


@dataclass(frozen=True, kw_only=True)
class Detections:
    """A frame's stars, brightest first, and all else that linking needs. It holds no image.

    `table` is from `detect_stars`. `positions` has its rows of (x, y), less an ePSF's distortion.
    Frames with the same `detector` have the same pixels.
    """

    name: str
    detector: str
    time: float | None
    exposure: float | None
    about: dict[str, str]
    shape: tuple[int, ...]
    wcs: WCS | None
    table: Table
    positions: Array
    fwhm: float
    chip: str | None
    time_cards: str
    time_scale: str
    notes: tuple[str, ...]

    @classmethod
    def of(cls, frame: Frame, table: Table, epsf: PSFModel | None = None) -> Detections:
        positions = np.column_stack([table["x"], table["y"]])
        if epsf is not None:
            positions -= distortion.shifts(epsf, positions)
        header = frame.header
        return cls(
            name=frame.name,
            detector=f"{frame.chip} {frame.data.shape} {frame.offset}",
            time=frame.time,
            exposure=frame.exposure,
            about={key: str(header[key]) for key in _DESCRIPTIVE_CARDS if header.get(key)},
            shape=frame.data.shape,
            wcs=frame.wcs,
            table=table,
            positions=positions,
            fwhm=table.meta["fwhm"],
            chip=frame.chip,
            time_cards=frame.time_cards,
            time_scale=frame.time_scale,
            notes=frame.notes,
        )

    @property
    def count(self) -> int:
        return len(self.positions)

    @property
    def match_radius(self) -> float:
        """How far apart two detections of one star can be, in pixels."""
        return max(_LEAST_MATCH_RADIUS, _MATCH_FWHMS * self.fwhm)
