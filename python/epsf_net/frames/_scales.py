"""Each frame's flux scale, from the stars that it shares with the others."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._abi import Array

_LEAST_STARS, _LEAST_SNR = 3, 5
_ROUNDS, _MEDIAN_ROUNDS = 12, 3
# No star is trusted to better than this fraction, so that the brightest does not rule alone.
_FLOOR = 1e-3
_OUTLIER_SIGMAS = 3


def frame_scales(stars: Any, frames: Any, flux: Array, error: Array, count: int) -> Array:
    """The factor by which stars are brighter in each frame than in the median one.

    It is NaN for a frame with too few stars to tell. The fit is of log flux, as a term for the star
    plus one for the frame. A star's weight allows for its own scatter, so variables drop out.
    """
    is_good = flux > _LEAST_SNR * error
    is_good &= np.bincount(stars, is_good)[stars] > 1
    is_good &= np.bincount(frames[is_good], minlength=count)[frames] >= _LEAST_STARS
    if not is_good.any():
        return np.full(count, np.nan)
    stars, frames = np.unique(stars[is_good], return_inverse=True)[1], frames[is_good]
    values, noise = np.log(flux[is_good]), (error / flux)[is_good] ** 2 + _FLOOR**2
    zeros, weights, seen = np.zeros(count), 1 / noise, np.bincount(stars)
    for step in range(_ROUNDS):
        average = _medians if step < _MEDIAN_ROUNDS else _means
        levels = average(stars, values - zeros[frames], weights, len(seen))
        zeros = average(frames, values - levels[stars], weights, count)
        squares = (values - levels[stars] - zeros[frames]) ** 2
        excess = np.bincount(stars, squares - noise) / np.maximum(seen - 1, 1)
        variances = noise + np.maximum(excess, 0)[stars]
        weights = 1 / np.maximum(variances, squares / _OUTLIER_SIGMAS**2)
        # A star in one frame only says nothing of that frame's scale.
        weights[seen[stars] == 1] *= 1e-6
    scales: Array = np.exp(zeros - np.nanmedian(zeros))
    return scales


def _means(groups: Any, values: Array, weights: Array, count: int) -> Array:
    sums, totals = (np.bincount(groups, terms, count) for terms in (weights * values, weights))
    result: Array = sums / np.where(totals > 0, totals, np.nan)
    return result


def _medians(groups: Any, values: Array, _: Array, count: int) -> Array:
    sizes, ordered = np.bincount(groups, minlength=count), values[np.lexsort((values, groups))]
    middles = np.minimum(np.cumsum(sizes) - sizes + sizes // 2, len(values) - 1)
    return np.where(sizes > 0, ordered[middles], np.nan)
