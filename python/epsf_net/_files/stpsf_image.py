"""The single images that `calc_psf` of WebbPSF, STPSF and POPPY writes.

Such an image is not yet an ePSF: each value is the light in one small part of a pixel.
The conventions are from POPPY's instrument.py and STPSF's detectors.py.
"""

from __future__ import annotations

import numpy as np
from astropy.io import fits
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from epsf_net._base.types import Array, TabulatedPSF
from epsf_net._files import grids
from epsf_net._files.formats import Format, ReadOptions

# Best first. The two with "DIST" include the distortion and the detector's effects.
_EXTENSIONS = ("OVERDIST", "OVERSAMP", "DET_DIST", "DET_SAMP")
# This card marks an image that has the coupling between pixels, or interpixel capacitance.
_COUPLED = "IPCINST"
# NIRCam's coupling is two kernels of 3 by 3 pixels, one after the other.
_COUPLING_REACH = 2


def _matches(hdus: fits.HDUList) -> bool:
    header = hdus[0].header
    return "DET_SAMP" in header or (hdus[0].name in _EXTENSIONS and "OVERSAMP" in header)


def _read(hdus: fits.HDUList, _: ReadOptions) -> TabulatedPSF:
    by_name = {hdu.name: hdu for hdu in hdus}
    hdu = next((by_name[name] for name in _EXTENSIONS if name in by_name), hdus[0])
    image = grids.read_array(hdu)
    if image.ndim != 2:
        raise ValueError(f"its array has shape {image.shape}. Save the image of one wavelength")
    oversampling = _oversampling(hdu)

    # A pixel's value is the sum of its parts. The full convolution keeps the star in the middle.
    table = signal.convolve(image, np.ones((oversampling, oversampling)), method="direct")
    binned = by_name.get("DET_DIST")
    if binned is not None and _COUPLED in binned.header and _COUPLED not in hdu.header:
        table = _with_coupling(table, oversampling, grids.read_array(binned))
    return grids.model_of(table[None], [(0.0, 0.0)], oversampling)


def _oversampling(hdu: fits.PrimaryHDU | fits.ImageHDU) -> int:
    """OVERSAMP is that of the Fourier transforms, and a binned image keeps its old DET_SAMP."""
    is_binned = hdu.name.startswith("DET_") or "CALCSAMP" in hdu.header
    return 1 if is_binned else int(hdu.header.get("DET_SAMP") or hdu.header["OVERSAMP"])


def _with_coupling(table: Array, oversampling: int, coupled: Array) -> Array:
    """STPSF may couple the pixels of its binned image only, and does not save the kernel.

    The kernel is found by least squares, from the binned image with and without the coupling.
    """
    plain = table[oversampling - 1 :: oversampling, oversampling - 1 :: oversampling]
    if plain.shape != coupled.shape:
        raise ValueError("its oversampled and binned images do not cover the same pixels")
    side = 2 * _COUPLING_REACH + 1
    neighbors = sliding_window_view(np.pad(plain, _COUPLING_REACH), (side, side))
    kernel = np.linalg.lstsq(neighbors.reshape(plain.size, -1), coupled.ravel(), rcond=None)[0]

    # On the fine grid, neighbouring pixels are `oversampling` gridpoints apart.
    comb = np.zeros((oversampling * (side - 1) + 1,) * 2)
    comb[::oversampling, ::oversampling] = kernel.reshape(side, side)
    result: Array = signal.correlate(table, comb, mode="same")
    return result


FORMAT = Format(name="stpsf_image", description="an STPSF image", matches=_matches, read=_read)
