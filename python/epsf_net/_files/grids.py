"""What other programs' formats have in common: tables of the ePSF at a grid of places."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from astropy.io import fits
from photutils.psf import GriddedPSFModel

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, Place, PSFModel, TabulatedPSF
from epsf_net._models import conversion, profile
from epsf_net._models.varying import VaryingImagePSF


class Grid(NamedTuple):
    """Square tables, row by row, and the x of the grid's columns and the y of its rows."""

    cube: Array
    columns: Array
    rows: Array


def read_array(hdu: fits.PrimaryHDU | fits.ImageHDU) -> Array:
    try:
        return np.array(hdu.data, dtype=float)
    except ValueError as error:
        # astropy cannot give a file that is cut short the shape that its header states.
        raise OSError(error) from error


def read_cube(hdu: fits.PrimaryHDU, count: int) -> Array:
    cube = np.array(read_array(hdu), ndmin=3)
    if cube.ndim != 3 or len(cube) != count:
        raise ValueError(f"its header places {count} ePSFs, but its array has shape {cube.shape}")
    return cube


def light_in(table: Array, oversampling: int) -> float:
    """The flux of the star that a table shows: the mean, over pixel phases, of its pixels' sum."""
    light = float(table.sum()) / oversampling**2
    if not 0 < light < np.inf:
        raise ValueError(f"its ePSF sums to {light}")
    return light


def model_of(cube: Array, places: Sequence[Place], oversampling: int) -> TabulatedPSF:
    if len(cube) == 1:
        return photutils_versions.make_model(photutils_versions.ImageModel, cube[0], oversampling)
    grid: TabulatedPSF = photutils_versions.make_grid(cube, places, [oversampling] * 2, 0.0)
    return grid


def sample(model: PSFModel, oversampling: int, half: int) -> Grid:
    """Centred tables of a model at each of its places, with `half` gridpoints on each side."""
    columns, rows = _nodes_of(model)
    offsets = np.arange(-half, half + 1) / oversampling
    tables = []
    for y in rows:
        for x in columns:
            # A varying model is taken at its typical flux, and not at a flux of 1.
            local = model.at(x, y) if isinstance(model, VaryingImagePSF) else model
            tables.append(profile.at(local, offsets, offsets[:, None], (x, y)))
    return Grid(np.nan_to_num(tables), columns, rows)


def _nodes_of(model: PSFModel) -> tuple[Array, Array]:
    if isinstance(model, VaryingImagePSF) and model.field_degree:
        model = model.to_grid()
    if not isinstance(model, GriddedPSFModel):
        return np.zeros(1), np.zeros(1)
    _, columns, rows = conversion.grid_of(model)
    return columns, rows
