"""Frames from FITS files, and from what notebooks hold."""

from __future__ import annotations

import dataclasses
import os
from dataclasses import dataclass

import numpy as np
from astropy.nddata import NDData, StdDevUncertainty
from astropy.wcs import WCS

from epsf_net._base import checks
from epsf_net._base.types import FilePath, Integers, Pixels
from epsf_net._files.own import VERSION_KEY
from epsf_net.frames._io import headers, planes
from epsf_net.frames._io.fits_file import open_fits
from epsf_net.frames._io.frame import Frame, FrameLike, FrameReference, Keywords, UnusableFrameError
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.saturation import saturation_level


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """What a user states in place of what the file says. `read_frame` describes each."""

    hdu: int | str | None = None
    gain: float | None = None
    saturation: float | None = None

    def __post_init__(self) -> None:
        if self.gain is not None:
            checks.positive("gain", self.gain)
        if self.saturation is not None:
            checks.positive("saturation", self.saturation)


NO_OPTIONS = ReadingOptions()


def read_frame(
    path: FilePath,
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
    options = ReadingOptions(hdu=hdu, gain=gain, saturation=saturation)
    return read_file(os.fspath(path), os.fspath(path), options)


def read_frames(
    path: FilePath,
    *,
    hdu: int | str | None = None,
    gain: float | None = None,
    saturation: float | None = None,
) -> list[Frame]:
    """Read every chip, plane or cadence of a FITS file.

    Parameters
    ----------
    path : str or os.PathLike
        The file.
    hdu, gain, saturation : optional
        As for `read_frame`. With ``hdu``, only the frames of that extension are read.

    Returns
    -------
    list of Frame
        If there are several, their names are like ``a.fits[SCI,2]`` or ``a.fits[plane 7]``.
    """
    options = ReadingOptions(hdu=hdu, gain=gain, saturation=saturation)
    return [read_reference(each, options) for each in references_in(os.fspath(path), options)]


def references_in(path: str, options: ReadingOptions) -> list[FrameReference]:
    """The frames of a file that the options choose."""
    with open_fits(path, path) as file:
        chips = planes.science_images(file) if options.hdu is None else []
        images = chips or [planes.chosen_image(file, options.hdu or 0)]
    labels = [f"{image.name},{image.version}" for image in images]
    if len(set(labels)) < len(labels):
        labels = [str(image.index) for image in images]
    if len(images) == 1:
        return [FrameReference(path=path, name=path, chip=None, hdu=images[0].index, plane=None)]
    return [
        FrameReference(path=path, name=f"{path}[{label}]", chip=label, hdu=image.index, plane=None)
        for image, label in zip(images, labels)
    ]


def read_reference(reference: FrameReference, options: ReadingOptions) -> Frame:
    chosen = dataclasses.replace(options, hdu=reference.hdu)
    frame = read_file(reference.path, reference.name, chosen)
    return dataclasses.replace(frame, chip=reference.chip)


def read_file(path: str, name: str, options: ReadingOptions) -> Frame:
    """Read a FITS file. `name` is what messages and tables call it."""
    with open_fits(path, name) as file:
        if file.has_primary_card(VERSION_KEY):
            raise UnusableFrameError(name, "it is an ePSF, and not a frame")
        if options.hdu is None:
            candidates = planes.science_images(file)
        else:
            candidates = [planes.chosen_image(file, options.hdu)]
        science = candidates[0]
        header = file.keywords(science)
        raw = file.pixels(science)
        error = planes.read_error(file, science, raw)
        mask = planes.read_mask(file, science, header)
        wcs, complaint = file.wcs(header)
    if complaint:
        warn(f"The WCS of {name} cannot be read, and is not used: {complaint}")
    if len(candidates) > 1:
        warn(
            f"{name} has {len(candidates)} images, and only the first is used. "
            "Choose one with `hdu`."
        )
    frame = _described_by_header(raw, header, name, options)
    return dataclasses.replace(frame, error=error, mask=mask, wcs=wcs)


def as_frame(source: FrameLike, name: str = "frame", options: ReadingOptions = NO_OPTIONS) -> Frame:
    """A frame from anything that may stand for one. `name` is for one that has no name yet."""
    if isinstance(source, (str, os.PathLike)):
        return read_file(os.fspath(source), os.fspath(source), options)
    if isinstance(source, FrameReference):
        return read_reference(source, options)
    if isinstance(source, Frame):
        return _with_options(source, options)
    if isinstance(source, (NDData, np.ndarray)):
        return _from_nddata(NDData(source), name, options)
    raise TypeError(
        "A frame must be a file's name, a Frame, an NDData or an array, not "
        f"{type(source).__name__}."
    )


def _with_options(frame: Frame, options: ReadingOptions) -> Frame:
    if options.gain is not None:
        frame = dataclasses.replace(frame, gain=options.gain)
    if options.saturation is not None:
        frame = dataclasses.replace(frame, saturated=frame.data >= options.saturation)
    return frame


def _from_nddata(image: NDData, name: str, options: ReadingOptions) -> Frame:
    header = {str(key).upper(): value for key, value in image.meta.items()}
    if image.unit is not None:
        header["BUNIT"] = image.unit.to_string()
    error = None
    if image.uncertainty is not None:
        error = planes.as_floats(image.uncertainty.represent_as(StdDevUncertainty).array)
    mask = None if image.mask is None else np.broadcast_to(image.mask, image.data.shape)
    is_on_sky = isinstance(image.wcs, WCS) and image.wcs.has_celestial
    wcs = image.wcs if is_on_sky else headers.celestial_wcs(header)[0]
    frame = _described_by_header(np.asarray(image.data), header, name, options)
    return dataclasses.replace(frame, error=error, mask=mask, wcs=wcs)


def _described_by_header(
    raw: Pixels | Integers, header: Keywords, name: str, options: ReadingOptions
) -> Frame:
    """A frame with its time, gain and saturation, but as yet no errors, mask or WCS."""
    level = saturation_level(raw, header) if options.saturation is None else options.saturation
    return Frame(
        data=planes.as_floats(raw),
        saturated=None if level is None else raw >= float(level),
        name=name,
        time=headers.middle_time(header),
        exposure=headers.exposure(header),
        gain=headers.gain(header) if options.gain is None else float(options.gain),
        header=header,
    )
