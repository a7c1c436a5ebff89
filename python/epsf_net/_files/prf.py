"""The pixel response functions of Kepler, K2 and TESS, which are ePSFs.

A Kepler file has five: at the corners and the middle of a channel. A TESS file has one, and then
its uncertainties. The centre and the scale are as in Lightkurve's prfmodel.py, and TESS's cards
are from export_mat2fits.m, the script that wrote its files.
"""

from __future__ import annotations

import numpy as np
from astropy.io import fits
from scipy.interpolate import RBFInterpolator

from epsf_net._base.types import Array, TabulatedPSF
from epsf_net._files import grids
from epsf_net._files.formats import Format, ReadOptions

# A step of 1/9 may be written with only a few digits.
_STEP_TOLERANCE = 0.01


def _is_prf(hdu: fits.PrimaryHDU | fits.ImageHDU) -> bool:
    """The missions' other images have the same cards, with a step of a whole pixel."""
    header = hdu.header
    is_uncertainty = str(header.get("DATATYPE", "")).lower().startswith("uncert")
    return hdu.is_image and header["NAXIS"] == 2 and not is_uncertainty and 0 < _step(header, 1) < 1


def _step(header: fits.Header, axis: int) -> float:
    """The distance between gridpoints, in pixels."""
    samples = header.get("NSAMP") if header.get("TELESCOP") == "TESS" else None
    return float(header.get(f"CDELT{axis}P") or 1 / (samples or 1))


def _read(hdus: fits.HDUList, _: ReadOptions) -> TabulatedPSF:
    images = [*filter(_is_prf, hdus)]
    oversampling = _oversampling([hdu.header for hdu in images])
    tables = [np.nan_to_num(grids.read_array(hdu)) for hdu in images]
    if len({table.shape for table in tables}) > 1:
        raise ValueError("its PRFs differ in size")
    cube = np.array([table / grids.light_in(table, oversampling) for table in tables])
    if len(cube) == 1:
        return grids.model_of(cube, [(0.0, 0.0)], oversampling)

    # TESS counts the rows and columns of its CCDs from 1, and Kepler from 0.
    first_pixel = int(images[0].header.get("TELESCOP") == "TESS")
    places = np.array([(hdu.header["CRVAL1P"], hdu.header["CRVAL2P"]) for hdu in images], float)
    return _on_grid(cube, places - first_pixel, oversampling)


def _oversampling(headers: list[fits.Header]) -> int:
    steps = np.array([_step(header, axis) for header in headers for axis in (1, 2)])
    oversampling = round(1 / float(steps[0]))
    if np.abs(steps * oversampling - 1).max() > _STEP_TOLERANCE:
        raise ValueError(f"its steps of {np.unique(steps)} are not one whole fraction of a pixel")
    return oversampling


def _on_grid(cube: Array, places: Array, oversampling: int) -> TabulatedPSF:
    """PRFs that do not fill a grid, such as Kepler's five, are interpolated to one of 3 by 3."""
    x, y = places.T
    if len(np.unique(x)) * len(np.unique(y)) == len(places):
        return grids.model_of(cube, places.tolist(), oversampling)
    columns = np.percentile(x, [0, 50, 100])
    rows = np.percentile(y, [0, 50, 100])
    nodes = [(column, row) for row in rows for column in columns]
    # These weights give each PRF at its own place, and follow a linear change exactly.
    weights = RBFInterpolator(places, np.eye(len(places)), kernel="linear", degree=1)(nodes)
    return grids.model_of(np.tensordot(weights, cube, 1), nodes, oversampling)


FORMAT = Format(
    name="prf",
    description="a Kepler or TESS PRF",
    matches=lambda hdus: any(map(_is_prf, hdus)),
    read=_read,
)
