"""The listed stars, fitted to one frame."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array, Pixels, Records
from epsf_net._fitting.star_table import star_table
from epsf_net._native import finding, measuring
from epsf_net._native.models import NativeField
from epsf_net._native.photometry import PhotometrySettings
from epsf_net._native.threads import usable_threads
from epsf_net.frames._crowd.exposure import Exposure

# If a list comes from one frame, it says nothing new of that frame. Priors that are this many
# times as wide as usual only keep faint blends from wandering.
_LOOSE_PRIOR = 5
# While a star is measured, its neighbours are held to this fraction of their listed fluxes. That
# keeps a faint one from taking up noise, and leaves a bright or a very variable one free.
_RELATIVE_FLUX_SIGMA = 0.3


@dataclass(frozen=True, eq=False)
class ExpectedStars:
    """Some rows of a run's list, at their positions in a frame.

    `depth` is the number of frames that were searched together with this one, or 0. Such a frame
    has had its say in the list, so the list's errors are taken as they would be without it.
    """

    rows: Records
    positions: Array
    depth: int
    is_forced: bool

    @property
    def widening(self) -> float:
        if self.depth == 1:
            return _LOOSE_PRIOR
        return float(np.sqrt(self.depth / (self.depth - 1))) if self.depth else 1

    def for_core(self) -> measuring.ListedStars:
        return measuring.ListedStars(
            positions=self.positions,
            position_sigmas=self.widening * self.rows["place_error"],
            fluxes=self.rows["flux"],
            hole_radii=self.rows["hole_radius"],
            is_forced=np.full(len(self.rows), self.is_forced),
        )


@dataclass(frozen=True, eq=False)
class FrameFit:
    """The columns of `fit_stars` for the listed stars, and then for any others in the frame.

    `epsf` is in the frame's seeing. `sums` and `without_sky` are there if they were asked for. The
    latter is the frame less the sky that was found beneath the stars.
    """

    table: Table
    epsf: NativeField
    sums: measuring.Sums | None
    without_sky: Pixels | None

    @classmethod
    def of(
        cls,
        exposure: Exposure,
        expected: ExpectedStars,
        photometry: PhotometrySettings,
        threshold: float,
        apertures: measuring.Apertures | None = None,
        keeps_image: bool = False,
    ) -> FrameFit:
        settings = measuring.ListSettings(
            photometry=photometry,
            threshold=threshold,
            relative_flux_sigma=expected.widening * _RELATIVE_FLUX_SIGMA,
            apertures=apertures,
            sends_sky=keeps_image,
        )
        fit, epsf = measuring.fit_list(
            exposure.image, exposure.conditions, expected.for_core(), settings
        )
        table = star_table(np.arange(len(fit.starts)), fit.starts, fit.stars, None)
        table.meta = {"fwhm": fit.fwhm, "amplitudes": fit.amplitudes.tolist()}
        without_sky = None if fit.sky is None else exposure.image.pixels - fit.sky
        return cls(table, epsf, fit.sums, without_sky)

    @property
    def positions(self) -> Array:
        return np.column_stack([self.table["x_fit"], self.table["y_fit"]])

    def light_and_residuals(self) -> tuple[Array, Array]:
        """The image of all the fitted stars, and the frame less that and its sky."""
        assert self.without_sky is not None, "The fit did not keep its image."
        fluxes = np.asarray(self.table["flux_fit"])
        shape = np.array(self.without_sky.shape)
        light = finding.draw(self.epsf, self.positions, fluxes, shape, usable_threads(None))
        return light, self.without_sky - light
