"""Source Extractor's fill in a cutout, as a mask that photutils and users' own fitters see too."""

from __future__ import annotations

import numpy as np
from photutils.psf import EPSFStar

from epsf_net._base import photutils_versions
from epsf_net._stars.containers import Star, views_of, with_views

# The value of a vignette's pixels that are a neighbour's, or are off the image. It is in single
# precision in a FITS catalogue, and in double when it is read from text.
_FILLS = (-1e30, float(np.float32(-1e30)))
# Beside a fill, a flux of this size can only have come from summing or interpolating the fill.
_LEAST_SPOILED_FLUX = 1e20


def with_fill_masked(star: Star) -> Star:
    """The star itself, or a copy if any of its views has a fill."""
    views = views_of(star)
    if not any(map(_may_have_fill, views)):
        return star
    return with_views(star, [*map(_masked, views)])


def _may_have_fill(view: EPSFStar) -> bool:
    """A quick test, since few stars have one."""
    lowest = np.fmin.reduce(np.asarray(view.data), axis=None, initial=0)
    return float(lowest) <= max(_FILLS)


def _masked(view: EPSFStar) -> EPSFStar:
    pixels = np.asarray(view.data, dtype=float)
    is_fill = np.isin(pixels, _FILLS)
    if not is_fill.any():
        return view
    is_masked = is_fill | view.mask | np.ma.getmaskarray(view.data)
    flux = view.flux
    if abs(flux) >= _LEAST_SPOILED_FLUX:
        flux = float(pixels[~is_masked].sum())
    weights = np.where(is_masked, 0.0, view.weights)
    return photutils_versions.with_pixels(view, np.where(is_fill, 0.0, pixels), weights, flux)
