"""The light curves that a report shows: those of the targets, and of the most variable stars."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from epsf_net._base.types import Array, Integers, Records
from epsf_net.frames._curves.averages import group_medians
from epsf_net.frames._curves.drawing import are_clean

# A page has room for this many of each.
MOST_TARGETS = 12
_MOST_VARIABLES = 6
# Fewer points than this cannot show that a star varies.
LEAST_POINTS = 5
# The mean size of a deviation of Gaussian noise, in σ.
_MEAN_DEVIATION = np.sqrt(2 / np.pi)


class Highlight(NamedTuple):
    """A star's row in the list, its points, and their scatter in units of their errors."""

    row: int
    points: Records
    variability: float


class Highlights:
    """It is filled a part at a time, and holds only the curves that are to be shown.

    `target_rows` are in the run's list, and `counts` has the number of each star's points.
    """

    def __init__(self, target_rows: Integers, counts: Integers) -> None:
        self._target_rows = target_rows.tolist()
        self._targets: dict[int, Highlight] = {}
        self.variables: list[Highlight] = []
        # A star with few points may scatter widely by chance.
        self._least_points = max(LEAST_POINTS, np.median(counts[counts > 0]) / 2)

    @property
    def targets(self) -> list[Highlight]:
        return [self._targets[row] for row in self._target_rows if row in self._targets]

    def add(self, part: Records) -> None:
        """Take in one part from `by_star`."""
        rows, stars = np.unique(part["star"], return_inverse=True)
        variability = self._variability(part, stars, len(rows))

        def highlight(star: int) -> Highlight:
            return Highlight(int(rows[star]), part[stars == star], float(variability[star]))

        for star in np.flatnonzero(np.isin(rows, self._target_rows[:MOST_TARGETS])).tolist():
            self._targets[int(rows[star])] = highlight(star)
        others = np.flatnonzero(np.isfinite(variability) & ~np.isin(rows, self._target_rows))
        best = others[np.argsort(-variability[others], kind="stable")][:_MOST_VARIABLES]
        found = [*self.variables, *map(highlight, best.tolist())]
        self.variables = sorted(found, key=lambda each: -each.variability)[:_MOST_VARIABLES]

    def _variability(self, part: Records, stars: Integers, count: int) -> Array:
        """It is 1 for noise. One wild point moves a mean deviation less than it does an RMS."""
        is_good = are_clean(part["flags"]) & np.isfinite(part["flux"]) & (part["flux_err"] > 0)
        fluxes, errors, stars = part["flux"][is_good], part["flux_err"][is_good], stars[is_good]
        deviations = np.abs(fluxes - group_medians(fluxes, stars, count)[stars]) / errors
        sizes = np.bincount(stars, minlength=count)
        # One point of each star is spent on its median.
        freedom = np.where(sizes >= self._least_points, sizes - 1, np.nan)
        result: Array = np.bincount(stars, deviations, count) / freedom / _MEAN_DEVIATION
        return result
