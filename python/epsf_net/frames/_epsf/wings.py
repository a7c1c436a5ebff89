"""How far the bright stars show their wings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from photutils.psf import EPSFStar

from epsf_net._base import photutils_versions

# The brightest one view in this many is looked at, and at least so many views.
_VIEWS_PER_BRIGHT = 10
_LEAST_VIEWS = 5
# A ring of pixels shows the wings if it is this many of a pixel's σ above the sky. Fainter wings
# make no false star.
_LEAST_SIGMAS = 0.25


def size_for_wings(cutouts: Sequence[EPSFStar], least: int) -> int:
    """The side of a cutout that holds every ring in which the bright stars can be seen."""
    by_flux = sorted(cutouts, key=lambda star: -star.flux)
    bright = by_flux[: max(len(by_flux) // _VIEWS_PER_BRIGHT, _LEAST_VIEWS)]
    sigmas = np.array([star.data * star.weights for star in bright])
    is_good = np.array([star.weights > 0 for star in bright])
    half = len(bright[0].data) // 2
    rings = np.rint(np.hypot(*(np.indices(sigmas.shape[1:]) - half)))
    for radius in range(least // 2 + 1, half + 1):
        values = sigmas[is_good & (rings == radius)]
        if not len(values) or np.median(values) < _LEAST_SIGMAS:
            return 2 * radius - 1
    return 2 * half + 1


def cropped(star: EPSFStar, size: int) -> EPSFStar:
    """The middle of a square cutout, less any rows and columns before the frame's first."""
    margin = (len(star.data) - size) // 2
    start = np.maximum(margin, -star.origin)
    box = np.s_[start[1] : margin + size, start[0] : margin + size]
    result = EPSFStar(
        star.data[box],
        cutout_center=star.cutout_center - start,
        origin=star.origin + start,
        wcs_large=star.wcs_large,
        id_label=star.id_label,
    )
    photutils_versions.set_weights(result, star.weights[box])
    result.flux = star.flux
    return result
