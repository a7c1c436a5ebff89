"""The points that the refinement learns from, and is applied to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from epsf_net._base.types import Array, Integers, Mask, Records
from epsf_net._native.enums import Cautions
from epsf_net.frames._run.measurement import FLAGGED_CADENCE, FORCED, POOR_FIT

# The stars are dealt into this many folds. What corrects one fold is learned from the others.
FOLDS = 8
# These flags leave a flux good enough to learn from.
_HARMLESS = int(Cautions.PARTIAL_BOX | Cautions.MOVED) | FORCED | FLAGGED_CADENCE | POOR_FIT


@dataclass(frozen=True, eq=False)
class Views:
    """Stars as frames saw them, a row for each. All fluxes are on the scale of the median frame.

    Attributes
    ----------
    stars, frames
        The star's row in the list, and the frame's number.
    pixels, places
        The star's (x, y) in pixels, and from 0 to 1 over the longer side of the field.
    fluxes, noise, fit_errors
        The fitted flux, its σ from the pixels' noise, and that σ widened by the fit's χ².
    clues
        What may show an error of the fitted flux: each circle's flux less the fit's, and waves
        in the pixel phase. They are all linear in the star's light.
    is_clean
        Whether the fit has no flag that spoils it.
    """

    stars: Integers
    frames: Integers
    pixels: Array
    places: Array
    fluxes: Array
    noise: Array
    fit_errors: Array
    clues: Array
    is_clean: Mask

    @classmethod
    def of(cls, points: Records, scale: float, frame: int) -> Views:
        fluxes = points["flux"]
        pixels = np.column_stack([points["x"], points["y"]])
        angles = 2 * np.pi * pixels
        waves = np.hstack([np.cos(angles), np.sin(angles)])
        clues = np.hstack([points["circles"] - fluxes[:, None], fluxes[:, None] * waves])
        is_measured = np.isfinite(clues).all(axis=1) & (points["noise"] > 0)
        return cls(
            stars=points["star"],
            frames=np.full(len(points), frame),
            pixels=pixels,
            places=_within_unit_square(pixels),
            fluxes=fluxes / scale,
            noise=points["noise"].astype(float) / scale,
            fit_errors=points["flux_err"] / scale,
            clues=(clues / scale).astype(np.float32),
            is_clean=is_measured & (points["star"] >= 0) & (points["flags"] & ~_HARMLESS == 0),
        )

    @classmethod
    def joined(cls, parts: Sequence[Views]) -> Views:
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __getitem__(self, rows: Mask | Integers) -> Views:
        return Views(*(getattr(self, field.name)[rows] for field in fields(self)))

    def rows_by_frame(self) -> list[Integers]:
        """The views must be in the order of their frames."""
        return np.split(np.arange(len(self.frames)), np.flatnonzero(np.diff(self.frames)) + 1)


def _within_unit_square(pixels: Array) -> Array:
    is_known = np.isfinite(pixels).all(axis=1)
    if not is_known.any():
        return np.zeros(pixels.shape)
    corner = pixels[is_known].min(axis=0)
    side = max(np.max(pixels[is_known] - corner), 1)
    return np.where(is_known[:, None], (pixels - corner) / side, 0.5)
