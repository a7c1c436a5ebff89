"""`fit_stars`: a whole image in one call to the core."""

from __future__ import annotations

from collections.abc import Sequence

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from epsf_net._base import checks, columns
from epsf_net._base.columns import Positions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Auto, Integers, Pixels, PSFModel, Size
from epsf_net._fitting import images
from epsf_net._fitting.images import ImageLike
from epsf_net._fitting.star_table import star_table
from epsf_net._models import conversion
from epsf_net._native import photometry
from epsf_net._native.models import NativeField
from epsf_net._native.photometry import Annulus, PhotometrySettings, Targets
from epsf_net._native.threads import usable_threads


def fit_stars(
    epsf: PSFModel,
    image: ImageLike,
    positions: Positions,
    *,
    error: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    fit_shape: Size | Auto = "auto",
    local_sky: Sequence[float] | None = None,
    forced: ArrayLike = False,
    simultaneous: bool = True,
    saturation: float | None = None,
    match_seeing: bool = False,
    threads: int | None = None,
) -> QTable:
    """Fit an ePSF to the stars of an image, for the flux and position of each.

    Parameters
    ----------
    epsf : astropy.modeling.Model
        Any PSF model with parameters ``flux``, ``x_0`` and ``y_0``, a ``GriddedPSFModel`` too.
    image : array_like or astropy.nddata.NDData
        The image, with its sky subtracted unless ``local_sky`` is given. An ``NDData`` brings its
        own uncertainty and mask.
    positions : astropy.table.Table or array_like
        The stars, to within about a pixel: rows of ``(x, y)``, or a table with columns such as
        ``x`` and ``y``, ``x_init`` or ``xcentroid``. Source Extractor's ``X_IMAGE`` starts at 1.
        A table's ``id`` is kept, and its ``local_bkg`` subtracted.
    error : array_like, optional
        The σ of each pixel, with the stars' photon noise. Without it, all pixels weigh the same and
        the errors come from the residuals.
    mask : array_like of bool, optional
        True for pixels to leave out. So are NaNs, and pixels whose error is not positive.
    fit_shape : "auto" or int or tuple of int, optional
        The odd size of the box around each star. "auto" is twice the FWHM, and at least 5 pixels.
    local_sky : tuple of float, optional
        The inner and outer radius of a ring, whose 3σ-clipped median is each star's sky.
    forced : bool or array_like of bool, optional
        Whether the stars, or each of them, stay at their positions.
    simultaneous : bool, optional
        Whether stars whose boxes overlap are fitted together, with the light of all the others
        subtracted. False fits each alone, as ``PSFPhotometry`` does without a grouper.
    saturation : float, optional
        Pixels at or above this value are left out, and the box is widened around them.
    match_seeing : bool, optional
        Whether to first match the ePSF to this image's bright stars: by its frame modes, if it has
        any, and by blurring or sharpening it.
    threads : int, optional
        The number of threads. By default, one for each processor. The result does not depend on it.

    Returns
    -------
    astropy.table.QTable
        A row for each star, with the columns of photutils 3's ``PSFPhotometry``: ``id``,
        ``group_id``, ``group_size``, ``local_bkg``, ``x_init``, ``y_init``, ``flux_init``,
        ``x_fit``, ``y_fit``, ``flux_fit``, ``x_err``, ``y_err``, ``flux_err``, ``n_pixels_fit``,
        ``qfit``, ``cfit``, ``reduced_chi2`` and ``flags``. Its ``meta["fwhm"]`` is the ePSF's mean
        FWHM, and ``meta["amplitudes"]`` those of its frame modes. A star that cannot be fitted has
        NaNs. The flags are a sum of:

        - 1: part of the box is masked or off the image
        - 2: the star is off the image
        - 4: the flux is not positive
        - 8: the fit did not converge
        - 16: there are no errors
        - 32: the star moved as far as it may, which is half its box
        - 64, 128, 256, 512: not fitted, because the box is off the image, is fully masked or has
          too few pixels, or the position is not finite
        - 2048: the sky is not finite, and was not subtracted
        - 65536: saturated
        - 4194304: another star is too close to tell apart, so only their sum is measured
    """
    unit = images.unit_of(image)
    planes = images.native_image(image, error, mask, saturation)
    targets = _targets(positions, forced, unit, has_ring=local_sky is not None)
    settings = fit_settings(fit_shape, local_sky, simultaneous, match_seeing, threads)
    model = conversion.native_field(epsf, planes.pixels.shape)
    fit = photometry.measure(model, planes, targets, settings)
    labels = columns.optional(positions, "id")
    if labels is None:
        labels = np.arange(1, len(targets.positions) + 1)
    table = star_table(labels, targets.positions, fit.stars, unit)
    table.meta = {"fwhm": fit.fwhm, "amplitudes": fit.amplitudes.tolist()}
    return table


def fit_settings(
    fit_shape: Size | Auto,
    local_sky: Sequence[float] | None,
    simultaneous: bool,
    match_seeing: bool,
    threads: int | None,
) -> PhotometrySettings:
    """Those arguments of `fit_stars`, checked."""
    return PhotometrySettings(
        fit_box=_box(fit_shape),
        sky_annulus=None if local_sky is None else _annulus(local_sky),
        simultaneous=checks.flag("simultaneous", simultaneous),
        match_seeing=checks.flag("match_seeing", match_seeing),
        threads=usable_threads(checks.threads(threads)),
    )


def in_seeing_of(field: NativeField, image: Pixels, error: Pixels, places: Array) -> NativeField:
    """The ePSF that `match_seeing` would fit to some isolated stars of an image."""
    settings = PhotometrySettings(
        fit_box=None, simultaneous=False, sky_annulus=None, match_seeing=True, threads=1
    )
    planes = images.native_image(image, error)
    return photometry.matched_model(field, planes, Targets(places), settings)


def _box(fit_shape: Size | Auto) -> Integers | None:
    if isinstance(fit_shape, str):
        checks.choice("fit_shape", fit_shape, ["auto"], " or a size")
        return None
    return checks.box("fit_shape", fit_shape)


def _annulus(radii: Sequence[float]) -> Annulus:
    if np.shape(radii) != (2,):
        raise BadInputError(f"local_sky must be two radii, (inner, outer), not {radii!r}.")
    inner, outer = (checks.non_negative("local_sky", radius) for radius in radii)
    return Annulus(inner, outer)


def _targets(
    positions: Positions, forced: ArrayLike, unit: u.UnitBase | None, has_ring: bool
) -> Targets:
    places = columns.pixel_positions(positions)
    is_forced = np.asarray(forced)
    if is_forced.dtype != bool or is_forced.shape not in ((), (len(places),)):
        raise BadInputError(f"forced must be True or False, or {len(places)} of those.")
    sky = columns.optional(positions, "local_bkg")
    if sky is None or has_ring:
        return Targets(places, is_forced=is_forced)
    return Targets(places, columns.numbers(images.in_unit("local_bkg", sky, unit)), is_forced)
