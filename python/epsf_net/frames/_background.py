"""The sky under the stars, and its noise."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
from photutils.background import Background2D
from scipy import ndimage

from epsf_net._base import checks
from epsf_net._base.types import Array
from epsf_net.frames._frame import Frame, UnusableFrameError, bad_pixels
from epsf_net.frames._reading import as_frame

METHODS = ("gaussian", "mesh", "none")
DEFAULT_SIGMA = 6.8

_LEAST_SIDE = 16
_NOISE_BLOCK = 16
# Heights of a 3 by 3 mean above the lowest near it, in a pixel's σ. Noise alone gives about 0.8.
_CORE_SIGMAS, _BRIGHT_SIGMAS = 2.3, 20
_MOST_MASKED = 0.8
# Under a sky of this many σ, pixels with less than this fraction of it are covered or padding.
_LIT_SIGMAS, _UNLIT = 10, 0.05
# Where less of the filter than this falls on sky, a far wider one takes over.
_LEAST_COVER = 0.003
# The σ of the smoothing whose removal leaves only noise, and the variance that white noise keeps.
_FINE_SIGMA, _KEPT_VARIANCE = 1.0, 0.7613


def subtract_background(
    frame: Any, *, method: str = "gaussian", sigma: float = DEFAULT_SIGMA
) -> Frame:
    """Subtract the sky, with the stars masked, and measure its noise.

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
    sigma, given = checks.positive("sigma", sigma, most=1000), as_frame(frame)
    bad = bad_pixels(given)
    if min(bad.shape) < _LEAST_SIDE:
        raise UnusableFrameError(given.name, f"it is under {_LEAST_SIDE} pixels wide")
    good = given.data[~bad]
    if not good.size or good.min() == good.max():
        raise UnusableFrameError(given.name, "its pixels are all masked, or all the same")

    # In these units single precision will do, whatever the data's own.
    level = np.median(good[:: 1 + good.size // 10000])
    unit = np.abs(good - level).max()
    data: Any = np.where(bad, 0, (given.data - level) / unit).astype(np.float32)
    scatter = _rough_noise(data, bad)
    is_lit = level / unit > _LIT_SIGMAS * np.median(scatter[::8, ::8])
    if is_lit and method != "none":
        bad |= given.data < _UNLIT * level
        data[bad] = 0
    is_sky = _sky_pixels(data, bad, scatter, sigma)
    smooth = _MaskedFilter(is_sky, sigma)
    sky = smooth(data)
    residual = np.where(is_sky, data - sky, 0)
    detail = residual - ndimage.gaussian_filter(residual, _FINE_SIGMA, truncate=3)
    rms = np.sqrt(np.maximum(smooth(detail**2), 0) / _KEPT_VARIANCE)
    if method == "mesh":
        sky, rms = _mesh(data, ~is_sky, round(5 * sigma))

    dtype = np.result_type(given.data.dtype, np.float32)
    background = (
        np.zeros(bad.shape, dtype) if method == "none" else unit * sky.astype(dtype) + level
    )
    return dataclasses.replace(
        given,
        data=given.data - background,
        mask=bad,
        background=background + (0 if given.background is None else given.background),
        background_rms=unit * np.maximum(rms, 1e-6).astype(dtype),
    )


def without_sky(frame: Any, name: str = "frame") -> Frame:
    """A frame whose sky is subtracted, now if not before."""
    given = as_frame(frame, name)
    return given if given.background_rms is not None else subtract_background(given)


class _MaskedFilter:
    """The Gaussian-weighted mean of the pixels that are sky.

    It works on blocks of under σ/2. Summing them and interpolating back are part of its width.
    """

    def __init__(self, is_sky: Any, sigma: float) -> None:
        self._is_sky, self._block = is_sky, max(int(sigma / 2), 1)
        self._sigma = np.sqrt(sigma**2 - (self._block**2 - 1) / 4) / self._block
        self._covers = self._sums(np.float32(1))

    def __call__(self, values: Array) -> Array:
        (narrow, wide), (cover, wide_cover) = self._sums(values), self._covers
        means = (narrow + _LEAST_COVER * wide / wide_cover) / (cover + _LEAST_COVER)
        result: Array = _spread(means, self._block, values.shape)
        return result

    def _sums(self, values: Any) -> tuple[Array, Array]:
        blocks = _blocks(self._is_sky * values, self._block, 0)
        means = sum(blocks[:, :, y, x] for y, x in np.ndindex(blocks.shape[2:])) / self._block**2
        narrow = ndimage.gaussian_filter(means, self._sigma, mode="constant")
        wide = ndimage.uniform_filter(narrow, int(8 * self._sigma) | 1, output=float)
        return narrow, wide + 1e-4 * np.mean(means)


def _rough_noise(data: Array, bad: Any) -> Array:
    """From the median difference of neighbours, which is 0.954σ, in blocks of every other row."""
    steps = np.abs(np.diff(np.where(bad, np.nan, data), axis=1, append=np.float32(np.nan)))
    blocks = _blocks(steps, _NOISE_BLOCK, np.nan)[:, :, ::2]
    ordered = np.sort(blocks.reshape(*blocks.shape[:2], -1))
    middle = np.count_nonzero(np.isfinite(ordered), axis=-1, keepdims=True) // 2
    medians = np.take_along_axis(ordered, middle, axis=-1)[..., 0]
    # Where counts are few, most neighbours are equal.
    least = 0.1 * np.median(ordered[ordered > 0][::7]) if np.any(ordered > 0) else 0
    levels = ndimage.median_filter(np.nan_to_num(medians, nan=least), 3, mode="nearest")
    result: Array = _spread(np.maximum(levels / 0.954, max(least, 1e-6)), _NOISE_BLOCK, data.shape)
    return result


def _sky_pixels(data: Array, bad: Any, scatter: Array, sigma: float) -> Any:
    """All but the stars. They are told from nebulosity by being narrower than the filter."""
    side = int(2 * sigma + 2) | 1
    # A bad pixel must not be taken for the floor that the stars stand on.
    filled = np.where(bad, ndimage.maximum_filter(data, 3), data) if bad.any() else data
    heights = ndimage.white_tophat(ndimage.uniform_filter(filled, 3), side) / scatter
    for margin in (5, 3, 1):
        is_star = ndimage.maximum_filter(heights > _CORE_SIGMAS, margin)
        if is_star.mean() < _MOST_MASKED:
            break
    is_sky = ~is_star & ~bad
    if not is_sky.any():
        return ~bad

    # A bright star's wings are wider, and show against a first sky.
    excess = ndimage.uniform_filter(data - _MaskedFilter(is_sky, sigma)(data), 3) / scatter
    is_wing = (excess > 1) & ndimage.maximum_filter(heights > _BRIGHT_SIGMAS, side)
    stricter = is_sky & ~ndimage.maximum_filter(is_wing, 3)
    return stricter if stricter.mean() > (1 - _MOST_MASKED) / 2 else is_sky


def _blocks(image: Any, side: int, fill: float) -> Any:
    """An image as [block's row, block's column, y, x]."""
    padded = np.pad(image, [(0, -size % side) for size in image.shape], constant_values=fill)
    return padded.reshape(len(padded) // side, side, -1, side).swapaxes(1, 2)


def _spread(values: Any, side: int, shape: tuple[int, ...]) -> Any:
    """Interpolate linearly from the middles of blocks to every pixel."""
    for size in shape[::-1]:
        values = np.ascontiguousarray(values.T, np.float32)
        at = np.clip((np.arange(size) + 0.5) / side - 0.5, 0, len(values) - 1)
        before, share = values[at.astype(int)], (at % 1).astype(np.float32)[:, None]
        values = before + share * (values[np.ceil(at).astype(int)] - before)
    return values


def _mesh(data: Array, mask: Any, box: int) -> tuple[Array, Array]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        size = np.clip(box, 4, data.shape)
        mesh = Background2D(data, tuple(size), mask=mask, filter_size=1, exclude_percentile=95)
        return mesh.background, mesh.background_rms
