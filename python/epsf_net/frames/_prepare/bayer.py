"""A colour camera's mosaic of filters, levelled so that it can be treated as one image."""

from __future__ import annotations

import dataclasses

import numpy as np
from astropy.stats import mad_std
from scipy import ndimage

from epsf_net._base.types import Array, Pixels
from epsf_net.frames._io import headers
from epsf_net.frames._io.frame import Frame, bad_pixels
from epsf_net.frames._io.messages import warn

# The pixels under each of the four filters.
_FILTERS = [np.s_[y::2, x::2] for y in (0, 1) for x in (0, 1)]
# The sky under one filter is the median in blocks of about this many of its pixels on a side.
_BLOCK = 16
# The filters' responses come from stars that are this many times the noise...
_LEAST_SIGMAS = 10
# ...if there are this many, so that a median can pass over an odd one.
_LEAST_STARS = 3
# A star's light is summed over this many cells of 2×2 pixels on a side.
_STAR_CELLS = 7
# A source with less than this share of its light under some filter is a hot pixel.
_LEAST_SHARE = 0.02


def level_colors(frame: Frame) -> Frame:
    """Give the four filters one sky, and one response to a typical star. Other frames are kept.

    This must follow calibration, since a bias and a dark do not pass through the filters.
    """
    pattern = headers.bayer_pattern(frame.header)
    if pattern is None or min(frame.data.shape) < 2 * _BLOCK:
        return frame
    warn(
        f"The frames are Bayer mosaics ({pattern}). Their colours are levelled for a typical star, "
        "so much redder or bluer stars fit less well."
    )
    pixels = np.where(bad_pixels(frame), np.nan, frame.data)
    if np.isnan(pixels).all():
        return frame
    sky = np.empty(pixels.shape, pixels.dtype)
    for under in _FILTERS:
        sky[under] = _smooth_sky(pixels[under])
    light = pixels - sky
    if frame.saturated is not None:
        light[frame.saturated] = np.nan

    response = np.empty_like(sky)
    for under, value in zip(_FILTERS, _responses(light)):
        response[under] = value
    # The mean over each cell of 2×2 pixels is left for the usual estimate of the sky.
    common_sky = ndimage.uniform_filter(sky, 2, mode="mirror")
    return dataclasses.replace(
        frame,
        data=(frame.data - sky) / response + common_sky,
        error=None if frame.error is None else frame.error / response,
    )


def _smooth_sky(pixels: Pixels) -> Pixels:
    filled = np.where(np.isnan(pixels), np.nanmedian(pixels), pixels)
    rows, columns = np.maximum(np.array(pixels.shape) // _BLOCK, 1)
    height = pixels.shape[0] // rows
    width = pixels.shape[1] // columns
    blocks = filled[: rows * height, : columns * width].reshape(rows, height, columns, width)
    medians = np.median(blocks, axis=(1, 3))
    # Each median belongs at the middle of its block.
    y = (np.arange(pixels.shape[0]) + 0.5) / height - 0.5
    x = (np.arange(pixels.shape[1]) + 0.5) / width - 0.5
    places = np.meshgrid(y, x, indexing="ij")
    sky: Pixels = ndimage.map_coordinates(medians, places, order=1, mode="nearest")
    return sky


def _responses(light: Pixels) -> Array:
    """The light of stars under each filter, over the mean. Stars that hold a NaN are left out."""
    even = light[: light.shape[0] // 2 * 2, : light.shape[1] // 2 * 2]
    filters = np.array([even[under] for under in _FILTERS])
    cells = np.nan_to_num(filters.sum(axis=0))
    is_peak = cells == ndimage.maximum_filter(cells, _STAR_CELLS)
    half = _STAR_CELLS // 2
    shares = []
    for y, x in np.argwhere(is_peak & (cells > _LEAST_SIGMAS * mad_std(cells))):
        star = filters[:, max(y - half, 0) : y + half + 1, max(x - half, 0) : x + half + 1]
        sums = star.sum(axis=(1, 2))
        if np.all(sums > _LEAST_SHARE * abs(sums.sum())):
            shares.append(sums / sums.sum())
    if len(shares) < _LEAST_STARS:
        return np.ones(len(_FILTERS))
    typical: Array = np.median(shares, axis=0)
    return typical / float(typical.mean())
