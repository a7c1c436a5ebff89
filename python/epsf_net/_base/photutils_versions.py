"""All that differs between photutils 1.6, 2.2 and 3.1, and all use of its private names."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import photutils.centroids
import photutils.psf
from astropy.nddata import NDData
from astropy.utils import lazyproperty
from photutils.psf import EPSFStar, GriddedPSFModel

from epsf_net._base.types import Array, FitInfo, ModelClass, Place, Size, TabulatedPSF

# Before 2.0 the image model was EPSFModel, which rescales its data unless told not to, and has its
# origin in pixels rather than grid steps.
_HAS_IMAGE_PSF = hasattr(photutils.psf, "ImagePSF")
if TYPE_CHECKING or _HAS_IMAGE_PSF:
    ImageModel: TypeAlias = photutils.psf.ImagePSF
else:
    ImageModel = photutils.psf.EPSFModel
_AS_GIVEN = {} if _HAS_IMAGE_PSF else {"normalize": False}

# Taken now, before patch_photutils can replace them.
Builder = photutils.psf.EPSFBuilder
Fitter = getattr(photutils.psf, "EPSFFitter", None)

centroid_symmetry = getattr(photutils.centroids, "centroid_symmetry", None)

_FLUX = "_flux" if isinstance(getattr(EPSFStar, "flux", None), property) else "flux"


def saves_to_asdf() -> bool:
    """Whether photutils has ASDF converters for its own image models."""
    has_converters = importlib.util.find_spec("photutils.converters") is not None
    return has_converters and bool(importlib.util.find_spec("photutils.converters.image_models"))


def make_model(model_class: ModelClass, data: Array, oversampling: Size) -> TabulatedPSF:
    """An image model whose values are the data as they stand."""
    is_stock = isinstance(model_class, type) and ImageModel in model_class.__mro__
    return model_class(data, oversampling=oversampling, **(_AS_GIVEN if is_stock else {}))


def image_model_options(oversampling: Size, origin: Place | None) -> dict[str, Any]:
    """The arguments that give an image model unscaled data, and an origin in grid steps."""
    if origin is not None and not _HAS_IMAGE_PSF:
        origin = np.asarray(origin) / np.full(2, oversampling)[::-1]
    return {"oversampling": oversampling, "origin": origin, **_AS_GIVEN}


def grid_origin(model: ImageModel) -> Array:
    """The star's centre on a model's grid, as (x, y) in grid steps."""
    origin: Array = np.asarray(model.origin, dtype=float)
    return origin if _HAS_IMAGE_PSF else origin * model.oversampling[::-1]


def fill_value(model: ImageModel) -> float | None:
    value: float | None = model.fill_value if hasattr(model, "fill_value") else model._fill_value
    return value


def make_grid(
    cube: Array, places: Sequence[Place], oversampling: list[int], fill: float | None
) -> GriddedPSFModel:
    """A GriddedPSFModel. Version 1.6 takes only one oversampling."""
    steps = oversampling[0] if len(set(oversampling)) == 1 else oversampling
    meta = {"grid_xypos": [*map(tuple, places)], "oversampling": steps}
    return GriddedPSFModel(NDData(cube, meta=meta), fill_value=fill)


def is_plain_spline(model: ImageModel) -> bool:
    """Whether a model is the stock bicubic spline through its data."""
    if type(model) is not ImageModel:
        return False
    if not _HAS_IMAGE_PSF:
        return not model.interpolator_kwargs
    # An interpolator that was assigned looks like the one that the model caches.
    spline = vars(model).get("interpolator")
    return not vars(model).get("_interpolator_assigned") and (
        spline is None or getattr(spline, "degrees", None) == (3, 3)
    )


def set_weights(star: EPSFStar, weights: Array) -> None:
    """Weigh a new star. Given zero weights, its constructor takes milliseconds to fill the gaps."""
    star.weights = weights
    star.mask = weights <= 0


def cutout_center(star: EPSFStar) -> Place:
    """Version 1.6 leaves None for a centre that was not given."""
    center: Place | None = star.cutout_center
    return ((star.shape[1] - 1) / 2, (star.shape[0] - 1) / 2) if center is None else center


def is_excluded(star: EPSFStar) -> bool:
    return bool(star._excluded_from_fit)


def fit_status(star: EPSFStar) -> int:
    return int(getattr(star, "_fit_error_status", 0))


def refitted(
    star: EPSFStar, flux: float, center: Array, status: int, excluded: bool, info: FitInfo | None
) -> EPSFStar:
    """A copy of a star with a new fit. It shares the pixels, as photutils' copies do."""
    copy = object.__new__(type(star))
    state = vars(copy)
    state.update(vars(star))
    state.pop("_data_values_normalized", None)
    state[_FLUX] = flux
    state["_cutout_center"] = center
    state["_fit_error_status"] = status
    state["_excluded_from_fit"] = excluded
    state["_fit_info"] = info
    return copy


def with_pixels(star: EPSFStar, data: Array, weights: Array, flux: float) -> EPSFStar:
    """A copy of a star with other pixels. Those with no weight are masked."""
    copy = object.__new__(type(star))
    for name, value in vars(star).items():
        is_cached = isinstance(getattr(type(star), name, None), (lazyproperty, cached_property))
        if not is_cached:
            vars(copy)[name] = value
    vars(copy).update({"_data": data, "weights": weights, "mask": weights <= 0, _FLUX: flux})
    return copy


def set_flux(star: EPSFStar, flux: float) -> None:
    star.flux = flux
    vars(star).pop("_data_values_normalized", None)


def modules_exporting(name: str) -> list[ModuleType]:
    """photutils' modules from which users import one of its ePSF classes."""
    homes = ("photutils.psf", "photutils.psf.epsf", "photutils.psf.epsf_builder")
    modules = [sys.modules[home] for home in homes if home in sys.modules]
    return [module for module in modules if name in vars(module)]
