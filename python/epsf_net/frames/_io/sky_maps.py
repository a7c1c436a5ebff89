"""A frame's map to the sky as an astropy WCS, from FITS cards or from another kind of WCS."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS, Sip
from astropy.wcs.wcsapi import BaseHighLevelWCS

from epsf_net._base.types import Array
from epsf_net.frames._io.frame import Keywords
from epsf_net.frames._io.headers import number
from epsf_net.frames._io.messages import warn

# In degrees. A larger pixel is what a missing CDELT gives.
_LARGEST_PIXEL = 0.5
_PV_CARD = r"PV[12]_\d+"
_SIP_CARD = r"[AB]P?_(ORDER|DMAX|\d+_\d+)"
_CUBE_CARD = r"(NAXIS|CTYPE|CRVAL|CRPIX|CDELT|CUNIT|CROTA)[3-9]|(PC|CD)([3-9]_\d|\d_[3-9])|WCSAXES"
# Another kind of WCS is sampled at this many places along each axis: several for each power.
_SAMPLES = 25
# HST's and JWST's distortions are polynomials of degree 5 at most.
_HIGHEST_DEGREE = 7
# In pixels. A fit that is this close needs no higher degree...
_CLOSE_ENOUGH = 1e-4
# ...and one that misses by more than this could be seen in the positions of bright stars.
_NOTICEABLE = 0.01


def celestial_wcs(header: Keywords, hdus: fits.HDUList | None = None) -> tuple[WCS | None, str]:
    """The map to the sky or None, and any complaint. The HDUs may hold its tables of distortion."""
    if "CTYPE1" not in header:
        return None, ""
    cards = fits.Header()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for key, value in _with_one_distortion(_with_one_matrix(header)).items():
            if re.fullmatch(_CUBE_CARD, key):
                continue
            is_degrees = key.startswith("CUNIT") and str(value).strip().lower().startswith("deg")
            with suppress(ValueError):
                cards[key] = "deg" if is_degrees else value
        try:
            wcs = WCS(cards, hdus, naxis=2)
            wcs.wcs.set()
            return wcs if wcs.has_celestial and _pixel_size(wcs) < _LARGEST_PIXEL else None, ""
        except (ValueError, KeyError, TypeError, MemoryError) as error:
            return None, str(error).strip().splitlines()[-1]


def _with_one_matrix(header: Keywords) -> Keywords:
    """With both PC and CD, PC counts as it does in astropy, unless it lacks the pixels' size."""
    cells = [f"{i}_{j}" for i in (1, 2) for j in (1, 2)]
    if not all(any(kind + cell in header for cell in cells) for kind in ("PC", "CD")):
        return header
    matrix = [number(header.get(f"PC{cell}")) or 0 for cell in cells]
    scales = [number(header.get(f"CDELT{axis}")) or 1 for axis in (1, 2)]
    size = np.sqrt(abs(np.linalg.det(np.reshape(matrix, (2, 2))) * np.prod(scales)))
    unwanted = r"CD\d_\d" if 0 < size < _LARGEST_PIXEL else r"PC\d_\d|CDELT\d"
    return _without(header, unwanted)


def _with_one_distortion(header: Keywords) -> Keywords:
    """SIP and PV cards may both describe one distortion. SCAMP writes TAN where it means TPV."""
    projection = str(header["CTYPE1"]).strip()[5:]
    if projection == "TPV":
        return _without(header, _SIP_CARD)
    if not projection.startswith("TAN"):
        return header
    # The standard gives TAN only PV1_0 to PV1_4, which move its reference point.
    is_polynomial = any(re.fullmatch(r"PV2_\d+|PV1_([5-9]|\d\d)", key) for key in header)
    if not is_polynomial:
        return header
    has_linear_terms = number(header.get("PV1_1")) and number(header.get("PV2_1"))
    if "A_ORDER" in header or not has_linear_terms:
        return _without(header, _PV_CARD)
    return header | {key: f"{str(header.get(key))[:5]}TPV" for key in ("CTYPE1", "CTYPE2")}


def _without(header: Keywords, unwanted: str) -> Keywords:
    return {key: value for key, value in header.items() if not re.fullmatch(unwanted, key)}


def _pixel_size(wcs: WCS) -> float:
    return float(np.sqrt(abs(np.linalg.det(wcs.pixel_scale_matrix))) or np.inf)


def as_fits_wcs(wcs: BaseHighLevelWCS | None, shape: tuple[int, ...]) -> WCS | None:
    """Any WCS that leads to the sky. Another kind, such as a gWCS, is fitted by TAN and SIP."""
    if wcs is None:
        return None
    if isinstance(wcs, WCS):
        return wcs if wcs.has_celestial else None
    middle = (np.array(shape[::-1]) - 1) / 2
    center = wcs.pixel_to_world(*middle)
    if not isinstance(center, SkyCoord):
        return None
    x, y = np.meshgrid(*(np.linspace(0, size - 1, _SAMPLES) for size in shape[::-1]))
    sky = wcs.pixel_to_world(x.ravel(), y.ravel()).icrs

    fitted = WCS(naxis=2)
    fitted.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    fitted.wcs.crval = [center.icrs.ra.deg, center.icrs.dec.deg]
    # As yet its pixels are degrees on the tangent plane.
    on_plane = np.column_stack(fitted.wcs_world2pix(sky.ra.deg, sky.dec.deg, 1))
    offsets = np.column_stack([x.ravel(), y.ravel()]) - middle
    # A gWCS gives NaN outside its bounding box.
    is_known = np.isfinite(on_plane).all(axis=1)
    matrix, terms = _fitted_polynomial(offsets[is_known], on_plane[is_known])

    fitted.wcs.crpix = middle + 1
    fitted.wcs.cd = matrix
    if terms.any():
        fitted.wcs.ctype = ["RA---TAN-SIP", "DEC--TAN-SIP"]
        fitted.sip = Sip(terms[0], terms[1], None, None, fitted.wcs.crpix)
    fitted.wcs.set()
    return fitted


def _fitted_polynomial(offsets: Array, on_plane: Array) -> tuple[Array, Array]:
    """The CD matrix, and SIP's A and B, of the lowest degree that fits."""
    reach = np.abs(offsets).max()
    u, v = offsets.T / reach
    for degree in range(1, _HIGHEST_DEGREE + 1):
        # The first two are the linear terms, u and v.
        powers = [(total - j, j) for total in range(1, degree + 1) for j in range(total + 1)]
        design = np.column_stack([u**i * v**j for i, j in powers])
        solution = np.linalg.lstsq(design, on_plane, rcond=None)[0]
        matrix = solution[:2].T / reach
        miss = np.abs(np.linalg.solve(matrix, (design @ solution - on_plane).T)).max()
        if miss < _CLOSE_ENOUGH:
            break
    if miss > _NOTICEABLE:
        warn(f"The WCS is replaced by a polynomial, which misses it by up to {miss:.2g} pixels.")
    terms = np.zeros((2, degree + 1, degree + 1))
    for (i, j), coefficients in zip(powers[2:], solution[2:]):
        terms[:, i, j] = np.linalg.solve(matrix, coefficients) / reach ** (i + j)
    return matrix, terms
