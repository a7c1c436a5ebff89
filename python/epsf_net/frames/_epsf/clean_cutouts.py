"""Cutouts from a crowd, with each star's neighbours subtracted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from photutils.psf import EPSFStar
from scipy.spatial import KDTree

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, Integers, Pixels, PSFModel
from epsf_net._fitting.fit_stars import fit_settings
from epsf_net._native import finding
from epsf_net.frames._crowd.exposure import CrowdOptions, Exposure
from epsf_net.frames._crowd.frame_fit import ExpectedStars, FrameFit
from epsf_net.frames._epsf.cutouts import overlap
from epsf_net.frames._io.frame import noise
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.defects import Defects
from epsf_net.frames._link.links import Links
from epsf_net.frames._link.master_list import MasterList
from epsf_net.frames._run.preparer import PreparedFrame

# The light of a neighbour is subtracted to about this fraction, which then counts as noise.
_SUBTRACTION_ERROR = 0.1


@dataclass(frozen=True, eq=False)
class CleanCutter:
    """Fits all of `stars` to a frame, and cuts out the views that `links` has kept.

    `frame_rows` has each frame's row in the links, by its number. `depths` are by those rows.
    """

    epsf: PSFModel
    stars: MasterList
    depths: Mapping[int, int]
    defects: Defects
    options: CrowdOptions
    links: Links
    frame_rows: Mapping[int, int]
    size: int

    def __call__(self, prepared: PreparedFrame) -> dict[int, EPSFStar]:
        """The cutouts, by their rows in the table of views."""
        number = self.frame_rows[prepared.number]
        views = self.links.views
        rows = np.flatnonzero((views["frame"] == number) & (views["reason"] == ""))
        if not len(rows):
            return {}
        fit = self._fit(prepared, number)
        light, residuals = fit.light_and_residuals()
        errors = noise(prepared.frame)
        positions = np.nan_to_num(fit.positions, nan=-self.size)
        fluxes = np.asarray(fit.table["flux_fit"])
        distances, nearest = KDTree(positions).query(
            np.column_stack([views["x"][rows], views["y"][rows]])
        )
        is_fitted = (distances < prepared.detections.match_radius) & (fluxes[nearest] > 0)

        cutouts = {}
        shape = np.full(2, self.size)
        for row, star in zip(rows[is_fitted].tolist(), nearest[is_fitted]):
            origin = np.rint(positions[star]).astype(int) - self.size // 2
            center = positions[star] - origin
            own = finding.draw(fit.epsf, center[None], fluxes[star, None], shape, threads=1)
            pixels = self._box(residuals, origin) + own
            neighbors = self._box(light, origin) - own
            sigmas = np.hypot(self._box(errors, origin), _SUBTRACTION_ERROR * neighbors)
            is_good = np.isfinite(pixels) & (sigmas > 0)
            cutouts[row] = EPSFStar(
                np.where(is_good, pixels, 0),
                cutout_center=center,
                origin=origin,
                wcs_large=self.links.wcs[number],
                id_label=self.links.stars["id"][views["star"][row]].item(),
            )
            photutils_versions.set_weights(cutouts[row], 1 / np.where(is_good, sigmas, np.inf))
            cutouts[row].flux = float(fluxes[star])
        return cutouts

    def _fit(self, prepared: PreparedFrame, number: int) -> FrameFit:
        seen = prepared.detections
        expected = coordinates.to_pixels(self.links.wcs[number], self.stars.places, seen.shape)
        is_near = coordinates.are_inside(expected, seen.shape, margin=-seen.fwhm)
        stars = self.stars.stars[is_near].as_array()
        listed = ExpectedStars(
            stars, expected[is_near], self.depths.get(number, 0), is_forced=False
        )
        exposure = Exposure.of(prepared.frame, self.epsf, self.defects.mask(seen), self.options)
        settings = fit_settings("auto", None, True, self.options.match_seeing, None)
        return FrameFit.of(exposure, listed, settings, self.options.threshold, keeps_image=True)

    def _box(self, image: Pixels, origin: Integers) -> Array:
        """The pixels of a cutout. Those off the frame are NaN."""
        box = np.full((self.size, self.size), np.nan)
        in_frame, in_box = overlap(image.shape, origin, box.shape)
        box[in_box] = image[in_frame]
        return box
