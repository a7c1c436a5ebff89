"""The stars of one frame, measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from numpy.lib.stride_tricks import sliding_window_view

from epsf_net._base.types import Array, Auto, Integers, Mask, Pixels, PSFModel, Records, Size
from epsf_net._fitting.fit_stars import fit_settings, fit_stars
from epsf_net._models import distortion
from epsf_net._native.measuring import Apertures, Sums
from epsf_net._native.photometry import PhotometrySettings
from epsf_net.frames._crowd.exposure import CrowdOptions, Exposure, refits_sky
from epsf_net.frames._crowd.frame_fit import ExpectedStars, FrameFit
from epsf_net.frames._curves.aperture_correction import aperture_ratio
from epsf_net.frames._curves.positions import offsets_from_list
from epsf_net.frames._curves.residuals import Residuals
from epsf_net.frames._epsf.held_out import POOR_QFIT
from epsf_net.frames._io.frame import Frame, UnusableFrameError
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.viewpoints import Viewpoint
from epsf_net.frames._io.zero_points import header_zero_point
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.detections import Detections
from epsf_net.frames._link.registration import Placement, pairs
from epsf_net.frames._link.star_list import StarList
from epsf_net.frames._run.measurement import (
    APERTURE_FACTORS,
    FLAGGED_CADENCE,
    FORCED,
    OFFSETS,
    POINT,
    POOR_FIT,
    ApertureRatio,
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


def _usual_misfit(fits: Table) -> Array:
    """The reduced χ² of the stars nearest each in flux, and at least 1."""
    order, misfit = np.argsort(fits["flux_fit"]), np.nan_to_num(fits["reduced_chi2"], nan=1)
    if not len(order):
        return np.empty(0)
    # SciPy 1.15's median filter is wrong for a list that is shorter than half of its window.
    padded = np.pad(misfit[order], _PEERS // 2, mode="reflect")
    usual = np.median(sliding_window_view(padded, _PEERS), axis=1)[np.argsort(order)]
    return np.asarray(np.maximum(usual, 1))


def _warn_of_misfit(fits: Table, aperture_fluxes: Array) -> None:
    is_bright = (fits["flux_fit"] > _BRIGHT_SNR * fits["flux_err"]) & (fits["flags"] == 0)
    bright = fits[is_bright]
    if len(bright) < _TELLING:
        return
    # QFit is a share of the fitted flux, which a wrong ePSF can make far more than is there.
    light = np.median(aperture_fluxes[is_bright] / bright["flux_fit"])
    is_poor = np.nanmedian(bright["qfit"]) > POOR_QFIT * min(light, 1)
    if is_poor and np.nanmedian(bright["reduced_chi2"]) > _BEYOND_NOISE:
        warn(
            f"The ePSF fits the bright stars of one or more frames poorly, with a QFit over "
            f"{POOR_QFIT}. Is it of this camera, filter and focus?"
        )


def _add_sums(points: Records, sums: Sums) -> None:
    points["aperture_flux"] = sums.exact
    points["aperture_flux_err"] = sums.exact_errors
    points["apertures"] = sums.plain.reshape(points["apertures"].shape)
    points["circles"] = sums.fluxes.reshape(points["circles"].shape)
    points["sky"] = sums.skies


def _first_sky_at(frame: Frame, fit: FrameFit) -> Pixels:
    assert frame.background is not None
    starts = np.rint([fit.table["y_init"], fit.table["x_init"]]).astype(int)
    rows, columns = np.clip(starts.T, 0, np.subtract(frame.data.shape, 1)).T
    return np.asarray(frame.background[rows, columns])


def _details_of(frame: Frame, aperture: ApertureRatio | None) -> FrameDetails:
    return FrameDetails(
        chip=frame.chip or "",
        quality=int(frame.quality),
        gain=float(frame.gain) if frame.gain and frame.error is None else np.nan,
        time_cards=frame.time_cards,
        time_scale=frame.time_scale,
        notes=frame.notes,
        zero_point=header_zero_point(frame),
        aperture_ratio=aperture,
        viewpoint=Viewpoint.of(frame),
    )


@dataclass(frozen=True, kw_only=True)
class FittingOptions:
    """How the stars are listed and fitted. `measure` describes each."""

    deep: bool
    forced: bool
    match_seeing: bool
    fit_shape: Size | Auto
    local_sky: Sequence[float] | None
    residuals: bool

    def settings(self) -> PhotometrySettings:
        return fit_settings(self.fit_shape, self.local_sky, True, self.match_seeing, None)

    def check(self, epsf: PSFModel) -> None:
        """Fitting no stars makes a bad option or model fail now, and not after the first frames."""
        fit_stars(
            epsf,
            np.zeros((1, 1)),
            np.empty((0, 2)),
            match_seeing=self.match_seeing,
            fit_shape=self.fit_shape,
            local_sky=self.local_sky,
        )


@dataclass(frozen=True, eq=False)
class PlacedFit:
    """A frame's fit, its place on the sky, and the ePSF that the fit was given.

    `rows` are those in the list of the first stars of the fit. `is_covered` is for the whole list.
    """

    fit: FrameFit
    seen: Detections
    placement: Placement
    rows: Integers
    is_covered: Mask
    epsf: PSFModel


@dataclass(frozen=True)
class FrameMeasurer:
    """All that is needed to measure a frame without the others."""

    models: FrameModels
    stars: StarList
    options: FittingOptions
    crowd: CrowdOptions

    def __call__(self, prepared: PreparedFrame) -> tuple[Measurement, Residuals | None]:
        """The frame's points, and its residual image if that is wanted."""
        frame = prepared.frame
        placed = self.fit(prepared)
        fit = placed.fit
        assert fit.sums is not None
        points = self._points(fit, placed.rows, placed.placement, placed.epsf)
        _add_sums(points, fit.sums)
        if not refits_sky(frame, self.crowd):
            points["sky"] += _first_sky_at(frame, fit)
        aperture = aperture_ratio(fit.sums, points["flags"] & ~FORCED)
        _warn_of_misfit(fit.table, points["aperture_flux"])
        if frame.quality:
            points["flags"] |= FLAGGED_CADENCE
        is_outside = np.isin(points["star"], np.flatnonzero(~placed.is_covered))
        measurement = Measurement(
            points=points[~is_outside],
            name=frame.name,
            time=frame.time,
            exposure=frame.exposure,
            fwhm=fit.table.meta["fwhm"],
            link=placed.placement.link,
            aperture_radius=self.stars.aperture_radius,
            mode_amplitudes=tuple(fit.table.meta["amplitudes"]),
            details=_details_of(frame, aperture),
        )
        if not self.options.residuals:
            return measurement, None
        return measurement, Residuals.of(frame, fit.light_and_residuals()[1])

    def fit(self, prepared: PreparedFrame) -> PlacedFit:
        frame = prepared.frame
        epsf = self.models.of(frame)
        seen = self.stars.defects.removed_from(prepared.detections)
        placement = self.stars.place(seen, prepared.number)
        expected = coordinates.to_pixels(placement.wcs, self.stars.places, seen.shape)
        on_detector = expected + distortion.shifts(epsf, np.nan_to_num(expected))
        is_covered = coordinates.are_inside(on_detector, seen.shape)
        self._require_match(seen, placement.link, expected, is_covered)

        # Stars just outside the frame are fitted for the sake of their neighbours within it.
        rows = np.flatnonzero(coordinates.are_inside(on_detector, seen.shape, margin=-seen.fwhm))
        listed = ExpectedStars(
            self.stars.table[rows],
            on_detector[rows],
            self.stars.depth_of(frame.name),
            self.options.forced,
        )
        exposure = Exposure.of(frame, epsf, self.stars.defects.mask(seen), self.crowd)
        radius = self.stars.aperture_radius
        fit = FrameFit.of(
            exposure,
            listed,
            self.options.settings(),
            self.crowd.threshold,
            Apertures(radius, radius * np.array(APERTURE_FACTORS)),
            keeps_image=self.options.residuals,
        )
        return PlacedFit(fit, seen, placement, rows, is_covered, epsf)

    def _require_match(self, frame: Detections, link: str, expected: Array, covered: Mask) -> None:
        """A frame of some other field must not add its blank sky to these stars."""
        is_sure = self.stars.table["detections"] > 1
        sure = expected[is_sure & covered]
        seen = len(pairs(frame.positions, sure, 2 * frame.match_radius)[0])
        chances = min(len(sure), frame.count)
        is_other = chances >= _TELLING and seen < _LEAST_SHARE * chances
        if is_other or (link == "unmatched" and is_sure.any() and not seen):
            raise UnusableFrameError(frame.name, "its stars match those of no other frame")

    def _points(
        self, fit: FrameFit, rows: Integers, placement: Placement, epsf: PSFModel
    ) -> Records:
        """`rows` are those in the list of the first stars of the fit."""
        fits = fit.table
        places = fit.positions
        points = np.empty(len(fits), POINT)
        points["star"] = np.append(rows, np.full(len(fits) - len(rows), -1))
        points["x"], points["y"] = places.T
        undistorted = places - distortion.shifts(epsf, places)
        points["ra"], points["dec"] = coordinates.ra_dec(placement.stated, undistorted)
        for name in ("x_err", "y_err", "flux_err", "qfit", "reduced_chi2", "group_size"):
            points[name] = fits[name]
        points["flux"] = fits["flux_fit"]
        points["noise"] = fits["flux_err"]
        # Where the ePSF misfits the stars, they scatter by more than their noise.
        usual_misfit = _usual_misfit(fits)
        for name in ("x_err", "y_err", "flux_err"):
            points[name] *= np.sqrt(usual_misfit)
        self._add_offsets(points, undistorted, placement)
        is_poor = fits["reduced_chi2"] > _POOR * usual_misfit

        is_detected = fits["flux_fit"] >= self.crowd.threshold * fits["flux_err"]
        is_forced = (self.options.forced | ~is_detected) & (points["star"] >= 0)
        points["flags"] = fits["flags"] | FORCED * is_forced | POOR_FIT * is_poor
        points["flags"][: len(rows)] |= self.stars.table["flags"][rows]
        return points

    def _add_offsets(self, points: Records, undistorted: Array, placement: Placement) -> None:
        is_known = (points["star"] >= 0) & np.isfinite(undistorted).all(axis=1)
        rows = points["star"][is_known]
        offsets, errors = offsets_from_list(
            placement.wcs,
            undistorted[is_known],
            np.column_stack([points["x_err"], points["y_err"]])[is_known],
            self.stars.places[rows],
            self.stars.table["axes"][rows],
        )
        for name, values in zip(OFFSETS, [*offsets.T, *errors.T]):
            points[name] = np.nan
            points[name][is_known] = values
