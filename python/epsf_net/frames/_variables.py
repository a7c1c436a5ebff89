"""Stars whose fluxes change by more than noise and pixel phase explain."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import chdtri

from epsf_net._base.types import Array

# A constant star is taken for a variable this rarely, and never below this many times its noise.
_FALSE_ALARM, _LEAST_EXCESS = 1e-3, 2.0


def find(stars: Any, residuals: Array, snr: Array, limit: float | None) -> Any:
    """The variable ones among the stars of some views, given each view's relative flux residual.

    Without a limit on their RMS, they are judged by their noise and by the other stars.
    """
    is_known = np.isfinite(residuals)
    names, owners, counts = np.unique(stars[is_known], return_inverse=True, return_counts=True)
    if not np.any(counts > 1):
        return names[:0]
    values, freedoms = residuals[is_known], np.maximum(counts - 1, 1)
    squares = (values - (np.bincount(owners, values) / counts)[owners]) ** 2
    variances = np.bincount(owners, squares) / freedoms
    if limit is not None:
        return names[variances > limit**2]

    # The expected variance is the noise's, scaled to the faint stars, plus a floor from the bright.
    noise = np.bincount(owners, np.maximum(snr[is_known], 1) ** -2.0) / counts
    typical = variances * freedoms / chdtri(freedoms, 0.5)
    is_bright, is_faint = (
        (counts > 1) & side(noise, np.median(noise[counts > 1]))
        for side in (np.less_equal, np.greater_equal)
    )
    floor = max(float(np.median((typical - noise)[is_bright])), 0)
    expected = (noise + floor) * max(float(np.median((typical / (noise + floor))[is_faint])), 1)
    threshold = np.maximum(chdtri(freedoms, _FALSE_ALARM) / freedoms, _LEAST_EXCESS**2)

    # One wild view among many is a cosmic ray, which the solve unties by itself.
    worst = np.zeros(len(names))
    np.maximum.at(worst, owners, squares)
    rest = variances - np.where(counts > 5, worst * counts / freedoms**2, 0)
    return names[rest > threshold * expected]
