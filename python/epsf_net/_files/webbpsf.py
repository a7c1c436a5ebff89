"""The grids that WebbPSF and STPSF write."""

from __future__ import annotations

import re

import numpy as np
from astropy.io import fits

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, PSFModel, TabulatedPSF
from epsf_net._files import grids
from epsf_net._files.formats import Format, ReadOptions
from epsf_net._models import profile

# The gridpoints per pixel for a model that has no grid of its own.
_DEFAULT_OVERSAMPLING = 8
# A keyword has eight characters, so DET_YX99 is the last.
_MOST_PLACES = 100
# From WebbPSF's gridded_library.py: later releases save the planes as photutils sorts them, row by
# row, but still label them in the order of their calculation. Pull request 779 made that change.
_LAST_SAVED_AS_LABELLED = (1, 2, 1)
_FIRST_DAY_SORTED = "2023-12-11"
# In earlier releases a plane summed to at most 1, and not to the oversampling squared (issue 302).
_FIRST_SCALED = (0, 9, 0)
# This allows for the distortion, which can add a little to a sum of 1.
_LARGEST_UNSCALED_SUM = 1.1


def _read(hdus: fits.HDUList, _: ReadOptions) -> TabulatedPSF:
    header = hdus[0].header
    count = sum(bool(re.fullmatch(r"DET_YX\d+", key)) for key in header)
    places = [_place(header[f"DET_YX{number}"]) for number in range(count)]
    if "OVERSAMP" not in header:
        raise ValueError("it has no OVERSAMP keyword")
    oversampling = int(header["OVERSAMP"])
    cube = grids.read_cube(hdus[0], count)
    if _is_saved_row_by_row(header):
        places.sort(key=lambda place: place[::-1])
    if _is_unscaled(header, cube):
        cube *= oversampling**2
    return grids.model_of(cube, places, oversampling)


def _release(header: fits.Header) -> tuple[int, ...] | None:
    """The version of WebbPSF or STPSF that wrote the file, if it states one."""
    found = re.match(r"v?(\d+)\.(\d+)\.?(\d*)", str(header.get("VERSION", "")))
    return tuple(int(number or 0) for number in found.groups()) if found else None


def _is_saved_row_by_row(header: fits.Header) -> bool:
    if "VERSION" not in header:
        # Another program wrote it, so its labels are taken at their word.
        return False
    release = _release(header)
    is_between_releases = release is None or "dev" in str(header["VERSION"])
    if is_between_releases and "DATE" in header:
        # A development version is numbered after the release that it leads to.
        may_be_later = release is None or release > _LAST_SAVED_AS_LABELLED
        return may_be_later and str(header["DATE"]) >= _FIRST_DAY_SORTED
    return release is not None and release > _LAST_SAVED_AS_LABELLED


def _is_unscaled(header: fits.Header, cube: Array) -> bool:
    release = _release(header)
    is_early = release is not None and release < _FIRST_SCALED
    return is_early and bool(cube.sum(axis=(1, 2)).max() < _LARGEST_UNSCALED_SUM)


def _place(text: str) -> tuple[float, float]:
    """(x, y) from "(y, x)". Some versions wrote "(np.float64(0.0), np.float64(4.0))"."""
    y, x = re.sub(r"np\.\w+|[()]", "", text).split(",")
    return float(x), float(y)


def _write(model: PSFModel) -> fits.HDUList:
    oversampling = int(np.max(getattr(model, "oversampling", _DEFAULT_OVERSAMPLING)))
    grid = grids.sample(model, oversampling, int(oversampling * profile.reach(model) + 1e-6))
    if len(grid.cube) > _MOST_PLACES:
        raise BadInputError(
            f"A WebbPSF grid holds at most {_MOST_PLACES} ePSFs, not {len(grid.cube)}."
        )
    hdu = fits.PrimaryHDU(grid.cube)
    hdu.header["OVERSAMP"] = oversampling
    hdu.header["NUM_PSFS"] = len(grid.cube)
    places = [(y, x) for y in grid.rows.tolist() for x in grid.columns.tolist()]
    for number, place in enumerate(places):
        hdu.header[f"DET_YX{number}"] = str(place), "the (y, x) of this ePSF"
    return fits.HDUList([hdu])


FORMAT = Format(
    name="grid",
    description="a WebbPSF grid",
    matches=lambda hdus: "DET_YX0" in hdus[0].header,
    read=_read,
    write=_write,
)
