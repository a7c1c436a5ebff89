"""Other programs' ePSF files, imitated with Gaussians whose pixel values are known exactly."""

import itertools

import numpy as np
import pytest
from astropy.io import fits
from scipy.signal import convolve
from scipy.special import erf

from epsf_net import read, write

DX, DY = np.random.default_rng(0).uniform(-2.5, 2.5, (2, 60))


def in_pixel(offset, sigma):
    return (erf((offset + 0.5) / sigma / 2**0.5) - erf((offset - 0.5) / sigma / 2**0.5)) / 2


def star(dx, dy, sigma=0.8):
    """It is longer in y and off its centre, so that a flip or a swap of the axes shows."""
    return in_pixel(dx - 0.1, sigma) * in_pixel(dy + 0.2, 1.2 * sigma)


def tabulated(offsets, sigma=0.8):
    return star(offsets, offsets[:, None], sigma)


def centred(size, oversampling):
    return (np.arange(size) - (size - 1) / 2) / oversampling


def misfit(model, expected, x=0.0, y=0.0):
    """As a fraction of the peak. A spline's is under 1e-3, and that of a shift of 0.01 is 7e-3."""
    return np.abs(model.evaluate(x + DX, y + DY, 1.0, x, y) - expected).max() / expected.max()


def saved(tmp_path, *hdus):
    fits.HDUList([*hdus]).writeto(tmp_path / "e.fits")
    return tmp_path / "e.fits"


@pytest.mark.parametrize(
    ("version", "date", "is_sorted", "scale"),
    [
        ("0.8.0", "2019-01-01", False, 1 / 16),
        ("1.2.1", "2024-06-01", False, 1),
        ("1.2.2.dev9+g1", "2023-10-01", False, 1),
        ("1.2.2.dev90+g1", "2024-02-01", True, 1),
        ("1.3.0", "2024-06-01", True, 1),
        ("2.1.0", "2025-06-01", True, 1),
        (None, "2025-06-01", False, 1),
    ],
)
def test_a_grid_of_any_version_has_each_epsf_at_its_place(
    tmp_path, version, date, is_sorted, scale
):
    labels = [*itertools.product([0.0, 1024.0, 2047.0], repeat=2)]
    sigmas = {(x, y): 0.7 + x / 1e4 + y / 4e4 for x, y in labels}
    order = sorted(labels, key=lambda place: place[::-1]) if is_sorted else labels
    hdu = fits.PrimaryHDU(scale * np.array([tabulated(centred(48, 4), sigmas[p]) for p in order]))
    hdu.header.update({f"DET_YX{k}": str((y, x)) for k, (x, y) in enumerate(labels)})
    hdu.header.update(
        OVERSAMP=4, DET_SAMP=4, DATE=date, **({"VERSION": version} if version else {})
    )
    model = read(saved(tmp_path, hdu))
    write(model, tmp_path / "again.fits", format="grid")
    for each in (model, read(tmp_path / "again.fits")):
        for place, sigma in sigmas.items():
            assert misfit(each, star(DX, DY, sigma), *place) < 1e-3


def calc_psf(oversampling, pixels, sigma):
    """The light in each part of a pixel, of a star with 90% of its light in the image."""
    parts = centred(pixels * oversampling, oversampling)
    along_x = in_pixel((parts - 0.1) * oversampling, sigma * oversampling)
    along_y = in_pixel((parts + 0.2) * oversampling, 1.2 * sigma * oversampling)
    return 0.9 * np.outer(along_y, along_x)


@pytest.mark.parametrize(("oversampling", "pixels"), [(4, 13), (4, 12), (5, 13), (5, 12)])
def test_an_optical_image_is_summed_over_pixels(tmp_path, oversampling, pixels):
    hdu = fits.PrimaryHDU(calc_psf(oversampling, pixels, 0.8))
    hdu.header.update(EXTNAME="OVERSAMP", OVERSAMP=2, DET_SAMP=oversampling)
    assert misfit(read(saved(tmp_path, hdu)), 0.9 * star(DX, DY)) < 1e-3


def test_the_detectors_effects_are_kept(tmp_path):
    coupling = np.array([[0, 0.01, 0], [0.005, 0.95, 0.025], [0, 0.01, 0]])
    blurred = calc_psf(4, 13, 0.8)
    binned = convolve(blurred.reshape(13, 4, 13, 4).sum(axis=(1, 3)), coupling, "same")
    hdus = [fits.PrimaryHDU(calc_psf(4, 13, 0.7)), fits.ImageHDU(blurred), fits.ImageHDU(binned)]
    for hdu, name in zip(hdus, ["OVERSAMP", "OVERDIST", "DET_DIST"]):
        hdu.header.update(EXTNAME=name, OVERSAMP=4, DET_SAMP=4)
    hdus[2].header.update(OVERSAMP=1, IPCINST="NIRCam")
    shares = np.ndenumerate(coupling)
    expected = sum(0.9 * share * star(DX - x + 1, DY - y + 1) for (y, x), share in shares)
    assert misfit(read(saved(tmp_path, *hdus)), expected) < 1e-3


def test_a_binned_image_is_not_summed_again(tmp_path):
    hdu = fits.PrimaryHDU(tabulated(centred(13, 1)))
    hdu.header.update(EXTNAME="DET_SAMP", OVERSAMP=1, DET_SAMP=4, CALCSAMP=4)
    assert read(saved(tmp_path, hdu))(1, 0) == pytest.approx(star(1, 0))


def psfex_chip(size, step, sigmas, names=(), groups=(), degrees=()):
    """Each term after the first is the difference between two stars. The aperture misses 20%."""
    offsets = (np.arange(size) - size // 2) * step
    first, *others = (tabulated(offsets, sigma) for sigma in sigmas)
    images = 1.25 * np.array([first, *(other - first for other in others)])
    column = fits.Column(
        "PSF_MASK", f"{images.size}E", dim=str(images.shape[::-1]), array=images[None]
    )
    hdu = fits.BinTableHDU.from_columns([column], name="PSF_DATA")
    hdu.header.update(PSF_SAMP=step, POLNAXIS=len(names), POLNGRP=len(degrees))
    for k, (name, group) in enumerate(zip(names, groups), 1):
        cards = {"POLNAME": name, "POLGRP": group, "POLZERO": 50.0 * k, "POLSCAL": 100.0 * k}
        hdu.header.update({f"{key}{k}": value for key, value in cards.items()})
    hdu.header.update({f"POLDEG{k}": degree for k, degree in enumerate(degrees, 1)})
    return hdu


@pytest.mark.parametrize(("size", "step"), [(31, 0.43), (30, 0.43), (49, 0.25)])
def test_psfex_polynomial_is_kept(tmp_path, size, step):
    sigmas = [0.8, 0.9, 0.7, 0.85, 1.0, 0.75]
    chip = psfex_chip(size, step, sigmas, ["XWIN_IMAGE", "YWIN_IMAGE"], [1, 1], [2])
    model = read(saved(tmp_path, fits.PrimaryHDU(), chip))
    write(model, tmp_path / "own.fits")
    for x, y in [(4.0, 180.0), (90.0, 20.0)]:
        u, v = (x + 1 - 50) / 100, (y + 1 - 100) / 200
        changes = [star(DX, DY, sigma) - star(DX, DY) for sigma in sigmas[1:]]
        expected = star(DX, DY) + np.dot([u, u * u, v, u * v, v * v], changes)
        assert misfit(model, expected, x, y) < 1e-3
        assert misfit(read(tmp_path / "own.fits"), expected, x, y) < 1e-3


def test_psfex_other_variables_are_held_and_a_chip_is_chosen(tmp_path):
    varying = psfex_chip(31, 0.43, [0.8, 0.6, 0.9, 0.7], ["MAG_AUTO", "Y_IMAGE"], [1, 2], [1, 1])
    path = saved(tmp_path, fits.PrimaryHDU(), psfex_chip(31, 0.43, [1.0]), varying)
    assert misfit(read(path, detector_id=1), star(DX, DY, 1.0)) < 1e-3
    halfway = (star(DX, DY) + star(DX, DY, 0.9)) / 2
    assert misfit(read(path, detector_id=2), halfway, 7.0, 199.0) < 1e-3
    with pytest.raises(ValueError, match=r"2 chips.*detector_id"):
        read(path)


def test_a_tess_prf_is_read_without_its_uncertainties(tmp_path):
    hdus = [fits.PrimaryHDU(tabulated(centred(117, 9))), fits.ImageHDU(np.ones((117, 117)))]
    for hdu, kind in zip(hdus, ["PRF", "Uncertainties"]):
        hdu.header.update(TELESCOP="TESS", DATATYPE=kind, CDELT1P=0.111111, CDELT2P=0.111111)
    assert misfit(read(saved(tmp_path, *hdus)), star(DX, DY)) < 1e-3


def test_keplers_five_prfs_are_at_their_places(tmp_path):
    places = [(12.0, 20.0), (12.0, 1043.0), (1111.0, 1043.0), (1111.0, 20.0), (549.5, 511.5)]
    sigmas = [0.6, 0.7, 0.8, 0.9, 0.65]
    hdus = [fits.ImageHDU(3 * tabulated(centred(110, 10), sigma)) for sigma in sigmas]
    for hdu, (x, y) in zip(hdus, places):
        hdu.header.update(CRVAL1P=x, CRVAL2P=y, CDELT1P=0.1, CDELT2P=0.1)
    model = read(saved(tmp_path, fits.PrimaryHDU(), *hdus))
    for place, sigma in zip(places, sigmas):
        assert misfit(model, star(DX, DY, sigma), *place) < 1e-3


def test_a_missions_image_is_not_taken_for_a_prf(tmp_path):
    hdu = fits.PrimaryHDU(np.ones((11, 11)))
    hdu.header.update(TELESCOP="TESS", CDELT1P=1.0, CDELT2P=1.0)
    with pytest.raises(ValueError, match="it is not"):
        read(saved(tmp_path, hdu))
