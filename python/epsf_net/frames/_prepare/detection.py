"""The stars of one frame, with first measurements."""

from __future__ import annotations

import numpy as np
from astropy.table import Table
from scipy import ndimage
from scipy.spatial import KDTree

from epsf_net._base import checks
from epsf_net._base.types import Integers, Mask, Pixels
from epsf_net._fitting.images import native_image
from epsf_net._native.detection import measure_peaks
from epsf_net.frames._io import sparse
from epsf_net.frames._io.frame import Frame, FrameLike, UnusableFrameError, bad_pixels, noise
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
    saturated = np.zeros(given.data.shape, bool)
    if given.saturated is not None:
        saturated = np.asarray(given.saturated, bool)
    if np.count_nonzero(saturated) > saturated.size / 2:
        raise UnusableFrameError(given.name, "most of its pixels are above the level of saturation")
    bad = bad_pixels(given)
    light = _mended(given.data, bad, saturated)
    sky_noise, gain = _sky_noise_and_gain(given, bad)
    segments = sparse.Patches.of(light > threshold * sky_noise).at_least(min_pixels)
    none = UnusableFrameError(
        given.name, f"no star has {min_pixels} connected pixels {threshold:g}σ above the sky"
    )
    peaks = _peaks(light, segments)
    if not len(peaks):
        raise none
    fwhm = _rough_fwhm(light, saturated, segments)
    labels = segments.labels_at(*peaks.T)
    peaks = peaks[_are_distinct(peaks, light, labels, noise(given, tuple(peaks.T)), fwhm)]
    peaks = peaks[_prominences(peaks, light, fwhm) > threshold * sky_noise[tuple(peaks.T)]]
    if not len(peaks):
        raise none

    light[saturated] = np.inf
    # The sky's noise alone weighs the core most, where a Gaussian is nearest the truth.
    fits = measure_peaks(native_image(light, sky_noise, bad), peaks[:, ::-1], fwhm)
    rows = np.argsort(-fits.fluxes)[: np.count_nonzero(fits.fluxes > 0)]
    if not len(rows):
        raise none
    flux = fits.fluxes[rows]
    variance = fits.flux_errors[rows] ** 2 + flux / gain
    return Table(
        [*fits.centers[rows].T, flux, flux / np.sqrt(variance), fits.is_saturated[rows]],
        names=("x", "y", "flux", "snr", "saturated"),
        meta={"fwhm": fits.fwhm},
    )


def with_gain(stars: Table, old: float | None, new: float | None) -> Table:
    """A table from `detect_stars`, with the signal-to-noise ratios that another gain gives."""
    flux = np.asarray(stars["flux"])
    change = 1 / (new or np.inf) - 1 / (old or np.inf)
    result = stars.copy()
    result["snr"] = flux / np.sqrt((flux / stars["snr"]) ** 2 + flux * change)
    return result


def _sky_noise_and_gain(frame: Frame, bad: Mask) -> tuple[Pixels, float]:
    """Each pixel's σ without the stars, and the gain that adds their noise. It may be infinite."""
    assert frame.background_rms is not None
    if frame.error is None:
        return frame.background_rms, frame.gain or np.inf
    is_good = ~bad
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


def _mended(data: Pixels, bad: Mask, saturated: Mask) -> Pixels:
    """A copy with holes filled in, and with a peak in the middle of each saturated patch."""
    light = np.array(data, np.result_type(data.dtype, np.float32), order="C")
    holes = sparse.where(bad)
    light[holes] = 0
    total = sum(light[near] for near in sparse.neighbors(*holes, light.shape))
    count = sum(~bad[near] for near in sparse.neighbors(*holes, light.shape))
    light[holes] = total / np.maximum(count, 1)
    if saturated.any():
        patches = saturated[sparse.lines_through(saturated)]
        depth = ndimage.uniform_filter(patches.astype(light.dtype), 3)
        depth += ndimage.distance_transform_cdt(patches)
        light[saturated] = light.max() * (1 + 0.01 * depth[patches])
    return light


def _peaks(light: Pixels, segments: sparse.Patches) -> Integers:
    """Rows of (y, x) for the local maxima in segments, highest first."""
    y, x = segments.y, segments.x
    heights = light[y, x]
    is_peak = np.ones(len(y), bool)
    for near in sparse.neighbors(y, x, light.shape):
        is_peak &= heights >= light[near]
    return np.column_stack([y[is_peak], x[is_peak]])[np.argsort(-heights[is_peak], kind="stable")]


def _rough_fwhm(light: Pixels, saturated: Mask, segments: sparse.Patches) -> float:
    """From the area above half the peak, in the brighter half of the unsaturated segments."""
    inside = (segments.y, segments.x)
    owners = np.unique(segments.labels, return_inverse=True)[1]
    tops = np.zeros(owners.max() + 1, light.dtype)
    np.maximum.at(tops, owners, light[inside])
    areas = np.bincount(owners, light[inside] > tops[owners] / 2)
    is_whole = np.bincount(owners, saturated[inside]) == 0
    is_whole |= not is_whole.any()
    is_chosen = is_whole & (tops >= np.median(tops[is_whole]))
    return max(2 * float(np.sqrt(np.median(areas[is_chosen]) / np.pi)), _LEAST_FWHM)


def _are_distinct(
    peaks: Integers, light: Pixels, segments: Integers, sigmas: Pixels, fwhm: float
) -> Mask:
    """Whether each peak stands apart from the higher ones near it in its segment."""
    heights = light[tuple(peaks.T)]
    distances, others = KDTree(peaks).query(peaks, [*range(2, 14)], distance_upper_bound=12 * fwhm)
    is_higher = others < np.arange(len(peaks))[:, None]
    is_joined = np.append(segments, -1)[others] == segments[:, None]
    lower, column = np.nonzero(is_higher & is_joined)
    higher, distance = others[lower, column], distances[lower, column]
    steps = np.linspace(0, 1, 12)[1:-1, None, None]
    path = (1 - steps) * peaks[lower] + steps * peaks[higher]
    dip = heights[lower] - ndimage.map_coordinates(light, np.moveaxis(path, -1, 0), order=1).min(0)
    ring = _RING_LEVEL * np.minimum(_RING_FWHMS * fwhm / distance, 1) ** 3
    is_shallow = dip < np.maximum(_DIP_SIGMAS * sigmas[lower], _DIP_FRACTION * heights[lower])
    is_faint = heights[lower] < ring * heights[higher]
    return ~np.isin(np.arange(len(peaks)), lower[is_shallow | is_faint])


def _prominences(peaks: Integers, light: Pixels, fwhm: float) -> Pixels:
    """Heights above the lower part of a ring. Noise on what is left of a nebula has little."""
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    ring = np.rint(_RING_FWHMS * fwhm * np.array([np.sin(angles), np.cos(angles)])).astype(int)
    at = np.clip(peaks.T[:, :, None] + ring[:, None], 0, np.array(light.shape)[:, None, None] - 1)
    floors = np.maximum(np.percentile(light[at[0], at[1]], 40, axis=1), 0)
    result: Pixels = light[tuple(peaks.T)] - floors
    return result
