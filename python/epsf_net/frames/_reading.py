"""Frames from FITS files, and from what notebooks hold."""

from __future__ import annotations

import dataclasses
import os
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData, StdDevUncertainty
from astropy.wcs import WCS

from epsf_net._base import checks
from epsf_net._base.types import Array
from epsf_net._files.own import VERSION_KEY
from epsf_net.frames import _headers
from epsf_net.frames._frame import Frame, UnusableFrameError, warn
from epsf_net.frames._text import lines_of

# What an extension's name says it is. The number is the power of it that is σ.
_UNCERTAINTIES = {r"ERR|.*ERROR.*|SIGMA|UNC.*|RMS|NOISE": 1.0, "VAR|VARIANCE": 0.5, "IVAR": -0.5}
_CCDDATA_POWERS = {"VarianceUncertainty": 0.5, "InverseVariance": -0.5}
_FLAGS = r"DQ|MASK|BPM|FLAGS?|.*QUALITY.*"
_NOT_SCIENCE = "|".join([*_UNCERTAINTIES, _FLAGS, "WHT|WEIGHT|CTX"])
_FITS_NAME = r"[^.].*\.(fits?|fts)(\.(gz|bz2|fz))?|[^.].*\.fz"
# What the commands write, which may be beside the frames.
_OUTPUTS = {"epsf.fits", "lightcurves.fits", "scales.fits", "summary.fits"}
_READ_ERRORS = (OSError, EOFError, ValueError, TypeError, KeyError, IndexError, zlib.error)


def read_frame(
    path: str | os.PathLike[str],
    *,
    hdu: int | str | None = None,
    gain: float | None = None,
    saturation: float | None = None,
) -> Frame:
    """Read a frame from a FITS file, which may be compressed.

    Parameters
    ----------
    path : str or os.PathLike
        The file.
    hdu : int or str, optional
        The image's extension: a number, a name, or a name and version such as ``"SCI,2"``. By
        default it is SCI, or else the first image. Its errors and quality flags come with it.
    gain : float, optional
        The electrons per unit of the data, in place of the header's.
    saturation : float, optional
        The level of saturation. By default it is the header's, or the top of the integers' range,
        or a plateau at the top of the data.

    Returns
    -------
    Frame

    Raises
    ------
    ValueError
        If the file cannot be read or has no image. The message names it.
    """
    return read_named(os.fspath(path), os.fspath(path), hdu, gain, saturation)


def read_named(
    path: str, name: str, hdu: int | str | None, gain: float | None, saturation: float | None
) -> Frame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            hdus = fits.open(path, memmap=False, ignore_missing_end=True, lazy_load_hdus=False)
            with hdus:
                if VERSION_KEY in hdus[0].header:
                    raise UnusableFrameError(name, "it is an ePSF, and not a frame")
                images = [unit for unit in hdus if _is_image(unit)]
                science, others = _science(hdus, images, hdu, name)
                header = _headers.keywords(hdus[0].header, science.header)
                raw = np.squeeze(science.data)
                error, mask = _companions(images, science, header)
                wcs, complaint = _headers.celestial_wcs(header, hdus)
    except UnusableFrameError:
        raise
    except (*_READ_ERRORS, fits.VerifyError, RuntimeError) as failure:
        cause = getattr(failure, "strerror", None) or "it is cut short, damaged, or not a FITS file"
        raise UnusableFrameError(name, cause[0].lower() + cause[1:]) from failure
    if complaint:
        warn(f"The WCS of {name} cannot be read, and is not used: {complaint}")
    if others:
        warn(f"{name} has {others + 1} images, and only the first is used. Choose one with hdu.")
    return _frame(raw, header, gain, saturation, error=error, mask=mask, wcs=wcs, name=name)


def as_frame(source: Any, name: str = "frame", **options: Any) -> Frame:
    """A frame from a Frame, a file, an NDData or an array. The options are `read_frame`'s."""
    if isinstance(source, (str, os.PathLike)):
        return read_frame(source, **options)
    gain, saturation = options.get("gain"), options.get("saturation")
    if isinstance(source, Frame):
        saturated = source.saturated if saturation is None else source.data >= saturation
        return dataclasses.replace(source, gain=gain or source.gain, saturated=saturated)
    if not isinstance(source, (NDData, np.ndarray)):
        raise TypeError(
            f"A frame must be a file's name, a Frame, an NDData or an array, not "
            f"{type(source).__name__}."
        )
    image = NDData(source)
    header = {str(key).upper(): value for key, value in image.meta.items()}
    if image.unit is not None:
        header["BUNIT"] = image.unit.to_string()
    stated = image.uncertainty and image.uncertainty.represent_as(StdDevUncertainty)
    is_on_sky = isinstance(image.wcs, WCS) and image.wcs.has_celestial
    return _frame(
        np.asarray(image.data),
        header,
        gain,
        saturation,
        error=None if stated is None else _floats(stated.array),
        mask=None if image.mask is None else np.broadcast_to(image.mask, image.data.shape),
        wcs=image.wcs if is_on_sky else _headers.celestial_wcs(header)[0],
        name=name,
    )


def listed(sources: Any) -> list[Any]:
    """One frame or many, with each folder or @list replaced by its files, and none twice."""
    is_one = isinstance(sources, (str, os.PathLike, Frame, NDData)) or (
        isinstance(sources, np.ndarray) and sources.ndim == 2
    )
    found: dict[Any, Any] = {}
    for number, source in enumerate([sources] if is_one else sources):
        if not isinstance(source, (str, os.PathLike)):
            found[number] = source
            continue
        paths: list[Any] = [source]
        if os.fspath(source).startswith("@") and not os.path.exists(source):
            paths = _named_in(Path(os.fspath(source)[1:]))
        elif os.path.isdir(source):
            names = sorted(set(os.listdir(source)) - _OUTPUTS)
            paths = [Path(source, n) for n in names if re.fullmatch(_FITS_NAME, n, re.IGNORECASE)]
            if not paths:
                raise ValueError(f"There are no FITS files in {os.fspath(source)}.")
        for path in paths:
            found.setdefault(os.path.realpath(path), path)
    return [*found.values()]


def _named_in(listing: Path) -> list[str]:
    """A name on each line. One that is not in the working folder is sought beside the list."""
    if (content := listing.read_bytes()).startswith(b"SIMPLE  ="):
        raise ValueError(f"{listing} is a FITS file, not a list of names. Leave out the @.")
    lines = (line.strip().strip('"') for line in lines_of(content, listing.name))
    names = [line for line in lines if line and not line.startswith("#")]
    if not names:
        raise ValueError(f"{listing} lists no frames.")
    beside = (os.path.join(listing.parent, name) for name in names)
    return [b if not os.path.exists(a) and os.path.exists(b) else a for a, b in zip(names, beside)]


def _frame(
    raw: Any, header: dict[str, Any], gain: float | None, saturation: float | None, **known: Any
) -> Frame:
    level = _saturation(raw, header) if saturation is None else saturation
    return Frame(
        data=_floats(raw),
        saturated=raw >= checks.positive("saturation", level) if level is not None else None,
        time=_headers.middle_time(header),
        exposure=_headers.exposure(header),
        gain=_headers.gain(header) if gain is None else checks.positive("gain", gain),
        header=header,
        **known,
    )


def _floats(values: Any) -> Array:
    result: Array = np.ascontiguousarray(values, np.result_type(values.dtype, np.float32))
    return result


def _is_image(hdu: Any) -> bool:
    is_array = isinstance(hdu, (fits.PrimaryHDU, fits.ImageHDU, fits.CompImageHDU))
    return is_array and sum(size > 1 for size in hdu.shape) == 2 and all(hdu.shape)


def _science(hdus: Any, images: list[Any], choice: int | str | None, name: str) -> tuple[Any, int]:
    """The image, and the number of others that might have been meant."""
    if choice is None:
        likely = [hdu for hdu in images if hdu.name.upper() == "SCI"] or [
            hdu for hdu in images if not re.fullmatch(_NOT_SCIENCE, hdu.name.upper())
        ]
        if not likely:
            raise UnusableFrameError(name, "it has no two-dimensional image")
        return likely[0], sum(hdu.shape == likely[0].shape for hdu in likely) - 1
    label, _, version = (part.strip() for part in str(choice).partition(","))
    try:
        hdu = hdus[int(label) if label.isdigit() else (label, int(version)) if version else label]
    except (KeyError, IndexError, ValueError):
        raise UnusableFrameError(name, f"it has no extension {choice}") from None
    if not _is_image(hdu):
        raise UnusableFrameError(name, f"its extension {choice} is not a two-dimensional image")
    return hdu, 0


def _companions(images: list[Any], science: Any, header: dict[str, Any]) -> tuple[Any, Any]:
    """The σ and the mask that go with an image, where the file has them."""
    error = mask = None
    for hdu in images[::-1]:
        if hdu is science or hdu.shape != science.shape or hdu.ver != science.ver:
            continue
        if re.fullmatch(_FLAGS, hdu.name.upper()):
            # Of JWST's many flags, only the first says not to use a pixel.
            flags = np.squeeze(hdu.data)
            mask = (flags % 2 if header.get("TELESCOP") == "JWST" else flags) != 0
        for pattern, power in _UNCERTAINTIES.items():
            if re.fullmatch(pattern, hdu.name.upper()) and np.any(hdu.data > 0):
                with np.errstate(all="ignore"):
                    exponent = _CCDDATA_POWERS.get(hdu.header.get("UTYPE"), power)
                    error = _floats(np.squeeze(hdu.data)) ** exponent
    return None if error is None else _with_floor(error, np.squeeze(science.data)), mask


def _with_floor(error: Array, raw: Any) -> Array:
    """Some pipelines state no error for a pixel below zero. To mask those would raise the sky."""
    is_stated = np.isfinite(error) & (error > 0)
    if not is_stated.all():
        is_low = (raw < np.nanmedian(raw[is_stated])) & (raw != 0)
        error[is_low & ~is_stated & ~np.isinf(error)] = np.median(error[is_stated])
    return error


def _saturation(raw: Any, header: dict[str, Any]) -> float | None:
    """The header's level, the integers' limit, or a plateau: whichever the data reach first."""
    levels = [_headers.saturation(header)]
    if raw.dtype.kind in "iu":
        levels.append(float(np.iinfo(raw.dtype).max))
    finite = raw[np.isfinite(raw)]
    if finite.size:
        # A star has as many pixels in each step of height near its top. Clipping piles them up.
        top, sky = float(finite.max()), float(np.median(finite[:: 1 + finite.size // 10000]))
        step, plateau = 0.02 * (top - sky), finite[finite > top - 0.2 * (top - sky)]
        piled = np.count_nonzero(plateau > top - step)
        if piled >= 5 and piled > (len(plateau) - piled) / 2:
            levels.append(top - step)
    return min((level for level in levels if level is not None and level > 0), default=None)
