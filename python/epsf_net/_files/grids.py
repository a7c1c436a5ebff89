"""Other programs' grids of ePSFs: Anderson's STDPSF, and WebbPSF's or STPSF's."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from astropy.io import fits
from photutils.psf import GriddedPSFModel

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array
from epsf_net._models import conversion, profile
from epsf_net._models.varying import VaryingImagePSF

_STDPSF_STEP, _STDPSF_SIZE, _STDPSF_SLOTS, _STDPSF_UNUSED = 4, 101, 10, 9999
# The gridpoints per pixel for a model that has no grid of its own.
_DEFAULT_STEP = 8

# For the STDPSF grids of mosaics, by (rows, columns): a detector's side in pixels, and the
# detectors' numbers as they lie in the grid, bottom row first.
_MOSAICS = {
    (8, 7): (2048, [[1], [2]]),  # WFC3/UVIS
    (10, 9): (2048, [[1], [2]]),  # ACS/WFC
    (6, 6): (800, [[3, 4], [2, 1]]),  # WFPC2
    (10, 20): (2048, [[1, 3, 8, 6], [2, 4, 7, 5]]),  # NIRCam's short wavelengths
}


def from_stdpsf(hdu: Any, detector_id: int | None) -> Any:
    header = hdu.header
    columns, rows = (
        _stdpsf_nodes(header, key, header[count])
        for key, count in (("IPSFX", "NXPSFS"), ("JPSFY", "NYPSFS"))
    )
    cube = _cube(hdu, len(rows) * len(columns))
    cube = cube.reshape(len(rows), len(columns), *cube.shape[1:])
    if detector_id is not None:
        side, layout = _MOSAICS.get(cube.shape[:2], (0, [[1]]))
        found = np.argwhere(np.array(layout) == detector_id)
        if not len(found):
            raise ValueError(f"its detectors are 1 to {np.size(layout)}, not {detector_id!r}")
        (j, i), (down, across) = found[0], np.shape(layout)
        cube = np.split(np.split(cube, down)[j], across, axis=1)[i]
        rows, columns = np.split(rows, down)[j] - side * j, np.split(columns, across)[i] - side * i
    # Where two detectors meet, both have a node on the seam. The second's is the next pixel.
    rows, columns = (nodes + (np.diff(nodes, prepend=np.nan) == 0) for nodes in (rows, columns))
    places = [(x, y) for y in rows for x in columns]
    return _model(cube.reshape(-1, *cube.shape[2:]), places, _STDPSF_STEP)


def from_webbpsf(hdu: Any) -> Any:
    count = sum(bool(re.fullmatch(r"DET_YX\d+", key)) for key in hdu.header)
    texts = [hdu.header[f"DET_YX{number}"] for number in range(count)]
    # Some versions wrote "(np.float64(0.0), np.float64(4.0))".
    pairs = [re.sub(r"np\.\w+|[()]", "", text).split(",") for text in texts]
    places = [(float(x), float(y)) for y, x in pairs]
    if "OVERSAMP" not in hdu.header:
        raise ValueError("it has no OVERSAMP keyword")
    return _model(_cube(hdu, count), places, int(hdu.header["OVERSAMP"]))


def stdpsf_hdus(model: Any) -> Any:
    # The format has one size, but a wider ePSF is not cut down to it.
    half = max(_STDPSF_SIZE // 2, int(_STDPSF_STEP * profile.reach(model)))
    cube, columns, rows = _sampled(model, _STDPSF_STEP, half)
    if max(len(rows), len(columns)) > _STDPSF_SLOTS:
        raise ValueError(f"An STDPSF file holds at most {_STDPSF_SLOTS} ePSFs along each axis.")
    hdu = fits.PrimaryHDU(cube.astype(np.float32))
    hdu.header["NXPSFS"], hdu.header["NYPSFS"] = len(columns), len(rows)
    for key, nodes in (("IPSFX", columns), ("JPSFY", rows)):
        for slot in range(_STDPSF_SLOTS):
            value = round(nodes[slot]) + 1 if slot < len(nodes) else _STDPSF_UNUSED
            hdu.header[f"{key}{slot + 1:02}"] = value
    return fits.HDUList([hdu])


def webbpsf_hdus(model: Any) -> Any:
    step = int(np.max(getattr(model, "oversampling", _DEFAULT_STEP)))
    cube, columns, rows = _sampled(model, step, int(step * profile.reach(model) + 1e-6))
    if len(cube) > 100:
        raise ValueError(f"A WebbPSF grid holds at most 100 ePSFs, not {len(cube)}.")
    hdu = fits.PrimaryHDU(cube)
    hdu.header["OVERSAMP"], hdu.header["NUM_PSFS"] = step, len(cube)
    for number, place in enumerate((y, x) for y in rows.tolist() for x in columns.tolist()):
        hdu.header[f"DET_YX{number}"] = str(place), "the (y, x) of this ePSF"
    return fits.HDUList([hdu])


def _stdpsf_nodes(header: Any, key: str, count: int) -> Array:
    """Zero-based. A long list is packed five to a card."""
    if f"{key}01" in header:
        values = [header[f"{key}{slot:02}"] for slot in range(1, count + 1)]
    else:
        values = " ".join(header.get(f"{key}{letter}5", "") for letter in "ABCD").split()[:count]
    return np.array(values, dtype=float) - 1


def _cube(hdu: Any, count: int) -> Array:
    try:
        cube = np.array(hdu.data, dtype=float, ndmin=3)
    except ValueError as error:
        raise OSError(error) from error
    if cube.ndim != 3 or len(cube) != count:
        raise ValueError(f"its header places {count} ePSFs, but its array has shape {cube.shape}")
    return cube


def _model(cube: Array, places: Any, step: int) -> Any:
    if len(cube) == 1:
        return photutils_versions.make_model(photutils_versions.ImageModel, cube[0], step)
    return photutils_versions.make_grid(cube, places, [step, step], 0.0)


def _sampled(model: Any, step: int, half: int) -> tuple[Array, Array, Array]:
    """Centred square tables of a model at each of its places, and their columns and rows."""
    is_sum = isinstance(model, VaryingImagePSF)
    grid = model.to_grid() if is_sum and model.field_degree else model
    is_grid = isinstance(grid, GriddedPSFModel)
    columns, rows = conversion.grid_of(grid)[1:] if is_grid else np.zeros((2, 1))
    offsets, places = np.arange(-half, half + 1) / step, [(x, y) for y in rows for x in columns]
    cube = [
        profile.at(model.at(*p) if is_sum else model, offsets, offsets[:, None], p) for p in places
    ]
    return np.nan_to_num(cube), columns, rows
