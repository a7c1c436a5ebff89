"""The listed stars, fitted to one frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array, Pixels, Records
from epsf_net._fitting.star_table import star_table
from epsf_net._native import finding
from epsf_net._native.models import NativeField
from epsf_net._native.photometry import PhotometrySettings
from epsf_net._native.threads import usable_threads
from epsf_net.frames._crowd.exposure import Exposure

# If a list comes from one frame, its places say nothing new of that frame. Priors that are this
# many times their errors only keep faint blends from wandering.
_LOOSE_PRIOR = 5


@dataclass(frozen=True, eq=False)
class FrameFit:
    """The columns of `fit_stars` for the listed stars, and then for any others in the frame.

    `without_sky` is the frame less the sky that was found beneath them. `epsf` is in its seeing.
    """

    table: Table
    without_sky: Pixels
    epsf: NativeField

    @classmethod
    def of(
        cls,
        exposure: Exposure,
        listed: finding.ListedStars,
        settings: PhotometrySettings,
        threshold: float,
    ) -> FrameFit:
        fit, epsf = finding.fit_list(
            exposure.image, exposure.conditions, listed, settings, threshold
        )
        table = star_table(np.arange(len(fit.starts)), fit.starts, fit.stars, None)
        table.meta = {"fwhm": fit.fwhm, "amplitudes": fit.amplitudes.tolist()}
        return cls(table, exposure.image.pixels - fit.sky, epsf)

    @property
    def positions(self) -> Array:
        return np.column_stack([self.table["x_fit"], self.table["y_fit"]])

    def light(self) -> Array:
        """The image of all the fitted stars."""
        fluxes = np.asarray(self.table["flux_fit"])
        shape = np.array(self.without_sky.shape)
        return finding.draw(self.epsf, self.positions, fluxes, shape, usable_threads(None))


def as_expected(
    stars: Records, positions: Array, depth: int, is_forced: bool
) -> finding.ListedStars:
    """Some rows of a run's list, at their positions in a frame.

    `depth` is the number of frames that were searched together with this one, or 0. Such a frame
    has had its say in the list's places, so their errors are taken as they would be without it.
    """
    widening = _LOOSE_PRIOR if depth == 1 else np.sqrt(depth / (depth - 1)) if depth else 1
    return finding.ListedStars(
        positions=positions,
        position_sigmas=widening * stars["place_error"],
        fluxes=stars["flux"],
        hole_radii=stars["hole_radius"],
        is_forced=np.full(len(stars), is_forced),
    )
