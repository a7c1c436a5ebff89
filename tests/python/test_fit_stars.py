"""Photometry of whole images, against the truth and against photutils."""

import astropy.units as u
import numpy as np
import photutils.psf
import pytest
from astropy.nddata import NDData, VarianceUncertainty
from astropy.table import Table

from epsf_net import fit_stars
from simulated import PHOTUTILS, image_model, picture, table

EPSF = image_model(table((97, 97), (8, 8)), 8)
SHAPE = (130, 150)


def field(seed=0, noise=True, **profile):
    rng = np.random.default_rng(seed)
    places = 15 + 20 * np.indices((7, 6)).reshape(2, -1).T + rng.uniform(-2, 2, (42, 2))
    fluxes = rng.uniform(2e3, 5e4, 42)
    light = picture(places, fluxes, SHAPE, **profile)
    error = np.sqrt(light + 100)
    return light + noise * error * rng.normal(size=SHAPE), error, places, fluxes


def positions(fits):
    return np.column_stack([fits["x_fit"], fits["y_fit"]])


@pytest.mark.skipif(PHOTUTILS < (2, 0), reason="PSFPhotometry is newer")
def test_it_agrees_with_psfphotometry_to_a_hundredth_of_the_errors():
    image, error, places, fluxes = field()
    start = Table([*(places + 0.2).T, fluxes], names=("x", "y", "flux"))
    theirs = photutils.psf.PSFPhotometry(EPSF, 5)(image, error=error, init_params=start)
    ours = fit_stars(EPSF, image, start, error=error, fit_shape=5)
    # Version 2.2 takes its derivatives by differences, which moves its answer.
    limit = 0.01 if PHOTUTILS >= (3, 0) else 0.05
    for name in ("x", "y", "flux"):
        sigma = theirs[f"{name}_err"]
        assert np.abs((ours[f"{name}_fit"] - theirs[f"{name}_fit"]) / sigma).max() < limit
        assert np.allclose(ours[f"{name}_err"], sigma, rtol=limit)
    if PHOTUTILS >= (3, 0):
        assert set(theirs.colnames) == set(ours.colnames)
        for name in ("qfit", "cfit", "reduced_chi2", "n_pixels_fit", "flags"):
            assert np.allclose(ours[name], theirs[name], rtol=0.01, atol=1e-4), name


def test_the_errors_are_those_of_the_noise():
    pulls = []
    for seed in range(10):
        image, error, places, fluxes = field(seed)
        fits = fit_stars(EPSF, image, np.rint(places), error=error)
        pulls += [(fits["flux_fit"] - fluxes) / fits["flux_err"]]
        pulls += [(fits["x_fit"] - places[:, 0]) / fits["x_err"]]
    assert np.std(pulls) == pytest.approx(1, abs=0.08)  # three standard errors


def test_overlapping_stars_are_fitted_together():
    places, fluxes = (
        np.array([(20.2, 20.4), (22.1, 21.0), (23.9, 19.3), (40, 40)]),
        [5e4, 1e4, 3e4, 1e3],
    )
    image = picture(places, fluxes, (50, 50))
    together, alone = (fit_stars(EPSF, image, places + 0.2, simultaneous=s) for s in (True, False))
    assert together["group_size"].tolist() == [3, 3, 3, 1]
    assert np.allclose(together["flux_fit"], fluxes, rtol=1e-4)
    assert np.allclose(positions(together), places, atol=1e-4)
    assert not np.allclose(alone["flux_fit"], fluxes, rtol=0.02)


def test_a_crowd_larger_than_a_group_still_settles():
    places = 10 + 2.7 * np.indices((6, 6)).reshape(2, -1).T
    fluxes = np.random.default_rng(0).uniform(1e4, 3e4, 36)
    fits = fit_stars(EPSF, picture(places, fluxes, (35, 35)), places + 0.1)
    assert np.allclose(fits["flux_fit"], fluxes, rtol=1e-3)


def test_a_local_sky_is_measured_or_taken_from_the_table():
    image, _, places, fluxes = field(noise=False)
    ring = fit_stars(EPSF, image + 37, places, local_sky=(5, 8))
    given = fit_stars(
        EPSF, image + 37, Table([*places.T, [37.0] * 42], names=("x", "y", "local_bkg"))
    )
    for fits in (ring, given):
        assert np.allclose(fits["local_bkg"], 37)
        assert np.allclose(fits["flux_fit"], fluxes, rtol=1e-4)


def test_forced_stars_stay_and_may_be_negative():
    image, error, places, _ = field()
    forced = np.arange(42) % 2 == 0
    fits = fit_stars(EPSF, image, places + 0.1, error=error, forced=forced)
    assert np.array_equal(positions(fits)[forced], places[forced] + 0.1)
    assert np.abs(positions(fits) - places)[~forced].mean() < 0.03
    assert fit_stars(EPSF, -image, places, forced=True)["flags"].tolist() == [4] * 42


def test_a_saturated_core_is_left_out():
    image = np.minimum(picture([(20.3, 19.8)], [1e6], (40, 40)), 3e4)
    (fit,) = fit_stars(EPSF, image, [(20, 20)], saturation=3e4)
    assert fit["flags"] == 65536 + 1
    assert fit["flux_fit"] == pytest.approx(1e6, rel=1e-3)


def test_stars_that_cannot_be_fitted_are_flagged():
    image, _, places, _ = field()
    mask = np.zeros(SHAPE, bool)
    mask[:25, :25] = True
    fits = fit_stars(EPSF, image, [places[0], (-50, 3), (np.nan, 1), places[-1]], mask=mask)
    assert (fits["flags"] & ~1).tolist() == [128, 64, 512, 0]
    assert np.isnan(fits["flux_fit"]).tolist() == [True, True, True, False]


def test_the_seeing_is_matched():
    image, _, places, fluxes = field(noise=False, sigma=0.7)
    plain, matched = (fit_stars(EPSF, image, places, match_seeing=m) for m in (False, True))
    assert np.abs(plain["flux_fit"] / fluxes - 1).max() > 0.05
    assert np.abs(matched["flux_fit"] / fluxes - 1).max() < 0.005


@pytest.mark.parametrize("sigma", [0.24, 0.33])
def test_matching_the_seeing_gives_undersampled_stars_no_pixel_phase_error(sigma):
    sharp = image_model(table((145, 145), (12, 12), sigma=0.28), 12)
    image, error, places, fluxes = field(noise=False, sigma=sigma)
    fits = fit_stars(sharp, image, places, error=error, match_seeing=True)
    assert np.std(fits["flux_fit"] / fluxes) < 0.002


def test_any_kind_of_image_and_any_thread_count_give_one_answer():
    image, error, places, _ = field()
    image, error = np.rint(image), np.rint(error)
    expected = fit_stars(EPSF, image, places, error=error, threads=1)["flux_fit"]
    for kind in (">f4", "i4", ">f8"):
        pixels = np.asfortranarray(image.astype(kind))
        fits = fit_stars(EPSF, pixels, places, error=error.astype(kind), threads=3)
        assert np.array_equal(fits["flux_fit"], expected)
    packed = NDData(image, VarianceUncertainty(error**2), unit=u.electron)
    assert np.allclose(fit_stars(EPSF, packed, places)["flux_fit"].to_value(u.electron), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error": np.ones((3, 3))}, "error has shape"),
        ({"fit_shape": 4}, "must be odd"),
        ({"local_sky": (8, 5)}, "inner < outer"),
        ({"forced": [True]}, "forced must be"),
        ({"positions": Table({"a": [1]})}, "needs columns x and y"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit_stars(
            **{"epsf": EPSF, "image": np.ones((9, 9)), "positions": [(4, 4), (5, 5)]} | options
        )
