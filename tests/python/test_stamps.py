"""Target pixel files, measured as they come."""

import numpy as np
import pytest
from astropy.io import fits

from epsf_net import frames
from simulated import table
from stamps import target_pixels

pytestmark = pytest.mark.filterwarnings("ignore:The data are too few", "ignore:This ePSF could not")

CADENCES = np.arange(48)
VARIATION = 0.03 * np.sin(CADENCES / 3.1)
# The pointing creeps along a line, and is reset every 12 cadences.
CREEP = np.outer(CADENCES % 12 / 12 - 0.5, [1, 0.6])
PLACES = [(5.2, 4.9), (1.8, 2.2), (8.4, 7.7), (2.5, 8.1)]


def measured(folder, fluxes, drift, epsf=None, shape=(11, 11), **options):
    """The result, and the stars' true fluxes in each cadence. The first star varies."""
    truth = np.tile(np.array(fluxes, float), (len(CADENCES), 1))
    truth[:, 0] *= 1 + VARIATION
    places = PLACES[: len(fluxes)]
    path = target_pixels(folder / "stamp.fits", places, truth, drift * CREEP, shape, **options)
    return frames.measure([path], epsf, progress_bar=False), truth.T


def assert_at_the_noise(result, truth):
    curve = result.lightcurves
    assert len(curve) == len(truth)
    ratios = curve["flux"] / truth
    # The light that is not in the ePSF's table, or that the sky takes, is under 1%.
    assert np.mean(ratios) == pytest.approx(1, abs=0.01)
    # The scatter of 48 points is known to 10%.
    assert 0.7 < np.std(ratios) / np.median(curve["flux_err"] / truth) < 1.35
    assert np.std(ratios) < np.std(VARIATION) / 5


@pytest.mark.parametrize("drift", [1.2, 0.02], ids=["drifting", "still"])
def test_one_variable_star_gives_its_own_epsf_and_keeps_its_variation(tmp_path, drift):
    result, truth = measured(tmp_path, [500], drift)
    assert_at_the_noise(result, truth[0])
    # The file's times are barycentric already.
    times = 2458500 + CADENCES / 48
    assert np.allclose(result.lightcurves["bjd_tdb"], times, rtol=0, atol=1e-8)
    assert np.isnan(result.lightcurves["airmass"]).all()


@pytest.mark.filterwarnings("ignore:An ePSF was built from the frames. Too few")
@pytest.mark.parametrize("bright_cadences", [2, 9], ids=["outbursts", "eclipses"])
def test_a_star_that_fades_from_sight_is_still_measured(tmp_path, bright_cadences):
    truth = np.where(12 - bright_cadences > CADENCES % 12, 2.0, 500.0)
    path = target_pixels(tmp_path / "stamp.fits", PLACES[:1], truth[:, None], CREEP, (11, 11))
    curve = frames.measure([path], progress_bar=False).lightcurves
    assert len(curve) == len(truth)
    # The errors leave out the ePSF's own scale, which is the same in every cadence.
    scale = curve["flux"] @ truth / (truth @ truth)
    assert scale == pytest.approx(1, abs=0.01)
    # The RMS of 48 points is known to 10%.
    assert 0.7 < np.sqrt(np.mean(((curve["flux"] - scale * truth) / curve["flux_err"]) ** 2)) < 1.35


def test_blank_stamps_are_refused_with_advice(tmp_path):
    with pytest.raises(ValueError, match=r"No stamp shows a star.*`threshold`"):
        measured(tmp_path, [0], 0)


def test_a_cutout_that_still_has_its_sky(tmp_path):
    result, truth = measured(tmp_path, [500], 0.02, sky_left=100)
    assert_at_the_noise(result, truth[0])
    # A pixel's noise is 0.24.
    assert np.allclose(result.lightcurves["sky"], 100, atol=0.2)


def test_a_variable_and_its_neighbours_keep_their_own_light(tmp_path):
    result, truth = measured(tmp_path, [5000, 800, 1500, 300], 0.02)
    assert set(result.frames["link"]) == {"wcs"}
    assert len(result.stars) == 4
    for place, fluxes in zip(PLACES, truth):
        stars = result.stars
        star = stars["star"][np.hypot(stars["x"] - place[0], stars["y"] - place[1]).argmin()]
        ratios = result.lightcurves["flux"][result.lightcurves["star"] == star] / fluxes
        # One pixel phase gives the ePSF at the others to a few per cent.
        assert np.mean(ratios) == pytest.approx(1, abs=0.05)
        # Noise leaves the faintest star's slope unsure by 0.02.
        assert abs(np.polyfit(VARIATION, ratios, 1)[0]) < 0.07


def test_a_prf_of_kepler_is_read_at_the_stamps_place_on_the_chip(tmp_path):
    places = [(12.0, 20.0), (12.0, 1043.0), (1111.0, 1043.0), (1111.0, 20.0), (549.5, 511.5)]
    hdus = [fits.PrimaryHDU()]
    for (x, y), sigma in zip(places, [0.6, 0.6, 0.6, 0.8, 0.6]):
        cards = {"CRVAL1P": x, "CRVAL2P": y, "CDELT1P": 0.1, "CDELT2P": 0.1}
        hdus.append(fits.ImageHDU(table((110, 110), (10, 10), sigma=sigma), fits.Header(cards)))
    fits.HDUList(hdus).writeto(tmp_path / "prf.fits")
    result, truth = measured(
        tmp_path, [500], 1, tmp_path / "prf.fits", corner=(1106, 15), sigma=0.8
    )
    assert_at_the_noise(result, truth[0])
