"""An image as users give it, with its errors, mask and unit, as the core reads it."""

from __future__ import annotations

from typing import TypeAlias, TypeVar

import astropy.units as u
import numpy as np
from astropy.nddata import NDData, StdDevUncertainty
from numpy.typing import ArrayLike, NDArray

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Mask, Pixels
from epsf_net._native.photometry import Image
from epsf_net._native.stars import MOST_PIXELS

ImageLike: TypeAlias = ArrayLike | NDData

_Element = TypeVar("_Element", bound=np.generic)
_Values = TypeVar("_Values")


def unit_of(image: ImageLike) -> u.UnitBase | None:
    return getattr(image, "unit", None)


def native_image(
    image: ImageLike,
    error: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    saturation: float | None = None,
) -> Image:
    """The arrays are copied only if the core cannot read them as they are."""
    unit = unit_of(image)
    masks = [mask, getattr(image, "mask", None)]
    if isinstance(image, NDData):
        if error is None and image.uncertainty is not None:
            stated = image.uncertainty.represent_as(StdDevUncertainty).quantity
            error = stated.value if unit is None else stated
        image = image.data
    pixels = _floats("image", image)
    if pixels.ndim != 2 or not pixels.size:
        raise BadInputError(f"image must be a two-dimensional array, not of shape {pixels.shape}.")
    errors = None
    if error is not None:
        masks.append(getattr(error, "mask", None))
        errors = _shaped_like(pixels, "error", _floats("error", in_unit("error", error, unit)))
    level = np.inf
    if saturation is not None:
        level = checks.positive("saturation", in_unit("saturation", saturation, unit))
    return Image(pixels, errors, _union(pixels, masks), level)


def in_unit(name: str, values: _Values, unit: u.UnitBase | None) -> _Values:
    """Plain numbers in the image's unit. Those without a unit are taken to be in it."""
    own = getattr(values, "unit", None)
    if own is None:
        return values
    if unit is None:
        raise BadInputError(f"{name} has the unit {own}, but the image has none.")
    plain: _Values = u.Quantity(values).to_value(unit)
    return plain


def _floats(name: str, values: ArrayLike) -> Pixels:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be an array of numbers, not {type(values).__name__}.")
    if array.size > MOST_PIXELS:
        raise BadInputError(f"{name} can have at most {MOST_PIXELS} pixels, not {array.size}.")
    is_single = np.result_type(array.dtype, np.float32) == np.float32
    return np.require(array, np.float32 if is_single else np.float64, ["C", "A"])


def _shaped_like(pixels: Pixels, name: str, values: NDArray[_Element]) -> NDArray[_Element]:
    if values.shape not in ((), pixels.shape):
        raise BadInputError(f"{name} has shape {values.shape}, but the image has {pixels.shape}.")
    return np.ascontiguousarray(np.broadcast_to(values, pixels.shape))


def _union(pixels: Pixels, masks: list[ArrayLike | None]) -> Mask | None:
    union = None
    for mask in masks:
        if mask is not None:
            plane = _shaped_like(pixels, "mask", np.asarray(mask, bool))
            union = plane if union is None else union | plane
    return union
