"""epsf-net's own format. Every version of it must open for ever: see docs/files.md."""

from __future__ import annotations

import json
import zlib
from typing import Any

import numpy as np
from astropy.io import fits
from photutils.psf import GriddedPSFModel

from epsf_net._base import photutils_versions
from epsf_net._building.results import EPSFBuildResults
from epsf_net._models import interpolated
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._models.varying import VaryingImagePSF

VERSION_KEY, _VERSION = "EPSFVERS", 1

# Each kind of model: its class, and the arguments of its interpolator.
_KINDS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "image": (photutils_versions.ImageModel, ()),
    "joint": (SolvedImagePSF, ()),
    "varying": (VaryingImagePSF, ()),
    "rbf": (
        interpolated.RBFInterpolatorImagePSF,
        ("kernel", "epsilon", "smoothing", "degree", "neighbors"),
    ),
    "rect_spline": (interpolated.RectBivariateSplineImagePSF, ("k", "smoothing")),
    "smooth_spline": (interpolated.SmoothBivariateSplineImagePSF, ("k", "smoothing")),
    "grid": (GriddedPSFModel, ()),
}
_SOLUTION = ("TABLE", "KNOTS_Y", "KNOTS_X", "SPLINE")


def hdus(model: Any) -> Any:
    kind = next((name for name, (cls, _) in _KINDS.items() if type(model) is cls), None)
    if kind is None or (kind == "image" and not photutils_versions.is_plain_spline(model)):
        raise TypeError(
            f"A {type(model).__name__} with code of its own cannot be restored from a file. Write "
            'one of the image models of epsf-net or photutils, or a table of it with format="grid".'
        )
    steps = np.full(2, model.oversampling).tolist()
    settings = {
        "kind": kind,
        "oversampling": steps,
        "fill_value": photutils_versions.fill_value(model),
        "interpolator": {name: getattr(model, name) for name in _KINDS[kind][1]},
        "parameters": {name: _parameter(getattr(model, name)) for name in model.param_names},
        "name": model.name,
        "meta": dict(model.meta or {}),
    }
    primary = fits.PrimaryHDU(np.asarray(model.data, dtype=float))
    primary.header[VERSION_KEY] = _VERSION, "epsf-net's format version"
    primary.header["EPSFKIND"] = kind, "how it is interpolated"
    if steps[0] == steps[1]:
        primary.header["OVERSAMP"] = steps[0], "gridpoints per pixel"
    primary.header["OVERSAMY"], primary.header["OVERSAMX"] = steps
    if kind == "grid":
        settings["places"] = np.array(model.grid_xypos, dtype=float)
    else:
        origin = settings["origin"] = photutils_versions.grid_origin(model)
        primary.header["ORIGIN_X"] = origin[0], "the star's centre, counted from 0"
        primary.header["ORIGIN_Y"] = origin[1]
    if kind == "varying":
        settings["variation"] = {
            "terms": model._terms,
            "domain": model._domain,
            "amplitudes": np.ravel(model.amplitudes),
        }
    solution = zip(_SOLUTION, getattr(model, "_solution", None) or ())
    arrays = [primary, *(fits.ImageHDU(array, name=name) for name, array in solution)]
    settings["crc32"] = {hdu.name: _crc(hdu.data) for hdu in arrays}
    text = json.dumps(settings, default=_plain).encode()
    return fits.HDUList([*arrays, fits.ImageHDU(np.frombuffer(text, np.uint8), name="SETTINGS")])


def add_build(file: Any, result: EPSFBuildResults) -> None:
    """Add what a build knows of its ePSF, for people to read."""
    header = file[0].header
    header["METHOD"] = result.method, "how it was built"
    header["NVIEWS"] = len(result.fitted_stars.all_stars) - result.n_excluded_stars, "cutouts used"
    for key, value, text in [
        ("FLUXERR", result.flux_error, "expected relative flux error"),
        ("POSERR", result.position_error, "expected position error, in pixels"),
    ]:
        if value is not None and np.isfinite(value):
            header[key] = value, text
    if result.epsf_error is not None:
        file.insert(1, fits.ImageHDU(result.epsf_error, name="ERROR"))


def model(file: Any) -> Any:
    version = file[0].header[VERSION_KEY]
    if version > _VERSION:
        raise ValueError(f"it has format version {version}, which needs a later epsf-net")
    try:
        settings = json.loads(file["SETTINGS"].data.tobytes())
        arrays = {name: np.array(file[name].data, dtype=float) for name in settings["crc32"]}
    except ValueError as error:
        raise OSError(error) from error
    if {name: _crc(array) for name, array in arrays.items()} != settings["crc32"]:
        raise ValueError("its arrays have been changed or damaged since it was written")
    data, steps, fill = arrays["PRIMARY"], settings["oversampling"], settings["fill_value"]
    if settings["kind"] == "grid":
        result = photutils_versions.make_grid(data, settings["places"], steps, fill)
    else:
        cls = _KINDS[settings["kind"]][0]
        options = {"origin": settings["origin"], "oversampling": steps}
        if cls is photutils_versions.ImageModel:
            options = photutils_versions.image_model_options(**options)
        result = cls(data, fill_value=fill, **options, **settings["interpolator"])
    if _SOLUTION[0] in arrays:
        result._solution = tuple(arrays[name] for name in _SOLUTION)
    if settings["kind"] == "varying":
        result._vary(**{name: np.array(part) for name, part in settings["variation"].items()})
    for name, (value, is_fixed, bounds) in settings["parameters"].items():
        parameter = getattr(result, name)
        parameter.value, parameter.fixed, parameter.bounds = value, is_fixed, tuple(bounds)
    result.name, result.meta = settings["name"], {**settings["meta"], **(result.meta or {})}
    return result


def _parameter(parameter: Any) -> list[Any]:
    return [parameter.value, parameter.fixed, parameter.bounds]


def _crc(array: Any) -> int:
    return zlib.crc32(np.asarray(array, ">f8").tobytes())


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, (np.ndarray, np.generic)) else str(value)
