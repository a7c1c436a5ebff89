"""Each frame's flux scale, from the stars that it shares with the others."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from astropy.table import Table
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from epsf_net._base.types import Array, Integers, Mask, Records
from epsf_net.frames._curves.magnitudes import Calibration
from epsf_net.frames._io.messages import warn
from epsf_net.frames._run.batch import sample_by_chip
from epsf_net.frames._run.measurement import FLAGGED_CADENCE, FORCED, FrameDetails
from epsf_net.frames._run.store import Store

_LEAST_STARS = 3
# No cloud passes in space. There, fewer stars than this would only bring in their own variation.
_LEAST_STARS_IN_SPACE = 10
_LEAST_SNR = 5
_ROUNDS = 12
_MEDIAN_ROUNDS = 3
# No star is trusted to better than this fraction, so that the brightest does not rule alone.
_FLOOR = 1e-3
_OUTLIER_SIGMAS = 3
_SCALES = {"scale": "flux", "aperture_scale": "aperture_flux"}
# In the table of frames, the scales follow the column "link".
_FIRST_SCALE_COLUMN = 5


@dataclass(frozen=True)
class FrameScales:
    """The table of frames, whether the stars gave each no scale, each star's points, and more.

    `are_stars_passed_over` if they could have given scales, but the exposures give better ones.
    """

    frames: Table
    is_unscaled: Mask
    point_counts: Integers
    calibration: Calibration
    are_stars_passed_over: bool


def find_scales(store: Store, keys: list[str], stars: int) -> FrameScales:
    """A scale is the factor by which stars are brighter in a frame than in the median one."""
    frames, counts, chips, details = _survey(store, keys, stars)
    exposure_names = [*map(_exposure_name, frames["name"], chips.names)]
    exposures = np.unique(exposure_names, return_inverse=True)[1]
    sample = [store.get(keys[number]).points for number in sample_by_chip(chips.names)]
    standards = [_Standards(sample, column, stars) for column in _SCALES.values()]
    del sample
    is_in_space = all(frame.viewpoint.is_in_space for frame in details)
    least_stars = _LEAST_STARS_IN_SPACE if is_in_space else _LEAST_STARS
    has_few_stars = stars < least_stars
    own_zeros = np.full((len(keys), len(standards)), np.nan)
    for row, key in zip(own_zeros, [] if has_few_stars else keys):
        points = store.get(key).points
        row[:] = [standard.zero_of(points) for standard in standards]

    all_zeros = [_shared(zeros, exposures, chips.groups()) for zeros in own_zeros.T]
    for place, (name, zeros) in enumerate(zip(_SCALES, all_zeros), _FIRST_SCALE_COLUMN):
        usual = np.nanmedian(zeros) if np.isfinite(zeros).any() else 0
        frames.add_column(_filled(np.exp(zeros - usual), frames["exposure"]), place, name)
    is_unscaled = np.isnan(all_zeros[0]) & (exposures.max() > 0)
    if is_unscaled.any() and has_few_stars:
        note = f"With under {least_stars} stars, fluxes are scaled by exposure alone."
        frames.meta["notes"].append(note)
    elif is_unscaled.any():
        warn(
            f"{is_unscaled.sum()} of {len(frames)} frames share under three good stars with the "
            f"others, so they are scaled by exposure: first {frames['name'][is_unscaled][0]}."
        )
    if exposures.max() > 0 and (count := np.count_nonzero(np.isnan(frames["time"]))):
        warn(
            f"{count} frames have no time in their headers, and keep the order they were given in."
        )
    calibration = Calibration.of(details, frames["scale"])
    are_stars_passed_over = has_few_stars and stars >= _LEAST_STARS
    return FrameScales(frames, is_unscaled, counts, calibration, are_stars_passed_over)


class _Chips:
    """Each frame's chip, and which chips have stars in common, as they do after wide dithers."""

    def __init__(self, stars: int) -> None:
        self.names: list[str] = []
        self._star_count = stars
        self._has_star: dict[str, Mask] = {}

    def add(self, chip: str, stars: Integers) -> None:
        self.names.append(chip)
        if chip not in self._has_star:
            self._has_star[chip] = np.zeros(self._star_count, bool)
        self._has_star[chip][stars] = True

    def groups(self) -> Integers:
        """A number for each frame, which is the same for chips whose stars tie their scales."""
        has_star = csr_matrix(np.array([*self._has_star.values()]), dtype=int)
        labels = connected_components(has_star @ has_star.T >= _LEAST_STARS)[1]
        group_of = dict(zip(self._has_star, labels))
        return np.array([group_of[chip] for chip in self.names])


def _survey(
    store: Store, keys: list[str], stars: int
) -> tuple[Table, Integers, _Chips, list[FrameDetails]]:
    """The table of frames without their scales, each star's points, the chips, and the details."""
    counts = np.zeros(stars, int)
    chips = _Chips(stars)
    notes: dict[str, None] = {}
    rows = []
    all_details = []
    for key in keys:
        frame = store.get(key)
        details = frame.details
        all_details.append(details._replace(notes=()))
        listed = frame.points["star"][frame.points["star"] >= 0]
        counts[listed] += 1
        chips.add(details.chip, listed)
        notes |= dict.fromkeys(details.notes)
        time = np.nan if frame.time is None else frame.time
        exposure = np.nan if frame.exposure is None else float(frame.exposure)
        row = (frame.name, time, exposure, frame.fwhm, frame.link)
        rows.append((*row, details.time_cards, details.time_scale, details.gain, details.quality))
    names = "name time exposure fwhm link time_cards time_scale gain quality".split()
    table = Table(rows=rows, names=names, meta={"notes": [*notes]})
    if any(chips.names):
        table["chip"] = chips.names
    return table, counts, chips, all_details


def _exposure_name(name: str, chip: str) -> str:
    """A frame's name without its chip, which the chips of one exposure have in common."""
    before, found, after = name.rpartition(f"[{chip}")
    return before + after if chip and found else name


def _shared(zeros: Array, exposures: Integers, groups: Integers) -> Array:
    """The log scales, with the chips of each exposure made to agree on the whole.

    Stars cannot compare chips that have none in common, so each group of those is shifted to the
    others. A chip with too few stars then takes the scale of the rest of its exposure.
    """
    zeros = zeros.copy()
    is_known = np.isfinite(zeros)
    count = exposures.max() + 1
    is_placed = np.zeros(len(zeros), bool)
    for group in np.unique(groups[is_known]):
        is_member = is_known & (groups == group)
        if is_placed.any():
            others = _medians(exposures[is_placed], zeros[is_placed], zeros, count)
            gaps = (zeros - others[exposures])[is_member]
            if np.isfinite(gaps).any():
                zeros[is_member] -= np.nanmedian(gaps)
        is_placed |= is_member
    if not is_known.any():
        return zeros
    of_exposures = _medians(exposures[is_known], zeros[is_known], zeros, count)
    return np.where(is_known, zeros, of_exposures[exposures])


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
        is_clean = (points["star"] >= 0) & (points["flags"] & ~(FORCED | FLAGGED_CADENCE) == 0)
        good = points[is_clean & (points[self._column] > _LEAST_SNR * points["flux_err"])]
        # numpy's logarithm of a strided array can change in its last bit from call to call.
        flux = np.ascontiguousarray(good[self._column])
        # A flux's error holds a misfit that may be the same in every frame, and so hide a variable.
        return good["star"], np.log(flux), (good["noise"] / flux) ** 2 + _FLOOR**2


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
