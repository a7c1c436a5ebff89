"""Each frame's flux scale, from the stars that it shares with the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array, Integers, Mask, Records
from epsf_net.frames._io.messages import warn
from epsf_net.frames._run.batch import MOST_SAMPLED, spread
from epsf_net.frames._run.measurement import FORCED
from epsf_net.frames._run.store import Store

_LEAST_STARS = 3
_LEAST_SNR = 5
_ROUNDS = 12
_MEDIAN_ROUNDS = 3
# No star is trusted to better than this fraction, so that the brightest does not rule alone.
_FLOOR = 1e-3
_OUTLIER_SIGMAS = 3
_SCALES = {"scale": "flux", "aperture_scale": "aperture_flux"}


@dataclass(frozen=True)
class FrameScales:
    """The table of frames, whether the stars gave each no scale, and each star's points."""

    frames: Table
    is_unscaled: Mask
    point_counts: Integers


def find_scales(store: Store, keys: list[str], stars: int) -> FrameScales:
    """A scale is the factor by which stars are brighter in a frame than in the median one."""
    sample = [store.get(keys[number]).points for number in spread(len(keys), MOST_SAMPLED)]
    standards = [_Standards(sample, column, stars) for column in _SCALES.values()]
    del sample
    counts, numbers, texts = np.zeros(stars, int), np.empty((len(keys), 5)), []
    for row, key in zip(numbers, keys):
        measured = store.get(key)
        points = measured.points
        counts[points["star"][points["star"] >= 0]] += 1
        row[:3] = np.array([measured.time, measured.exposure, measured.fwhm], float)
        row[3:] = [standard.zero_of(points) for standard in standards]
        texts.append((measured.name, measured.link))

    names, links = zip(*texts)
    frames = Table(
        [names, *numbers[:, :3].T, links], names=("name", "time", "exposure", "fwhm", "link")
    )
    for name, zeros in zip(_SCALES, numbers[:, 3:].T):
        usual = np.nanmedian(zeros) if np.isfinite(zeros).any() else 0
        frames[name] = _filled(np.exp(zeros - usual), frames["exposure"])
    is_unscaled = np.isnan(numbers[:, 3]) & (len(frames) > 1)
    if is_unscaled.any():
        warn(
            f"{is_unscaled.sum()} of {len(frames)} frames share under three good stars with the "
            f"others, so they are scaled by exposure: first {frames['name'][is_unscaled][0]}."
        )
    if len(frames) > 1 and (count := np.count_nonzero(np.isnan(frames["time"]))):
        warn(
            f"{count} frames have no time in their headers, and keep the order they were given in."
        )
    return FrameScales(frames, is_unscaled, counts)


class _Standards:
    """Each star's log flux, and its variance beyond the noise, from some of the frames.

    The fit is of a term for the star plus one for the frame. Variables drop out by their weights.
    """

    def __init__(self, sample: list[Records], column: str, count: int) -> None:
        self._column = column
        parts = [self._clean(points) for points in sample]
        frames = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
        stars, values, noise = (np.concatenate(arrays) for arrays in zip(*parts))
        # A star in one frame only says nothing of that frame's scale.
        is_shared = np.bincount(stars, minlength=count)[stars] > 1
        stars, frames, values, noise = (v[is_shared] for v in (stars, frames, values, noise))
        zeros, weights, seen = np.zeros(len(parts)), 1 / noise, np.bincount(stars, minlength=count)
        self._levels, self._excess = np.full(count, np.nan), np.zeros(count)
        for step in range(_ROUNDS if len(stars) else 0):
            average = _medians if step < _MEDIAN_ROUNDS else _means
            self._levels = average(stars, values - zeros[frames], weights, count)
            zeros = average(frames, values - self._levels[stars], weights, len(parts))
            squares = (values - self._levels[stars] - zeros[frames]) ** 2
            excess = np.bincount(stars, squares - noise, count) / np.maximum(seen - 1, 1)
            self._excess = np.maximum(excess, 0)
            weights = _weights(squares, noise + self._excess[stars])

    def zero_of(self, points: Records) -> float:
        """The log of a frame's scale, or NaN if too few of its stars can tell."""
        stars, values, noise = self._clean(points)
        is_known = np.isfinite(self._levels[stars])
        offsets, variances = (
            (values - self._levels[stars])[is_known],
            (noise + self._excess[stars])[is_known],
        )
        if len(offsets) < _LEAST_STARS:
            return np.nan
        zero = float(np.median(offsets))
        for _ in range(_MEDIAN_ROUNDS + 1):
            zero = np.average(offsets, weights=_weights((offsets - zero) ** 2, variances))
        return zero

    def _clean(self, points: Records) -> tuple[Integers, Array, Array]:
        """The good points' stars, log fluxes and variances."""
        is_clean = (points["star"] >= 0) & (points["flags"] & ~FORCED == 0)
        good = points[is_clean & (points[self._column] > _LEAST_SNR * points["flux_err"])]
        flux = good[self._column]
        return good["star"], np.log(flux), (good["flux_err"] / flux) ** 2 + _FLOOR**2


def _weights(squares: Array, variances: Array) -> Array:
    result: Array = 1 / np.maximum(variances, squares / _OUTLIER_SIGMAS**2)
    return result


def _filled(scales: Array, exposures: Array) -> Array:
    """Where the stars give no scale, that of the exposure."""
    lengths = np.where(exposures > 0, exposures, np.nan)
    if not np.isfinite(lengths).any():
        return np.nan_to_num(scales, nan=1)
    rates = scales / lengths
    usual = lengths * (
        np.nanmedian(rates) if np.isfinite(rates).any() else 1 / np.nanmedian(lengths)
    )
    return np.where(np.isnan(scales), np.nan_to_num(usual, nan=1), scales)


def _means(groups: Integers, values: Array, weights: Array, count: int) -> Array:
    sums, totals = (np.bincount(groups, terms, count) for terms in (weights * values, weights))
    result: Array = sums / np.where(totals > 0, totals, np.nan)
    return result


def _medians(groups: Integers, values: Array, _: Array, count: int) -> Array:
    sizes, ordered = np.bincount(groups, minlength=count), values[np.lexsort((values, groups))]
    middles = np.minimum(np.cumsum(sizes) - sizes + sizes // 2, len(values) - 1)
    return np.where(sizes > 0, ordered[middles], np.nan)
