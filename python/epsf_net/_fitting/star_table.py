"""The core's measurements, as a table with the columns of photutils' PSFPhotometry."""

from __future__ import annotations

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from epsf_net._base.types import Array
from epsf_net._native.photometry import Measurements

_IN_IMAGE_UNITS = ("local_bkg", "flux_init", "flux_fit", "flux_err")


def star_table(
    labels: ArrayLike, starts: Array, stars: Measurements, unit: u.UnitBase | None
) -> QTable:
    table = {
        "id": np.array(labels),
        "group_id": stars.group.astype(np.int32) + 1,
        "group_size": stars.group_size.astype(np.int32),
        "local_bkg": stars.sky,
        "x_init": starts[:, 0],
        "y_init": starts[:, 1],
        "flux_init": stars.first_flux,
        "x_fit": stars.position[:, 0],
        "y_fit": stars.position[:, 1],
        "flux_fit": stars.flux,
        "x_err": stars.position_error[:, 0],
        "y_err": stars.position_error[:, 1],
        "flux_err": stars.flux_error,
        "n_pixels_fit": stars.pixels.astype(np.int32),
        "qfit": stars.qfit,
        "cfit": stars.cfit,
        "reduced_chi2": stars.reduced_chi_square,
        "flags": stars.cautions.astype(np.int32),
    }
    if unit is not None:
        table |= {name: table[name] * unit for name in _IN_IMAGE_UNITS}
    return QTable(table)
