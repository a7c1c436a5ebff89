"""Any PSF model, as one of the core's ePSFs for a whole detector."""

from __future__ import annotations

from typing import Any

import numpy as np
from photutils.psf import GriddedPSFModel

from epsf_net._base.types import Array
from epsf_net._models import interpolated, profile
from epsf_net._native.models import NativeField, NativeGrid, NativeModel

# A model that varies in a way of its own is tabulated at this many places along each axis.
_NODES = 9


def native_field(model: Any, shape: Any) -> NativeField:
    """The model itself if the core has its kind, or else fine tables of it over a detector."""
    native = interpolated.native_form(model)
    if native is not None:
        return native
    if type(model) is GriddedPSFModel:
        planes, columns, rows = grid_of(model)
        steps, middle = np.full(2, model.oversampling), (np.array(planes.shape[:0:-1]) - 1) / 2
        return NativeGrid(
            [NativeModel(plane, steps, middle, interpolated.BICUBIC) for plane in planes],
            columns,
            rows,
        )
    rows, columns = (np.linspace(-0.5, size - 0.5, _NODES) for size in shape)
    places, reach = np.array([(x, y) for y in rows for x in columns]), profile.reach(model)
    if not profile.varies(model, places):
        return profile.tabulated(model, places[0], reach)
    return NativeGrid([profile.tabulated(model, at, reach) for at in places], columns, rows)


def grid_of(model: Any) -> tuple[Array, Array, Array]:
    """A GriddedPSFModel's ePSFs row by row, and the x of its columns and the y of its rows."""
    x, y = np.array(model.grid_xypos, dtype=float).T
    return np.asarray(model.data, dtype=float)[np.lexsort((x, y))], np.unique(x), np.unique(y)
