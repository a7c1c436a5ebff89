"""One exposure."""

from __future__ import annotations

import warnings
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net._base.types import Array

# Where a worker keeps the warnings of its frame, for the caller to show.
kept_warnings: ContextVar[list[str] | None] = ContextVar("kept_warnings", default=None)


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
        The middle of the exposure, as an MJD in the header's time scale.
    exposure : float or None
        Its length in seconds.
    gain : float or None
        The electrons per unit of the data.
    header : dict
        The FITS keywords.
    background, background_rms : numpy.ndarray or None
        The sky that has been subtracted, and its noise.
    """

    data: Array = field(repr=False)
    error: Array | None = field(default=None, repr=False)
    mask: Any = field(default=None, repr=False)
    saturated: Any = field(default=None, repr=False)
    wcs: Any = field(default=None, repr=False)
    name: str = "frame"
    time: float | None = None
    exposure: float | None = None
    gain: float | None = None
    header: dict[str, Any] = field(default_factory=dict, repr=False)
    background: Array | None = field(default=None, repr=False)
    background_rms: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        shape = np.shape(self.data)
        if len(shape) != 2:
            raise ValueError(f"A frame is a two-dimensional image, but {self.name} is {shape}.")
        for name in ("error", "mask", "saturated", "background", "background_rms"):
            if getattr(self, name) is not None and np.shape(getattr(self, name)) != shape:
                raise ValueError(f"The {name} of {self.name} must have the shape {shape}.")


class UnusableFrameError(ValueError):
    """A fault of one frame, which a run over many reports and goes on from."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(name, cause)
        self.name, self.cause = name, cause

    def __str__(self) -> str:
        return f"Cannot use {self.name}: {self.cause}."


def bad_pixels(frame: Frame) -> Any:
    bad = ~np.isfinite(frame.data)
    if frame.mask is not None:
        bad |= np.asarray(frame.mask, bool)
    return bad if frame.error is None else bad | ~(frame.error > 0)


def marked(frame: Frame) -> Array:
    """The pixels as `fit_stars` takes them: NaN where bad, and infinite where saturated."""
    pixels = np.where(bad_pixels(frame), np.nan, frame.data)
    return pixels if frame.saturated is None else np.where(frame.saturated, np.inf, pixels)


def noise(frame: Frame, gain: float | None = None) -> Array:
    """The σ of each pixel, once the sky is subtracted. With no gain, it is only the sky's."""
    if frame.error is not None:
        return frame.error
    assert frame.background_rms is not None
    photons = np.maximum(frame.data, 0) / (gain or frame.gain or np.inf)
    result: Array = np.hypot(frame.background_rms, np.sqrt(photons))
    return result


def warn(text: str) -> None:
    if (kept := kept_warnings.get()) is None:
        warnings.warn(text, AstropyUserWarning, stacklevel=3)
    else:
        kept.append(text)
