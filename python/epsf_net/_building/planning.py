"""The paper's rules for smoothing kernels and for the number of stars."""

from __future__ import annotations

from epsf_net._base import checks
from epsf_net._base.types import Array, Size
from epsf_net._native import planning

# Above this FWHM in pixels, an ePSF has next to no power at one cycle per pixel.
WELL_SAMPLED = 2.5
# With dithers that spread the stars less than this, linked views share most of their error.
LEAST_DITHER_SPREAD = 0.2


def smoothing_kernel(size: int, degree: int) -> Array:
    """Make the kernel that fits a polynomial to the square around each gridpoint.

    Parameters
    ----------
    size : int
        The side of the square, in gridpoints. It must be odd.
    degree : int
        The total degree of the polynomial, from 0 to ``size - 1``. An odd degree gives the same
        kernel as the even degree below it.

    Returns
    -------
    numpy.ndarray
        The kernel, of shape ``(size, size)``. It sums to 1. ``smoothing_kernel(5, 4)`` is Anderson
        and King's.
    """
    return planning.polynomial_kernel(
        checks.integer("size", size), checks.integer("degree", degree, least=0)
    )


def stars_needed(oversampling: Size, per_section: int = 6, probability: float = 0.95) -> int:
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
    return planning.stars_needed(
        checks.pair("oversampling", oversampling),
        checks.integer("per_section", per_section),
        checks.positive("probability", probability),
    )
