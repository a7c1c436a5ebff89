"""The table with a row for each star: its flux, magnitude, mean position and flags."""

from __future__ import annotations

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array, Integers, Records
from epsf_net.frames._curves import positions
from epsf_net.frames._curves.averages import errors_of_medians, group_medians
from epsf_net.frames._curves.magnitudes import MAGNITUDES_PER_FRACTION, Calibration, magnitudes

_UNITS = {
    **dict.fromkeys(("ra", "dec", "ra_fit", "dec_fit"), "deg"),
    **dict.fromkeys(("ra_err", "dec_err"), "arcsec"),
}
_FLUXES = ("flux", "scatter", "flux_err")


class Summary:
    """It is filled a part at a time. `stars` is the run's list, which came from `depth` frames."""

    def __init__(self, stars: Records, depth: int) -> None:
        count = len(stars)
        self._stars = stars
        self._depth = depth
        self._points = np.zeros(count, int)
        self._fluxes = {name: np.full(count, np.nan) for name in _FLUXES}
        self._median_errors = np.full(count, np.nan)
        self._offsets = np.full((count, 2), np.nan)
        self._offset_errors = np.full((count, 2), np.nan)
        self._flags = self._listed("flags", 0).astype(np.int32)

    def add(self, part: Records) -> None:
        """Take in one part from `by_star`, which has the whole light curves of some stars."""
        rows, stars = np.unique(part["star"], return_inverse=True)
        self._flags[rows] |= _usual_flags(part["flags"], stars)
        good = part[np.isfinite(part["flux"])]
        rows, stars = np.unique(good["star"], return_inverse=True)
        self._add_fluxes(good, rows, stars)
        place_errors = self._listed("place_error", np.nan)[rows]
        for column, axis in enumerate("xy"):
            means, errors = positions.mean_offsets(good, stars, place_errors, self._depth, axis)
            self._offsets[rows, column] = means
            self._offset_errors[rows, column] = errors

    def table(self, calibration: Calibration) -> Table:
        stars = self._stars
        fluxes = self._fluxes["flux"]
        columns = {
            "star": stars["id"],
            **{name: stars[name] for name in ("ra", "dec", "x", "y")},
            "points": self._points,
            **self._fluxes,
            "mag": magnitudes(fluxes),
            "mag_err": MAGNITUDES_PER_FRACTION * self._median_errors / _positive(fluxes),
            **self._positions(),
            "sharpness": self._listed("sharpness", np.nan),
            "flags": self._flags,
            "target": self._listed("target", 0).astype(np.int32),
        }
        table = Table(columns, units=_UNITS)[stars["listed"]]
        calibration.apply(table, self._listed("mag", np.nan)[stars["listed"]])
        return table

    def _add_fluxes(self, points: Records, rows: Integers, stars: Integers) -> None:
        count = len(rows)
        fluxes = points["flux"]
        sizes = np.bincount(stars, minlength=count)
        means = np.bincount(stars, fluxes, count) / sizes
        squares = np.bincount(stars, (fluxes - means[stars]) ** 2, count)
        self._points[rows] = sizes
        self._fluxes["flux"][rows] = group_medians(fluxes, stars, count)
        self._fluxes["scatter"][rows] = np.sqrt(squares / _positive(sizes.astype(float) - 1))
        self._fluxes["flux_err"][rows] = group_medians(points["flux_err"], stars, count)
        self._median_errors[rows] = errors_of_medians(fluxes, points["flux_err"], stars, count)

    def _positions(self) -> dict[str, Array]:
        stars = self._stars
        if "axes" in (stars.dtype.names or ()):
            ra, dec, sky_errors = positions.on_sky(stars, self._offsets, self._offset_errors)
        else:
            ra = dec = np.full(len(stars), np.nan)
            sky_errors = np.full((len(stars), 2), np.nan)
        return {
            "x_fit": stars["x"] + self._offsets[:, 0],
            "y_fit": stars["y"] + self._offsets[:, 1],
            "x_err": self._offset_errors[:, 0],
            "y_err": self._offset_errors[:, 1],
            "ra_fit": ra,
            "dec_fit": dec,
            "ra_err": sky_errors[:, 0],
            "dec_err": sky_errors[:, 1],
        }

    def _listed(self, name: str, unknown: float) -> Array:
        """A column of the list. That of an old pickle lacks some."""
        is_known = name in (self._stars.dtype.names or ())
        return self._stars[name] if is_known else np.full(len(self._stars), unknown)


def _usual_flags(flags: Integers, stars: Integers) -> Integers:
    """For each star, the flags that more than half of its points have."""
    sizes = np.bincount(stars)
    usual = np.zeros(len(sizes), np.int32)
    present = int(np.bitwise_or.reduce(flags))
    for bit in range(present.bit_length()):
        if present & (flag := 1 << bit):
            usual[2 * np.bincount(stars, flags & flag != 0) > sizes] |= flag
    return usual


def _positive(values: Array) -> Array:
    return np.where(values > 0, values, np.nan)
