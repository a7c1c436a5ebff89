"""Any PSF model, as one of the core's ePSFs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from photutils.psf import GriddedPSFModel

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, Place, PSFModel
from epsf_net._models import profile
from epsf_net._models.native_image import NativeImagePSF, on_grid_of
from epsf_net._native.models import BICUBIC, NativeField, NativeModel, gridded

# A model that varies in a way of its own is tabulated at this many places along each axis.
_NODES = 9
# A cubic spline with this many knots per pixel follows an ePSF one pixel wide to about 1e-6.
_TABLE_OVERSAMPLING = 24
_MOST_TABLE_POINTS = 801


def native_form(model: PSFModel) -> NativeField | None:
    """The core's exact version of a model, or None if only the model's own code can evaluate it."""
    if not isinstance(model, photutils_versions.ImageModel):
        return None
    if photutils_versions.fill_value(model) != 0 or any(model.tied.values()):
        return None
    if isinstance(model, NativeImagePSF):
        return model._native() if type(model).evaluate is NativeImagePSF.evaluate else None
    if photutils_versions.is_plain_spline(model):
        return on_grid_of(model, model.data, BICUBIC)
    return None


def native_field(model: PSFModel, shape: Sequence[int]) -> NativeField:
    """The model itself if the core has its kind, or else fine tables of it over a detector."""
    native = native_form(model)
    if native is not None:
        return native
    if type(model) is GriddedPSFModel:
        return _from_gridded(model)
    rows, columns = (np.linspace(-0.5, size - 0.5, _NODES) for size in shape)
    places = np.array([(x, y) for y in rows for x in columns])
    reach = profile.reach(model)
    if not profile.varies(model, places):
        return _tabulated(model, places[0], reach)
    return gridded([_tabulated(model, place, reach) for place in places], columns, rows)


def grid_of(model: GriddedPSFModel) -> tuple[Array, Array, Array]:
    """The ePSFs row by row, and the x of the columns and the y of the rows."""
    x, y = np.array(model.grid_xypos, dtype=float).T
    return np.asarray(model.data, dtype=float)[np.lexsort((x, y))], np.unique(x), np.unique(y)


def _from_gridded(model: GriddedPSFModel) -> NativeField:
    planes, columns, rows = grid_of(model)
    oversampling = np.full(2, model.oversampling)
    _, height, width = planes.shape
    middle = ((width - 1) / 2, (height - 1) / 2)
    models = [NativeModel.of(plane, oversampling, middle, BICUBIC) for plane in planes]
    return gridded(models, columns, rows)


def _tabulated(model: PSFModel, place: Place, reach: float) -> NativeModel:
    oversampling = int(np.clip(_MOST_TABLE_POINTS // (2 * reach), 2, _TABLE_OVERSAMPLING))
    half = int(np.ceil(reach * oversampling))
    offsets = np.arange(-half, half + 1) / oversampling
    table = profile.at(model, offsets, offsets[:, None], place)
    # photutils' models may be NaN off their grid.
    table = np.where(np.isnan(table), 0, table)
    return NativeModel.of(table, (oversampling, oversampling), (half, half), BICUBIC)
