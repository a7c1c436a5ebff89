"""The grids that WebbPSF and STPSF write."""

from __future__ import annotations

import re

import numpy as np
from astropy.io import fits

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import PSFModel, TabulatedPSF
from epsf_net._files import grids
from epsf_net._files.formats import Format, ReadOptions
from epsf_net._models import profile

# The gridpoints per pixel for a model that has no grid of its own.
_DEFAULT_OVERSAMPLING = 8
# A keyword has eight characters, so DET_YX99 is the last.
_MOST_PLACES = 100


def _read(hdus: fits.HDUList, _: ReadOptions) -> TabulatedPSF:
    header = hdus[0].header
    count = sum(bool(re.fullmatch(r"DET_YX\d+", key)) for key in header)
    places = [_place(header[f"DET_YX{number}"]) for number in range(count)]
    if "OVERSAMP" not in header:
        raise ValueError("it has no OVERSAMP keyword")
    return grids.model_of(grids.read_cube(hdus[0], count), places, int(header["OVERSAMP"]))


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
