"""The Python side of src/Epsf.PyBridge. It mirrors that project, and is private to it."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
import photutils.psf
from astropy.nddata import NDData
from astropy.table import Table
from astropy.wcs import WCS

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array
from epsf_net._diagnostics import folds
from epsf_net._models.varying import VaryingImagePSF
from epsf_net._stars.flat import FRAME_TAG, FlatStars
from epsf_net.frames import _building, _frame, read_frame


class _Pinned:
    """The base of an array over .NET's memory."""

    def __init__(self, address: int, shape: tuple[int, int]) -> None:
        self.__array_interface__ = {"data": (address, False), "shape": shape, "typestr": "=f8"}


def over(address: int, rows: int, columns: int, release: Callable[[], None]) -> Array:
    """An array in memory that is pinned until `release`, which is called after its last view."""
    base = _Pinned(address, (rows, columns))
    weakref.finalize(base, release).atexit = False
    return np.asarray(base)


def plane(values: Any, keeps_singles: bool) -> Any:
    """An array as the core reads it, with NaN where masked. It is copied only if need be."""
    mask = getattr(values, "mask", False)
    array = np.asarray(values.data if isinstance(values, NDData) else values)
    if array.ndim != 2 or not array.size or array.dtype.kind not in "biuf":
        raise ValueError(
            f"Expected a two-dimensional array of numbers, not {array.dtype} {array.shape}."
        )
    dtype = (
        np.float32 if keeps_singles and array.dtype.kind == "f" and array.itemsize <= 4 else float
    )
    if np.any(mask):
        array = np.where(mask, np.nan, array)
    return np.require(array, dtype, ["C", "A"])


def flattened(stars: Any) -> tuple[Array, Array, Array]:
    """A row for each view, in the order of the bridge's StarRows; and the pixels and weights."""
    flat = FlatStars(stars)
    if not flat.views:
        raise ValueError("There are no stars.")
    own = [flat.fits[name] for name in ("flux", "center", "is_excluded")]
    status = [*map(photutils_versions.fit_status, flat.views)]
    sky = flat.sky.reshape(len(flat.views), -1)
    rows = np.column_stack([flat.shapes, *own, status, flat.origins, flat.frames, flat.links, sky])
    return rows, np.concatenate(flat.pixels, None)[None], np.concatenate(flat.weights, None)[None]


def stars_of(rows: Array, pixels: Array, weights: Array) -> Any:
    """The reverse. The views of each star come together."""
    members: dict[Any, list[Any]] = {}
    start = 0
    for index, row in enumerate(rows):
        shape, (flux, x, y, is_excluded, _, left, top, frame, link) = row[:2].astype(int), row[2:11]
        own, start = np.s_[0, start : start + shape.prod()], start + shape.prod()
        is_good = np.isfinite(pixels[own]) & np.isfinite(weights[own]) & (weights[own] > 0)
        view = photutils.psf.EPSFStar(
            np.where(is_good, pixels[own], 0).reshape(shape),
            weights=np.where(is_good, weights[own], 0).reshape(shape),
            cutout_center=(x, y),
            origin=(int(left), int(top)),
            wcs_large=None
            if link < 0
            else _local_wcs((left + x, top + y), row[11:].reshape(-1, 2)),
        )
        view = photutils_versions.refitted(view, flux, np.array([x, y]), 0, bool(is_excluded), None)
        setattr(view, FRAME_TAG, ("frame", frame))
        members.setdefault(link if link >= 0 else -1 - index, []).append(view)
    return photutils.psf.EPSFStars(
        [
            photutils_versions.LinkedStar(views) if len(views) > 1 else views[0]
            for views in members.values()
        ]
    )


def _local_wcs(place: tuple[float, float], sky: Array) -> Any:
    """The WCS that puts a view's centre and its four neighbours where a SkyLink has them."""
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval, wcs.wcs.crpix = ["RA---TAN", "DEC--TAN"], sky[0], (1, 1)
    left, right, down, up = wcs.wcs_world2pix(sky[1:], 0)
    wcs.wcs.pc, wcs.wcs.crpix = np.column_stack([right - left, up - down]) / 2, np.add(place, 1)
    wcs.wcs.set()
    return wcs


def table_of(model: Any) -> tuple[Any, ...]:
    """An image model's values, its oversampling as (y, x), and its origin as (x, y)."""
    if not isinstance(model, photutils_versions.ImageModel):
        raise TypeError(
            f"Expected an {photutils_versions.ImageModel.__name__}, not {type(model).__name__}."
        )
    origin, steps = photutils_versions.grid_origin(model), np.full(2, model.oversampling)
    # photutils 1.6 may scale its values as it evaluates them.
    y, x = np.unravel_index([model.data.argmax()], model.data.shape)
    peak = model.evaluate((x - origin[0]) / steps[1], (y - origin[1]) / steps[0], 1.0, 0.0, 0.0)
    scale = 1 if isinstance(model, VaryingImagePSF) else peak / model.data[y, x]
    return scale * model.data, *steps.tolist(), *origin.tolist()


def model_of(values: Array, along_y: int, along_x: int) -> Any:
    return photutils_versions.make_model(
        photutils_versions.ImageModel, np.array(values), (along_y, along_x)
    )


def image_of(path: str) -> Array:
    frame = read_frame(path)
    return np.where(_frame.bad_pixels(frame), np.nan, frame.data)


def extracted(image: Any, positions: Array, size: int) -> Any:
    if not isinstance(image, NDData):
        pixels = plane(image, False)
        image = NDData(np.nan_to_num(pixels), mask=~np.isfinite(pixels))
    return photutils.psf.extract_stars(image, Table(positions, names=("x", "y")), size=size)


def found(*paths: str) -> Any:
    stars, skipped = _building.chosen_stars(paths, progress_bar=False)
    for name, cause in skipped.items():
        raise _frame.UnusableFrameError(name, cause)
    return stars


def built(stars: Any, along_y: int, along_x: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return photutils_versions.Builder(oversampling=(along_y, along_x), progress_bar=False)(
            stars
        )[0]


def fitted(model: Any, stars: Any, box: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return photutils_versions.Fitter(fit_boxsize=box)(model, folds.copied(stars))
