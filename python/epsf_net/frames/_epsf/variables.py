"""Stars whose fluxes change by more than noise and pixel phase explain."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from epsf_net._base import progress
from epsf_net._base.types import Array, Integers, Mask, TabulatedPSF
from epsf_net._stars.flat import FlatStars
from epsf_net.frames._epsf.candidates import Candidates
from epsf_net.frames._epsf.held_out import validate_in_seeing

# A constant star is taken for a variable this rarely...
_FALSE_ALARM = 1e-3
# ...and never if its RMS is below this many times its noise.
_LEAST_EXCESS = 2.0
# With more views than this, a star's worst one can be set aside and still leave a variance.
_FEW_VIEWS = 5


def without_variables(
    candidates: Candidates, epsf: TabulatedPSF, limit: float | None, shows_progress: bool
) -> Candidates:
    """They are measured with a first ePSF, so that pixel phase does not pass for variation."""
    rows = candidates.rows
    stars = FlatStars(candidates.stars())
    with progress.counter(shows_progress, "Finding variable stars", " frames") as count:
        fitted = validate_in_seeing([epsf], np.zeros(len(rows), int), stars, count)
    residuals = np.asarray(fitted.fit.stars["flux_residual"])
    owners = np.asarray(candidates.links.views["star"])[rows]
    snr = np.asarray(candidates.links.views["snr"])[rows]
    is_variable = np.isin(owners, find_variables(owners, residuals, snr, limit))
    text = "clearly beyond its noise and its peers" if limit is None else f"RMS over {limit:g}"
    return candidates.without(rows[is_variable], "variable", text)


def find_variables(stars: Integers, residuals: Array, snr: Array, limit: float | None) -> Integers:
    """The variable ones among the stars of some views, given each view's relative flux residual.

    Without a limit on their RMS, they are judged by their noise and by the other stars.
    """
    is_known = np.isfinite(residuals)
    names, owners, counts = np.unique(stars[is_known], return_inverse=True, return_counts=True)
    if not np.any(counts > 1):
        return names[:0]
    values = residuals[is_known]
    freedoms = np.maximum(counts - 1, 1)
    means = np.bincount(owners, values) / counts
    squares = (values - means[owners]) ** 2
    variances = np.bincount(owners, squares) / freedoms
    if limit is not None:
        is_variable: Mask = variances > limit**2
        return names[is_variable]

    # fmax counts a view whose S/N is NaN as a faint one.
    noise = np.bincount(owners, np.fmax(snr[is_known], 1) ** -2.0) / counts
    # Scaled so, the median of the stars' variances estimates their true variance.
    typical = variances * freedoms / chdtri(freedoms, 0.5)
    expected = _expected_variances(typical, noise, counts > 1)
    threshold = np.maximum(chdtri(freedoms, _FALSE_ALARM) / freedoms, _LEAST_EXCESS**2)

    # One wild view among many is a cosmic ray, which the solve unties by itself.
    worst = np.zeros(len(names))
    np.maximum.at(worst, owners, squares)
    without_worst = variances - np.where(counts > _FEW_VIEWS, worst * counts / freedoms**2, 0)
    is_variable = without_worst > threshold * expected
    return names[is_variable]


def _expected_variances(variances: Array, noise: Array, is_measured: Mask) -> Array:
    """The noise's variance plus a floor from the bright stars, scaled up to fit the faint ones."""
    middle = np.median(noise[is_measured])
    is_bright = is_measured & (noise <= middle)
    is_faint = is_measured & (noise >= middle)
    floor = max(float(np.median((variances - noise)[is_bright])), 0)
    scale = max(float(np.median((variances / (noise + floor))[is_faint])), 1)
    return (noise + floor) * scale
