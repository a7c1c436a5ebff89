"""Seeded observations of stars with a known ePSF."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from astropy.nddata import NDData, StdDevUncertainty
from astropy.table import Table
from astropy.wcs import WCS
from numpy.typing import ArrayLike
from photutils.psf import EPSFStar, EPSFStars

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Integers, PSFModel, Size
from epsf_net._models import profile
from epsf_net._stars.linked import LinkedEPSFStar

# Whatever numpy.random.default_rng takes.
Seed: TypeAlias = int | Sequence[int] | np.random.Generator | None
# One flux for all stars, or a range.
Fluxes: TypeAlias = float | Sequence[float]

# The side of the square in which cutouts are placed, in pixels.
_FIELD = 1000
_DEGREES_PER_PIXEL = 1 / 3600
# A first centre is the centre of mass within this many pixels of the cutout's middle.
_GUESS_REACH = 2


def uniform_dithers(per_axis: int) -> Array:
    """Make a square grid of offsets that samples a pixel evenly.

    Parameters
    ----------
    per_axis : int
        The offsets are multiples of ``1 / per_axis`` pixel.

    Returns
    -------
    numpy.ndarray
        ``per_axis**2`` rows of ``(x, y)``.
    """
    steps = np.arange(checks.integer("per_axis", per_axis)) / per_axis
    return np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


def random_dithers(count: int, seed: Seed = None) -> Array:
    """Make offsets at random within a pixel.

    Parameters
    ----------
    count : int
        The number of frames.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same offsets.

    Returns
    -------
    numpy.ndarray
        Rows of ``(x, y)``.
    """
    return np.random.default_rng(seed).uniform(0, 1, (checks.integer("count", count), 2))


def simulate_stars(
    epsf: PSFModel,
    count: int,
    *,
    size: Size = 11,
    flux: Fluxes = (1e4, 1e5),
    dithers: ArrayLike | None = None,
    sky: float = 100.0,
    read_noise: float = 5.0,
    noise: bool = True,
    first_guess: str = "aperture",
    seed: Seed = None,
) -> tuple[EPSFStars, Table]:
    """Simulate sky-subtracted cutouts of isolated stars at random places.

    Parameters
    ----------
    epsf : astropy.modeling.Model
        Any PSF model with parameters ``flux``, ``x_0`` and ``y_0``.
    count : int
        The number of stars.
    size : int or tuple of int, optional
        The cutouts' shape, as ``(y, x)``.
    flux : float or tuple of float, optional
        Every star's flux in electrons, or a range in which its logarithm is uniform.
    dithers : array_like, optional
        A row of ``(x, y)`` for each frame, by which the stars are shifted: see `uniform_dithers`
        and `random_dithers`. The views of a star are linked. By default there is one frame.
    sky, read_noise : float, optional
        The sky's level and the RMS read noise, in electrons per pixel.
    noise : bool, optional
        Whether to draw Poisson and read noise, and to weight the pixels by their true 1/σ.
    first_guess : {"aperture", "truth"}, optional
        What the stars carry: their sum and the centre of mass of their middle 5 by 5 pixels, with
        the pixel-phase errors of those, or their true flux and centre.
    seed : int or numpy.random.Generator, optional
        The same seed gives the same stars.

    Returns
    -------
    stars : photutils.psf.EPSFStars
    truth : astropy.table.Table
        A row for each of ``stars.all_stars``: ``id``, ``frame``, ``flux``, and ``x`` and ``y`` in
        its frame.
    """
    rng = np.random.default_rng(seed)
    shifts = _shifts(dithers)
    shape = checks.pair("size", size, least=3)
    is_exact = checks.choice("first_guess", first_guess, ("aperture", "truth")) == "truth"
    truth = _field(count, flux, shifts, np.zeros(2), np.full(2, _FIELD), rng)
    light, origins = _cutouts(epsf, truth, shape)
    data, sigma = _observe(light, sky, read_noise, rng if checks.flag("noise", noise) else None)
    centers = np.column_stack([truth["x"], truth["y"]]) - origins if is_exact else _centroids(data)
    fluxes = truth["flux"].data if is_exact else data.sum(axis=(1, 2))
    wcss = [tangent_wcs(shift + _FIELD / 2) for shift in shifts]
    views = []
    for i, (label, frame) in enumerate(zip(truth["id"].tolist(), truth["frame"].tolist())):
        place = {"cutout_center": centers[i], "origin": origins[i], "wcs_large": wcss[frame]}
        weights = None if sigma is None else 1 / sigma[i]
        views.append(EPSFStar(data[i], weights=weights, id_label=label, **place))
        views[-1].flux = float(fluxes[i])
    if len(shifts) > 1:
        starts = range(0, len(views), len(shifts))
        views = [LinkedEPSFStar(views[start : start + len(shifts)]) for start in starts]
    return EPSFStars(views), truth


def simulate_frames(
    epsf: PSFModel,
    count: int,
    *,
    shape: Size = (512, 512),
    size: Size = 25,
    flux: Fluxes = (1e4, 1e5),
    dithers: ArrayLike | None = None,
    sky: float = 100.0,
    read_noise: float = 5.0,
    noise: bool = True,
    seed: Seed = None,
) -> tuple[list[NDData], Table]:
    """Simulate whole frames of one field. Its stars lie at random, so some are blended.

    Parameters
    ----------
    epsf, count, flux, dithers, sky, read_noise, noise, seed
        As for `simulate_stars`.
    shape : int or tuple of int, optional
        The frames' shape, as ``(y, x)``.
    size : int or tuple of int, optional
        The box in which each star is drawn.

    Returns
    -------
    frames : list of astropy.nddata.NDData
        The frames, with the sky in them. Each has a celestial WCS, and with noise its uncertainty.
    truth : astropy.table.Table
        A row for each star in each frame: ``id``, ``frame``, ``flux``, ``x``, ``y``, and ``ra`` and
        ``dec`` in degrees.
    """
    rng = np.random.default_rng(seed)
    shifts = _shifts(dithers)
    rows, columns = checks.pair("shape", shape)
    box = checks.pair("size", size)
    corner = np.array([columns, rows]) - 0.5
    truth = _field(count, flux, shifts, np.full(2, -0.5), corner, rng)
    frames = []
    for frame, shift in enumerate(shifts):
        image = drawn(epsf, truth[truth["frame"] == frame], (rows, columns), box)
        data, sigma = _observe(image, sky, read_noise, rng if checks.flag("noise", noise) else None)
        uncertainty = None if sigma is None else StdDevUncertainty(sigma)
        frames.append(
            NDData(data + sky, uncertainty=uncertainty, wcs=tangent_wcs(shift + corner / 2))
        )
    first = truth[truth["frame"] == 0]
    on_sky = frames[0].wcs.pixel_to_world_values(first["x"], first["y"])
    truth["ra"], truth["dec"] = np.repeat(on_sky, len(shifts), axis=1)
    return frames, truth


def drawn(epsf: PSFModel, stars: Table, shape: tuple[int, int], box: Integers) -> Array:
    """An image of stars without noise, each drawn in a box."""
    light, origins = _cutouts(epsf, stars, box)
    y, x = np.indices(box.tolist())[:, None] + origins.T[::-1, :, None, None]
    inside = (x >= 0) & (x < shape[1]) & (y >= 0) & (y < shape[0])
    image = np.zeros(shape)
    np.add.at(image, (y[inside], x[inside]), light[inside])
    return image


def _shifts(dithers: ArrayLike | None) -> Array:
    shifts = np.zeros((1, 2)) if dithers is None else np.asarray(dithers, dtype=float)
    if shifts.ndim != 2 or shifts.shape[1] != 2 or not shifts.size or not np.isfinite(shifts).all():
        raise BadInputError(
            "dithers must be finite rows of (x, y), such as uniform_dithers(2) gives."
        )
    return shifts


def _field(
    count: int, flux: Fluxes, shifts: Array, low: Array, high: Array, rng: np.random.Generator
) -> Table:
    limits = np.ravel(flux)
    if limits.size not in (1, 2):
        raise BadInputError(
            f"flux must be a number or a range, (faintest, brightest), not {flux!r}."
        )
    faint, bright = (checks.positive("flux", limit, 1e300) for limit in np.sort(limits)[[0, -1]])
    places = rng.uniform(low, high, (checks.integer("count", count), 2))
    fluxes = faint * (bright / faint) ** rng.random(count)
    star, frame = np.indices((count, len(shifts))).reshape(2, -1)
    x, y = (places[star] + shifts[frame]).T
    return Table({"id": star + 1, "frame": frame, "flux": fluxes[star], "x": x, "y": y})


def _cutouts(epsf: PSFModel, truth: Table, shape: Integers) -> tuple[Array, Integers]:
    """The light in a box around each star, and each box's first pixel as (x, y)."""
    centers = np.column_stack([truth["x"], truth["y"]])
    origins = np.floor(centers + 1 - shape[::-1] / 2).astype(int)
    pixels = np.indices(shape.tolist())
    y, x = pixels[:, None] + (origins - centers).T[::-1, :, None, None]
    return truth["flux"].data[:, None, None] * profile.of_stars(epsf, x, y, centers), origins


def _observe(
    light: Array, sky: float, read_noise: float, rng: np.random.Generator | None
) -> tuple[Array, Array | None]:
    """The counts less the sky, and their σ. Without a generator there is no noise."""
    sky = checks.non_negative("sky", sky)
    read_noise = checks.non_negative("read_noise", read_noise)
    if rng is None:
        return light, None
    mean = np.maximum(light + sky, 0)
    data = rng.poisson(mean) - sky + rng.normal(0, read_noise, mean.shape)
    # Where under one electron is expected, a weight from that would be far too large.
    return data, np.sqrt(np.maximum(mean + read_noise**2, 1))


def _centroids(data: Array) -> Array:
    y, x = np.indices((data.shape[1], data.shape[2]))
    is_near = (abs(x - x.mean()) <= _GUESS_REACH) & (abs(y - y.mean()) <= _GUESS_REACH)
    mass = (np.maximum(data[:, is_near], 0) + np.finfo(float).tiny).T
    centers: Array = (np.array([x[is_near], y[is_near]]) @ mass / mass.sum(axis=0)).T
    return centers


def tangent_wcs(reference: Array) -> WCS:
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval = [80, 35]
    wcs.wcs.cdelt = [-_DEGREES_PER_PIXEL, _DEGREES_PER_PIXEL]
    wcs.wcs.crpix = reference + 1
    return wcs
