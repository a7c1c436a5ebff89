"""Where the artificial stars go, and how bright they are."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array
from epsf_net.frames._crowd.field import Footprint
from epsf_net.frames._curves.magnitudes import magnitudes
from epsf_net.frames._link import coordinates
from epsf_net.frames._prepare.detection import SATURATED

# Stars on a grid of this many FWHM have boxes that do not touch, and hardly change the crowding.
_SPACING_FWHMS = 7
# The wings of sharp stars need this many pixels all the same.
_LEAST_SPACING = 14
# Each star strays from the grid by up to this share of its spacing, so that no pattern repeats.
_STRAY = 0.15

# Completeness falls over about a magnitude, which bins of this width resolve.
_BIN_WIDTH = 0.5
# A Gaussian's fitted flux has the sky's noise in a square of this many FWHM.
_NOISE_WIDTH_FWHMS = 1.5
# By default the stars go this many magnitudes below the limit of detection, where none is found...
_BEYOND_LIMIT = 1.0
# ...and span at most this many, since brighter ones would all be found.
_WIDEST_RANGE = 8.0
# They span at least this many, even if the frames have only faint stars.
_NARROWEST_RANGE = 3.0


def sparse_places(
    frames: Sequence[Footprint], fwhm: float, most: int, random: np.random.Generator
) -> Array:
    """Places that are well apart, and equally likely anywhere on the sky that the frames cover."""
    spacing = max(_SPACING_FWHMS * fwhm, _LEAST_SPACING)
    parts = []
    for number, frame in enumerate(frames):
        y, x = (
            np.arange(-random.uniform(0, spacing), size + spacing, spacing) for size in frame.shape
        )
        grid = np.reshape(np.meshgrid(x, y), (2, -1)).T
        pixels = grid + spacing * random.uniform(-_STRAY, _STRAY, grid.shape)
        pixels = pixels[coordinates.are_inside(pixels, frame.shape)]
        places = coordinates.from_pixels(frame.wcs, pixels)
        for earlier in frames[:number]:
            places = places[~earlier.covers(places, margin=-spacing * (1 - 2 * _STRAY))]
        parts.append(places)
    return random.permutation(np.vstack(parts))[:most]


def bin_edges(brightest: float, faintest: float) -> Array:
    return np.linspace(brightest, faintest, max(round((faintest - brightest) / _BIN_WIDTH), 1) + 1)


def default_range(
    stars: Table, zero_point: float, least_signal: float, fwhm: float
) -> tuple[float, float]:
    """From a summary's brightest star to beyond the limit of detection.

    `least_signal` is the threshold times the sky's noise in a pixel of all the searched frames.
    """
    least_flux = least_signal * _NOISE_WIDTH_FWHMS * fwhm
    is_good = (stars["flux"] > 0) & (stars["flags"] & SATURATED == 0)
    most_flux = np.asarray(stars["flux"][is_good]).max(initial=least_flux)
    brightest, limit = zero_point + magnitudes(np.array([most_flux, least_flux]))
    faintest = _BIN_WIDTH * np.ceil((limit + _BEYOND_LIMIT) / _BIN_WIDTH)
    span = _BIN_WIDTH * np.floor((faintest - brightest) / _BIN_WIDTH)
    return float(faintest - np.clip(span, _NARROWEST_RANGE, _WIDEST_RANGE)), float(faintest)
