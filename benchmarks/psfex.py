"""PSFEx on cutouts, with its pixel basis. The time includes writing its catalogue."""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table
from photutils.psf import EPSFStar, EPSFStars
from scipy.signal import resample

from epsf_net._base import photutils_versions
from epsf_net._base.types import TabulatedPSF

_STEP, _NOISE = 4, 125**0.5


def build(stars: EPSFStars) -> TabulatedPSF:
    views = stars.all_stars
    side = _STEP * (len(views[0].data) - 1) + 1
    settings = {
        "BASIS_TYPE": "PIXEL",
        "PSF_SAMPLING": 1 / _STEP,
        "PSF_SIZE": f"{side},{side}",
        "PSF_RECENTER": "Y",
        "PSFVAR_DEGREES": 0,
        "SAMPLE_AUTOSELECT": "N",
        "SAMPLE_FWHMRANGE": "0.5,50",
        **dict.fromkeys(["CHECKIMAGE_TYPE", "CHECKPLOT_TYPE"], "NONE"),
        "WRITE_XML": "N",
    }
    with tempfile.TemporaryDirectory() as folder:
        _catalogue(views).writeto(Path(folder, "in.cat"))
        words = [str(word) for name, value in settings.items() for word in (f"-{name}", value)]
        subprocess.run(["psfex", "in.cat", *words], cwd=folder, check=True, capture_output=True)
        table = fits.getdata(Path(folder, "in.psf"))["PSF_MASK"][0, 0].astype(float)
    # PSFEx's table is meant for a windowed sinc. A finer table, by FFT, stands in for that.
    fine = resample(resample(table, 3 * side), 3 * side, axis=1)[:-2, :-2]
    return photutils_versions.make_model(photutils_versions.ImageModel, fine, 3 * _STEP)


def _catalogue(views: list[EPSFStar]) -> fits.HDUList:
    """What Source Extractor would write, as FITS_LDAC."""
    cube, flux = np.array([view.data for view in views], "f4"), np.array([v.flux for v in views])
    x, y = np.array([view.center for view in views]).T + 1
    error, ones = np.sqrt(flux + cube[0].size * _NOISE**2), np.ones(len(views))
    radius = np.sqrt(np.log(2) / np.pi * flux / cube.max(axis=(1, 2)))
    singles = {"X_IMAGE": x, "Y_IMAGE": y, "FLUX_APER": flux, "FLUXERR_APER": error}
    singles |= {"SNR_WIN": flux / error, "FLUX_RADIUS": radius, "ELONGATION": ones}
    columns = {name: values.astype("f4") for name, values in singles.items()}
    objects = fits.table_to_hdu(Table(columns | {"FLAGS": 0 * ones.astype("i2"), "VIGNET": cube}))
    objects.name = "LDAC_OBJECTS"
    frame = fits.PrimaryHDU(np.zeros((1000, 1000), "u1")).header
    frame.update(SEXBKDEV=_NOISE, SEXBKGND=0.0, SEXGAIN=1.0)
    # astropy would pad a card with zeros, where PSFEx needs its spaces.
    cards = np.array([[str(card)[:79] + "." for card in [*frame.cards, "END".ljust(80)]]], "S80")
    head = fits.table_to_hdu(Table({"Field Header Card": cards}))
    head.name = "LDAC_IMHEAD"
    return fits.HDUList([fits.PrimaryHDU(), head, objects])
