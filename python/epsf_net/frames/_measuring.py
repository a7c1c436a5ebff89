"""`epsf measure`: the stars of each frame."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table
from photutils.aperture import CircularAperture, aperture_photometry
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from .. import _checks, _distortion, _files
from .._abi import Array
from .._fit_stars import fit_stars
from .._results import EPSFBuildResults
from . import _sky
from ._batch import Batch
from ._building import FrameBuild
from ._catalogue import read_catalogue
from ._frame import Frame, UnusableFrameError, bad_pixels, marked, noise, warn
from ._lightcurves import FORCED, POOR_FIT, Photometry, assemble
from ._linking import Links, Survey, link, placed_among
from ._registration import pairs

_APERTURE_FWHMS = 1.5
_BRIGHT_SNR = 30
# Of at least this many stars, a frame must have this share where the others have them.
_TELLING, _LEAST_SHARE = 5, 0.2
# A fit is poor at this many times the χ² of the stars nearest it in flux.
_POOR, _PEERS = 3, 15


def measure(
    frames: Any,
    epsf: Any,
    *,
    catalogue: Any = None,
    forced: bool = False,
    match_seeing: bool = True,
    fit_shape: Any = "auto",
    local_sky: Any = None,
    aperture_radius: float | None = None,
    **options: Any,
) -> Photometry:
    """Measure the stars of frames with an ePSF, and make their light curves.

    The stars come from up to 100 frames, from all through the list: those detected in two of them,
    or in the only one that covers them.
    Each is fitted in every frame that covers it, together with its neighbours. Where it was not
    detected, its position is forced.

    Parameters
    ----------
    frames : list
        FITS files, folders of them, or frames in memory. One that cannot be used is skipped with a
        warning.
    epsf : astropy.modeling.Model or FrameBuild or str or os.PathLike
        The ePSF, or a file that `epsf_net.read` opens.
    catalogue : str or os.PathLike or astropy.table.Table, optional
        The stars to measure instead, as `read_catalogue` takes them. Their ``x`` and ``y`` are in
        the first frame. The other stars still set the frames' scales.
    forced : bool, optional
        Whether every star stays where the frame's WCS puts it.
    match_seeing : bool, optional
        Whether the ePSF is blurred or sharpened to fit each frame.
    fit_shape, local_sky : optional
        As for `epsf_net.fit_stars`.
    aperture_radius : float, optional
        In pixels. By default 1.5 times the median FWHM, and at least 2.
    **options
        For reading, calibration, the sky and detection, as in `build`.

    Returns
    -------
    Photometry
    """
    model = _model(epsf)
    wanted = None if catalogue is None else read_catalogue(catalogue)
    fitting = {"match_seeing": match_seeing, "fit_shape": fit_shape, "local_sky": local_sky}
    fit_stars(model, np.zeros((1, 1)), [], forced=forced, **fitting)  # a bad option fails now
    if aperture_radius is not None:
        _checks.positive("aperture_radius", aperture_radius, most=1000)
    batch = Batch(frames, options, model)
    surveys = batch.sample(wanted)
    links = link([*surveys.values()], wanted, moves_listed=not forced)

    stars = links.stars
    is_star = np.asarray(stars["detections"] >= np.minimum(stars["frames"], 2))
    is_star |= np.asarray(stars["listed"]) & (wanted is not None)
    if wanted is not None and (
        missing := np.count_nonzero(stars["listed"] & (stars["frames"] == 0))
    ):
        warn(f"{missing} of the catalogue's {len(wanted)} stars are outside the frames.")
    radius = aperture_radius or max(_APERTURE_FWHMS * float(np.median(links.frames["fwhm"])), 2)
    meter = _Meter(model, links, np.flatnonzero(is_star), [*surveys], forced, radius, fitting)
    measured = batch.map("Measuring", range(len(batch)), meter.measure)
    return assemble([*measured.values()], stars, is_star, batch.skipped)


def _model(epsf: Any) -> Any:
    if isinstance(epsf, (str, os.PathLike)):
        return _files.read(epsf)
    return epsf.epsf if isinstance(epsf, (FrameBuild, EPSFBuildResults)) else epsf


def _are_poor(fits: Any) -> Any:
    order, misfit = np.argsort(fits["flux_fit"]), np.nan_to_num(fits["reduced_chi2"], nan=1)
    usual = median_filter(misfit[order], _PEERS, mode="mirror")[np.argsort(order)]
    return misfit > _POOR * np.maximum(usual, 1)


@dataclass(frozen=True)
class _Meter:
    """All that is needed to measure a frame without the others."""

    epsf: Any
    links: Links
    rows: Any
    sampled: list[int]
    forced: bool
    radius: float
    fitting: dict[str, Any]

    def measure(self, number: int, frame: Frame, survey: Survey) -> Any:
        """The frame's catalogue. Its `star` is a row of the table of stars, or -1."""
        links, seen = self.links, survey.sighting
        if number in self.sampled:
            placement = links._placements[self.sampled.index(number)]
        else:
            nearest = links.wcs[int(np.abs(np.subtract(self.sampled, number)).argmin())]
            known = links._places[self.rows[np.argsort(-links.stars["flux"][self.rows])]]
            placement = placed_among(survey, known, [nearest, links.wcs[0]], number)

        expected = _sky.to_pixels(placement.wcs, links._places[self.rows], seen.shape)
        is_covered = _sky.are_inside(expected, seen.shape)
        expected, near = expected[is_covered], 2 * seen.radius
        is_seen = np.isin(np.arange(len(expected)), pairs(seen.pixels, expected, near)[1])
        self._require_match(frame.name, placement.link, is_covered, is_seen, len(seen.pixels))
        strangers = seen.pixels[KDTree(expected).query(seen.pixels)[0] >= near]
        is_forced = np.append(~is_seen | self.forced, np.zeros(len(strangers), bool))
        ideal = np.vstack([expected, strangers])
        fits = self._fit(frame, ideal + _distortion.shifts(self.epsf, ideal), is_forced)

        places = np.column_stack([fits["x_fit"], fits["y_fit"]])
        ra, dec = _sky.ra_dec(placement.stated, places - _distortion.shifts(self.epsf, places))
        starts = np.column_stack([fits["x_init"], fits["y_init"]])
        table = Table(
            {
                "star": np.append(self.rows[is_covered], np.full(len(strangers), -1)),
                "x": places[:, 0],
                "y": places[:, 1],
                "x_err": fits["x_err"],
                "y_err": fits["y_err"],
                "ra": ra,
                "dec": dec,
                "flux": fits["flux_fit"],
                "flux_err": fits["flux_err"],
                "aperture_flux": self._summed(
                    frame, np.where(np.isnan(places), starts, places), fits
                ),
                "qfit": fits["qfit"],
                "reduced_chi2": fits["reduced_chi2"],
                "group_size": fits["group_size"],
                "flags": fits["flags"] + np.int32(FORCED * is_forced + POOR_FIT * _are_poor(fits)),
            },
            units={"ra": "deg", "dec": "deg"},
        )
        table.meta = {"frame": frame.name, "fwhm": fits.meta["fwhm"], "link": placement.link}
        table.meta |= {"time": frame.time, "exposure": frame.exposure, "aperture": self.radius}
        table.meta |= {f"mode{k}": value for k, value in enumerate(fits.meta["amplitudes"], 1)}
        return table

    def _require_match(self, name: str, link: str, covered: Any, seen: Any, found: int) -> None:
        """A frame of some other field must not add its blank sky to these stars."""
        is_sure = np.asarray(self.links.stars["detections"])[self.rows] > 1
        chances = min(np.count_nonzero(is_sure[covered]), found)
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
        apertures = CircularAperture(places, self.radius)
        sums = aperture_photometry(frame.data, apertures, mask=bad_pixels(frame))["aperture_sum"]
        result: Array = np.asarray(sums) - apertures.area * np.nan_to_num(fits["local_bkg"])
        return result
