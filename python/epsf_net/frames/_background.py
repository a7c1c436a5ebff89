"""The sky under the stars, and its noise."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
from photutils.background import Background2D
from scipy import ndimage

from .. import _checks
from .._abi import Array
from ._frame import Frame, UnusableFrameError, bad_pixels
from ._reading import as_frame

METHODS = ("gaussian", "mesh", "none")
DEFAULT_SIGMA = 6.8

_LEAST_SIDE = 16
_BLOCK = 16
_ROUNDS = 2
# Light above each of these many σ is masked, out to a square of this side.
_MASKS = ((3, 5), (100, 11))
_MOST_MASKED = 0.8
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
        With the sky in ``background``, and its noise in ``background_rms``.
    """
    _checks.choice("method", method, METHODS)
    sigma, given = _checks.positive("sigma", sigma, most=1000), as_frame(frame)
    bad = bad_pixels(given)
    if min(bad.shape) < _LEAST_SIDE:
        raise UnusableFrameError(given.name, f"it is under {_LEAST_SIDE} pixels wide")
    good = given.data[~bad]
    if not good.size or good.min() == good.max():
        raise UnusableFrameError(given.name, "its pixels are all masked, or all the same")

    # In these units single precision will do, whatever the data's own.
    level = np.median(good[:: 1 + good.size // 10000])
    unit = np.abs(good - level).max()
    data = np.where(bad, 0, (given.data - level) / unit).astype(np.float32)
    sky, scatter = _first_guess(data, bad)
    for _ in range(_ROUNDS):
        is_sky = ~_stars((data - sky) / scatter) & ~bad
        smooth = _MaskedFilter(is_sky if is_sky.any() else ~bad, sigma)
        sky = smooth(data)
    residual = np.where(is_sky, data - sky, 0)
    detail = residual - ndimage.gaussian_filter(residual, _FINE_SIGMA, truncate=3)
    rms = np.sqrt(smooth(detail**2) / _KEPT_VARIANCE)
    if method == "mesh":
        sky, rms = _mesh(data, ~is_sky, round(5 * sigma))

    dtype = np.result_type(given.data.dtype, np.float32)
    background = np.zeros(bad.shape, dtype) if method == "none" else unit * sky.astype(dtype) + level
    return dataclasses.replace(
        given,
        data=given.data - background,
        background=background + (0 if given.background is None else given.background),
        background_rms=unit * np.maximum(rms, 1e-6).astype(dtype),
    )


def without_sky(frame: Any, name: str = "frame") -> Frame:
    """A frame whose sky is subtracted, now if not before."""
    given = as_frame(frame, name)
    return given if given.background_rms is not None else subtract_background(given)


class _MaskedFilter:
    """The Gaussian-weighted mean of the pixels that are sky."""

    def __init__(self, is_sky: Any, sigma: float) -> None:
        self._weights, self._sigma = is_sky.astype(np.float32), sigma
        self._cover = self._narrow(self._weights) + _LEAST_COVER
        self._wide_cover = self._wide(self._weights)

    def __call__(self, values: Array) -> Array:
        weighted = values * self._weights
        wide = _spread(self._wide(weighted) / self._wide_cover, values.shape)
        result: Array = (self._narrow(weighted) + _LEAST_COVER * wide) / self._cover
        return result

    def _narrow(self, values: Any) -> Any:
        return ndimage.gaussian_filter(values, self._sigma, mode="constant", truncate=3.5)

    def _wide(self, values: Any) -> Any:
        sums = _blocks(values, 0).sum(axis=-1, dtype=float)
        return ndimage.gaussian_filter(sums, 1 + self._sigma / _BLOCK) + 1e-4 * sums.mean()


def _first_guess(data: Array, bad: Any) -> tuple[Array, Array]:
    """The sky and its noise, from medians in blocks."""
    values = np.where(bad, np.nan, data)
    steps = np.abs(np.diff(values, axis=1, append=np.nan))
    maps = []
    for image in (values, steps):
        ordered = np.sort(_blocks(image, np.nan), axis=-1)
        middle = np.count_nonzero(np.isfinite(ordered), axis=-1, keepdims=True) // 2
        medians = np.take_along_axis(ordered, middle, axis=-1)[..., 0]
        medians[np.isnan(medians)] = np.nanmedian(medians) if np.isfinite(medians).any() else 0
        maps.append(_spread(ndimage.median_filter(medians, 3, mode="nearest"), data.shape))
    # The median difference of two normal values is 0.954σ. Whole counts may have none.
    return maps[0], np.maximum(maps[1] / 0.954, 0.3 * np.nanmean(np.minimum(steps, 1e-3)) + 1e-6)


def _stars(signal: Array) -> Any:
    """The stars' pixels, with as wide a margin as a crowded frame can spare."""
    for shrink in (0, 2, 4):
        mask = np.any(
            [ndimage.maximum_filter(signal > level, side - shrink) for level, side in _MASKS], axis=0
        )
        if mask.mean() < _MOST_MASKED:
            break
    return mask


def _blocks(image: Any, fill: float) -> Any:
    """The pixels of each block, along the last axis."""
    padded = np.pad(image, [(0, -size % _BLOCK) for size in image.shape], constant_values=fill)
    rows, columns = (size // _BLOCK for size in padded.shape)
    return padded.reshape(rows, _BLOCK, columns, _BLOCK).swapaxes(1, 2).reshape(rows, columns, -1)


def _spread(values: Any, shape: tuple[int, ...]) -> Any:
    """Interpolate linearly from the middles of the blocks to every pixel."""
    for size in shape[::-1]:
        values = values.T.astype(np.float32)
        at = np.clip((np.arange(size) + 0.5) / _BLOCK - 0.5, 0, len(values) - 1)
        before, share = at.astype(int), (at % 1).astype(np.float32)[:, None]
        values = (1 - share) * values[before] + share * values[np.ceil(at).astype(int)]
    return values


def _mesh(data: Array, mask: Any, box: int) -> tuple[Array, Array]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        size = np.clip(box, 4, data.shape)
        mesh = Background2D(data, tuple(size), mask=mask, exclude_percentile=95)
        return mesh.background, mesh.background_rms
