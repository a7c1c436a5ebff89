"""PSFEx's `.psf` files: for each chip, one image for each term of a polynomial.

The images are of the star as pixels see it, so they are ePSFs. Their step, PSF_SAMP, is any
fraction of a pixel. The conventions were checked on files that PSFEx made from known stars.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import re
from collections import Counter

import numpy as np
from astropy.io import fits
from scipy.interpolate import make_interp_spline

from epsf_net._base.types import Array, TabulatedPSF
from epsf_net._files import grids
from epsf_net._files.formats import Format, ReadOptions
from epsf_net._models.varying import VaryingImagePSF
from epsf_net._native.models import Domain, Term

# A varying model is a quintic spline, which is also close to PSFEx's own Lanczos interpolation.
_SPLINE_DEGREE = 5
# With this many of our gridpoints in each of PSFEx's steps, interpolating twice loses nothing.
_POINTS_PER_STEP = 2
# A varying model has no higher powers.
_HIGHEST_POWER = 5
# Source Extractor's names for a place on the detector, such as X_IMAGE and YWIN_IMAGE.
_PLACE = re.compile(r"([XY])[A-Z]*_IMAGE(_DBL)?")


def _chips(hdus: fits.HDUList) -> list[fits.BinTableHDU]:
    return [hdu for hdu in hdus if hdu.name == "PSF_DATA"]


def _read(hdus: fits.HDUList, options: ReadOptions) -> TabulatedPSF:
    hdu = _chosen(_chips(hdus), options.detector_id)
    header = hdu.header
    step = float(header["PSF_SAMP"])
    if step <= 0 or header.get("ACCEPTED") == 0:
        raise ValueError("PSFEx found no stars to make it from")
    terms, images = _terms_in_place(header, _images(hdu))
    oversampling = math.ceil(_POINTS_PER_STEP / step)
    tables = _with_unit_flux(_resampled(images, step, oversampling), oversampling)
    if len(terms) == 1:
        return grids.model_of(tables, [(0.0, 0.0)], oversampling)
    return _varying_model(tables, oversampling, terms, _domain(header))


def _chosen(chips: list[fits.BinTableHDU], number: int | None) -> fits.BinTableHDU:
    if number is None and len(chips) > 1:
        raise ValueError(f"it has {len(chips)} chips. Choose one with detector_id, from 1")
    if number is not None and number not in range(1, len(chips) + 1):
        raise ValueError(f"its detectors are 1 to {len(chips)}, not {number!r}")
    return chips[0 if number is None else number - 1]


def _images(hdu: fits.BinTableHDU) -> Array:
    try:
        images = np.array(hdu.data["PSF_MASK"][0], dtype=float, ndmin=3)
    except ValueError as error:
        # The file is cut short.
        raise OSError(error) from error
    if "PSFAXIS2" in hdu.header:
        return images.reshape(-1, hdu.header["PSFAXIS2"], hdu.header["PSFAXIS1"])
    return images


def _variables(header: fits.Header) -> range:
    """The numbers in the cards of the polynomial's variables."""
    return range(1, header.get("POLNAXIS", 0) + 1)


def _place_variables(header: fits.Header) -> dict[str, int]:
    """The numbers of the variables "X" and "Y", where the polynomial has them."""
    names = {number: str(header[f"POLNAME{number}"]).upper() for number in _variables(header)}
    return {name[0]: number for number, name in names.items() if _PLACE.fullmatch(name)}


def _powers(header: fits.Header) -> list[dict[int, int]]:
    """For each image, the power of each variable. That of the first variable changes fastest.

    The variables are in groups, and the powers in a group sum to at most the group's degree.
    """
    groups = {number: header[f"POLGRP{number}"] for number in reversed(_variables(header))}
    degrees = {group: header[f"POLDEG{group}"] for group in groups.values()}
    allowed = []
    for choice in itertools.product(*(range(degrees[group] + 1) for group in groups.values())):
        sums = Counter[int]()
        for group, power in zip(groups.values(), choice):
            sums[group] += power
        if all(sums[group] <= degree for group, degree in degrees.items()):
            allowed.append(dict(zip(groups, choice)))
    return allowed


def _terms_in_place(header: fits.Header, images: Array) -> tuple[list[Term], Array]:
    """Any other variable, such as a magnitude, is held at its middle, where its terms are zero."""
    all_powers = _powers(header)
    if len(all_powers) != len(images):
        raise ValueError(f"it has {len(images)} images for {len(all_powers)} terms")
    place = _place_variables(header)
    terms = []
    kept = []
    for powers, image in zip(all_powers, images):
        x, y = (powers[place[axis]] if axis in place else 0 for axis in "XY")
        if max(x, y) > _HIGHEST_POWER:
            raise ValueError(f"its polynomial has a degree above {_HIGHEST_POWER}")
        if x + y == sum(powers.values()):
            terms.append(Term(x=x, y=y, flux=0, mode=0))
            kept.append(image)
    return terms, np.array(kept)


def _domain(header: fits.Header) -> Domain:
    """A variable is (X_IMAGE - POLZERO) / POLSCAL, and X_IMAGE counts from 1."""
    middle = {"X": 0.0, "Y": 0.0}
    scale = {"X": 1.0, "Y": 1.0}
    for axis, number in _place_variables(header).items():
        middle[axis] = header[f"POLZERO{number}"] - 1
        scale[axis] = header[f"POLSCAL{number}"]
    return Domain(middle["X"], middle["Y"], scale["X"], scale["Y"], middle_flux=1, half_flux=1)


def _resampled(images: Array, step: float, oversampling: int) -> Array:
    """The images on a centred grid with a whole number of points in a pixel."""
    for axis in (1, 2):
        size = images.shape[axis]
        # In an image of even size, the star is on the first point past the middle.
        offsets = (np.arange(size) - size // 2) * step
        half = int(offsets[-1] * oversampling)
        spline = make_interp_spline(offsets, images, _SPLINE_DEGREE, axis=axis)
        images = spline(np.arange(-half, half + 1) / oversampling)
    return images


def _with_unit_flux(tables: Array, oversampling: int) -> Array:
    """PSFEx scales to the light in an aperture. Ours sum to 1, so the other terms must sum to 0."""
    scaled = tables / grids.light_in(tables[0], oversampling)
    light = scaled[1:].sum(axis=(1, 2), keepdims=True) / oversampling**2
    scaled[1:] -= light * scaled[0]
    return scaled


def _varying_model(
    tables: Array, oversampling: int, terms: list[Term], domain: Domain
) -> VaryingImagePSF:
    _, rows, columns = tables.shape
    # SciPy moves the axis that it interpolates to the front, so these end as [x, y, term].
    along_y = make_interp_spline(np.arange(rows), tables, _SPLINE_DEGREE, axis=1)
    along_x = make_interp_spline(np.arange(columns), along_y.c, _SPLINE_DEGREE, axis=2)
    coefficients = np.ascontiguousarray(along_x.c.T)
    model = VaryingImagePSF._of_spline(tables[0], oversampling, along_y.t, along_x.t, coefficients)
    model._vary([dataclasses.astuple(term) for term in terms], dataclasses.astuple(domain))
    return model


FORMAT = Format(
    name="psfex",
    description="a PSFEx file",
    matches=lambda hdus: bool(_chips(hdus)),
    read=_read,
    has_detectors=True,
)
