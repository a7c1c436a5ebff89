"""The sky under the stars, and its noise."""

from __future__ import annotations

import dataclasses
import warnings

import numpy as np
from astropy.stats import sigma_clipped_stats
from photutils.background import Background2D

from epsf_net._base import checks
from epsf_net._base.types import Mask, Pixels
from epsf_net._native.detection import first_sky
from epsf_net.frames._io.frame import Frame, FrameLike, UnusableFrameError, bad_pixels
from epsf_net.frames._io.reading import as_frame
from epsf_net.frames._prepare.bayer import level_colors

METHODS = ("gaussian", "mesh", "none")
# The σ of Godden and Blundell's filter, in pixels.
DEFAULT_SIGMA = 6.8
# A wider filter than this would only cost time and memory.
LARGEST_SIGMA = 1000

# The core first measures the noise in squares of this side, and a narrower frame is a stamp.
_NOISE_BLOCK = 16
# In a stamp, a pixel this many σ from the sky belongs to a star.
_STAMP_SIGMAS = 3
# The least noise, as a fraction of the data's range. It keeps weights finite without any noise.
_LEAST_NOISE = 1e-6
# This many pixels give the sky's level well enough.
_LEVEL_SAMPLE = 10_000
# The side of the mesh's boxes in σ, which smooths about as much as the filter does.
_MESH_SIGMAS = 5


def subtract_background(
    frame: FrameLike, *, method: str = "gaussian", sigma: float = DEFAULT_SIGMA
) -> Frame:
    """Subtract the sky, with the stars masked, and measure its noise.

    The colours of a Bayer mosaic are levelled first.

    Parameters
    ----------
    frame : Frame
        The calibrated frame.
    method : {"gaussian", "mesh", "none"}, optional
        "gaussian" is Godden and Blundell's filter, which follows nebulosity. "mesh" is photutils'
        ``Background2D``. "none" is for a frame with no sky left in it, and only measures the noise.
    sigma : float, optional
        The filter's σ in pixels. The mesh's boxes are five times this.

    Returns
    -------
    Frame
        With the sky in ``background``, and its noise in ``background_rms``. Borders that get no
        light are masked.
    """
    checks.choice("method", method, METHODS)
    sigma = checks.positive("sigma", sigma, most=LARGEST_SIGMA)
    given = as_frame(frame)
    if given.background is None:
        given = level_colors(given)
    bad = bad_pixels(given)
    good = given.data[~bad] if bad.any() else given.data.ravel()
    limits = np.array([good.min(), good.max()] if good.size else [0, 0], float)
    if limits[0] == limits[1]:
        raise UnusableFrameError(given.name, "its pixels are all masked, or all the same")
    if is_stamp(given):
        return _without_level_sky(given, bad, method)

    # In these units single precision will do, whatever the data's own.
    level = float(np.median(good[:: 1 + good.size // _LEVEL_SAMPLE]))
    unit = float(np.abs(limits - level).max())
    dtype = np.result_type(given.data.dtype, np.float32)
    # A large array takes longer to make than to fill, so this one is used twice.
    pixels = np.subtract(given.data, level, dtype=dtype, order="C")
    pixels[bad] = 0
    pixels /= unit
    found = first_sky(pixels, bad, sigma, level=0 if method == "none" else level / unit)
    planes = _mesh(pixels, found.is_sky, sigma) if method == "mesh" else (found.levels, found.noise)

    sky, rms = (plane.astype(dtype, copy=False) for plane in planes)
    sky *= unit
    sky += level
    rms *= unit
    if method == "none":
        sky[:] = 0
    return dataclasses.replace(
        given,
        data=np.subtract(given.data, sky, out=pixels),
        mask=found.is_bad,
        background=sky if given.background is None else sky + given.background,
        background_rms=rms,
    )


def without_sky(frame: FrameLike, name: str = "frame") -> Frame:
    """A frame whose sky is subtracted, now if not before."""
    given = as_frame(frame, name)
    return given if given.background_rms is not None else subtract_background(given)


def is_stamp(frame: Frame) -> bool:
    return bool(min(frame.data.shape) < _NOISE_BLOCK)


def _without_level_sky(stamp: Frame, bad: Mask, method: str) -> Frame:
    """A stamp is too small for a filter. Its sky is one level, with the stars clipped."""
    good = stamp.data[~bad]
    _, level, scatter = sigma_clipped_stats(good, sigma=_STAMP_SIGMAS, maxiters=None)
    if stamp.error is not None:
        # A star's wings reach most of a stamp, and would pass for noise.
        scatter = np.median(stamp.error[~bad & (stamp.data <= level)])
    # Kepler's and TESS's own sky is from far more pixels, and has none of the star's wings in it.
    if stamp.header.get("BACKAPP") is True:
        level = 0
    dtype = np.result_type(stamp.data.dtype, np.float32)
    sky = np.full(bad.shape, 0 if method == "none" else level, dtype)
    return dataclasses.replace(
        stamp,
        data=stamp.data - sky,
        mask=bad,
        background=sky + (0 if stamp.background is None else stamp.background),
        background_rms=np.full(bad.shape, max(scatter, _LEAST_NOISE * np.ptp(good)), dtype),
    )


def _mesh(data: Pixels, is_sky: Mask, sigma: float) -> tuple[Pixels, Pixels]:
    """The sky and its noise, by photutils."""
    box = np.clip(round(_MESH_SIGMAS * sigma), 4, data.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mesh = Background2D(data, tuple(box), mask=~is_sky, filter_size=1, exclude_percentile=95)
        return mesh.background, np.maximum(mesh.background_rms, _LEAST_NOISE)
