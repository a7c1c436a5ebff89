"""The stars of one frame, measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from photutils.aperture import CircularAperture, aperture_photometry
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from epsf_net._base.types import Array, Auto, Mask, Pixels, PSFModel, Size
from epsf_net._fitting.fit_stars import fit_stars
from epsf_net._models import distortion
from epsf_net.frames._epsf.held_out import POOR_QFIT
from epsf_net.frames._io.frame import Frame, UnusableFrameError, bad_pixels, noise, pixels_to_fit
from epsf_net.frames._io.messages import warn
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.registration import pairs
from epsf_net.frames._link.star_list import StarList
from epsf_net.frames._run.measurement import (
    FLAGGED_CADENCE,
    FORCED,
    POINT,
    POOR_FIT,
    FrameDetails,
    Measurement,
)
from epsf_net.frames._run.models import FrameModels
from epsf_net.frames._run.preparer import PreparedFrame

_BRIGHT_SNR = 30
# Of at least this many stars, a frame must have this share where the others have them.
_TELLING = 5
_LEAST_SHARE = 0.2
# A fit is poor at this many times the χ² of the stars nearest it in flux.
_POOR = 3
_PEERS = 15
# Noise can give a poor QFit, but not with this χ².
_BEYOND_NOISE = 4


def _are_poor(fits: Table) -> Mask:
    order, misfit = np.argsort(fits["flux_fit"]), np.nan_to_num(fits["reduced_chi2"], nan=1)
    usual = median_filter(misfit[order], _PEERS, mode="mirror")[np.argsort(order)]
    return np.asarray(misfit > _POOR * np.maximum(usual, 1))


def _warn_of_misfit(bright: Table) -> None:
    if len(bright) >= _TELLING and (
        np.nanmedian(bright["qfit"]) > POOR_QFIT
        and np.nanmedian(bright["reduced_chi2"]) > _BEYOND_NOISE
    ):
        warn(
            f"The ePSF fits the bright stars of one or more frames poorly, with a QFit over "
            f"{POOR_QFIT}. Is it of this camera, filter and focus?"
        )


def _details_of(frame: Frame) -> FrameDetails:
    return FrameDetails(
        chip=frame.chip or "",
        quality=int(frame.quality),
        gain=float(frame.gain) if frame.gain and frame.error is None else np.nan,
        time_cards=frame.time_cards,
        time_scale=frame.time_scale,
        notes=frame.notes,
    )


@dataclass(frozen=True, kw_only=True)
class FittingOptions:
    """How the stars are fitted. `measure` describes each."""

    forced: bool
    match_seeing: bool
    fit_shape: Size | Auto
    local_sky: Sequence[float] | None

    def fit(
        self, epsf: PSFModel, pixels: Pixels, errors: Pixels | None, places: Array, forced: Mask
    ) -> Table:
        return fit_stars(
            epsf,
            pixels,
            places,
            error=errors,
            forced=forced,
            match_seeing=self.match_seeing,
            fit_shape=self.fit_shape,
            local_sky=self.local_sky,
        )


@dataclass(frozen=True)
class FrameMeasurer:
    """All that is needed to measure a frame without the others."""

    models: FrameModels
    stars: StarList
    options: FittingOptions

    def __call__(self, prepared: PreparedFrame) -> Measurement:
        frame = prepared.frame
        epsf = self.models.of(frame)
        seen = prepared.detections
        placement = self.stars.place(seen, prepared.number)
        expected = coordinates.to_pixels(placement.wcs, self.stars.places, seen.shape)
        is_covered = coordinates.are_inside(expected, seen.shape)
        expected = expected[is_covered]
        near = 2 * seen.match_radius
        is_seen = np.isin(np.arange(len(expected)), pairs(seen.positions, expected, near)[1])
        self._require_match(frame.name, placement.link, is_covered, is_seen, len(seen.positions))
        unlisted = seen.positions[KDTree(expected).query(seen.positions)[0] >= near]
        is_forced = np.append(~is_seen | self.options.forced, np.zeros(len(unlisted), bool))
        ideal = np.vstack([expected, unlisted])
        on_detector = ideal + distortion.shifts(epsf, ideal)
        fits = self.options.fit(epsf, pixels_to_fit(frame), noise(frame), on_detector, is_forced)
        is_bright = (fits["flux_fit"] > _BRIGHT_SNR * fits["flux_err"]) & (fits["flags"] == 0)
        _warn_of_misfit(fits[is_bright])

        places = np.column_stack([fits["x_fit"], fits["y_fit"]])
        ra, dec = coordinates.ra_dec(placement.stated, places - distortion.shifts(epsf, places))
        starts = np.column_stack([fits["x_init"], fits["y_init"]])
        points = np.empty(len(fits), POINT)
        points["star"] = np.append(np.flatnonzero(is_covered), np.full(len(unlisted), -1))
        (points["x"], points["y"]), points["ra"], points["dec"] = places.T, ra, dec
        for name in ("x_err", "y_err", "flux_err", "qfit", "reduced_chi2", "group_size"):
            points[name] = fits[name]
        points["flux"] = fits["flux_fit"]
        points["aperture_flux"] = self._summed(
            frame, np.where(np.isnan(places), starts, places), fits
        )
        points["flags"] = fits["flags"] + FORCED * is_forced + POOR_FIT * _are_poor(fits)
        if frame.quality:
            points["flags"] += FLAGGED_CADENCE
        return Measurement(
            points=points,
            name=frame.name,
            time=frame.time,
            exposure=frame.exposure,
            fwhm=fits.meta["fwhm"],
            link=placement.link,
            aperture_radius=self.stars.aperture_radius,
            mode_amplitudes=tuple(fits.meta["amplitudes"]),
            details=_details_of(frame),
        )

    def _require_match(self, name: str, link: str, covered: Mask, seen: Mask, found: int) -> None:
        """A frame of some other field must not add its blank sky to these stars."""
        is_sure = self.stars.table["detections"] > 1
        chances = min(int(np.count_nonzero(is_sure[covered])), found)
        is_other = chances >= _TELLING and np.sum(seen & is_sure[covered]) < _LEAST_SHARE * chances
        if is_other or (
            link == "unmatched" and is_sure.any() and not np.any(seen & is_sure[covered])
        ):
            raise UnusableFrameError(name, "its stars match those of no other frame")

    def _summed(self, frame: Frame, places: Array, fits: Table) -> Array:
        if not len(places):
            return np.empty(0)
        apertures = CircularAperture(places, self.stars.aperture_radius)
        sums = aperture_photometry(frame.data, apertures, mask=bad_pixels(frame))["aperture_sum"]
        result: Array = np.asarray(sums) - apertures.area * np.nan_to_num(fits["local_bkg"])
        return result
