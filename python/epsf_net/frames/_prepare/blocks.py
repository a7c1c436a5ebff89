"""Wide filters, made fast by working on square blocks of pixels."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from epsf_net._base.types import Mask, Pixels

# Where less of the filter than this falls on sky, a far wider one takes over.
_LEAST_COVER = 0.003
# The side of that wider filter, in σ.
_WIDE_SIGMAS = 8
# The whole frame's mean has this weight in it, for places where even it finds no sky.
_FRAME_WEIGHT = 1e-4


class MaskedFilter:
    """The Gaussian-weighted mean of the pixels that are sky.

    It works on blocks of under σ/2. Summing them and interpolating back are part of its width.
    """

    def __init__(self, is_sky: Mask, sigma: float) -> None:
        self._is_sky = is_sky
        self._block = max(int(sigma / 2), 1)
        self._sigma_in_blocks = np.sqrt(sigma**2 - (self._block**2 - 1) / 4) / self._block
        self._cover, self._wide_cover = self._sums(is_sky.astype(np.float32))

    def __call__(self, values: Pixels) -> Pixels:
        narrow, wide = self._sums(self._is_sky * values)
        means = (narrow + _LEAST_COVER * wide / self._wide_cover) / (self._cover + _LEAST_COVER)
        return interpolated(means, self._block, values.shape)

    def _sums(self, values: Pixels) -> tuple[Pixels, Pixels]:
        """The weighted sums under the filter and under the wider one, for each block."""
        blocks = as_blocks(values, self._block, 0)
        means = sum(blocks[:, :, y, x] for y, x in np.ndindex(blocks.shape[2:])) / self._block**2
        narrow = ndimage.gaussian_filter(means, self._sigma_in_blocks, mode="constant")
        wide_side = int(_WIDE_SIGMAS * self._sigma_in_blocks) | 1
        wide = ndimage.uniform_filter(narrow, wide_side, output=float)
        return narrow, wide + _FRAME_WEIGHT * np.mean(means)


def as_blocks(image: Pixels, side: int, fill: float) -> Pixels:
    """An image as [block's row, block's column, y, x], padded to whole blocks."""
    padded = np.pad(image, [(0, -size % side) for size in image.shape], constant_values=fill)
    return padded.reshape(len(padded) // side, side, -1, side).swapaxes(1, 2)


def interpolated(values: Pixels, side: int, shape: tuple[int, ...]) -> Pixels:
    """Interpolate linearly from the middles of blocks to every pixel: along x, and then y."""
    for size in shape[::-1]:
        values = np.ascontiguousarray(values.T, np.float32)
        at = np.clip((np.arange(size) + 0.5) / side - 0.5, 0, len(values) - 1)
        before = values[at.astype(int)]
        after = values[np.ceil(at).astype(int)]
        share = (at % 1).astype(np.float32)[:, None]
        values = before + share * (after - before)
    return values
