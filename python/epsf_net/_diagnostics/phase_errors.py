"""What `validate` returns."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from astropy.table import Table

from epsf_net._base import display
from epsf_net._base.types import Array, Integers

# The worst limit of an ePSF: it does not fit at all, the stars cannot show a pixel-phase error,
# it leaves one, its shape is off, or none of those.
Limit: TypeAlias = Literal["misfit", "blind", "phase", "shape", ""]

# Each residual's unit for display, and its value in that unit.
UNITS = {"flux": ("%", 100.0), "x": ("mpx", 1e3), "y": ("mpx", 1e3)}


@dataclass(frozen=True, eq=False)
class PhaseMap:
    """One residual over pixel phase: relative for flux, and in pixels for position.

    Attributes
    ----------
    values : numpy.ndarray
        The median in each cell, as ``[y, x]``, over phases from -0.5 to 0.5. A cell with under
        three stars is NaN.
    amplitude : float
        The largest value minus the least.
    noise_amplitude : float
        The amplitude that noise alone would give.
    p_value : float
        The chance that noise alone would set the cells this far apart, by a Kruskal-Wallis test.
    """

    values: Array
    amplitude: float
    noise_amplitude: float
    p_value: float


@dataclass(frozen=True, eq=False)
class PhaseErrors:
    """The pixel-phase errors of one way of measuring the stars.

    Attributes
    ----------
    stars : astropy.table.Table
        A row for each view: the measured ``flux``, ``x`` and ``y``; ``x_phase`` and ``y_phase``,
        from the truth or the linked mean if there is one; and ``flux_residual``, ``x_residual`` and
        ``y_residual``, less the median of its frame. What could not be measured is NaN.
    flux, x, y : PhaseMap or None
        The residuals over pixel phase. They need the truth or linked stars.
    uniformity : float
        The p-value of a test that the measured phases are uniform. NaN for under 32 stars.
    """

    stars: Table
    flux: PhaseMap | None
    x: PhaseMap | None
    y: PhaseMap | None
    uniformity: float


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """An ePSF's diagnostics.

    Attributes
    ----------
    fit, aperture : PhaseErrors
        The errors of fitting the ePSF, and of aperture sums with centres of mass.
    fwhm : float
        The ePSF's FWHM along its narrowest axis, in pixels.
    gridpoints_per_fwhm : float or None
        The same in grid steps. None for a model with no grid.
    samples_per_gridsection : numpy.ndarray or None
        The number of stars nearest to each phase 0, 1 / oversampling, ..., as ``[y, x]``.
    residual_map : numpy.ndarray
        The median of data / flux - ePSF around each offset from the star, which is in the middle.
    residual_oversampling : int
        Its points per pixel.
    qfit : numpy.ndarray
        Each view's sum of absolute residuals over the sum of its model, whatever the ePSF's
        normalisation. NaN if it was not fitted.
    findings : list of str
        What limits the ePSF, in words.
    """

    fit: PhaseErrors
    aperture: PhaseErrors
    fwhm: float
    gridpoints_per_fwhm: float | None
    samples_per_gridsection: Integers | None
    residual_map: Array
    residual_oversampling: int
    qfit: Array
    findings: list[str]
    _limit: Limit = ""

    def __repr__(self) -> str:
        lines = [
            textwrap.fill(text, 88, initial_indent="- ", subsequent_indent="  ")
            for text in self.findings
        ]
        rows = [("", "ePSF fit", "aperture")]
        for name in UNITS:
            maps = getattr(self.fit, name), getattr(self.aperture, name)
            if any(maps):
                label = f"{name} error, peak to peak ({UNITS[name][0]})"
                rows.append((label, amplitude_text(name, maps[0]), amplitude_text(name, maps[1])))
        chances = [f"{errors.uniformity:.2g}" for errors in (self.fit, self.aperture)]
        rows.append(("uniform phases, p-value", chances[0], chances[1]))
        fitted = np.count_nonzero(np.isfinite(self.qfit))
        rows.append(("median QFit", f"{np.nanmedian(self.qfit):.3g}", ""))
        rows.append(("views fitted", f"{fitted} of {len(self.qfit)}", ""))
        rows.append(("narrowest FWHM (pixels)", f"{self.fwhm:.2f}", ""))
        if (counts := self.samples_per_gridsection) is not None:
            rows.append(("gridpoints per FWHM", f"{self.gridpoints_per_fwhm:.1f}", ""))
            rows.append(("samples per gridsection", f"{counts.min()} to {counts.max()}", ""))
        return "\n".join([*lines, "", *(f"{a:32}{b:26}{c}".rstrip() for a, b, c in rows)])


def amplitude_text(name: str, errors: PhaseMap | None) -> str:
    if errors is None:
        return "not measured"
    _, scale = UNITS[name]
    amplitude = display.rounded(scale * errors.amplitude, figures=3)
    return f"{amplitude} (noise {display.rounded(scale * errors.noise_amplitude)})"
