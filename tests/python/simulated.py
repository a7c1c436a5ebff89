"""Stars with an analytic ePSF, made without the package's own simulator."""

import numpy as np
import photutils
import photutils.psf
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from photutils.psf import EPSFStar, EPSFStars, LinkedEPSFStar
from scipy.special import erf

from epsf_net import EPSFBuilder

PHOTUTILS = tuple(int(part) for part in photutils.__version__.split(".")[:2])
ImageModel = photutils.psf.ImagePSF if PHOTUTILS >= (2, 0) else photutils.psf.EPSFModel


def truth(dx, dy, sigma=0.6, fill=1.0):
    def along(d):
        half = np.sqrt(fill) / 2
        return (erf((d + half) / sigma / 2**0.5) - erf((d - half) / sigma / 2**0.5)) / 2

    return along(dx) * along(dy) / fill


def table(shape=(37, 37), oversampling=(4, 4), **profile):
    y, x = np.indices(shape)
    dx, dy = (x - (shape[1] - 1) / 2) / oversampling[1], (y - (shape[0] - 1) / 2) / oversampling[0]
    return truth(dx, dy, **profile)


def image_model(data, oversampling=4, **options):
    unscaled = {} if PHOTUTILS >= (2, 0) else {"normalize": False}
    return ImageModel(data, oversampling=oversampling, **unscaled, **options)


def wcs_of(shift, angle=0.0):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [359.999, -50]
    wcs.wcs.crpix = 500 + np.asarray(shift)
    wcs.wcs.cd = 1e-4 * np.array([[-np.cos(angle), np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return wcs


def view(at, flux, rng, shape=(9, 9), noise=5.0, wcs=None, **profile):
    """A star at (x, y) in its frame. Its first centre is off by about 0.03 pixel."""
    origin = np.rint(at).astype(int) - np.array(shape[::-1]) // 2
    center = at - origin
    y, x = np.indices(shape)
    data = flux * truth(x - center[0], y - center[1], **profile) + rng.normal(0, noise, shape)
    star = EPSFStar(
        data,
        weights=np.full(shape, 1 / noise) if noise else None,
        cutout_center=center + rng.normal(0, 0.03, 2),
        origin=origin,
        wcs_large=wcs,
    )
    star.true_flux, star.true_center = flux, center
    return star


def single(count=60, seed=0, **options):
    rng = np.random.default_rng(seed)
    places, fluxes = rng.uniform(50, 950, (count, 2)), rng.uniform(2e4, 1e5, count)
    return EPSFStars([view(at, flux, rng, **options) for at, flux in zip(places, fluxes)])


def linked(count=30, frames=4, seed=0, **options):
    """Stars in frames that are shifted and turned."""
    rng = np.random.default_rng(seed)
    wcss = [wcs_of(rng.uniform(-5, 5, 2), rng.uniform(0, 1)) for _ in range(frames)]
    stars = []
    for _ in range(count):
        sky, flux = wcss[0].pixel_to_world_values(*rng.uniform(50, 950, 2)), rng.uniform(2e4, 1e5)
        places = [np.array(wcs.world_to_pixel_values(*sky)) for wcs in wcss]
        views = [view(at, flux, rng, wcs=wcs, **options) for at, wcs in zip(places, wcss)]
        stars.append(LinkedEPSFStar(views))
    return EPSFStars(stars)


def picture(places, fluxes, shape, **profile):
    """An image of stars, without noise."""
    y, x = (np.arange(size) for size in shape)
    stars = zip(np.reshape(places, (-1, 2)), fluxes)
    return sum(flux * truth(x - at[0], y[:, None] - at[1], **profile) for at, flux in stars)


def night(folder, count, seed=0, with_wcs=True, side=7):
    """FITS frames of stars about 24 pixels apart, and the stars in the first."""
    rng = np.random.default_rng(seed)
    places = 24 + 24 * np.indices((side, side)).reshape(2, -1).T + rng.uniform(-7, 7, (side**2, 2))
    fluxes, shape, files = rng.uniform(3e4, 1e5, side**2), (24 * side + 24,) * 2, []
    for frame in range(count):
        shift = rng.uniform(-3, 3, 2) if frame else np.zeros(2)
        image = rng.poisson(300 + (1 - 0.1 * (frame % 3)) * picture(places + shift, fluxes, shape))
        header = wcs_of(shift).to_header() if with_wcs else fits.Header()
        header.update({"MJD-OBS": 60000 + frame, "EXPTIME": 86.4, "GAIN": 1})
        files.append(folder / f"{frame}.fits")
        fits.writeto(files[-1], image.astype("f4"), header)
    return files, Table([*places.T, fluxes], names=("x", "y", "flux"))


def build(stars, **options):
    return EPSFBuilder(progress_bar=False, **options)(stars)


def error(epsf, **profile):
    """The largest error as a fraction of the peak, whatever the normalisation."""
    expected = table(epsf.data.shape, epsf.oversampling, **profile)
    scale = np.sum(epsf.data * expected) / np.sum(epsf.data**2)
    return np.abs(scale * epsf.data - expected).max() / expected.max()
