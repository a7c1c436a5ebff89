"""A sample of the frames, solved for the stars' mean fluxes and for all that depends on them.

That is the weights of the mixing, the flat field, the freedom of the zero point, and the errors.
They depend on each other too, so they are found in turn.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from epsf_net._base.types import Array, Integers, Mask
from epsf_net.frames._refine.errors import ONLY_NOISE, ErrorModel, mean_squares
from epsf_net.frames._refine.flat import Flat
from epsf_net.frames._refine.mixing import Mixing
from epsf_net.frames._refine.views import Views
from epsf_net.frames._refine.zero_field import (
    CONSTANT,
    Freedom,
    Standards,
    ZeroField,
    choose_freedom,
)
from epsf_net.frames._run.batch import spread

# The mean flux of a star that is fainter than this many σ in a frame is too unsure to divide by.
_LEAST_SNR = 3
# A standard must be this bright, for the logarithm of its flux to have no bias that matters.
_STANDARD_SNR = 10
# The most precise standards have nearly all of the weight, so more than this many add only time.
_MOST_STANDARDS = 400
# A star's zero point needs two other stars.
_LEAST_STANDARDS = 3
# Fewer stars than this cannot show what makes a star steady.
_LEAST_PEERS = 6
# No standard is trusted to better than this fraction, even in frames that have no noise.
_LEAST_ERROR = 1e-4
# A star's own scatter counts as much as the errors do, once it has this many points.
_POINTS_FOR_HALF = 4
# A point loses weight in its star's mean, and in the mixing, beyond this many σ.
_OUTLIER_SIGMAS = 2.5
# The freedom of the zero point is chosen on this many frames.
_TRIAL_FRAMES = 12


@dataclass(frozen=True, eq=False)
class Solution:
    """What was learned from the sample.

    `levels` are the stars' mean fluxes, or NaN. `excesses` are their variances over those of their
    errors, so a star that varies has little weight. `sizes` count their views. All three have a
    last entry for -1, no star. `has_zeros` is false if the stars are not to give zero points.
    """

    levels: Array
    excesses: Array
    sizes: Integers
    has_zeros: bool
    mixing: Mixing | None = None
    flat: Flat | None = None
    freedom: Freedom = CONSTANT
    errors: ErrorModel | None = None

    @classmethod
    def of(cls, sample: list[Views], stars: int, has_zeros: bool) -> Solution:
        """From the views of some frames, and the length of the list."""
        views = Views.joined([frame[frame.is_clean] for frame in sample])
        sizes = np.bincount(views.stars, minlength=stars + 1)
        solution = cls(_first_levels(views, sizes), np.ones(stars + 1), sizes, has_zeros)
        views = views[np.isfinite(solution.levels[views.stars])]
        if not len(views.stars):
            return solution

        # The frames' scales are the first zero points.
        zeros = Zeros.none(views)
        solution = solution._with_mixing(views, zeros)._with_scatter(views, zeros)
        solution = solution._with_flat(views)._with_freedom(views)
        zeros = solution._all_zeros(views)
        return solution._with_mixing(views, zeros)._with_scatter(views, zeros)

    def are_known(self, views: Views) -> Mask:
        """Which views are clean, and of stars that have a level."""
        result: Mask = views.is_clean & np.isfinite(self.levels[views.stars])
        return result

    def mixed(self, views: Views) -> Array:
        """The fluxes of known views."""
        if self.mixing is None:
            return views.fluxes
        return views.fluxes + self.mixing.corrections(views, self.levels)

    def zeros(self, views: Views) -> Zeros:
        """Those of all the views of one frame."""
        count = len(views.stars)
        rows, standards = self._standards(views)
        if len(rows) < _LEAST_STANDARDS or not self.has_zeros:
            return Zeros(np.exp(self._flat_at(views)), np.zeros(count))
        field = ZeroField.fit(standards, self.freedom)
        logs = field.at(views.places)
        variances = np.full(count, np.median(field.variances))
        logs[rows] = field.held_out
        variances[rows] = field.variances
        return Zeros(np.exp(logs + self._flat_at(views)), variances)

    def _flat_at(self, views: Views) -> Array:
        return np.zeros(len(views.stars)) if self.flat is None else self.flat.at(views)

    def _variances(self, views: Views) -> Array:
        """As fractions of the stars' levels, with each star's excess."""
        levels = self.levels[views.stars]
        variances = (self.errors or ONLY_NOISE).variances(views.noise / levels)
        result: Array = self.excesses[views.stars] * variances + _LEAST_ERROR**2
        return result

    def _standards(self, views: Views) -> tuple[Integers, Standards]:
        """The rows of those among one frame's views, and themselves."""
        is_bright = self.levels[views.stars] > _STANDARD_SNR * views.noise
        rows = np.flatnonzero(views.is_clean & is_bright)
        bright = views[rows]
        ratios = self.mixed(bright) / self.levels[bright.stars] / np.exp(self._flat_at(bright))
        variances = self._variances(bright)
        order = np.argsort(variances, kind="stable")
        best = order[ratios[order] > 0][:_MOST_STANDARDS]
        return rows[best], Standards(bright.places[best], np.log(ratios[best]), variances[best])

    def _with_flat(self, views: Views) -> Solution:
        """The levels and the errors change with it."""
        frames = views.rows_by_frame()
        bright = views[np.concatenate([rows[self._standards(views[rows])[0]] for rows in frames])]
        offsets = np.log(self.mixed(bright) / self.levels[bright.stars])
        flat = Flat.learn(bright, offsets, self._weights(bright, Zeros.none(bright)))
        if flat is None:
            return self
        logs = _weighted_means(views.stars, flat.at(views), views.noise**-2.0, len(self.levels))
        solution = dataclasses.replace(self, flat=flat, levels=self.levels / np.exp(logs))
        return solution._with_scatter(views, solution._all_zeros(views))

    def _all_zeros(self, views: Views) -> Zeros:
        return Zeros.joined([self.zeros(views[rows]) for rows in views.rows_by_frame()])

    def _with_freedom(self, views: Views) -> Solution:
        frames = views.rows_by_frame()
        trials = [frames[number] for number in spread(len(frames), _TRIAL_FRAMES)]
        freedom = choose_freedom([self._standards(views[rows])[1] for rows in trials])
        return dataclasses.replace(self, freedom=freedom)

    def _with_mixing(self, views: Views, zeros: Zeros) -> Solution:
        if len(np.unique(views.stars)) < _LEAST_PEERS:
            return dataclasses.replace(self, mixing=Mixing.toward_sums(views, self.levels))
        weights = self._weights(views, zeros)
        fitted = views.fluxes / zeros.factors
        means = _weighted_means(views.stars, fitted, weights, len(self.levels))
        changes = (fitted - means[views.stars]) / self.levels[views.stars]
        return dataclasses.replace(self, mixing=Mixing.learn(views, self.levels, changes, weights))

    def _with_scatter(self, views: Views, zeros: Zeros) -> Solution:
        """With new levels, and with the errors and excesses that the scatter about those gives."""
        count = len(self.levels)
        fluxes = self.mixed(views) / zeros.factors
        means = _weighted_means(views.stars, fluxes, self._weights(views, zeros), count)
        levels = np.where(means > 0, means, self.levels)
        residuals = fluxes / levels[views.stars] - 1
        noise = views.noise / levels[views.stars]
        errors = ErrorModel.fit(views.stars, residuals, noise, zeros.variances)
        steady = dataclasses.replace(self, levels=levels, excesses=np.ones(count), errors=errors)

        pulls = residuals / np.sqrt(steady._variances(views) + zeros.variances)
        trust = self.sizes / (self.sizes + _POINTS_FOR_HALF)
        excesses = 1 + trust * np.maximum(mean_squares(views.stars, pulls, count) - 1, 0)
        return dataclasses.replace(steady, excesses=excesses)

    def _weights(self, views: Views, zeros: Zeros) -> Array:
        residuals = self.mixed(views) / zeros.factors / self.levels[views.stars] - 1
        variances = self._variances(views) + zeros.variances
        result: Array = 1 / np.maximum(variances, (residuals / _OUTLIER_SIGMAS) ** 2)
        return result


@dataclass(frozen=True, eq=False)
class Zeros:
    """For each view, its zero point over its frame's scale, and the variance of the logarithm."""

    factors: Array
    variances: Array

    @classmethod
    def none(cls, views: Views) -> Zeros:
        return cls(np.ones(len(views.stars)), np.zeros(len(views.stars)))

    @classmethod
    def joined(cls, parts: list[Zeros]) -> Zeros:
        factors = np.concatenate([part.factors for part in parts])
        return cls(factors, np.concatenate([part.variances for part in parts]))


def _first_levels(views: Views, sizes: Integers) -> Array:
    """The median flux of each star that is seen twice, and is bright enough."""
    count = len(sizes)
    ratios = np.bincount(views.stars, views.fluxes / views.noise, count) / np.maximum(sizes, 1)
    is_known: Mask = (sizes > 1) & (ratios > _LEAST_SNR)
    levels = np.full(count, np.nan)
    if is_known.any():
        levels[is_known] = ndimage.median(views.fluxes, views.stars, np.flatnonzero(is_known))
    return np.where(levels > 0, levels, np.nan)


def _weighted_means(stars: Integers, values: Array, weights: Array, count: int) -> Array:
    totals = np.bincount(stars, weights, count)
    result: Array = np.bincount(stars, weights * values, count) / np.where(totals, totals, np.nan)
    return result
