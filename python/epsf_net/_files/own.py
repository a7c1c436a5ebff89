"""epsf-net's own format. Every version of it must open for ever: see docs/files.md."""

from __future__ import annotations

import json
import zlib
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.modeling import Model
from astropy.units import Quantity
from photutils.psf import GriddedPSFModel

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, TabulatedPSF
from epsf_net._building.results import EPSFBuildResults
from epsf_net._files.formats import Format, ReadOptions
from epsf_net._models.interpolated import (
    RBFInterpolatorImagePSF,
    RectBivariateSplineImagePSF,
    SmoothBivariateSplineImagePSF,
)
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._models.varying import VaryingImagePSF

VERSION_KEY = "EPSFVERS"
VERSION = 1

# The JSON in the extension SETTINGS.
_Settings: TypeAlias = dict[str, Any]


class _Kind(NamedTuple):
    """A kind of model: its class, and the arguments of its interpolator."""

    model_class: type[Model]
    arguments: tuple[str, ...] = ()


_KINDS = {
    "image": _Kind(photutils_versions.ImageModel),
    "joint": _Kind(SolvedImagePSF),
    "varying": _Kind(VaryingImagePSF),
    "rbf": _Kind(
        RBFInterpolatorImagePSF, ("kernel", "epsilon", "smoothing", "degree", "neighbors")
    ),
    "rect_spline": _Kind(RectBivariateSplineImagePSF, ("k", "smoothing")),
    "smooth_spline": _Kind(SmoothBivariateSplineImagePSF, ("k", "smoothing")),
    "grid": _Kind(GriddedPSFModel),
}
# The extensions that hold a joint solve's spline, in the order of the model's `_solution`.
_SOLUTION = ("TABLE", "KNOTS_Y", "KNOTS_X", "SPLINE")
MODEL_CLASSES = tuple(kind.model_class for kind in _KINDS.values())


def take_apart(model: Model) -> tuple[_Settings, dict[str, Array]]:
    """All that restores a model: its settings as plain data, and its arrays by name."""
    settings = json.loads(json.dumps(_settings_of(model), default=_plain))
    arrays = {"PRIMARY": np.asarray(model.data, dtype=float)}
    arrays.update(zip(_SOLUTION, getattr(model, "_solution", None) or ()))
    return settings, arrays


def _write(model: Model) -> fits.HDUList:
    settings, arrays = take_apart(model)
    settings["crc32"] = {name: _crc(array) for name, array in arrays.items()}
    hdus = [_primary(arrays.pop("PRIMARY"), settings)]
    hdus += [fits.ImageHDU(array, name=name) for name, array in arrays.items()]
    text = json.dumps(settings).encode()
    return fits.HDUList([*hdus, fits.ImageHDU(np.frombuffer(text, np.uint8), name="SETTINGS")])


def _settings_of(model: Model) -> _Settings:
    kind = next((name for name, each in _KINDS.items() if type(model) is each.model_class), None)
    if kind is None or (kind == "image" and not photutils_versions.is_plain_spline(model)):
        raise TypeError(
            f"A {type(model).__name__} with code of its own cannot be restored from a file. Write "
            'one of the image models of epsf-net or photutils, or a table of it with format="grid".'
        )
    parameters = {name: getattr(model, name) for name in model.param_names}
    settings: _Settings = {
        "kind": kind,
        "oversampling": np.full(2, model.oversampling).tolist(),
        "fill_value": photutils_versions.fill_value(model),
        "interpolator": {name: getattr(model, name) for name in _KINDS[kind].arguments},
        "parameters": {name: [p.value, p.fixed, p.bounds] for name, p in parameters.items()},
        "name": model.name,
        "meta": dict(model.meta or {}),
    }
    if kind == "grid":
        settings["places"] = np.array(model.grid_xypos, dtype=float)
    else:
        settings["origin"] = photutils_versions.grid_origin(model)
    if kind == "varying":
        settings["variation"] = {
            "terms": model._terms,
            "domain": model._domain,
            "amplitudes": np.ravel(model.amplitudes),
        }
    return settings


def _primary(table: Array, settings: _Settings) -> fits.PrimaryHDU:
    """The table, with a header for people and other programs. Reading uses only the version."""
    primary = fits.PrimaryHDU(table)
    header = primary.header
    header[VERSION_KEY] = VERSION, "epsf-net's format version"
    header["EPSFKIND"] = settings["kind"], "how it is interpolated"
    along_y, along_x = settings["oversampling"]
    if along_y == along_x:
        header["OVERSAMP"] = along_y, "gridpoints per pixel"
    header["OVERSAMY"] = along_y
    header["OVERSAMX"] = along_x
    if "origin" in settings:
        x, y = settings["origin"]
        header["ORIGIN_X"] = x, "the star's centre, counted from 0"
        header["ORIGIN_Y"] = y
    return primary


def add_build(hdus: fits.HDUList, result: EPSFBuildResults) -> None:
    """Add what a build knows of its ePSF, for people to read."""
    header = hdus[0].header
    header["METHOD"] = result.method, "how it was built"
    header["NVIEWS"] = len(result.fitted_stars.all_stars) - result.n_excluded_stars, "cutouts used"
    for key, value, text in [
        ("FLUXERR", result.flux_error, "expected relative flux error"),
        ("POSERR", result.position_error, "expected position error, in pixels"),
    ]:
        if value is not None and np.isfinite(value):
            header[key] = value, text
    if result.epsf_error is not None:
        hdus.insert(1, fits.ImageHDU(result.epsf_error, name="ERROR"))


def check_version(version: int) -> None:
    if version > VERSION:
        raise ValueError(f"it has format version {version}, which needs a later epsf-net")


def _read(hdus: fits.HDUList, _: ReadOptions) -> TabulatedPSF:
    check_version(hdus[0].header[VERSION_KEY])
    try:
        settings = json.loads(hdus["SETTINGS"].data.tobytes())
        arrays = {name: np.array(hdus[name].data, dtype=float) for name in settings["crc32"]}
    except ValueError as error:
        # The file is cut short.
        raise OSError(error) from error
    if {name: _crc(array) for name, array in arrays.items()} != settings["crc32"]:
        raise ValueError("its arrays have been changed or damaged since it was written")
    return put_together(settings, arrays)


def put_together(settings: _Settings, arrays: dict[str, Array]) -> TabulatedPSF:
    """The reverse of `take_apart`."""
    model = _new_model(arrays["PRIMARY"], settings)
    if _SOLUTION[0] in arrays:
        model._solution = tuple(arrays[name] for name in _SOLUTION)
    if settings["kind"] == "varying":
        model._vary(**settings["variation"])
    for name, (value, is_fixed, bounds) in settings["parameters"].items():
        parameter = getattr(model, name)
        parameter.value = value
        parameter.fixed = is_fixed
        parameter.bounds = tuple(bounds)
    model.name = settings["name"]
    model.meta = {**settings["meta"], **(model.meta or {})}
    restored: TabulatedPSF = model
    return restored


def _new_model(data: Array, settings: _Settings) -> Model:
    oversampling = settings["oversampling"]
    fill_value = settings["fill_value"]
    if settings["kind"] == "grid":
        return photutils_versions.make_grid(data, settings["places"], oversampling, fill_value)
    options = {"origin": settings["origin"], "oversampling": oversampling}
    if settings["kind"] == "image":
        options = photutils_versions.image_model_options(**options)
    model_class = _KINDS[settings["kind"]].model_class
    return model_class(data, fill_value=fill_value, **options, **settings["interpolator"])


def _crc(array: Array) -> int:
    return zlib.crc32(np.asarray(array, ">f8").tobytes())


def _plain(value: Any) -> Any:
    """Whatever a user has put in `meta`, in a form that JSON holds."""
    is_numbers = isinstance(value, (np.ndarray, np.generic)) and not isinstance(value, Quantity)
    return value.tolist() if is_numbers else str(value)


FORMAT = Format(
    name="epsf",
    description="in epsf-net's format",
    matches=lambda hdus: VERSION_KEY in hdus[0].header,
    read=_read,
    write=_write,
)
