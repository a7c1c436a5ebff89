"""Any photutils-style PSF model, as a function of the offset from a star of unit flux."""

from __future__ import annotations

from typing import Any

import numpy as np

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array
from epsf_net._fitting.priors import STAR_PARAMETERS
from epsf_net._models import interpolated
from epsf_net._native.models import NativeModel

# A cubic spline with this many knots per pixel follows an ePSF one pixel wide to about 1e-6.
_TABLE_STEP = 24
_MOST_TABLE_POINTS = 801
# A model with no grid is followed out to this fraction of its peak, but no further than this.
_FAINTEST, _LONGEST_REACH = 1e-6, 50
_DIRECTIONS = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1))


def at(model: Any, dx: Any, dy: Any, place: Any = (0.0, 0.0)) -> Array:
    """The values at offsets from a star at one place (x, y) on the detector."""
    # photutils' make_psf_model, and prepare_psf_model before it, say which parameters these are.
    names = [
        getattr(model, f"{role}_name", None) or getattr(model, f"{role}name", usual)
        for role, usual in zip(("flux", "x", "y"), STAR_PARAMETERS)
    ]
    if not set(names) <= set(getattr(model, "param_names", ())):
        raise TypeError(
            "epsf must be a PSF model with parameters flux, x_0 and y_0, such as an ImagePSF, "
            f"not {type(model).__name__}."
        )
    star = dict(zip(names, (1.0, *map(float, place))))
    own = {name: getattr(model, name) for name in model.param_names}
    values = [
        np.atleast_1d(star.get(name, p.value if p.unit is None else p.quantity))
        for name, p in own.items()
    ]
    x, y = np.broadcast_arrays(np.add(dx, place[0]), np.add(dy, place[1]))
    return np.asarray(model.evaluate(x.ravel(), y.ravel(), *values), dtype=float).reshape(x.shape)


def of_stars(model: Any, dx: Array, dy: Array, places: Array) -> Array:
    """The same, with a row of offsets for each of many stars."""
    if varies(model, places):
        return np.array([at(model, *star) for star in zip(dx, dy, places)])
    return at(model, dx, dy)


def reach(model: Any) -> float:
    """The offset beyond which a model has no light, or too little to matter."""
    if hasattr(model, "oversampling") and np.ndim(getattr(model, "data", 0)) in (2, 3):
        last = np.array(model.data.shape[:-3:-1]) - 1
        origin = (
            photutils_versions.grid_origin(model)
            if isinstance(model, photutils_versions.ImageModel)
            else last / 2
        )
        return float(
            np.max(np.maximum(origin, last - origin) / np.full(2, model.oversampling)[::-1])
        )
    radii = np.arange(0, _LONGEST_REACH, 0.5)
    levels = np.abs(np.nan_to_num([at(model, radii * x, radii * y) for x, y in _DIRECTIONS])).max(0)
    return float(np.max(radii[levels > _FAINTEST * levels.max()], initial=2) + 0.5)


def varies(model: Any, places: Array) -> bool:
    offsets = np.array([0.0, 0.4, -0.9, 1.3]), np.array([0.0, -0.7, 0.3, 1.1])
    extremes = places[[*places.argmin(axis=0), *places.argmax(axis=0)]]
    values = np.array([at(model, *offsets, place) for place in [(0.0, 0.0), *extremes]])
    return bool(np.ptp(values, axis=0).max() > 1e-9 * np.abs(values).max())


def tabulated(model: Any, place: Array, reach: float) -> NativeModel:
    step = int(np.clip(_MOST_TABLE_POINTS // (2 * reach), 2, _TABLE_STEP))
    half = int(np.ceil(reach * step))
    offsets = np.arange(-half, half + 1) / step
    table = at(model, offsets, offsets[:, None], place)
    # photutils' models may be NaN off their grid.
    table = np.where(np.isnan(table), 0, table)
    return NativeModel(table, (step, step), (half, half), interpolated.BICUBIC)
