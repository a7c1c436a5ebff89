"""Jay Anderson's STDPSF files: the library ePSFs of HST and JWST."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from astropy.io import fits

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, PSFModel, TabulatedPSF
from epsf_net._files import grids
from epsf_net._files.formats import Format, ReadOptions
from epsf_net._models import profile

_OVERSAMPLING = 4
_SIZE = 101
# The header has this many cards for the nodes along each axis, and marks those that are unused.
_SLOTS = 10
_UNUSED = 9999
# An ePSF at a detector's edge can have this value all along that side. It is a mark, and not light.
_EDGE_MARK = -0.1


class _Mosaic(NamedTuple):
    """A detector's side in pixels, and the detectors' numbers in the grid, bottom row first."""

    side: int
    detectors: list[list[int]]


# A mosaic is known by the (rows, columns) of its grid.
_MOSAICS = {
    (8, 7): _Mosaic(2048, [[1], [2]]),  # WFC3/UVIS
    (10, 9): _Mosaic(2048, [[1], [2]]),  # ACS/WFC
    (6, 6): _Mosaic(800, [[3, 4], [2, 1]]),  # WFPC2
    (10, 20): _Mosaic(2048, [[1, 3, 8, 6], [2, 4, 7, 5]]),  # NIRCam's short wavelengths
}
_ONE_DETECTOR = _Mosaic(0, [[1]])


def _read(hdus: fits.HDUList, options: ReadOptions) -> TabulatedPSF:
    header = hdus[0].header
    columns = _read_nodes(header, "IPSFX", header["NXPSFS"])
    rows = _read_nodes(header, "JPSFY", header["NYPSFS"])
    cube = grids.read_cube(hdus[0], len(rows) * len(columns))
    grid = grids.Grid(_without_marks(cube), columns, rows)
    if options.detector_id is not None:
        grid = _one_detector(grid, options.detector_id)
    places = [(x, y) for y in _distinct(grid.rows) for x in _distinct(grid.columns)]
    return grids.model_of(grid.cube, places, _OVERSAMPLING)


def _without_marks(cube: Array) -> Array:
    is_border = np.ones(cube.shape[1:], bool)
    is_border[1:-1, 1:-1] = False
    return np.where(is_border & np.isclose(cube, _EDGE_MARK), 0, cube)


def _read_nodes(header: fits.Header, key: str, count: int) -> Array:
    """The result is zero-based. A long list is packed five to a card."""
    if f"{key}01" in header:
        values = [header[f"{key}{slot:02}"] for slot in range(1, count + 1)]
    else:
        values = " ".join(header.get(f"{key}{letter}5", "") for letter in "ABCD").split()[:count]
    return np.array(values, dtype=float) - 1


def _one_detector(grid: grids.Grid, detector_id: int) -> grids.Grid:
    shape = (len(grid.rows), len(grid.columns))
    mosaic = _MOSAICS.get(shape, _ONE_DETECTOR)
    layout = np.array(mosaic.detectors)
    if detector_id not in layout:
        raise ValueError(f"its detectors are 1 to {layout.size}, not {detector_id!r}")
    down, across = np.argwhere(layout == detector_id)[0]
    rows = np.split(np.arange(shape[0]), layout.shape[0])[down]
    columns = np.split(np.arange(shape[1]), layout.shape[1])[across]
    planes = (rows[:, None] * shape[1] + columns).ravel()
    return grids.Grid(
        cube=grid.cube[planes],
        columns=grid.columns[columns] - mosaic.side * across,
        rows=grid.rows[rows] - mosaic.side * down,
    )


def _distinct(nodes: Array) -> Array:
    """Where two detectors meet, both have a node on the seam. The second's is the next pixel."""
    is_repeat = np.diff(nodes, prepend=np.nan) == 0
    moved: Array = nodes + is_repeat
    return moved


def _write(model: PSFModel) -> fits.HDUList:
    # The format has one size, but a wider ePSF is not cut down to it.
    half = max(_SIZE // 2, int(_OVERSAMPLING * profile.reach(model)))
    grid = grids.sample(model, _OVERSAMPLING, half)
    if max(len(grid.rows), len(grid.columns)) > _SLOTS:
        raise BadInputError(f"An STDPSF file holds at most {_SLOTS} ePSFs along each axis.")
    hdu = fits.PrimaryHDU(grid.cube.astype(np.float32))
    hdu.header["NXPSFS"] = len(grid.columns)
    hdu.header["NYPSFS"] = len(grid.rows)
    for key, nodes in (("IPSFX", grid.columns), ("JPSFY", grid.rows)):
        for slot in range(_SLOTS):
            value = round(nodes[slot]) + 1 if slot < len(nodes) else _UNUSED
            hdu.header[f"{key}{slot + 1:02}"] = value
    return fits.HDUList([hdu])


FORMAT = Format(
    name="stdpsf",
    description="an STDPSF file",
    matches=lambda hdus: "NXPSFS" in hdus[0].header,
    read=_read,
    write=_write,
    has_detectors=True,
)
