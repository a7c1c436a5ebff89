"""Frames from FITS files, and from what notebooks hold."""

from __future__ import annotations

import dataclasses
import functools
import os
from dataclasses import dataclass

import numpy as np
from astropy.nddata import NDData, StdDevUncertainty
from astropy.wcs import WCS

from epsf_net._base import checks
from epsf_net._base.types import FilePath, Integers, Mask, Pixels
from epsf_net.frames._io import chips, contents, flags, headers, sky_maps, times
from epsf_net.frames._io.fits_file import as_floats, open_fits
from epsf_net.frames._io.frame import Frame, FrameLike, FrameReference, Keywords, UnusableFrameError
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.planes import Planes
from epsf_net.frames._io.saturation import unused_bits, with_saturation


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """What a user states in place of what the file says. `read_frame` describes each."""

    hdu: int | str | None = None
    gain: float | None = None
    saturation: float | None = None
    plane: int | None = None
    bad_bits: int | str | None = None

    def __post_init__(self) -> None:
        if self.gain is not None:
            checks.positive("gain", self.gain)
        if self.saturation is not None:
            checks.positive("saturation", self.saturation)
        if self.plane is not None:
            checks.integer("plane", self.plane, least=0)
        if self.bad_bits is not None:
            flags.parse_bits(self.bad_bits)


NO_OPTIONS = ReadingOptions()


def read_frame(
    path: FilePath,
    *,
    hdu: int | str | None = None,
    gain: float | None = None,
    saturation: float | None = None,
    plane: int | None = None,
    bad_bits: int | str | None = None,
) -> Frame:
    """Read a frame from a FITS file, which may be compressed.

    Of a file with several frames it reads the first, and warns. `read_frames` reads them all.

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
        or a plateau at the top of the data. Pixels that are flagged as saturated count in any case.
    plane : int, optional
        The plane of a cube, or the row of a target pixel file, from 0. A colour cube needs it.
    bad_bits : int or str, optional
        The flags that make a pixel bad, in place of those known for the instrument: their sum, a
        list such as ``"4,16"``, or all but some, as in ``"~64"``. With 0, none does.

    Returns
    -------
    Frame

    Raises
    ------
    ValueError
        If the file cannot be read or has no image. The message names it.
    """
    options = ReadingOptions(
        hdu=hdu, gain=gain, saturation=saturation, plane=plane, bad_bits=bad_bits
    )
    return read_file(os.fspath(path), os.fspath(path), options)


def read_frames(
    path: FilePath,
    *,
    hdu: int | str | None = None,
    gain: float | None = None,
    saturation: float | None = None,
    plane: int | None = None,
    bad_bits: int | str | None = None,
) -> list[Frame]:
    """Read every chip, plane or cadence of a FITS file.

    Parameters
    ----------
    path : str or os.PathLike
        The file.
    hdu, gain, saturation, plane, bad_bits : optional
        As for `read_frame`. With ``hdu``, only the frames of that extension are read.

    Returns
    -------
    list of Frame
        If there are several, their names are like ``a.fits[SCI,2]`` or ``a.fits[plane 7]``.
    """
    options = ReadingOptions(
        hdu=hdu, gain=gain, saturation=saturation, plane=plane, bad_bits=bad_bits
    )
    return [read_reference(each, options) for each in references_in(os.fspath(path), options)]


def references_in(path: str, options: ReadingOptions) -> list[FrameReference]:
    """The frames of a file that the options choose."""
    with open_fits(path, path, mapped=True) as file:
        return contents.references(file, path, options.hdu, options.plane)


def read_reference(reference: FrameReference, options: ReadingOptions) -> Frame:
    try:
        if reference.plane is None:
            with open_fits(reference.path, reference.name) as file:
                chip = chips.load_chip(file, reference.hdu)
        else:
            path = os.path.abspath(reference.path)
            chip = _load_series(path, reference.hdu, _version_of(path))
    except UnusableFrameError as error:
        raise UnusableFrameError(reference.name, error.cause) from error
    return _frame_of(chip, reference, options)


@functools.lru_cache(maxsize=1)
def _load_series(path: str, hdu: int, version: tuple[int, ...]) -> chips.Chip:
    """The last series is kept, so that its file is parsed, or unzipped, once for all its frames."""
    with open_fits(path, path, mapped=True) as file:
        return chips.load_chip(file, hdu)


def _version_of(path: str) -> tuple[int, ...]:
    """It changes when a file does."""
    try:
        status = os.stat(path)
    except OSError:
        # The fault is reported when the file is opened.
        return ()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def read_file(path: str, name: str, options: ReadingOptions) -> Frame:
    """Read the first frame of a FITS file. `name` is what messages and tables call it."""
    with open_fits(path, name) as file:
        references = contents.references(file, path, options.hdu, options.plane)
        others = Planes(file).passed_over() if options.hdu is None else []
        chip = chips.load_chip(file, references[0].hdu)
    if count := len(references) - 1 + len(others):
        option = "hdu" if references[0].plane is None else "plane"
        warn(
            f"{name} has {count + 1} images, and only the first is used. "
            f"Choose one with `{option}`."
        )
    return _frame_of(chip, dataclasses.replace(references[0], name=name), options)


def _frame_of(chip: chips.Chip, reference: FrameReference, options: ReadingOptions) -> Frame:
    plane = reference.plane
    if chip.complaint:
        # All the planes of a series give the same warning, so that it is shown once.
        name = reference.name if plane is None else os.path.basename(reference.path)
        warn(f"The WCS of {name} cannot be read, and is not used: {chip.complaint}")
    for text in chip.warnings:
        warn(text)
    raw = chip.science.values(plane)
    blank = chip.science.blank(plane)
    frame = _described_by_header(raw, blank, dict(chip.header), reference.name, options)
    frame = dataclasses.replace(
        frame, wcs=chip.wcs, chip=reference.chip, area=chips.relative_area(chip, plane)
    )
    if plane is not None and chip.cadences is not None:
        frame = chips.with_cadence(frame, chip.cadences, plane)
    frame = chips.with_errors(_with_time_note(frame), chip, plane)
    frame = chips.with_flags(frame, chip, plane, options.bad_bits)
    return with_saturation(frame, raw.dtype, options.saturation)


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
    if frame.wcs is not None and not isinstance(frame.wcs, WCS):
        frame = dataclasses.replace(frame, wcs=sky_maps.as_fits_wcs(frame.wcs, frame.data.shape))
    if options.gain is not None:
        frame = dataclasses.replace(frame, gain=options.gain)
    if options.saturation is not None:
        frame = with_saturation(frame, frame.data.dtype, options.saturation)
    return frame


def _from_nddata(image: NDData, name: str, options: ReadingOptions) -> Frame:
    header = {str(key).upper(): value for key, value in image.meta.items()}
    if image.unit is not None:
        header["BUNIT"] = image.unit.to_string()
    error = None
    if image.uncertainty is not None:
        error = as_floats(image.uncertainty.represent_as(StdDevUncertainty).array)
    mask = None if image.mask is None else np.broadcast_to(image.mask, image.data.shape)
    raw = np.asarray(image.data)
    frame = _described_by_header(raw, None, header, name, options)
    wcs = sky_maps.as_fits_wcs(image.wcs, raw.shape) or sky_maps.celestial_wcs(header)[0]
    frame = dataclasses.replace(frame, error=error, mask=mask, wcs=wcs)
    return with_saturation(_with_time_note(frame), raw.dtype, options.saturation)


def _with_time_note(frame: Frame) -> Frame:
    if frame.time is None:
        return frame
    note = f"Times are from {frame.time_cards}, in {frame.time_scale}."
    return dataclasses.replace(frame, notes=(*frame.notes, note))


def _described_by_header(
    raw: Pixels | Integers, blank: Mask | None, header: Keywords, name: str, options: ReadingOptions
) -> Frame:
    """A frame with what its cards say, but as yet no errors, flags, saturation or WCS."""
    data = as_floats(raw)
    if blank is not None:
        data[blank] = np.nan
    middle = times.middle(header)
    notes = []
    if pattern := headers.bayer_pattern(header):
        notes.append(f"The pixels are a Bayer mosaic, {pattern}.")
    if options.gain is None and headers.has_unusable_gain(header):
        notes.append(f"The header's gain is not used, since BUNIT is {header['BUNIT']!r}.")
    return Frame(
        data=data,
        mask=blank,
        name=name,
        time=None if middle is None else middle.mjd,
        time_cards="" if middle is None else middle.cards,
        time_scale="" if middle is None else middle.scale,
        exposure=headers.exposure(header),
        gain=headers.gain(header) if options.gain is None else float(options.gain),
        header=header,
        detector_id=headers.detector_id(header),
        offset=headers.offset(header),
        flat_fielded=headers.is_flat_fielded(header),
        unused_bits=unused_bits(raw if blank is None else raw[~blank]),
        notes=tuple(notes),
    )
