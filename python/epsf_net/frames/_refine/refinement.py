"""Each point's final flux and error, from what a sample of the frames shows of all the stars.

Once that is learned, each frame is refined alone. Nothing smooths a star's flux in time.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array
from epsf_net.frames._refine.errors import mean_squares
from epsf_net.frames._refine.solution import Solution, Zeros
from epsf_net.frames._refine.trades import FrameFluxes, Trades
from epsf_net.frames._refine.views import Views
from epsf_net.frames._run.measurement import Measurement

# This many points give a star's scatter to about a quarter.
_LEAST_FOR_SCATTER = 10
# That says nothing of a point that differs from the star's mean by more than this fraction.
_USUAL_CHANGE = 0.5


@dataclass(frozen=True, eq=False)
class Refinement:
    """`sampled` has the fluxes of the sample's frames, which need not be found again."""

    solution: Solution
    trades: Trades | None
    sampled: dict[int, tuple[Array, Zeros]]
    largest_excesses: Array

    @classmethod
    def learn(
        cls,
        frame_of: Callable[[int], Measurement],
        scales: Array,
        sample: list[int],
        stars: int,
        has_zeros: bool = True,
    ) -> Refinement:
        """From the frames of some numbers, every frame's scale, and the length of the list."""
        frames = []
        widths = []
        for number in sample:
            measured = frame_of(number)
            frames.append(Views.of(measured.points, scales[number], number))
            widths.append(measured.fwhm)
        solution = Solution.of(frames, stars, has_zeros)
        found = [_fluxes(solution, views) for views in frames]
        trades = None
        # A few stars move against each other anyway, since each is in the others' zero points.
        if solution.errors is not None:
            listed = [FrameFluxes.of(views, fluxes) for views, (fluxes, _) in zip(frames, found)]
            trades = Trades.learn(listed, solution.levels, float(np.median(widths)))
        return cls(solution, trades, dict(zip(sample, found)), _largest_excesses(solution, frames))

    def applied(self, measured: Measurement, scale: float, number: int) -> Measurement:
        """The frame with its final fluxes and errors, which are still on its own scale."""
        views = Views.of(measured.points, scale, number)
        fluxes, zeros = self.sampled.get(number) or _fluxes(self.solution, views)
        if self.trades is not None:
            fluxes = fluxes + self.trades.returns(FrameFluxes.of(views, fluxes))[views.stars]
        points = measured.points.copy()
        points["flux"] = scale * fluxes
        points["flux_err"] = scale * np.sqrt(self._variances(views, fluxes, zeros))
        return dataclasses.replace(measured, points=points)

    def _variances(self, views: Views, fluxes: Array, zeros: Zeros) -> Array:
        of_zeros = zeros.variances * fluxes**2
        of_fits: Array = (views.fit_errors / zeros.factors) ** 2 + of_zeros
        if self.solution.errors is None:
            is_usual = np.abs(fluxes / self.solution.levels[views.stars] - 1) < _USUAL_CHANGE
            largest = self.largest_excesses[views.stars] * views.noise**2 + of_zeros
            return np.where(is_usual & views.is_clean, np.minimum(of_fits, largest), of_fits)
        is_known = self.solution.are_known(views)
        levels = self.solution.levels[views.stars[is_known]]
        noise = views.noise / zeros.factors
        errors = self.solution.errors.of_frame(
            fluxes[is_known] / levels - 1, noise[is_known] / levels, zeros.variances[is_known]
        )
        of_model = errors.variances(noise, fluxes) + of_zeros
        # The model is not of saturated stars and the like, whose own χ² may say more.
        return np.where(views.is_clean, of_model, np.maximum(of_model, of_fits))


def _largest_excesses(solution: Solution, frames: list[Views]) -> Array:
    """The most that each star's variance can be, over that of its noise, if no model gives it.

    A misfit that never changes raises χ², but does not scatter the fluxes. So an error is limited
    by the star's own scatter, and by how far its flux strays from that in a wide circle.
    """
    count = len(solution.levels)
    if solution.errors is not None or solution.mixing is None:
        return np.full(count, np.inf)
    views = Views.joined([frame[solution.are_known(frame)] for frame in frames])
    gaps = solution.mixing.gaps_to_sums(views, solution.levels) / views.noise
    limits = np.minimum(solution.excesses, 1 + mean_squares(views.stars, gaps, count))
    return np.where(solution.sizes >= _LEAST_FOR_SCATTER, limits, np.inf)


def _fluxes(solution: Solution, views: Views) -> tuple[Array, Zeros]:
    """One frame's mixed fluxes over their zero points, and those."""
    is_known = solution.are_known(views)
    fluxes = views.fluxes.copy()
    fluxes[is_known] = solution.mixed(views[is_known])
    zeros = solution.zeros(views)
    return fluxes / zeros.factors, zeros
