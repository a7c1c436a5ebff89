"""The stars of one frame, with first measurements."""

from __future__ import annotations

import warnings

import numpy as np
from astropy.table import Table
from photutils.segmentation import detect_sources
from scipy import ndimage
from scipy.spatial import KDTree

from epsf_net._base import checks
from epsf_net._base.types import Integers, Mask, Pixels
from epsf_net._fitting.fit_stars import fit_stars
from epsf_net._models.interpolated import RectBivariateSplineImagePSF
from epsf_net.frames._io.frame import (
    Frame,
    FrameLike,
    UnusableFrameError,
    bad_pixels,
    noise,
    pixels_to_fit,
)
from epsf_net.frames._prepare.background import without_sky

# The flag of `fit_stars` for a saturated star.
SATURATED = 65536
# A star has this many connected pixels...
DEFAULT_MIN_PIXELS = 4
# ...that are this many σ above the sky. Noise alone almost never does.
DEFAULT_THRESHOLD = 5.0

# Pixels that are this many σ above the sky show how a frame's errors grow with light.
_STAR_SIGMAS = 10
# A pixel with this many times its whole error is in a bright star's core.
_CORE_SIGMAS = 20

_FWHM_PER_SIGMA = 2.3548
_LEAST_FWHM = 1.2
# A peak beside a higher one is a star if the light between them dips by this many σ, and by this
# fraction. One that is very faint for its distance is more likely a ring or a spike.
_DIP_SIGMAS = 4
_DIP_FRACTION = 0.1
_RING_LEVEL = 0.03
_RING_FWHMS = 2.5


def detect_stars(
    frame: FrameLike, *, threshold: float = DEFAULT_THRESHOLD, min_pixels: int = DEFAULT_MIN_PIXELS
) -> Table:
    """Find a frame's stars: connected pixels above a threshold, split at their distinct peaks.

    Parameters
    ----------
    frame : Frame
        The frame. Its sky is subtracted first, unless it has been.
    threshold : float, optional
        In σ of the sky's noise, or of the frame's own errors where those are larger.
    min_pixels : int, optional
        The connected pixels that must be above it.

    Returns
    -------
    astropy.table.Table
        The stars, brightest first: ``x``, ``y`` and ``flux`` from the fit of a Gaussian, ``snr``,
        and whether each is ``saturated``. Its ``meta["fwhm"]`` is the frame's seeing, in pixels.

    Raises
    ------
    ValueError
        If there are none.
    """
    threshold = checks.positive("threshold", threshold)
    min_pixels = checks.integer("min_pixels", min_pixels)
    given = without_sky(frame)
    if given.saturated is not None and given.saturated.mean() > 0.5:
        raise UnusableFrameError(given.name, "most of its pixels are above the level of saturation")
    light = _mended(given)
    sky_noise, gain = _sky_noise_and_gain(given)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        segments = detect_sources(light, threshold * sky_noise, min_pixels)
    none = UnusableFrameError(
        given.name, f"no star has {min_pixels} connected pixels {threshold:g}σ above the sky"
    )
    if segments is None:
        raise none
    peaks = _peaks(light, segments.data)
    fwhm = _rough_fwhm(given, light, segments.data, peaks)
    peaks = peaks[_are_distinct(peaks, light, segments.data, noise(given), fwhm)]

    peaks = peaks[_prominences(peaks, light, fwhm) > threshold * sky_noise[tuple(peaks.T)]]
    if not len(peaks):
        raise none

    # The sky's noise alone weighs the core most, where a Gaussian is nearest the truth.
    fits = fit_stars(
        _gaussian(fwhm),
        pixels_to_fit(given),
        peaks[:, ::-1],
        error=sky_noise,
        match_seeing=True,
    )
    places = np.column_stack([fits["x_fit"], fits["y_fit"]])
    has_strayed = ~(np.hypot(*(places - peaks[:, ::-1]).T) < max(fwhm, 1.5))
    places[has_strayed] = peaks[has_strayed, ::-1]
    flux = np.asarray(fits["flux_fit"])
    variance = np.asarray(fits["flux_err"]) ** 2 + np.abs(flux) / gain
    table = Table(
        [*places.T, flux, flux / np.sqrt(variance), np.asarray(fits["flags"]) & SATURATED > 0],
        names=("x", "y", "flux", "snr", "saturated"),
        meta={"fwhm": fits.meta["fwhm"]},
    )
    if not np.any(flux > 0):
        raise none
    return table[np.argsort(-flux)[: np.count_nonzero(flux > 0)]]


def with_gain(stars: Table, old: float | None, new: float | None) -> Table:
    """A table from `detect_stars`, with the signal-to-noise ratios that another gain gives."""
    flux = np.asarray(stars["flux"])
    change = 1 / (new or np.inf) - 1 / (old or np.inf)
    result = stars.copy()
    result["snr"] = flux / np.sqrt((flux / stars["snr"]) ** 2 + flux * change)
    return result


def _sky_noise_and_gain(frame: Frame) -> tuple[Pixels, float]:
    """Each pixel's σ without the stars, and the gain that adds their noise. It may be infinite."""
    assert frame.background_rms is not None
    if frame.error is None:
        return frame.background_rms, frame.gain or np.inf
    is_good = ~bad_pixels(frame)
    light = np.where(is_good, np.maximum(frame.data, 0), 0)
    variance = np.where(is_good, frame.error, 0).astype(float) ** 2
    # The errors hold the stars' own noise, which must not raise their threshold.
    is_star = light > _STAR_SIGMAS * frame.background_rms
    is_sky = is_good & ~is_star
    slope = 0.0
    if is_star.any() and is_sky.any():
        excess = variance[is_star] - np.median(variance[is_sky])
        slope = max(float(np.median(excess / light[is_star])), 0)
    # In a bright star's core, what is left is mostly the error of the slope and of the flat.
    stated = np.sqrt(np.maximum(variance - slope * light, 0))
    stated[light > _CORE_SIGMAS * np.sqrt(variance)] = 0
    sigmas = np.maximum(frame.background_rms, stated).astype(frame.background_rms.dtype)
    return sigmas, 1 / slope if slope else np.inf


def _mended(frame: Frame) -> Pixels:
    """The pixels with holes filled in, and with a peak in the middle of each saturated patch."""
    bad = bad_pixels(frame)
    light = np.where(bad, 0, frame.data)
    if bad.any():
        share = ndimage.uniform_filter((~bad).astype(light.dtype), 3)
        light[bad] = ndimage.uniform_filter(light, 3)[bad] / np.maximum(share[bad], 0.1)
    if frame.saturated is not None and frame.saturated.any():
        depth = ndimage.uniform_filter(frame.saturated.astype(light.dtype), 3)
        depth += ndimage.distance_transform_cdt(frame.saturated)
        light[frame.saturated] = light.max() * (1 + 0.01 * depth[frame.saturated])
    return light


def _peaks(light: Pixels, labels: Integers) -> Integers:
    """Rows of (y, x) for the local maxima in segments, highest first."""
    y, x = np.nonzero(labels)
    padded, is_peak = np.pad(light, 1, constant_values=-np.inf), np.ones(len(y), bool)
    for down, across in np.ndindex(3, 3):
        is_peak &= light[y, x] >= padded[y + down, x + across]
    y, x = y[is_peak], x[is_peak]
    return np.column_stack([y, x])[np.argsort(-light[y, x], kind="stable")]


def _rough_fwhm(frame: Frame, light: Pixels, labels: Integers, peaks: Integers) -> float:
    """From the area above half the peak, in the brighter half of the unsaturated segments."""
    segments, first = np.unique(labels[tuple(peaks.T)], return_index=True)
    tops = np.full(labels.max() + 1, np.inf)
    tops[segments] = light[tuple(peaks[first].T)]
    inside = labels > 0
    owners = labels[inside]
    areas = np.bincount(owners, light[inside] > tops[owners] / 2)
    whole = segments if frame.saturated is None else np.setdiff1d(segments, labels[frame.saturated])
    whole = whole if len(whole) else segments
    chosen = whole[tops[whole] >= np.median(tops[whole])]
    return max(2 * float(np.sqrt(np.median(areas[chosen]) / np.pi)), _LEAST_FWHM)


def _are_distinct(
    peaks: Integers, light: Pixels, labels: Integers, errors: Pixels, fwhm: float
) -> Mask:
    """Whether each peak stands apart from the higher ones near it in its segment."""
    at = tuple(peaks.T)
    heights, sigmas, segments = light[at], errors[at], labels[at]
    distances, others = KDTree(peaks).query(peaks, [*range(2, 14)], distance_upper_bound=12 * fwhm)
    lower, column = np.nonzero(others < np.arange(len(peaks))[:, None])
    higher, distance = others[lower, column], distances[lower, column]
    steps = np.linspace(0, 1, 12)[1:-1, None, None]
    path = (1 - steps) * peaks[lower] + steps * peaks[higher]
    dip = heights[lower] - ndimage.map_coordinates(light, np.moveaxis(path, -1, 0), order=1).min(0)
    ring = _RING_LEVEL * np.minimum(_RING_FWHMS * fwhm / distance, 1) ** 3
    is_shallow = dip < np.maximum(_DIP_SIGMAS * sigmas[lower], _DIP_FRACTION * heights[lower])
    is_faint = heights[lower] < ring * heights[higher]
    is_part = (segments[lower] == segments[higher]) & (is_shallow | is_faint)
    return ~np.isin(np.arange(len(peaks)), lower[is_part])


def _prominences(peaks: Integers, light: Pixels, fwhm: float) -> Pixels:
    """Heights above the lower part of a ring. Noise on what is left of a nebula has little."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = np.rint(_RING_FWHMS * fwhm * np.array([np.sin(angles), np.cos(angles)])).astype(int)
    at = np.clip(peaks.T[:, :, None] + ring[:, None], 0, np.array(light.shape)[:, None, None] - 1)
    floors = np.maximum(np.percentile(light[at[0], at[1]], 40, axis=1), 0)
    result: Pixels = light[tuple(peaks.T)] - floors
    return result


def _gaussian(fwhm: float) -> RectBivariateSplineImagePSF:
    step = int(np.ceil(10 / fwhm))
    half = int(np.ceil(max(2.5 * fwhm, 3.5) * step))
    sigma = fwhm / _FWHM_PER_SIGMA
    profile = np.exp(-0.5 * (np.arange(-half, half + 1) / step / sigma) ** 2)
    values = np.outer(profile, profile) / (2 * np.pi * sigma**2)
    return RectBivariateSplineImagePSF(values, oversampling=step)
