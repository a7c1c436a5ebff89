"""`read` and `write`, over a module for each format. docs/files.md states the formats."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

from astropy.io import fits

from epsf_net._base import atomic, checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import FilePath, PSFModel, TabulatedPSF
from epsf_net._building.results import EPSFBuildResults
from epsf_net._files import own, prf, psfex, stdpsf, stpsf_image, webbpsf
from epsf_net._files.formats import ReadOptions

# The first that matches a file reads it. A WebbPSF grid has the cards of a single image too.
FORMATS = (own.FORMAT, stdpsf.FORMAT, webbpsf.FORMAT, stpsf_image.FORMAT, psfex.FORMAT, prf.FORMAT)

# These are the ways in which astropy fails on a damaged file.
_DAMAGE = (OSError, EOFError, KeyError, IndexError, TypeError, fits.VerifyError)


def write(
    epsf: PSFModel | EPSFBuildResults,
    path: FilePath,
    *,
    format: str = "epsf",
    overwrite: bool = False,
) -> None:
    """Write an ePSF to a FITS file.

    Parameters
    ----------
    epsf : astropy.modeling.Model or EPSFBuildResults
        One of epsf-net's image models, or photutils' ``ImagePSF`` or ``GriddedPSFModel``. From a
        build's result, its method and errors are kept too.
    path : str or os.PathLike
        The file. It is written whole or not at all.
    format : {"epsf", "stdpsf", "grid"}, optional
        "epsf" is epsf-net's own, from which `read` restores the model exactly, with its ``meta``.
        Its primary array is the model's ``data``. "stdpsf" is Anderson's, resampled to 4 points per
        pixel. "grid" is that of WebbPSF and STPSF. ``GriddedPSFModel.read`` opens those two.
    overwrite : bool, optional
        Whether to replace a file that exists.
    """
    if isinstance(epsf, (str, os.PathLike)):
        raise TypeError("The ePSF comes first, and then the file: write(epsf, path).")
    writers = {each.name: each.write for each in FORMATS if each.write}
    writer = writers[checks.choice("format", format, writers)]
    hdus = writer(epsf.epsf if isinstance(epsf, EPSFBuildResults) else epsf)
    is_own = format == own.FORMAT.name
    if is_own and isinstance(epsf, EPSFBuildResults):
        own.add_build(hdus, epsf)
    if not overwrite:
        atomic.refuse_existing(Path(path))
    with atomic.replacing(Path(path)) as draft:
        hdus.writeto(draft, checksum=is_own)


def read(path: FilePath, *, detector_id: int | None = None) -> TabulatedPSF:
    """Read an ePSF from epsf-net's own file, or from another program's.

    The others are Anderson's STDPSF files, the grids and single images of WebbPSF and STPSF,
    PSFEx's ``.psf``, and the PRFs of Kepler and TESS.

    Parameters
    ----------
    path : str or os.PathLike
        The file. Its content decides its format.
    detector_id : int, optional
        One detector of an STDPSF file that covers several, numbered as in photutils: for WFC3/UVIS
        and ACS/WFC, the version of the SCI extension. By default the model covers the whole mosaic,
        with the second chip's rows counted on from 2048. For a PSFEx file of several chips, it is
        the chip's number, from 1.

    Returns
    -------
    astropy.modeling.Model
        The model that was written, or photutils' ``GriddedPSFModel`` for a grid of ePSFs, or its
        image model for a grid of one. PSFEx's polynomial gives an ePSF that varies.

    Raises
    ------
    ValueError
        If the file is damaged, holds no ePSF, or is from a later release.
    """
    with open(path, "rb") as file, warnings.catch_warnings():
        # The libraries' files bend the standard, and the readers check what matters.
        warnings.simplefilter("ignore")
        try:
            with fits.open(file, ignore_missing_end=True, memmap=False) as hdus:
                return _model(hdus, ReadOptions(detector_id))
        except _DAMAGE as error:
            cause = f"it is cut short, damaged, or not a FITS file ({error})"
        except ValueError as error:
            cause = str(error)
    raise BadInputError(f"Cannot read an ePSF from {os.fspath(path)}: {cause.rstrip('.')}.")


def _model(hdus: fits.HDUList, options: ReadOptions) -> TabulatedPSF:
    found = next((each for each in FORMATS if each.matches(hdus)), None)
    if found is None:
        raise ValueError(f"it is not {', nor '.join(each.description for each in FORMATS)}")
    if options.detector_id is not None and not found.has_detectors:
        raise ValueError("detector_id is for STDPSF and PSFEx files, and this is neither")
    return found.read(hdus, options)
