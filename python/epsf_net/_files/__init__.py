"""`read` and `write`. docs/files.md states the formats."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

from astropy.io import fits

from epsf_net._base import atomic, checks
from epsf_net._building.results import EPSFBuildResults
from epsf_net._files import grids
from epsf_net._files import own as _own

_WRITERS = {"epsf": _own.hdus, "stdpsf": grids.stdpsf_hdus, "grid": grids.webbpsf_hdus}


def write(
    epsf: Any, path: str | os.PathLike[str], *, format: str = "epsf", overwrite: bool = False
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
    result = epsf if isinstance(epsf, EPSFBuildResults) else None
    writer = _WRITERS[checks.choice("format", format, _WRITERS)]
    hdus, target = writer(epsf if result is None else result.epsf), Path(path)
    if result is not None and format == "epsf":
        _own.add_build(hdus, result)
    if not overwrite:
        atomic.refuse_existing(target)
    with atomic.replacing(target) as draft:
        hdus.writeto(draft, checksum=format == "epsf")


def read(path: str | os.PathLike[str], *, detector_id: int | None = None) -> Any:
    """Read an ePSF from epsf-net's own file, an STDPSF file, or a WebbPSF or STPSF grid.

    Parameters
    ----------
    path : str or os.PathLike
        The file. Its content decides its format.
    detector_id : int, optional
        One detector of an STDPSF file that covers several, numbered as in photutils: for WFC3/UVIS
        and ACS/WFC, the version of the SCI extension. By default the model covers the whole mosaic,
        with the second chip's rows counted on from 2048.

    Returns
    -------
    astropy.modeling.Model
        The model that was written, or photutils' ``GriddedPSFModel`` for a grid of ePSFs, or its
        image model for a grid of one.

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
                return _model(hdus, detector_id)
        except (OSError, EOFError, KeyError, IndexError, TypeError, fits.VerifyError) as error:
            cause = f"it is cut short, damaged, or not a FITS file ({error})"
        except ValueError as error:
            cause = str(error)
    raise ValueError(f"Cannot read an ePSF from {os.fspath(path)}: {cause.rstrip('.')}.")


def _model(hdus: Any, detector_id: int | None) -> Any:
    header = hdus[0].header
    if "NXPSFS" in header:
        return grids.from_stdpsf(hdus[0], detector_id)
    if detector_id is not None:
        raise ValueError("detector_id is for STDPSF files, and this is not one")
    if _own.VERSION_KEY in header:
        return _own.model(hdus)
    if "DET_YX0" in header:
        return grids.from_webbpsf(hdus[0])
    raise ValueError("it is not in epsf-net's format, nor an STDPSF file or a WebbPSF grid")
