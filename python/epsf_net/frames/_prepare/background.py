"""The sky under the stars, and its noise."""

from __future__ import annotations

import dataclasses
import warnings

import numpy as np
from astropy.stats import sigma_clipped_stats
from photutils.background import Background2D
from scipy import ndimage

from epsf_net._base import checks
from epsf_net._base.types import Mask, Pixels
from epsf_net.frames._io.frame import Frame, FrameLike, UnusableFrameError, bad_pixels
from epsf_net.frames._io.reading import as_frame
from epsf_net.frames._prepare.bayer import level_colors
from epsf_net.frames._prepare.blocks import MaskedFilter, as_blocks, interpolated

METHODS = ("gaussian", "mesh", "none")
# The σ of Godden and Blundell's filter, in pixels.
DEFAULT_SIGMA = 6.8
# A wider filter than this would only cost time and memory.
LARGEST_SIGMA = 1000

# The noise is first measured in squares of this side, and a narrower frame is a stamp.
_NOISE_BLOCK = 16
# In a stamp, a pixel this many σ from the sky belongs to a star.
_STAMP_SIGMAS = 3
# The median of |a - b| for two values with Gaussian noise, in σ.
_MEDIAN_DIFFERENCE = 0.954
# The least noise, as a fraction of the data's range. It keeps weights finite without any noise.
_LEAST_NOISE = 1e-6
# This many pixels give the sky's level well enough.
_LEVEL_SAMPLE = 10_000

# A star's core is where a 3 by 3 mean is this many of a pixel's σ above the lowest near it.
# Noise alone gives about 0.8.
_CORE_SIGMAS = 2.3
# A star that is this high has wings that must be masked too.
_BRIGHT_SIGMAS = 20
# In a crowd, the masks shrink so as to cover no more than this fraction of the frame.
_MOST_MASKED = 0.8

# A sky of this many σ is bright enough to tell lit pixels from covered ones or padding.
_LIT_SIGMAS = 10
# Under such a sky, a pixel with less than this fraction of it gets no light.
_UNLIT_FRACTION = 0.05

# The σ of a smoothing whose removal leaves only noise.
_FINE_SIGMA = 1.0
# The fraction of white noise's variance that is left by that removal.
_KEPT_VARIANCE = 0.7613
# The side of the mesh's boxes in σ, which smooths about as much as the filter does.
_MESH_SIGMAS = 5


def subtract_background(
    frame: FrameLike, *, method: str = "gaussian", sigma: float = DEFAULT_SIGMA
) -> Frame:
    """Subtract the sky, with the stars masked, and measure its noise.

    The colours of a Bayer mosaic are levelled first.

    Parameters
    ----------
    frame : Frame
        The calibrated frame.
    method : {"gaussian", "mesh", "none"}, optional
        "gaussian" is Godden and Blundell's filter, which follows nebulosity. "mesh" is photutils'
        ``Background2D``. "none" is for a frame with no sky left in it, and only measures the noise.
    sigma : float, optional
        The filter's σ in pixels. The mesh's boxes are five times this.

    Returns
    -------
    Frame
        With the sky in ``background``, and its noise in ``background_rms``. Borders that get no
        light are masked.
    """
    checks.choice("method", method, METHODS)
    sigma = checks.positive("sigma", sigma, most=LARGEST_SIGMA)
    given = as_frame(frame)
    if given.background is None:
        given = level_colors(given)
    bad = bad_pixels(given)
    good = given.data[~bad]
    if not good.size or good.min() == good.max():
        raise UnusableFrameError(given.name, "its pixels are all masked, or all the same")
    if is_stamp(given):
        return _without_level_sky(given, bad, method)

    # In these units single precision will do, whatever the data's own.
    level = np.median(good[:: 1 + good.size // _LEVEL_SAMPLE])
    unit = np.abs(good - level).max()
    data = np.where(bad, 0, (given.data - level) / unit).astype(np.float32)
    scatter = _rough_noise(data, bad)
    is_lit = level / unit > _LIT_SIGMAS * np.median(scatter[::8, ::8])
    if is_lit and method != "none":
        bad |= given.data < _UNLIT_FRACTION * level
        data[bad] = 0
    is_sky = _sky_pixels(data, bad, scatter, sigma)
    estimate = _mesh if method == "mesh" else _filtered
    sky, rms = estimate(data, is_sky, sigma)

    dtype = np.result_type(given.data.dtype, np.float32)
    background = unit * sky.astype(dtype) + level
    if method == "none":
        background = np.zeros(bad.shape, dtype)
    return dataclasses.replace(
        given,
        data=given.data - background,
        mask=bad,
        background=background + (0 if given.background is None else given.background),
        background_rms=unit * np.maximum(rms, _LEAST_NOISE).astype(dtype),
    )


def without_sky(frame: FrameLike, name: str = "frame") -> Frame:
    """A frame whose sky is subtracted, now if not before."""
    given = as_frame(frame, name)
    return given if given.background_rms is not None else subtract_background(given)


def is_stamp(frame: Frame) -> bool:
    return bool(min(frame.data.shape) < _NOISE_BLOCK)


def _without_level_sky(stamp: Frame, bad: Mask, method: str) -> Frame:
    """A stamp is too small for a filter. Its sky is one level, with the stars clipped."""
    good = stamp.data[~bad]
    _, level, scatter = sigma_clipped_stats(good, sigma=_STAMP_SIGMAS, maxiters=None)
    if stamp.error is not None:
        # A star's wings reach most of a stamp, and would pass for noise.
        scatter = np.median(stamp.error[~bad & (stamp.data <= level)])
    dtype = np.result_type(stamp.data.dtype, np.float32)
    sky = np.full(bad.shape, 0 if method == "none" else level, dtype)
    return dataclasses.replace(
        stamp,
        data=stamp.data - sky,
        mask=bad,
        background=sky + (0 if stamp.background is None else stamp.background),
        background_rms=np.full(bad.shape, max(scatter, _LEAST_NOISE * np.ptp(good)), dtype),
    )


def _filtered(data: Pixels, is_sky: Mask, sigma: float) -> tuple[Pixels, Pixels]:
    """The sky and its noise, by the paper's filter."""
    smooth = MaskedFilter(is_sky, sigma)
    sky = smooth(data)
    residual = np.where(is_sky, data - sky, 0)
    detail = residual - ndimage.gaussian_filter(residual, _FINE_SIGMA, truncate=3)
    return sky, np.sqrt(np.maximum(smooth(detail**2), 0) / _KEPT_VARIANCE)


def _mesh(data: Pixels, is_sky: Mask, sigma: float) -> tuple[Pixels, Pixels]:
    """The sky and its noise, by photutils."""
    box = np.clip(round(_MESH_SIGMAS * sigma), 4, data.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mesh = Background2D(data, tuple(box), mask=~is_sky, filter_size=1, exclude_percentile=95)
        return mesh.background, mesh.background_rms


def _rough_noise(data: Pixels, bad: Mask) -> Pixels:
    """Each pixel's σ, from the median difference of neighbours in every other row of its block."""
    steps = np.abs(np.diff(np.where(bad, np.nan, data), axis=1, append=np.float32(np.nan)))
    blocks = as_blocks(steps, _NOISE_BLOCK, np.nan)[:, :, ::2]
    # Sorting puts NaNs last, and is much faster than nanmedian.
    ordered = np.sort(blocks.reshape(*blocks.shape[:2], -1))
    middle = np.count_nonzero(np.isfinite(ordered), axis=-1, keepdims=True) // 2
    medians = np.take_along_axis(ordered, middle, axis=-1)[..., 0]
    # Where counts are few, most neighbours are equal, and the median needs a floor.
    floor = 0.1 * np.median(ordered[ordered > 0][::7]) if np.any(ordered > 0) else 0.0
    levels = ndimage.median_filter(np.nan_to_num(medians, nan=float(floor)), 3, mode="nearest")
    sigmas = np.maximum(levels / _MEDIAN_DIFFERENCE, max(float(floor), _LEAST_NOISE))
    return interpolated(sigmas, _NOISE_BLOCK, data.shape)


def _sky_pixels(data: Pixels, bad: Mask, scatter: Pixels, sigma: float) -> Mask:
    """All but the stars. They are told from nebulosity by being narrower than the filter."""
    side = int(2 * sigma + 2) | 1
    # A bad pixel must not be taken for the floor that the stars stand on.
    filled = np.where(bad, ndimage.maximum_filter(data, 3), data) if bad.any() else data
    heights = ndimage.white_tophat(ndimage.uniform_filter(filled, 3), side) / scatter
    for margin in (5, 3, 1):
        is_star = ndimage.maximum_filter(heights > _CORE_SIGMAS, margin)
        if is_star.mean() < _MOST_MASKED:
            break
    is_sky: Mask = ~is_star & ~bad
    if not is_sky.any():
        return ~bad

    # A bright star's wings are wider, and show against a first sky.
    excess = ndimage.uniform_filter(data - MaskedFilter(is_sky, sigma)(data), 3) / scatter
    is_wing = (excess > 1) & ndimage.maximum_filter(heights > _BRIGHT_SIGMAS, side)
    stricter: Mask = is_sky & ~ndimage.maximum_filter(is_wing, 3)
    return stricter if stricter.mean() > (1 - _MOST_MASKED) / 2 else is_sky
