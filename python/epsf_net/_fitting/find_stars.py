"""`find_stars`: all the stars of an image, in one call to the core."""

from __future__ import annotations

import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from epsf_net._base import checks
from epsf_net._base.types import PSFModel
from epsf_net._fitting import images
from epsf_net._fitting.images import ImageLike
from epsf_net._fitting.star_table import star_table
from epsf_net._models import conversion
from epsf_net._native import finding
from epsf_net._native.threads import usable_threads


def find_stars(
    epsf: PSFModel,
    image: ImageLike,
    *,
    error: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    saturation: float | None = None,
    threshold: float = 5.0,
    maxiters: int = 8,
    threads: int | None = None,
) -> QTable:
    """Find and measure all the stars of an image, crowded or not.

    Stars are detected with the ePSF as a matched filter, fitted together and subtracted. The sky is
    then estimated again, and the search is repeated in what is left. A star that is two is split,
    and two that are one are merged. The ePSF's own error is measured on the brightest stars, and
    counts as noise, so that their residuals and wings make no false stars.

    Parameters
    ----------
    epsf : astropy.modeling.Model
        As for `fit_stars`.
    image : array_like or astropy.nddata.NDData
        The image, with or without its sky. An ``NDData`` brings its own uncertainty and mask.
    error : array_like, optional
        The σ of each pixel. Without it, the noise is measured in the image.
    mask : array_like of bool, optional
        True for pixels to leave out. So are NaNs, and pixels whose error is not positive.
    saturation : float, optional
        Pixels at or above this value are left out. A star with such a core is found by its wings.
    threshold : float, optional
        The least flux of a star, in units of its error. It must be at least 2.
    maxiters : int, optional
        The most rounds of finding, fitting and subtracting. They end when no more stars appear.
    threads : int, optional
        The number of threads. By default, one for each processor. The result does not depend on it.

    Returns
    -------
    astropy.table.QTable
        A row for each star, brightest first, with the columns of `fit_stars`. ``local_bkg`` is the
        sky under it. There are two more columns:

        - ``sharpness``: one minus the source's variance over the ePSF's. It is 0 for a star,
          negative for a galaxy and positive for a cosmic ray.
        - ``crowding``: the magnitudes by which it would be brighter with its neighbours left in.

        There are two more flags: 1048576 for an extended source, and 2097152 for one that is
        sharper than a star, such as a cosmic ray.
    """
    planes = images.native_image(image, error, mask, saturation)
    settings = finding.FindSettings(
        threshold=checks.positive("threshold", threshold),
        max_rounds=checks.integer("maxiters", maxiters),
        threads=usable_threads(checks.threads(threads)),
    )
    found = finding.find(conversion.native_field(epsf, planes.pixels.shape), planes, settings)
    labels = np.arange(1, len(found.sharpness) + 1)
    table = star_table(labels, found.starts, found.stars, images.unit_of(image))
    table["sharpness"] = found.sharpness
    table["crowding"] = found.crowding
    table.meta["fwhm"] = found.fwhm
    return table
