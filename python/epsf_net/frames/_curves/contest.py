"""The light curves' scatter, beside their noise limit and that of the best plain aperture.

It is found on a sample of the frames and stars, so that its memory does not grow with the run.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from astropy.stats import mad_std

from epsf_net._base.types import Array, Integers, Mask, Records
from epsf_net.frames._curves.highlights import LEAST_POINTS
from epsf_net.frames._run.batch import spread
from epsf_net.frames._run.measurement import APERTURE_FACTORS, FLAGGED_CADENCE, FORCED

# The brightest this many stars set the apertures' zero points. Fainter ones would add little.
_MOST_STANDARDS = 300
# This many more stars, of all magnitudes, are compared.
_MOST_OTHERS = 2000
# A zero point needs this many stars, besides the one that it is for.
_LEAST_STANDARDS = 3
# The weights of those stars settle in this many rounds.
_ROUNDS = 4
# No standard is trusted more than the steadiest few, so that none rules by chance. They are at
# most half of all, so that none of them is a variable.
_STEADIEST = 5
# No star is steadier than this fraction, even in frames that have no noise.
_FLOOR = 1e-5
# A standard's point loses weight beyond this many σ...
_OUTLIER_SIGMAS = 3
# ...and any point counts for at most this many in a star's scatter.
_CLIP_SIGMAS = 4
_SIGMAS_PER_DEVIATION = 1.4826
# The share of a star's light that is in an aperture is from this many of the brightest stars.
# Around fainter ones, much of the light is their neighbours'.
_STARS_FOR_SHARE = 15
# A star is compared if one point has this signal-to-noise ratio.
_LEAST_SNR = 5
# A bin spans at least this ratio of fluxes, which is a magnitude, and has this many stars.
_BIN_RATIO = 10**0.4
_LEAST_IN_BIN = 10
# The flags of the fit itself, such as those for saturation and the edge, and the mission's.
_SPOILED = (FORCED - 1) | FLAGGED_CADENCE


@dataclass(frozen=True, kw_only=True)
class Bin:
    """Stars of like flux. Scatters are fractions of a star's flux, and medians over the stars.

    `ratio` is our scatter over that of the best aperture, whose `radius` is in pixels.
    """

    count: int
    brightest: float
    flux: float
    faintest: float
    scatter: float
    noise: float
    scatter_over_error: float
    aperture_scatter: float
    radius: float
    ratio: float
    ratio_error: float


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """Each star's flux and fractional scatter, and the bins from the brightest."""

    frames: int
    fluxes: Array
    scatters: Array
    bins: list[Bin]


class Contest:
    """It is filled a part at a time. Its arrays have a row for a star, and a column for a frame.

    `fluxes` are the list's rough ones. `counts` is 0 for a star that has no light curve.
    """

    def __init__(self, fluxes: Array, counts: Integers, numbers: list[int]) -> None:
        brightest_first = np.argsort(-fluxes, kind="stable")
        with_curves = brightest_first[counts[brightest_first] > 0]
        others = with_curves[spread(len(with_curves), _MOST_OTHERS)]
        rows = np.union1d(brightest_first[:_MOST_STANDARDS], others)
        # The last entry is for -1, a source that is not in the list.
        self._row_of = np.full(len(fluxes) + 1, -1)
        self._row_of[rows] = np.arange(len(rows))
        self._is_standard = np.isin(rows, brightest_first[:_MOST_STANDARDS])
        self._numbers = np.array(numbers)
        self._fluxes = np.full((len(rows), len(numbers)), np.nan)
        self._errors = self._fluxes.copy()

    def add(self, part: Records) -> None:
        """Take in one part from `by_star`."""
        points = part[np.isin(part["frame"], self._numbers) & (self._row_of[part["star"]] >= 0)]
        cells = self._row_of[points["star"]], np.searchsorted(self._numbers, points["frame"])
        self._fluxes[cells] = points["flux"]
        self._errors[cells] = points["flux_err"]

    def outcome(self, measured: Iterable[Records], scales: Array, radius: float) -> Outcome:
        """From the sampled frames' points as they were measured, their scales, and the aperture."""
        noise, sums = self._gathered(measured)
        # Both methods are judged on the very same points.
        is_point = np.isfinite(self._fluxes) & np.isfinite(sums).all(axis=0)
        ours = np.where(is_point, self._fluxes, np.nan)
        levels = _medians(ours)
        points = is_point.sum(axis=1)
        is_shown = (points >= LEAST_POINTS) & (levels > 0)
        levels[~is_shown] = np.nan
        scatters = _scatters(ours) / levels
        noise_limits = _medians(noise / scales) / levels
        errors = _medians(self._errors) / levels
        theirs = np.array(
            [self._aperture_scatters(each, is_point, levels, scales) for each in sums]
        )
        is_compared = (noise_limits < 1 / _LEAST_SNR) & np.all(theirs > 0, axis=0)

        bins = []
        for stars in _binned(levels, is_compared):
            best = int(np.median(theirs[:, stars], axis=1).argmin())
            ratios = scatters[stars] / theirs[best, stars]
            bins.append(
                Bin(
                    count=len(stars),
                    brightest=levels[stars].max(),
                    flux=float(np.median(levels[stars])),
                    faintest=levels[stars].min(),
                    scatter=float(np.median(scatters[stars])),
                    noise=float(np.median(noise_limits[stars])),
                    scatter_over_error=float(np.median(scatters[stars] / errors[stars])),
                    aperture_scatter=float(np.median(theirs[best, stars])),
                    radius=radius * APERTURE_FACTORS[best],
                    ratio=float(np.median(ratios)),
                    ratio_error=_error_of_median(ratios, points[stars]),
                )
            )
        return Outcome(
            frames=len(self._numbers),
            fluxes=levels[is_shown],
            scatters=scatters[is_shown],
            bins=bins,
        )

    def _gathered(self, measured: Iterable[Records]) -> tuple[Array, Array]:
        """The noise limits, and a plane of sums for each radius. Spoiled points are NaN."""
        noise = np.full(self._fluxes.shape, np.nan)
        sums = np.full((len(APERTURE_FACTORS), *noise.shape), np.nan)
        for column, points in enumerate(measured):
            kept = points[(self._row_of[points["star"]] >= 0) & (points["flags"] & _SPOILED == 0)]
            rows = self._row_of[kept["star"]]
            noise[rows, column] = kept["noise"]
            sums[:, rows, column] = kept["apertures"].T
        return noise, sums

    def _aperture_scatters(
        self, sums: Array, is_point: Mask, levels: Array, scales: Array
    ) -> Array:
        """As fractions of each star's own light in the aperture, and not its neighbours'."""
        scaled = np.where(is_point, sums / ensemble_scales(sums, self._is_standard, scales), np.nan)
        shares = _medians(scaled) / levels
        is_known = np.isfinite(shares)
        if not is_known.any():
            return shares
        brightest = np.argsort(-levels[is_known])[:_STARS_FOR_SHARE]
        result: Array = _scatters(scaled) / (np.median(shares[is_known][brightest]) * levels)
        return result


def ensemble_scales(sums: Array, is_standard: Mask, otherwise: Array) -> Array:
    """For each star in each frame, the scale from the standards other than itself.

    The fit is of a term for the star plus one for the frame, in the logarithm. Variable stars drop
    out by their weights. A frame with too few standards takes its scale from `otherwise`.
    """
    scales = np.tile(otherwise, (len(sums), 1))
    is_standard = is_standard & (np.sum(sums > 0, axis=1) >= LEAST_POINTS)
    if np.count_nonzero(is_standard) <= _LEAST_STANDARDS:
        return scales
    logs = np.log(np.where(sums > 0, sums, np.nan) / otherwise)[is_standard]
    is_seen = np.isfinite(logs)
    has_enough = is_seen.sum(axis=0) > _LEAST_STANDARDS
    steadiest = min(_STEADIEST, len(logs) // 2)
    zeros = common = np.nan_to_num(_medians((logs - _medians(logs)[:, None]).T))
    for _ in range(_ROUNDS):
        offsets = logs - _medians(logs - common)[:, None]
        sigmas = np.nanstd(offsets - zeros, axis=1)
        sigmas = np.maximum(sigmas, max(np.sort(sigmas)[steadiest - 1], _FLOOR))
        spreads = np.fmax(sigmas[:, None], np.abs(offsets - zeros) / _OUTLIER_SIGMAS)
        weights = is_seen / spreads**2
        terms = weights * np.nan_to_num(offsets)
        totals = np.where(has_enough, weights.sum(axis=0), np.inf)
        common = terms.sum(axis=0) / totals
        zeros = (terms.sum(axis=0) - terms) / (totals - weights)
    scales[~is_standard] *= np.exp(common)
    scales[is_standard] *= np.exp(zeros)
    return scales


def _binned(levels: Array, is_compared: Mask) -> Iterator[Integers]:
    """The stars of each bin, from the brightest."""
    stars = np.flatnonzero(is_compared)
    stars = stars[np.argsort(-levels[stars], kind="stable")]
    while len(stars):
        count = max(int(np.sum(levels[stars] > levels[stars[0]] / _BIN_RATIO)), _LEAST_IN_BIN)
        if len(stars) - count < _LEAST_IN_BIN:
            count = len(stars)
        yield stars[:count]
        stars = stars[count:]


def _error_of_median(ratios: Array, points: Integers) -> float:
    """A few stars cannot show their own spread. It is then that of two scatters of noise."""
    has_enough = len(ratios) >= LEAST_POINTS
    single = mad_std(ratios) if has_enough else np.median(ratios / np.sqrt(points - 1))
    return float(single * np.sqrt(np.pi / 2 / len(ratios)))


def _scatters(values: Array) -> Array:
    """The RMS of each row, with its wild points pulled in."""
    offsets = values - _medians(values)[:, None]
    limits = _CLIP_SIGMAS * _SIGMAS_PER_DEVIATION * _medians(np.abs(offsets))[:, None]
    clipped = np.ma.masked_invalid(np.clip(offsets, -limits, limits))
    result: Array = np.ma.filled(clipped.std(axis=1, ddof=1), np.nan)
    return result


def _medians(values: Array) -> Array:
    """Of each row's finite values. numpy's `nanmedian` is slower, and warns of an empty row."""
    ordered = np.sort(values, axis=1)
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    rows = np.arange(len(values))
    result: Array = (ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2
    return result
