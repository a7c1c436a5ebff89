"""The Python side of src/Epsf.PyBridge. It mirrors that project, and is private to it."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import photutils.psf
from astropy.nddata import NDData
from astropy.table import Table
from astropy.wcs import WCS
from numpy.typing import ArrayLike
from photutils.psf import EPSFStar, EPSFStars, LinkedEPSFStar

from epsf_net._base import photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Pixels, TabulatedPSF
from epsf_net._diagnostics import folds
from epsf_net._models.varying import VaryingImagePSF
from epsf_net._stars.containers import Stars, copied
from epsf_net._stars.flat import FRAME_TAG, FlatStars
from epsf_net.frames import read_frame
from epsf_net.frames._epsf.finding import find_candidates
from epsf_net.frames._epsf.options import BuildOptions
from epsf_net.frames._io.frame import UnusableFrameError, bad_pixels


class _Row(NamedTuple):
    """One view in the bridge's StarRows. Its five sky positions follow these columns."""

    rows: float
    columns: float
    flux: float
    x: float
    y: float
    is_excluded: float
    status: float
    left: float
    top: float
    frame: float
    link: float


class _Pinned:
    """The base of an array over .NET's memory."""

    def __init__(self, address: int, shape: tuple[int, int]) -> None:
        self.__array_interface__ = {"data": (address, False), "shape": shape, "typestr": "=f8"}


def over(address: int, rows: int, columns: int, release: Callable[[], None]) -> Array:
    """An array in memory that is pinned until `release`, which is called after its last view."""
    base = _Pinned(address, (rows, columns))
    finalizer = weakref.finalize(base, release)
    # Some versions of mypy do not know that this attribute can be set.
    finalizer.atexit = False  # type: ignore[misc, unused-ignore]
    return np.asarray(base)


def plane(values: ArrayLike | NDData, keeps_singles: bool) -> Pixels:
    """An array as the core reads it, with NaN where masked. It is copied only if need be."""
    mask = getattr(values, "mask", False)
    array = np.asarray(values.data if isinstance(values, NDData) else values)
    if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
        raise BadInputError(
            f"Expected a two-dimensional array of numbers, not {array.dtype} {array.shape}."
        )
    dtype = (
        np.float32 if keeps_singles and array.dtype.kind == "f" and array.itemsize <= 4 else float
    )
    if np.any(mask):
        array = np.where(mask, np.nan, array)
    return np.require(array, dtype, ["C", "A"])


def flattened(stars: Stars) -> tuple[Array, Array, Array]:
    """A row for each view, in the order of the bridge's StarRows; and the pixels and weights."""
    flat = FlatStars(stars)
    if not flat.views:
        raise BadInputError("There are no stars.")
    own = [flat.fits[name] for name in ("flux", "center", "is_excluded")]
    status = [*map(photutils_versions.fit_status, flat.views)]
    sky = flat.sky.reshape(len(flat.views), -1)
    rows = np.column_stack([flat.shapes, *own, status, flat.origins, flat.frames, flat.links, sky])
    return rows, np.concatenate(flat.pixels, None)[None], np.concatenate(flat.weights, None)[None]


def stars_of(rows: Array, pixels: Array, weights: Array) -> EPSFStars:
    """The reverse. The views of each star come together."""
    members: dict[float, list[EPSFStar]] = {}
    start = 0
    for index, values in enumerate(rows):
        row = _Row(*values[: len(_Row._fields)])
        end = start + int(row.rows * row.columns)
        sky = values[len(_Row._fields) :].reshape(-1, 2)
        view = _view(row, pixels[0, start:end], weights[0, start:end], sky)
        members.setdefault(row.link if row.link >= 0 else -1 - index, []).append(view)
        start = end
    return EPSFStars(
        [LinkedEPSFStar(views) if len(views) > 1 else views[0] for views in members.values()]
    )


def _view(row: _Row, pixels: Array, weights: Array, sky: Array) -> EPSFStar:
    shape = (int(row.rows), int(row.columns))
    is_good = np.isfinite(pixels) & np.isfinite(weights) & (weights > 0)
    view = EPSFStar(
        np.where(is_good, pixels, 0).reshape(shape),
        weights=np.where(is_good, weights, 0).reshape(shape),
        cutout_center=(row.x, row.y),
        origin=(int(row.left), int(row.top)),
        wcs_large=None if row.link < 0 else _local_wcs((row.left + row.x, row.top + row.y), sky),
    )
    center = np.array([row.x, row.y])
    view = photutils_versions.refitted(view, row.flux, center, 0, bool(row.is_excluded), None)
    setattr(view, FRAME_TAG, ("frame", row.frame))
    return view


def _local_wcs(place: tuple[float, float], sky: Array) -> WCS:
    """The WCS that puts a view's centre and its four neighbours where a SkyLink has them."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = sky[0]
    wcs.wcs.crpix = (1, 1)
    left, right, down, up = wcs.wcs_world2pix(sky[1:], 0)
    wcs.wcs.pc = np.column_stack([right - left, up - down]) / 2
    wcs.wcs.crpix = np.add(place, 1)
    wcs.wcs.set()
    return wcs


def table_of(model: TabulatedPSF) -> tuple[Array, int, int, float, float]:
    """An image model's values, its oversampling as (y, x), and its origin as (x, y)."""
    if not isinstance(model, photutils_versions.ImageModel):
        raise TypeError(
            f"Expected an {photutils_versions.ImageModel.__name__}, not {type(model).__name__}."
        )
    origin_x, origin_y = photutils_versions.grid_origin(model).tolist()
    along_y, along_x = np.full(2, model.oversampling).tolist()
    # photutils 1.6 may scale its values as it evaluates them.
    y, x = np.unravel_index([model.data.argmax()], model.data.shape)
    peak = model.evaluate((x - origin_x) / along_x, (y - origin_y) / along_y, 1.0, 0.0, 0.0)
    scale = 1 if isinstance(model, VaryingImagePSF) else peak / model.data[y, x]
    return scale * model.data, along_y, along_x, origin_x, origin_y


def model_of(values: Array, along_y: int, along_x: int) -> TabulatedPSF:
    return photutils_versions.make_model(
        photutils_versions.ImageModel, np.array(values), (along_y, along_x)
    )


def image_of(path: str) -> Array:
    frame = read_frame(path)
    return np.where(bad_pixels(frame), np.nan, frame.data)


def extracted(image: ArrayLike | NDData, positions: Array, size: int) -> EPSFStars:
    if not isinstance(image, NDData):
        pixels = plane(image, False)
        image = NDData(np.nan_to_num(pixels), mask=~np.isfinite(pixels))
    return photutils.psf.extract_stars(image, Table(positions, names=("x", "y")), size=size)


def found(*paths: str) -> EPSFStars:
    options = BuildOptions.of({"progress_bar": False}, may_vary=False)
    candidates = find_candidates(paths, None, options)
    for name, cause in candidates.skipped.items():
        raise UnusableFrameError(name, cause)
    return candidates.stars()


def built(stars: EPSFStars, along_y: int, along_x: int) -> TabulatedPSF:
    builder = photutils_versions.Builder(oversampling=(along_y, along_x), progress_bar=False)
    return folds.build_quietly(builder, stars)


def fitted(model: TabulatedPSF, stars: EPSFStars, box: int) -> EPSFStars:
    assert photutils_versions.Fitter is not None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return photutils_versions.Fitter(fit_boxsize=box)(model, copied(stars))
