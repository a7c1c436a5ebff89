"""Any photutils-style PSF model, as a function of the offset from a star of unit flux."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeGuard

import numpy as np
from astropy.modeling import Parameter
from numpy.typing import ArrayLike

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, Place, PSFModel, TabulatedPSF

STAR_PARAMETERS = ("flux", "x_0", "y_0")

# A model with no table is followed out to this fraction of its peak.
_FAINTEST = 1e-6
# In pixels. No model is followed further than this.
_LONGEST_REACH = 50
_DIRECTIONS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1))


def at(model: PSFModel, dx: ArrayLike, dy: ArrayLike, place: Place = (0.0, 0.0)) -> Array:
    """The values at offsets from a star at one place (x, y) on the detector."""
    # photutils' make_psf_model, and prepare_psf_model before it, say which parameters these are.
    names = [
        str(getattr(model, f"{role}_name", None) or getattr(model, f"{role}name", usual))
        for role, usual in zip(("flux", "x", "y"), STAR_PARAMETERS)
    ]
    require_parameters(model, names)
    x_0, y_0 = map(float, place)
    parameters = {name: _value_of(getattr(model, name)) for name in model.param_names}
    parameters.update(zip(names, (1.0, x_0, y_0)))
    x, y = np.broadcast_arrays(np.add(dx, x_0), np.add(dy, y_0))
    values = model.evaluate(x.ravel(), y.ravel(), *map(np.atleast_1d, parameters.values()))
    return np.asarray(values, dtype=float).reshape(x.shape)


def require_parameters(model: PSFModel, names: Iterable[str]) -> None:
    if not set(names) <= set(getattr(model, "param_names", ())):
        raise TypeError(
            "epsf must be a PSF model with parameters flux, x_0 and y_0, such as an ImagePSF, "
            f"not {type(model).__name__}."
        )


def of_stars(model: PSFModel, dx: Array, dy: Array, places: Array) -> Array:
    """The same as `at`, with a row of offsets for each of many stars."""
    if varies(model, places):
        return np.array([at(model, *star) for star in zip(dx, dy, places)])
    return at(model, dx, dy)


def is_tabulated(model: PSFModel) -> TypeGuard[TabulatedPSF]:
    return hasattr(model, "oversampling") and np.ndim(getattr(model, "data", 0)) in (2, 3)


def reach(model: PSFModel) -> float:
    """The offset beyond which a model has no light, or too little to matter."""
    if is_tabulated(model):
        return _reach_of_table(model)
    radii = np.arange(0, _LONGEST_REACH, 0.5)
    rays = [at(model, radii * x, radii * y) for x, y in _DIRECTIONS]
    levels = np.abs(np.nan_to_num(rays)).max(axis=0)
    return float(np.max(radii[levels > _FAINTEST * levels.max()], initial=2) + 0.5)


def varies(model: PSFModel, places: Array) -> bool:
    """Whether the shape at the outermost of some places differs from that at (0, 0)."""
    # Any few offsets near the core will do.
    dx = np.array([0.0, 0.4, -0.9, 1.3])
    dy = np.array([0.0, -0.7, 0.3, 1.1])
    extremes = places[[*places.argmin(axis=0), *places.argmax(axis=0)]]
    values = np.array([at(model, dx, dy, place) for place in [(0.0, 0.0), *extremes]])
    return bool(np.ptp(values, axis=0).max() > 1e-9 * np.abs(values).max())


def _value_of(parameter: Parameter) -> ArrayLike:
    value: ArrayLike = parameter.value if parameter.unit is None else parameter.quantity
    return value


def _reach_of_table(model: TabulatedPSF) -> float:
    """All the pairs here are (x, y)."""
    last = np.array([model.data.shape[-1], model.data.shape[-2]]) - 1
    is_image = isinstance(model, photutils_versions.ImageModel)
    origin = photutils_versions.grid_origin(model) if is_image else last / 2
    oversampling = np.full(2, model.oversampling)[::-1]
    return float(np.max(np.maximum(origin, last - origin) / oversampling))
