"""Each point's final flux and error, from what a sample of the frames shows of all the stars.

Once that is learned, each frame is refined alone. Nothing smooths a star's flux in time.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Records
from epsf_net.frames._refine.solution import Solution, Zeros
from epsf_net.frames._refine.trades import FrameFluxes, Trades
from epsf_net.frames._refine.views import Views
from epsf_net.frames._run.measurement import Measurement


@dataclass(frozen=True, eq=False)
class Refinement:
    solution: Solution
    trades: Trades

    @classmethod
    def learn(cls, sample: Iterable[tuple[Measurement, float]], stars: int) -> Refinement:
        """From some frames and their scales, and the length of the list."""
        frames = []
        widths = []
        for number, (measured, scale) in enumerate(sample):
            frames.append(Views.of(measured.points, scale, number))
            widths.append(measured.fwhm)
        solution = Solution.of(frames, stars)
        fluxes = [FrameFluxes.of(views, _fluxes(solution, views)[0]) for views in frames]
        return cls(solution, Trades.learn(fluxes, solution.levels, float(np.median(widths))))

    def applied(self, measured: Measurement, scale: float) -> Measurement:
        """The frame with its final fluxes and errors, which are still on its own scale."""
        views = Views.of(measured.points, scale)
        fluxes, zeros = _fluxes(self.solution, views)
        fluxes += self.trades.returns(FrameFluxes.of(views, fluxes))[views.stars]
        points: Records = measured.points.copy()
        points["flux"] = scale * fluxes
        points["flux_err"] = scale * np.sqrt(self._variances(views, fluxes, zeros))
        return dataclasses.replace(measured, points=points)

    def _variances(self, views: Views, fluxes: Array, zeros: Zeros) -> Array:
        of_zeros = zeros.variances * fluxes**2
        of_fits: Array = (views.fit_errors / zeros.factors) ** 2 + of_zeros
        if self.solution.errors is None:
            return of_fits
        is_known = self.solution.are_known(views)
        levels = self.solution.levels[views.stars[is_known]]
        noise = views.noise / zeros.factors
        errors = self.solution.errors.of_frame(
            fluxes[is_known] / levels - 1, noise[is_known] / levels, zeros.variances[is_known]
        )
        of_model = errors.variances(noise, fluxes) + of_zeros
        # The model is not of saturated stars and the like, whose own χ² may say more.
        return np.where(views.is_clean, of_model, np.maximum(of_model, of_fits))


def _fluxes(solution: Solution, views: Views) -> tuple[Array, Zeros]:
    """One frame's mixed fluxes over their zero points, and those."""
    is_known = solution.are_known(views)
    fluxes = views.fluxes.copy()
    fluxes[is_known] = solution.mixed(views[is_known])
    zeros = solution.zeros(views)
    return fluxes / zeros.factors, zeros
