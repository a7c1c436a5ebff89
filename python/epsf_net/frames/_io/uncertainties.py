"""The σ of each pixel, from a plane of errors, variances or weights."""

from __future__ import annotations

import numpy as np
from astropy.stats import mad_std

from epsf_net._base.types import Pixels
from epsf_net.frames._io.planes import Role

# The power of each kind of plane that is σ. If a file has several, the first here is used.
POWERS = {Role.SIGMA: 1.0, Role.VARIANCE: 0.5, Role.INVERSE_VARIANCE: -0.5, Role.WEIGHT: -0.5}

# Weights are inverse variances if they predict the sky's scatter to within this factor. It is wide,
# because resampling smooths the noise.
_AGREEMENT = 2.0
# About this many rows give the sky's scatter well enough.
_SAMPLED_ROWS = 200
# Pixels this far apart are compared, since resampling correlates nearer ones.
_LAG = 3
# A pixel is bright if its photons' variance is this many times the sky's.
_BRIGHT = 4


def sigmas(role: Role, values: Pixels, data: Pixels, gain: float | None) -> Pixels | None:
    """It is None if the plane says nothing of the noise."""
    if not np.any(values > 0):
        return None
    with np.errstate(all="ignore"):
        error = values ** POWERS[role]
    if role is Role.WEIGHT:
        return _from_weights(error, data, gain)
    if role is Role.INVERSE_VARIANCE:
        return error
    return _with_missing_errors(error, data)


def _with_missing_errors(error: Pixels, data: Pixels) -> Pixels:
    """Some pipelines state no error for a pixel below zero. To mask those would raise the sky."""
    is_stated = np.isfinite(error) & (error > 0)
    is_known = is_stated & np.isfinite(data)
    if is_known.any() and not is_stated.all():
        is_low = (data < np.median(data[is_known])) & (data != 0)
        error[is_low & ~is_stated & ~np.isinf(error)] = np.median(error[is_stated])
    return error


def _from_weights(error: Pixels, data: Pixels, gain: float | None) -> Pixels | None:
    """Weights may be in any unit, such as seconds, and most leave out the stars' own noise."""
    is_known = np.isfinite(error) & (error > 0) & np.isfinite(data)
    if not is_known.any():
        return None
    scatter = _scatter(np.where(is_known, data, np.nan), error)
    if scatter > 0 and not 1 / _AGREEMENT < scatter < _AGREEMENT:
        if np.ptp(error[is_known]) == 0:
            return None
        error *= scatter
    if gain is None:
        return error
    photon_variance = np.where(is_known, data - np.median(data[is_known]), 0).clip(0) / gain
    is_bright = photon_variance > _BRIGHT * np.median(error[is_known]) ** 2
    if is_bright.any() and np.median(error[is_bright] ** 2 / photon_variance[is_bright]) < 0.5:
        error = np.hypot(error, np.sqrt(photon_variance))
    return error


def _scatter(data: Pixels, error: Pixels) -> float:
    """The scatter between nearby pixels, in units of their errors. It is 0 if it is unknown."""
    rows = slice(None, None, 1 + len(data) // _SAMPLED_ROWS)
    differences = data[rows, _LAG:] - data[rows, :-_LAG]
    with np.errstate(all="ignore"):
        pulls = differences / np.hypot(error[rows, _LAG:], error[rows, :-_LAG])
    pulls = pulls[np.isfinite(pulls)]
    return float(mad_std(pulls)) if pulls.size else 0.0
