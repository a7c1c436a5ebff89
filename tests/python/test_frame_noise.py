"""The gain, measured and checked, and errors in detection."""

import dataclasses
import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net import frames
from simulated import image_model, picture, table

SHAPE = (144, 144)
GRID = 16 + 22 * np.indices((6, 6)).reshape(2, -1).T
PLACES = GRID + np.random.default_rng(0).uniform(-3, 3, GRID.shape)
FLUXES = np.geomspace(5e3, 1e5, len(PLACES))
SIGMA = 0.85


def counts(seed, gain, sky=30, bias=500):
    rng = np.random.default_rng(seed)
    light = picture(PLACES + rng.uniform(-1, 1, 2), FLUXES, SHAPE, sigma=SIGMA)
    return rng.poisson(light + sky) / gain + bias


def measure(sources, sigma=SIGMA, **options):
    model = image_model(table(sigma=sigma))
    return frames.measure(sources, model, progress_bar=False, **options)


def notes_of(frames):
    return " ".join(frames.meta["notes"])


def series(gain, stated, **levels):
    return [frames.Frame(data=counts(k, gain, **levels), gain=stated, time=k) for k in range(3)]


# The stars of three frames give the gain to about 5%.
@pytest.mark.parametrize("bias", [500, -30 / 0.25])
def test_the_gain_is_found_whatever_the_bias_and_the_epsf(bias):
    sources = series(0.25, None, bias=bias)
    with pytest.warns(AstropyUserWarning, match="fits the bright stars"):
        result = measure(sources, sigma=1.5 * SIGMA, match_seeing=False)
    assert result.frames["gain"][0] == pytest.approx(0.25, rel=0.15)


def test_a_camera_setting_is_overruled_and_the_option_is_not():
    with pytest.warns(AstropyUserWarning, match="not the header's 20"):
        result = measure(series(0.5, 20))
    assert result.frames["gain"][0] == pytest.approx(0.5, rel=0.15)
    assert np.median(result.catalogues[0]["reduced_chi2"]) == pytest.approx(1, abs=0.25)
    assert set(measure(series(0.5, 20), gain=7).frames["gain"]) == {7}


def test_a_right_header_is_kept():
    measured = measure(series(2, 2)).frames
    assert set(measured["gain"]) == {2}
    assert "header's, 2, as checked by the noise in the stars" in notes_of(measured)


def test_a_gain_that_cannot_be_checked_is_said_to_be_so():
    sky = np.random.default_rng(0).normal(0, 5, SHAPE)
    frame = frames.Frame(data=sky + picture(PLACES[:1], FLUXES[:1], SHAPE, sigma=SIGMA), gain=25)
    assert "25, but these frames could not check it" in notes_of(measure(frame).frames)


def test_shifted_bits_divide_the_gain_exactly(tmp_path):
    shifted = 4 * np.rint(counts(0, 3)).astype("u2")
    fits.writeto(tmp_path / "a.fits", shifted, fits.Header({"EGAIN": 3.0}))
    with pytest.warns(AstropyUserWarning, match="shifted by 2 bits"):
        assert measure(tmp_path / "a.fits").frames["gain"][0] == 0.75


def test_a_changing_sky_gives_the_gain_where_stars_have_hidden_neighbours():
    rng = np.random.default_rng(5)
    beside = PLACES + rng.uniform(-2, 2, PLACES.shape)
    hidden = picture(beside, FLUXES * rng.uniform(0, 0.3, len(FLUXES)), SHAPE, sigma=SIGMA)
    light = picture(PLACES, FLUXES, SHAPE, sigma=SIGMA) + hidden
    sources = [
        frames.Frame(data=rng.poisson(light + sky) / 4 + 1000, time=sky)
        for sky in (200, 400, 700, 1000, 1500)
    ]
    result = measure(sources)
    assert "sky's noise grows" in notes_of(result.frames)
    # Each frame's variance is good to about 2%.
    assert result.frames["gain"][0] == pytest.approx(4, rel=0.1)


def test_frames_that_are_added_later_get_the_same_gain(tmp_path):
    sources = series(0.5, None)
    first = measure(sources[:2], output=tmp_path).frames["gain"][0]
    assert measure(sources, output=tmp_path).frames["gain"].tolist() == [first] * 3


def test_pixels_with_large_errors_give_no_false_stars():
    data = counts(0, 1)
    error = np.sqrt(data - 500)
    data[4:6, 70:72] += 300
    plain = frames.Frame(data=data, error=error.copy())
    error[4:6, 70:72] = 200
    noisy = dataclasses.replace(plain, error=error)
    assert len(frames.detect_stars(plain)) == len(PLACES) + 1
    assert len(frames.detect_stars(noisy)) == len(PLACES)


def test_one_star_in_many_frames_is_no_fault():
    rng = np.random.default_rng(1)
    light = [picture([(24 + k / 7, 23)], [5e4], (48, 48), sigma=SIGMA) for k in range(16)]
    sources = [frames.Frame(data=rng.poisson(300 + each) * 1.0, gain=1) for each in light]
    # One frame's star has a cosmic ray, so the check of the gain leaves that whole frame out.
    sources[3].data[24, 25] += 3000
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyUserWarning)
        assert set(measure(sources).frames["gain"]) == {1}
