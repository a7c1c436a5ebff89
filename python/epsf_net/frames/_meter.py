"""The stars of one frame, measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from photutils.aperture import CircularAperture, aperture_photometry
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from epsf_net._base.types import Array, Records
from epsf_net._fitting.fit_stars import fit_stars
from epsf_net._models import distortion
from epsf_net.frames import _sky
from epsf_net.frames._frame import Frame, UnusableFrameError, bad_pixels, marked, noise, warn
from epsf_net.frames._linking import Survey
from epsf_net.frames._registration import pairs
from epsf_net.frames._star_list import StarList
from epsf_net.frames._verdict import POOR_QFIT

FORCED, UNSCALED, POOR_FIT = 131072, 262144, 524288
# The star is a row of the list, or -1.
POINT = np.dtype(
    [
        ("star", "i8"),
        *((name, "f8") for name in "x y x_err y_err ra dec flux flux_err aperture_flux".split()),
        *(("qfit", "f8"), ("reduced_chi2", "f8"), ("group_size", "i4"), ("flags", "i4")),
    ]
)
# A frame's points, and what is known of the frame.
Measured = tuple[Records, dict[str, Any]]

_BRIGHT_SNR = 30
# Of at least this many stars, a frame must have this share where the others have them.
_TELLING, _LEAST_SHARE = 5, 0.2
# A fit is poor at this many times the χ² of the stars nearest it in flux.
_POOR, _PEERS = 3, 15
# Noise can give a poor QFit, but not with this χ².
_BEYOND_NOISE = 4


def _are_poor(fits: Any) -> Any:
    order, misfit = np.argsort(fits["flux_fit"]), np.nan_to_num(fits["reduced_chi2"], nan=1)
    usual = median_filter(misfit[order], _PEERS, mode="mirror")[np.argsort(order)]
    return misfit > _POOR * np.maximum(usual, 1)


def _warn_of_misfit(bright: Any) -> None:
    if len(bright) >= _TELLING and (
        np.median(bright["qfit"]) > POOR_QFIT and np.median(bright["reduced_chi2"]) > _BEYOND_NOISE
    ):
        warn(
            f"The ePSF fits the bright stars of one or more frames poorly, with a QFit over "
            f"{POOR_QFIT}. Is it of this camera, filter and focus?"
        )


@dataclass(frozen=True)
class Meter:
    """All that is needed to measure a frame without the others."""

    epsf: Any
    stars: StarList
    forced: bool
    fitting: dict[str, Any]

    def __call__(self, number: int, frame: Frame, survey: Survey) -> Measured:
        seen, placement = survey.sighting, self.stars.place(survey, number)
        expected = _sky.to_pixels(placement.wcs, self.stars.places, seen.shape)
        is_covered = _sky.are_inside(expected, seen.shape)
        expected, near = expected[is_covered], 2 * seen.radius
        is_seen = np.isin(np.arange(len(expected)), pairs(seen.pixels, expected, near)[1])
        self._require_match(frame.name, placement.link, is_covered, is_seen, len(seen.pixels))
        strangers = seen.pixels[KDTree(expected).query(seen.pixels)[0] >= near]
        is_forced = np.append(~is_seen | self.forced, np.zeros(len(strangers), bool))
        ideal = np.vstack([expected, strangers])
        fits = self._fit(frame, ideal + distortion.shifts(self.epsf, ideal), is_forced)

        places = np.column_stack([fits["x_fit"], fits["y_fit"]])
        ra, dec = _sky.ra_dec(placement.stated, places - distortion.shifts(self.epsf, places))
        starts = np.column_stack([fits["x_init"], fits["y_init"]])
        points = np.empty(len(fits), POINT)
        points["star"] = np.append(np.flatnonzero(is_covered), np.full(len(strangers), -1))
        (points["x"], points["y"]), points["ra"], points["dec"] = places.T, ra, dec
        for name in ("x_err", "y_err", "flux_err", "qfit", "reduced_chi2", "group_size"):
            points[name] = fits[name]
        points["flux"] = fits["flux_fit"]
        points["aperture_flux"] = self._summed(
            frame, np.where(np.isnan(places), starts, places), fits
        )
        points["flags"] = fits["flags"] + FORCED * is_forced + POOR_FIT * _are_poor(fits)
        about = {"frame": frame.name, "time": frame.time, "exposure": frame.exposure}
        about |= {"fwhm": fits.meta["fwhm"], "link": placement.link, "aperture": self.stars.radius}
        return points, about | {f"mode{k}": a for k, a in enumerate(fits.meta["amplitudes"], 1)}

    def _require_match(self, name: str, link: str, covered: Any, seen: Any, found: int) -> None:
        """A frame of some other field must not add its blank sky to these stars."""
        is_sure = self.stars.table["detections"] > 1
        chances = min(int(np.count_nonzero(is_sure[covered])), found)
        is_other = chances >= _TELLING and np.sum(seen & is_sure[covered]) < _LEAST_SHARE * chances
        if is_other or (
            link == "unmatched" and is_sure.any() and not np.any(seen & is_sure[covered])
        ):
            raise UnusableFrameError(name, "its stars match those of no other frame")

    def _fit(self, frame: Frame, places: Array, is_forced: Any) -> Any:
        pixels = marked(frame)

        def fit(gain: float | None, **options: Any) -> Any:
            errors, options = noise(frame, gain), self.fitting | options
            return fit_stars(self.epsf, pixels, places, error=errors, forced=is_forced, **options)

        fits, gain = fit(None), None
        is_bright = (fits["flux_fit"] > _BRIGHT_SNR * fits["flux_err"]) & (fits["flags"] == 0)
        _warn_of_misfit(fits[is_bright])
        if frame.error is not None or frame.gain or not is_bright.any():
            return fits
        # With no gain stated, take the one at which the bright stars fit within their errors.
        sky = np.median(noise(frame)) ** 2
        for _ in range(4):
            excess = float(np.nanmedian(fits["reduced_chi2"][is_bright]))
            if not excess > (1.05 if gain is None else 0):
                break
            gain = gain / excess**2 if gain else np.median(fits["flux_fit"][is_bright]) / 25 / sky
            fits = fit(gain)
        return fits

    def _summed(self, frame: Frame, places: Array, fits: Any) -> Array:
        if not len(places):
            return np.empty(0)
        apertures = CircularAperture(places, self.stars.radius)
        sums = aperture_photometry(frame.data, apertures, mask=bad_pixels(frame))["aperture_sum"]
        result: Array = np.asarray(sums) - apertures.area * np.nan_to_num(fits["local_bkg"])
        return result
