"""Errors that match the scatter of the steady stars, at every brightness.

As a fraction of the flux, a point's variance is

    (a n)² + b² + z²,

where n is from the pixels' noise, and z is the error of its zero point. The factor a allows for
noise that is correlated. The floor b holds the ePSF's misfit, scintillation and the flat field.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from epsf_net._base.types import Array, Integers

# A star needs this many points to show its scatter, and the fit needs this many such stars.
_LEAST_POINTS = 5
_LEAST_STARS = 10
# Stars are grouped by their noise. A group has at least this many, and spans this factor.
_LEAST_IN_GROUP = 5
_GROUP_RATIO = 1.5
# A point counts for at most this many times its star's RMS.
_CLIP_SIGMAS = 3
# The errors of a group cannot be known to better than this fraction, however many stars it has.
_BEST_PRECISION = 0.04
# A frame's own factor is taken by half, in the logarithm, if this many stars show it.
_STARS_FOR_HALF = 20
# The median size of Gaussian noise, in σ.
_MEDIAN_DEVIATION = 0.6745


@dataclass(frozen=True)
class ErrorModel:
    """The factor a and the floor b."""

    factor: float
    floor: float

    @classmethod
    def fit(
        cls, stars: Integers, residuals: Array, noise: Array, zero_variances: Array
    ) -> ErrorModel | None:
        """From the views of a sample, as fractions of their fluxes. None if they are too few."""
        rows, stars, sizes = np.unique(stars, return_inverse=True, return_counts=True)
        is_known = sizes >= _LEAST_POINTS
        if is_known.sum() < _LEAST_STARS:
            return None
        # Each star's means weigh its points by their noise, so that poor frames do not rule.
        weights = noise**-2.0
        totals = np.bincount(stars, weights)
        noises = (sizes / totals)[is_known]
        zeros = (np.bincount(stars, weights * zero_variances) / totals)[is_known]
        scatters = mean_squares(stars, residuals / noise, len(rows))[is_known] * noises
        # The median of a sample's variance is below its mean, by Wilson and Hilferty's formula.
        scatters /= (1 - 2 / (9 * (sizes[is_known] - 1))) ** 3

        groups = _groups(np.sqrt(noises))
        counts = np.array([sizes[is_known][group].sum() for group in groups])
        precisions = np.hypot(1 / np.sqrt(counts), _BEST_PRECISION)
        unit = np.sqrt(noises.min())

        def misses(terms: Array) -> Array:
            # A median over each group leaves out the stars that really vary.
            ratios = scatters / (terms[0] * noises + terms[1] * unit**2 + zeros)
            medians = np.array([np.median(ratios[group]) for group in groups])
            result: Array = np.log(np.maximum(medians, np.finfo(float).tiny)) / 2 / precisions
            return result

        # No error is less than the pixels' noise.
        terms = least_squares(misses, [1.5, 1], bounds=([1, 0], np.inf), loss="soft_l1").x
        return cls(float(np.sqrt(terms[0])), float(unit * np.sqrt(terms[1])))

    def variances(self, noise: Array, fluxes: Array | float = 1) -> Array:
        """Without the zero point's."""
        return (self.factor * noise) ** 2 + (self.floor * fluxes) ** 2

    def of_frame(self, residuals: Array, noise: Array, zero_variances: Array) -> ErrorModel:
        """Some frames are worse than others. Each term is rescaled by the stars that it rules."""
        pulls = np.abs(residuals) / np.sqrt(self.variances(noise) + zero_variances)
        is_faint = self.factor * noise > self.floor
        factor = max(self.factor * _excess(pulls[is_faint]), 1)
        return ErrorModel(factor, self.floor * _excess(pulls[~is_faint]))


ONLY_NOISE = ErrorModel(factor=1, floor=0)


def mean_squares(stars: Integers, values: Array, count: int) -> Array:
    """Each star's variance about a mean that its own values gave, with wild ones pulled in."""
    freedom = np.maximum(np.bincount(stars, minlength=count) - 1, 1)
    squares = values**2
    result: Array = np.bincount(stars, squares, count) / freedom
    for _ in range(3):
        clipped = np.minimum(squares, _CLIP_SIGMAS**2 * result[stars])
        result = np.bincount(stars, clipped, count) / freedom
    return result


def _groups(noises: Array) -> list[Integers]:
    stars = np.argsort(noises)
    groups: list[Integers] = []
    while len(stars):
        count = max(int(np.sum(noises[stars] < _GROUP_RATIO * noises[stars[0]])), _LEAST_IN_GROUP)
        if len(stars) - count < _LEAST_IN_GROUP:
            count = len(stars)
        groups.append(stars[:count])
        stars = stars[count:]
    return groups


def _excess(pulls: Array) -> float:
    """The σ of some pulls, drawn towards 1 if they are few."""
    if not len(pulls):
        return 1
    trust = len(pulls) / (len(pulls) + _STARS_FOR_HALF)
    return float((np.median(pulls) / _MEDIAN_DEVIATION) ** trust)
