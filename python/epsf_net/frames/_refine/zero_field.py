"""A frame's zero point as it varies over the field, by kriging.

The logarithm of the zero point is a constant plus a sum of cosine waves. The waves' amplitudes have
Gaussian priors, with the spectrum of a smooth random field. A standard star takes the value that
all the other standards give at its place, so no star is part of its own zero point.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from epsf_net._base.types import Array

# The shortest wave has this many half-periods across the field and its margins.
_MOST_HALF_PERIODS = 11
# The waves are flat at their ends, so they reach past the field by this share of its side.
_MARGIN = 0.1
_SQUARE = np.indices((_MOST_HALF_PERIODS + 1,) * 2).reshape(2, -1).T
# Each wave's half-periods along x and y. The first is the constant.
_WAVES = _SQUARE[np.linalg.norm(_SQUARE, axis=1) <= _MOST_HALF_PERIODS]
# A wave of wavenumber k has (1 + k²ℓ²) to this power, as in Matérn's field of order 3/2.
_SPECTRAL_SLOPE = -2.5
# The lengths ℓ that are tried, as shares of the field's side.
_LENGTHS = (0.06, 0.2, 0.6)
# The amplitudes that are tried, in units of the scatter of the best standards.
_AMPLITUDES = (0.3, 0.7, 1.5, 4)
# The best standards are this share of them all.
_BEST_SHARE = 0.1
# With fewer standards than this, the zero point is a constant.
_LEAST_FOR_WAVES = 12
# More freedom must help held-out stars by this many σ.
_SIGNIFICANT = 2
# A frame whose typical standard misses by this many times the usual may be under patchy cloud...
_CLOUDY = 1.5
# ...so its amplitude is multiplied by this, for as long as that helps.
_WIDENING = 4
# A standard loses weight beyond this many σ.
_OUTLIER_SIGMAS = 2.5
# The median size of Gaussian noise, in σ.
_MEDIAN_DEVIATION = 0.6745


@dataclass(frozen=True)
class Freedom:
    """The RMS of the logarithm over the field, and the length over which it changes."""

    amplitude: float
    length: float

    def priors(self) -> Array:
        """The σ of the constant, which is nearly free, and then that of each wave."""
        if not self.amplitude:
            return np.ones(1)
        wavenumbers = np.pi * np.hypot(*_WAVES[1:].T) / (1 + 2 * _MARGIN)
        powers = (1 + (wavenumbers * self.length) ** 2) ** _SPECTRAL_SLOPE
        # The mean square of a product of two cosines is a quarter.
        return np.append(1, self.amplitude * np.sqrt(4 * powers / powers.sum()))


CONSTANT = Freedom(amplitude=0, length=_LENGTHS[1])


@dataclass(frozen=True, eq=False)
class Standards:
    """The stars that set one frame's zero point: each one's ln(flux / mean), and its variance."""

    places: Array
    offsets: Array
    variances: Array

    def usual_sigma(self) -> float:
        return float(np.sqrt(np.quantile(self.variances, _BEST_SHARE)))


@dataclass(frozen=True, eq=False)
class ZeroField:
    """`held_out` is the logarithm at each standard without it, and `variances` are of that."""

    coefficients: Array
    held_out: Array
    variances: Array

    @classmethod
    def fit(cls, standards: Standards, freedom: Freedom) -> ZeroField:
        """There must be two standards. A frame that needs more freedom than usual gets it."""
        field = _robust_fit(standards, freedom)
        while len(standards.offsets) >= _LEAST_FOR_WAVES and _is_cloudy(standards, field):
            amplitude = max(_WIDENING * freedom.amplitude, standards.usual_sigma())
            freedom = Freedom(amplitude, freedom.length)
            freer = _robust_fit(standards, freedom)
            if not _helps(_losses(standards, field) - _losses(standards, freer)):
                break
            field = freer
        return field

    def at(self, places: Array) -> Array:
        """The logarithm of the zero point, for stars that are not standards."""
        if len(self.coefficients) == 1:
            return np.full(len(places), self.coefficients[0])
        table = np.zeros((_MOST_HALF_PERIODS + 1,) * 2)
        table[tuple(_WAVES.T)] = self.coefficients
        along_x, along_y = _cosines(places)
        result: Array = np.sum((along_x @ table) * along_y, axis=1)
        return result


def choose_freedom(frames: Sequence[Standards]) -> Freedom:
    """The freedom with which the other stars best predict each standard of some frames."""
    frames = [frame for frame in frames if len(frame.offsets) >= _LEAST_FOR_WAVES]
    if not frames:
        return CONSTANT
    unit = float(np.median([frame.usual_sigma() for frame in frames]))
    trials = [Freedom(unit * size, length) for size, length in product(_AMPLITUDES, _LENGTHS)]
    gains: list[list[Array]] = [[] for _ in trials]
    for frame in frames:
        constant = _robust_fit(frame, CONSTANT)
        equations = _Equations(frame, _weights(frame, constant.held_out), len(_WAVES))
        for trial, of_trial in zip(trials, gains):
            of_trial.append(_losses(frame, constant) - _losses(frame, equations.solve(trial)))
    totals = [np.concatenate(of_trial) for of_trial in gains]
    best = int(np.argmax([total.sum() for total in totals]))
    return trials[best] if _helps(totals[best]) else CONSTANT


class _Equations:
    """The normal equations of the first so many waves."""

    def __init__(self, standards: Standards, weights: Array, count: int) -> None:
        along_x, along_y = _cosines(standards.places)
        self._waves = along_x[:, _WAVES[:count, 0]] * along_y[:, _WAVES[:count, 1]]
        self._offsets = standards.offsets
        self._weights = weights
        weighted = self._waves * np.sqrt(weights)[:, None]
        self._matrix = weighted.T @ weighted

    def solve(self, freedom: Freedom) -> ZeroField:
        factor = np.linalg.cholesky(self._matrix + np.diag(freedom.priors() ** -2.0))
        gradient = self._waves.T @ (self._weights * self._offsets)
        coefficients = cho_solve((factor, True), gradient, check_finite=False)
        spread = solve_triangular(factor, self._waves.T, lower=True, check_finite=False)
        variances = np.sum(spread**2, axis=0)

        # A standard has the share h of the fit z at its own place. Without it, z would be
        # (z − h y) / (1 − h), where y is its offset.
        shares = self._weights * variances
        held_out = (self._waves @ coefficients - shares * self._offsets) / (1 - shares)
        return ZeroField(coefficients, held_out, variances / (1 - shares))


def _robust_fit(standards: Standards, freedom: Freedom) -> ZeroField:
    """The first fit finds the outliers, and the second gives them less weight."""
    count = len(freedom.priors())
    first_weights = _weights(standards, np.median(standards.offsets), 3 * freedom.amplitude)
    first = _Equations(standards, first_weights, count).solve(freedom)
    weights = _weights(standards, first.held_out, np.sqrt(first.variances))
    return _Equations(standards, weights, count).solve(freedom)


def _weights(standards: Standards, expected: Array | float, slack: Array | float = 0) -> Array:
    """`slack` is the σ of what is expected."""
    squares = ((standards.offsets - expected) / _OUTLIER_SIGMAS) ** 2
    result: Array = 1 / np.maximum(standards.variances, squares - slack**2)
    return result


def _losses(standards: Standards, field: ZeroField) -> Array:
    """Each held-out standard's χ², which grows only slowly for an outlier."""
    squares = (standards.offsets - field.held_out) ** 2 / standards.variances
    result: Array = _OUTLIER_SIGMAS**2 * np.log1p(squares / _OUTLIER_SIGMAS**2)
    return result


def _helps(gains: Array) -> bool:
    return bool(gains.sum() > _SIGNIFICANT * np.linalg.norm(gains - gains.mean()))


def _is_cloudy(standards: Standards, field: ZeroField) -> bool:
    """The more precise half of the standards tell."""
    pulls = np.abs(standards.offsets - field.held_out) / np.sqrt(standards.variances)
    is_precise = standards.variances <= np.median(standards.variances)
    return bool(np.median(pulls[is_precise]) > _CLOUDY * _MEDIAN_DEVIATION)


def _cosines(places: Array) -> Array:
    """By axis, star and number of half-periods."""
    angles = np.pi * (places.T + _MARGIN) / (1 + 2 * _MARGIN)
    result: Array = np.cos(angles[..., None] * np.arange(_MOST_HALF_PERIODS + 1))
    return result
