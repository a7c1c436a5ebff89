"""One exposure."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from types import EllipsisType
from typing import Any, TypeAlias

import numpy as np
from astropy.nddata import NDData
from astropy.wcs import WCS

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import FilePath, Integers, Mask, Pixels

# The values of a header's cards, by keyword. The meta of an NDData may hold any value.
Keywords: TypeAlias = dict[str, Any]
# Some pixels of an image, as its index: all of them, a box, or arrays of y and x.
Part: TypeAlias = EllipsisType | tuple[slice, ...] | tuple[Integers, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """An image, and what is known of it. Each step returns a new one.

    The functions that take a frame also take a file's name, an ``NDData`` or an array.

    Attributes
    ----------
    data : numpy.ndarray
        The pixels.
    error : numpy.ndarray or None
        Their σ, if it came with them. Otherwise the sky's noise and the gain give it.
    mask, saturated : numpy.ndarray or None
        True for bad pixels, and for saturated ones. A NaN is bad too.
    wcs : astropy.wcs.WCS or None
        The map to the sky.
    name : str
        What messages and tables call it.
    time : float or None
        The middle of the exposure, as an MJD in `time_scale`.
    exposure : float or None
        Its length in seconds.
    gain : float or None
        The electrons per unit of the data.
    header : dict
        The FITS keywords.
    background, background_rms : numpy.ndarray or None
        The sky that has been subtracted, and its noise.
    chip : str or None
        Which chip of its file it is, as ``hdu`` names it. It is None if the file has only one.
    detector_id : int or None
        The chip's number in an STDPSF library of several detectors, as `epsf_net.read` takes it.
    offset : tuple of float
        The (x, y) on the chip of the first pixel. It is (0, 0) except for a subarray.
    area : numpy.ndarray or None
        Each pixel's area on the sky over the nominal one, if the file has such a plane.
    flat_fielded : bool or None
        Whether the pixels are flat-fielded or in surface brightness, so that a star's sum depends
        on their area. It is None if the header does not say.
    quality : int
        The mission's flags for the whole cadence, as in Kepler's and TESS's column QUALITY.
    time_cards, time_scale : str
        The cards or the column that gave `time`, and its scale, such as "UTC" or "TDB".
    unused_bits : int
        How many low bits are zero in all of the file's integers: 4 for 12 bits shifted into 16.
        `gain` is not corrected for them.
    notes : tuple of str
        What was assumed in reading it: a sentence each for times, errors, flags and the like.
    """

    data: Pixels = field(repr=False)
    error: Pixels | None = field(default=None, repr=False)
    mask: Mask | None = field(default=None, repr=False)
    saturated: Mask | None = field(default=None, repr=False)
    wcs: WCS | None = field(default=None, repr=False)
    name: str = "frame"
    time: float | None = None
    exposure: float | None = None
    gain: float | None = None
    header: Keywords = field(default_factory=dict, repr=False)
    background: Pixels | None = field(default=None, repr=False)
    background_rms: Pixels | None = field(default=None, repr=False)
    # Old pickles lack the fields below, and get their defaults from the class. So use no factory.
    chip: str | None = None
    detector_id: int | None = field(default=None, repr=False)
    offset: tuple[float, float] = field(default=(0.0, 0.0), repr=False)
    area: Pixels | None = field(default=None, repr=False)
    flat_fielded: bool | None = field(default=None, repr=False)
    quality: int = field(default=0, repr=False)
    time_cards: str = field(default="", repr=False)
    time_scale: str = field(default="", repr=False)
    unused_bits: int = field(default=0, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        shape = np.shape(self.data)
        if len(shape) != 2:
            raise BadInputError(f"A frame is a two-dimensional image, but {self.name} is {shape}.")
        for name in ("error", "mask", "saturated", "background", "background_rms", "area"):
            plane = getattr(self, name)
            if plane is not None and np.shape(plane) != shape:
                raise BadInputError(f"The {name} of {self.name} must have the shape {shape}.")


@dataclass(frozen=True, kw_only=True)
class FrameReference:
    """One of several frames in a file. It is small, and `as_frame` reads only that frame.

    `name` and `chip` are those that the frame will have. `hdu` is the number of its extension, and
    `plane` is its place in a cube or a table of cadences, from 0.
    """

    path: str
    name: str
    chip: str | None
    hdu: int
    plane: int | None


# What may stand for a frame.
FrameLike: TypeAlias = Frame | FrameReference | FilePath | NDData | Pixels | Integers
# One frame or many. Here a path may also be a folder, or "@" and a file that lists names.
Frames: TypeAlias = FrameLike | Iterable[FrameLike]


class UnusableFrameError(BadInputError):
    """A fault of one frame. A run over many frames reports it, and goes on."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name = name
        self.cause = cause

    def __str__(self) -> str:
        return f"Cannot use {self.name}: {self.cause}."


def bad_pixels(frame: Frame, part: Part = ...) -> Mask:
    """The pixels that are masked, are not finite, or have no positive error."""
    bad: Mask = ~np.isfinite(frame.data[part])
    if frame.mask is not None:
        bad |= np.asarray(frame.mask, bool)[part]
    if frame.error is not None:
        bad |= ~(frame.error[part] > 0)
    return bad


def pixels_to_fit(frame: Frame, part: Part = ...) -> Pixels:
    """A copy as `fit_stars` takes it: NaN where bad, and infinite where saturated."""
    pixels = np.array(frame.data[part], np.result_type(frame.data.dtype, np.float32), order="C")
    pixels[bad_pixels(frame, part)] = np.nan
    if frame.saturated is not None:
        pixels[np.asarray(frame.saturated, bool)[part]] = np.inf
    return pixels


def noise(frame: Frame, part: Part = ...) -> Pixels:
    """The σ of each pixel, once the sky is subtracted. With no gain, it is only the sky's."""
    if frame.error is not None:
        return frame.error[part]
    assert frame.background_rms is not None
    data = frame.data[part]
    # A pixel that is not finite counts as empty, so that it cannot spoil a statistic of the noise.
    light = np.where(np.isfinite(data) & (data > 0), data, 0)
    photon_variance = light / (frame.gain or np.inf)
    sigmas: Pixels = np.hypot(frame.background_rms[part], np.sqrt(photon_variance))
    return sigmas
