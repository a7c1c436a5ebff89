"""The paper's rules for the number of stars and the oversampling."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from epsf_net._base import checks
from epsf_net._native import library
from epsf_net._stars.flat import FlatStars

# Above this FWHM in pixels, an ePSF has next to no power at one cycle per pixel.
WELL_SAMPLED = 2.5
# With dithers that spread the stars less than this, linked views share most of their error.
LEAST_DITHER_SPREAD = 0.2


def stars_needed(oversampling: Any, per_section: int = 6, probability: float = 0.95) -> int:
    """Find how many stars at random pixel phases it takes to sample every gridsection.

    The probability is the exact multinomial one. Each view of a linked star counts as a star, and
    uniform dithers need fewer.

    Parameters
    ----------
    oversampling : int or tuple of int
        The gridpoints per pixel.
    per_section : int, optional
        The samples wanted in each gridsection. Six decide a quadratic surface.
    probability : float, optional
        The chance that no gridsection has fewer.

    Returns
    -------
    int

    Examples
    --------
    >>> stars_needed(4)
    233
    """
    settings = {
        "oversampling": checks.pair("oversampling", oversampling),
        "per_section": checks.integer("per_section", per_section),
        "probability": checks.positive("probability", probability),
    }
    count = np.zeros(1, np.int64)
    library.call("stars_needed", settings, count)
    return int(count[0])


class OversamplingChoice(NamedTuple):
    oversampling: int
    fwhm: float
    stars_needed: int


def choose_oversampling(sample: FlatStars | None = None, /, **settings: Any) -> OversamplingChoice:
    """The choice for a sample and `threads`, or else for a `fwhm` and a number of `stars`."""
    choice = np.zeros(1, library.OVERSAMPLING_CHOICE)
    library.call("choose_oversampling", sample.pointer() if sample else None, settings, choice)
    return OversamplingChoice(*choice[0].tolist())
