"""Chips, subarrays, the area of pixels, and series in one file."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from astropy.wcs import Sip
from scipy.spatial import KDTree

import epsf_net
from epsf_net import frames
from simulated import error, image_model, picture, table, wcs_of

SHAPE = (120, 120)
GRID = 16 + 22 * np.indices((5, 5)).reshape(2, -1).T
PLACES = GRID + np.random.default_rng(0).uniform(-4, 4, GRID.shape)
# Its photon noise is 0.1%.
FLUX = 1e6


def exposed(fluxes=FLUX, places=PLACES, seed=0, **profile):
    light = picture(places, np.broadcast_to(fluxes, len(places)), SHAPE, **profile)
    return np.random.default_rng(seed).poisson(light + 100).astype("f4")


def measure(sources, epsf=None, **options):
    epsf = image_model(table()) if epsf is None else epsf
    return frames.measure(sources, epsf, progress_bar=False, gain=1, **options)


def fluxes_of(result):
    stars = result.stars
    return stars["flux"][KDTree(np.column_stack([stars["x"], stars["y"]])).query(PLACES)[1]]


def with_chips(path, *images, **cards):
    chips = [fits.ImageHDU(image, name="SCI", ver=k) for k, image in enumerate(images, 1)]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *chips]).writeto(path)
    return path


@pytest.mark.parametrize("source", ["distortion", "plane"])
@pytest.mark.parametrize(
    ("flat_fielded", "option", "is_corrected"),
    [(True, "auto", True), (None, "auto", False), (True, False, False), (None, True, True)],
)
def test_fluxes_are_corrected_for_the_area_of_pixels(source, flat_fielded, option, is_corrected):
    wcs = wcs_of((-439, -439))
    # With u + a u² for u, a pixel's area is 1 + 2 a u.
    terms = np.zeros((3, 3))
    terms[2, 0] = 4e-4
    wcs.sip = Sip(terms, 0 * terms, None, None, wcs.wcs.crpix)
    wcs.wcs.ctype = ["RA---TAN-SIP", "DEC--TAN-SIP"]
    plane = 1 + 8e-4 * (np.indices(SHAPE)[1] - 60)
    areas = 1 + 8e-4 * (PLACES[:, 0] - 60)
    known = {"wcs": wcs} if source == "distortion" else {"area": plane}
    frame = frames.Frame(data=exposed(FLUX / areas), flat_fielded=flat_fielded, **known)
    expected = FLUX if is_corrected else FLUX / areas
    assert np.allclose(fluxes_of(measure(frame, pixel_area=option)), expected, rtol=0.005)


def test_each_chip_gets_its_own_flat(tmp_path):
    slope = 0.3 * (np.indices(SHAPE)[1] / 120 - 0.5)
    flat = with_chips(tmp_path / "flat.fits", 1 + slope, 1 - slope)
    raw = with_chips(tmp_path / "raw.fits", exposed() * (1 + slope), exposed() * (1 - slope))
    both = measure(raw, flat=flat)
    assert len(both.stars) == 2 * len(PLACES)
    assert np.allclose(both.lightcurves["flux"], FLUX, rtol=0.007)
    assert not both.lightcurves["flags"].any()
    assert np.allclose(measure(raw, flat=flat, hdu=2).stars["flux"], FLUX, rtol=0.007)
    with pytest.raises(ValueError, match="but the flat has one"):
        measure(raw, flat=1 + slope)


def test_a_chip_with_few_stars_takes_the_scale_of_its_exposure(tmp_path):
    for k, clear in enumerate([1, 0.5, 0.8]):
        images = [exposed(clear * FLUX, places, k) for places in (PLACES, PLACES[[3, 11]])]
        with_chips(tmp_path / f"{k}.fits", *images, **{"MJD-OBS": 60000.5 + k})
    result = measure(tmp_path)
    assert result.frames["chip"].tolist() == ["SCI,1", "SCI,2"] * 3
    assert np.allclose(result.frames["scale"], np.repeat([1.25, 0.625, 1], 2), rtol=0.002)
    assert np.allclose(result.lightcurves["flux"], 0.8 * FLUX, rtol=0.007)


@pytest.mark.lengthy
def test_each_chip_is_built_and_measured_with_its_own_epsf(tmp_path):
    widths = {"SCI,1": 0.7, "SCI,2": 1.0}
    raw = with_chips(tmp_path / "a.fits", *(exposed(sigma=sigma) for sigma in widths.values()))
    built = frames.build(raw, gain=1, oversampling=2, method="photutils", progress_bar=False)
    for chip, sigma in widths.items():
        assert error(built.chips[chip].epsf, sigma=sigma) < 0.02
    built.write(tmp_path / "model")
    for epsf in (built, tmp_path / "model/epsf.fits", tmp_path / "model"):
        # The other chip's ePSF would miss by a third.
        assert np.allclose(measure(raw, epsf, match_seeing=False).stars["flux"], FLUX, rtol=0.02)


def test_a_library_is_read_at_the_chip_and_the_subarray(tmp_path):
    # The grid of WFC3/UVIS. Only the far corner of its second detector has these stars' width.
    columns = [0, 682, 1365, 2048, 2731, 3414, 4096]
    rows = [0, 682, 1365, 2048, 2048, 2731, 3414, 4096]
    cube = np.tile(table(sigma=0.9), (8, 7, 1, 1))
    cube[6:, 5:] = table()
    header = fits.Header({"NXPSFS": 7, "NYPSFS": 8})
    for key, nodes in (("IPSFX", columns), ("JPSFY", rows)):
        header.update({f"{key}{k:02}": node for k, node in enumerate(nodes, 1)})
    library = tmp_path / "library.fits"
    fits.writeto(library, cube.reshape(56, 37, 37), header)
    frame = frames.Frame(data=exposed(), detector_id=2, offset=(3600, 1500))
    # A spline through four points to a pixel is good to 0.1%.
    assert np.allclose(fluxes_of(measure(frame, library, match_seeing=False)), FLUX, rtol=0.005)
    for wrong in ({"epsf": library, "detector_id": 1}, {"epsf": epsf_net.read(library)}):
        with pytest.warns(AstropyUserWarning, match="fits the bright stars"):
            measure(frame, match_seeing=False, **wrong)


@pytest.mark.filterwarnings("ignore:.*share under three good stars")
def test_stamps_of_one_star_give_a_light_curve_with_their_flags(tmp_path):
    rng = np.random.default_rng(0)
    fluxes = FLUX * np.array([1, 0.9, 1.1, 1])
    stamps = [
        frames.Frame(
            data=rng.poisson(picture([(4.2, 5.1)], [flux], (11, 9)) + 100).astype(float),
            wcs=wcs_of((-495, -495)),
            name=f"cadence {k}",
            time=58000.0 + k,
            time_cards="TIME",
            time_scale="TDB",
            quality=32 * (k == 2),
        )
        for k, flux in enumerate(fluxes)
    ]
    curve = measure(stamps, output=tmp_path).lightcurves
    assert np.allclose(curve["flux"], fluxes, rtol=0.005)
    assert (curve["flags"] & 2**23 > 0).tolist() == [False, False, True, False]
    row = Table.read(tmp_path / "scales.fits")[2]
    assert (row["time_cards"], row["time_scale"], row["quality"]) == ("TIME", "TDB", 32)
