"""How much of their neighbours' light is on the stars."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from epsf_net._base.types import Array

# Beyond this many FWHM a neighbour's share, as `contamination` weighs it, is under 0.04%.
_FARTHEST_FWHMS = 4


def contamination(places: Array, fluxes: Array, fwhm: float) -> Array:
    """The sum of each star's neighbours' fluxes over its own, weighed by their nearness.

    The weight is a Gaussian whose σ is the FWHM. That is in the units of the places.
    """
    close = KDTree(places).query_pairs(_FARTHEST_FWHMS * fwhm, output_type="ndarray")
    star, neighbor = np.concatenate([close, close[:, ::-1]]).T
    distances = np.linalg.norm(places[star] - places[neighbor], axis=1)
    light = fluxes[neighbor] * np.exp(-0.5 * (distances / fwhm) ** 2)
    shares: Array = np.bincount(star, light, len(places)) / fluxes
    return shares
