"""`fit_stars`: a whole image in one call to the core."""

from __future__ import annotations

from typing import Any

import astropy.units as u
import numpy as np
from astropy.nddata import NDData, StdDevUncertainty
from astropy.table import QTable

from epsf_net._base import checks
from epsf_net._base import columns as _columns
from epsf_net._base.types import Array, Records
from epsf_net._models import conversion
from epsf_net._native import library
from epsf_net._native.library import Settings
from epsf_net._native.models import NativeField
from epsf_net._stars.flat import MOST_PIXELS

_Planes = tuple[Records, Records | None, Any]

_IN_IMAGE_UNITS = ("local_bkg", "flux_init", "flux_fit", "flux_err")


def fit_stars(
    epsf: Any,
    image: Any,
    positions: Any,
    *,
    error: Any = None,
    mask: Any = None,
    fit_shape: Any = "auto",
    local_sky: Any = None,
    forced: Any = False,
    simultaneous: bool = True,
    saturation: float | None = None,
    match_seeing: bool = False,
    threads: int | None = None,
) -> Any:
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
    """
    planes, unit = _planes(image, error, mask)
    targets, labels = _targets(positions, forced, unit, has_ring=local_sky is not None)
    is_auto = checks.is_auto(fit_shape)
    settings = {
        "saturation": np.inf if saturation is None else _number("saturation", saturation, unit),
        "fit_box": None if is_auto else checks.box("fit_shape", fit_shape),
        "sky_annulus": None if local_sky is None else _ring(local_sky),
        "simultaneous": checks.flag("simultaneous", simultaneous),
        "match_seeing": checks.flag("match_seeing", match_seeing),
        "threads": library.usable_threads(checks.threads(threads)),
    }
    field, results = (
        conversion.native_field(epsf, planes[0].shape),
        np.empty(len(targets), library.MEASUREMENT),
    )
    arrays = library.call(
        "photometry", *_arguments(field, planes, targets, results, settings), None
    )
    return _table(labels, targets, results, unit, arrays["seeing"][0].tolist())


def in_seeing_of(field: NativeField, image: Array, error: Array, places: Array) -> NativeField:
    """The ePSF that `match_seeing` would fit to some isolated stars of an image."""
    settings = {"saturation": np.inf, "sky_annulus": None, "match_seeing": True, "threads": 1}
    planes, targets = _planes(image, error, None)[0], _targets(places, False, None, False)[0]
    results = np.empty(len(targets), library.MEASUREMENT)
    return NativeField("photometry", *_arguments(field, planes, targets, results, settings))


def _arguments(
    field: NativeField, planes: _Planes, targets: Records, results: Records, settings: Settings
) -> tuple[Any, ...]:
    pixels, errors, _ = planes
    layout = {
        "shape": pixels.shape,
        "single_pixels": pixels.dtype == np.float32,
        "single_errors": errors is not None and errors.dtype == np.float32,
    }
    return field.handle, *planes, len(targets), targets, results, {**layout, **settings}


def _planes(image: Any, error: Any, mask: Any) -> tuple[_Planes, Any]:
    """The pixels with their errors and mask, and their unit. Arrays are copied only if need be."""
    unit, masks = getattr(image, "unit", None), [mask, getattr(image, "mask", None)]
    if isinstance(image, NDData):
        if error is None and image.uncertainty is not None:
            error = image.uncertainty.represent_as(StdDevUncertainty).quantity
            error = error.value if unit is None else error
        image = image.data
    pixels = _floats("image", image)
    if pixels.ndim != 2 or not pixels.size:
        raise ValueError(f"image must be a two-dimensional array, not of shape {pixels.shape}.")
    errors = None
    if error is not None:
        masks.append(getattr(error, "mask", None))
        errors = _like(pixels, "error", _floats("error", _in_unit("error", error, unit)))
    planes = [_like(pixels, "mask", np.asarray(m, bool)) for m in masks if m is not None]
    bad = None if not planes else planes[0] if len(planes) == 1 else np.any(planes, axis=0)
    return (pixels, errors, bad), unit


def _floats(name: str, values: Any) -> Records:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be an array of numbers, not {type(values).__name__}.")
    if array.size > MOST_PIXELS:
        raise ValueError(f"{name} can have at most {MOST_PIXELS} pixels, not {array.size}.")
    is_single = np.result_type(array.dtype, np.float32) == np.float32
    return np.require(array, np.float32 if is_single else np.float64, ["C", "A"])


def _like(pixels: Records, name: str, values: Records) -> Records:
    if values.shape not in ((), pixels.shape):
        raise ValueError(f"{name} has shape {values.shape}, but the image has {pixels.shape}.")
    return np.ascontiguousarray(np.broadcast_to(values, pixels.shape))


def _in_unit(name: str, values: Any, unit: Any) -> Any:
    if getattr(values, "unit", None) is None:
        return values
    if unit is None:
        raise ValueError(f"{name} has the unit {values.unit}, but the image has none.")
    return u.Quantity(values).to_value(unit)


def _number(name: str, value: Any, unit: Any) -> float:
    return checks.positive(name, _in_unit(name, value, unit))


def _ring(radii: Any) -> Array:
    if np.shape(radii) != (2,):
        raise ValueError(f"local_sky must be two radii, (inner, outer), not {radii!r}.")
    return np.array([checks.non_negative("local_sky", radius) for radius in radii])


def _targets(positions: Any, forced: Any, unit: Any, has_ring: bool) -> tuple[Records, Any]:
    names = getattr(positions, "colnames", ())
    places = _columns.pixel_positions(positions)
    targets = np.zeros(len(places), library.TARGET)
    targets["position"] = places
    if np.asarray(forced).dtype != bool or np.shape(forced) not in ((), (len(places),)):
        raise ValueError(f"forced must be True or False, or {len(places)} of those.")
    targets["is_forced"] = forced
    if "local_bkg" in names and not has_ring:
        targets["sky"] = _columns.numbers(_in_unit("local_bkg", positions["local_bkg"], unit))
    return targets, np.array(positions["id"]) if "id" in names else np.arange(1, len(places) + 1)


def _table(labels: Any, targets: Records, results: Records, unit: Any, seeing: list[float]) -> Any:
    columns = {
        "id": labels,
        "group_id": results["group"] + 1,
        "group_size": results["group_size"],
        "local_bkg": results["sky"],
        "x_init": targets["position"][:, 0],
        "y_init": targets["position"][:, 1],
        "flux_init": results["first_flux"],
        "x_fit": results["position"][:, 0],
        "y_fit": results["position"][:, 1],
        "flux_fit": results["flux"],
        "x_err": results["position_error"][:, 0],
        "y_err": results["position_error"][:, 1],
        "flux_err": results["flux_error"],
        "n_pixels_fit": results["pixels"],
        "qfit": results["qfit"],
        "cfit": results["cfit"],
        "reduced_chi2": results["reduced_chi_square"],
        "flags": results["cautions"],
    }
    if unit is not None:
        columns |= {name: columns[name] * unit for name in _IN_IMAGE_UNITS}
    return QTable(columns, meta={"fwhm": seeing[0], "amplitudes": seeing[1:]})
