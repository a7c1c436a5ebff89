"""What is measured in one frame."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epsf_net._base.types import Records
from epsf_net._native.measuring import CIRCLES
from epsf_net.frames._io.frame import Keywords
from epsf_net.frames._io.viewpoints import Viewpoint
from epsf_net.frames._io.zero_points import HeaderZeroPoint

# Flags of a point, beside those of `fit_stars`. docs/files.md describes them.
FORCED = 131072
UNSCALED = 262144
POOR_FIT = 524288
FLAGGED_CADENCE = 8388608
# These two are as `find_stars` gives them.
EXTENDED = 1048576
TOO_SHARP = 2097152

# A fit's offset from its star's place in the list, along the list's axes, and that offset's errors.
# Only the summary uses them, and old pickles have none.
OFFSETS = ("dx", "dy", "dx_err", "dy_err")
# A point has plain sums at these multiples of the run's aperture radius, to be compared with.
APERTURE_FACTORS = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0)
# No table shows these fields of a point.
HIDDEN = (*OFFSETS, "noise", "apertures", "circles")
# One star in one frame. ``star`` is a row of the run's list, or -1 if it is not in that.
POINT = np.dtype(
    [
        ("star", "i8"),
        ("x", "f8"),
        ("y", "f8"),
        ("x_err", "f8"),
        ("y_err", "f8"),
        ("ra", "f8"),
        ("dec", "f8"),
        ("flux", "f8"),
        ("flux_err", "f8"),
        ("aperture_flux", "f8"),
        ("qfit", "f8"),
        ("reduced_chi2", "f8"),
        ("group_size", "i4"),
        ("flags", "i4"),
        # The level of the sky beneath the star, for one pixel.
        ("sky", "f4"),
        ("aperture_flux_err", "f4"),
        # The error that the flux would have from the pixels' noise alone.
        ("noise", "f4"),
        ("apertures", "f4", (len(APERTURE_FACTORS),)),
        # The flux that each of the core's circles gives, with the neighbours subtracted.
        ("circles", "f4", (CIRCLES,)),
        *((name, "f4") for name in OFFSETS),
    ]
)


class ApertureRatio(NamedTuple):
    """Bright stars' light within a large radius in pixels, over their fitted flux."""

    ratio: float
    error: float
    radius: float


class FrameDetails(NamedTuple):
    """Some fields of a `Frame`. The gain is the one that its errors were made with, or NaN."""

    chip: str = ""
    quality: int = 0
    gain: float = np.nan
    time_cards: str = ""
    time_scale: str = ""
    notes: Sequence[str] = ()
    zero_point: HeaderZeroPoint | None = None
    aperture_ratio: ApertureRatio | None = None
    viewpoint: Viewpoint = Viewpoint()

    @classmethod
    def from_stored(cls, fields: Keywords) -> FrameDetails:
        """JSON holds the records among its fields as lists."""
        details = cls(**fields)
        details = details._replace(viewpoint=Viewpoint(*details.viewpoint))
        if details.zero_point is not None:
            details = details._replace(zero_point=HeaderZeroPoint(*details.zero_point))
        if details.aperture_ratio is not None:
            details = details._replace(aperture_ratio=ApertureRatio(*details.aperture_ratio))
        return details


@dataclass(frozen=True, eq=False, kw_only=True)
class Measurement:
    """A frame's points, and what is known of the frame."""

    points: Records
    name: str
    time: float | None
    exposure: float | None
    fwhm: float
    link: str
    aperture_radius: float
    mode_amplitudes: tuple[float, ...] = ()
    # These are kept for the table of frames. Old pickles have none.
    details: FrameDetails = field(default_factory=FrameDetails)

    def keywords(self) -> dict[str, str | float | None]:
        """What is in the header of the frame's catalogue."""
        return {
            "frame": self.name,
            "time": self.time,
            "exposure": self.exposure,
            "fwhm": self.fwhm,
            "link": self.link,
            "aperture": self.aperture_radius,
            **{f"mode{k}": amplitude for k, amplitude in enumerate(self.mode_amplitudes, 1)},
        }

    def to_stored(self) -> tuple[Records, str]:
        """The points, and the keywords in JSON. Stores and pickles hold this plain form."""
        return self.points, json.dumps(self.keywords() | {"details": self.details._asdict()})

    @classmethod
    def from_stored(cls, points: Records, text: str) -> Measurement:
        keywords = json.loads(text)
        return cls(
            points=points,
            name=keywords["frame"],
            time=keywords["time"],
            exposure=keywords["exposure"],
            fwhm=keywords["fwhm"],
            link=keywords["link"],
            aperture_radius=keywords["aperture"],
            mode_amplitudes=tuple(keywords[key] for key in keywords if key.startswith("mode")),
            details=FrameDetails.from_stored(keywords.get("details", {})),
        )
