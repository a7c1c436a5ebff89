"""`find_stars` and `model_image`, against stars that are drawn from an analytic ePSF."""

import astropy.units as u
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from epsf_net import find_stars, fit_stars, model_image
from simulated import image_model, picture, table, truth

EXTENDED, TOO_SHARP, UNRESOLVED, SATURATED = 2**20, 2**21, 2**22, 2**16
SIGMA, NOISE = 0.9, 10.0
EPSF = image_model(table((49, 49), sigma=SIGMA))
# The σ of a lone star's flux is the pixels' σ over the root of the sum of the ePSF's squares.
FLUX_ERROR = NOISE / np.sqrt(np.sum(picture([(9, 9)], [1], (19, 19), sigma=SIGMA) ** 2))


def scene(places, fluxes, side=100, seed=0, sky=500.0):
    noise = np.random.default_rng(seed).normal(0, NOISE, (side, side))
    return sky + noise + picture(places, fluxes, (side, side), sigma=SIGMA)


def positions(found):
    return np.column_stack([found["x_fit"], found["y_fit"]])


def crowd(count, side=100, seed=1):
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, side - 1, (count, 2))
    return places, FLUX_ERROR * 10 ** rng.uniform(1.2, 3, count)


@pytest.mark.parametrize("error", [None, NOISE])
def test_a_crowd_is_found_with_its_sky_and_nothing_else(error):
    places, fluxes = crowd(250)
    found = find_stars(EPSF, scene(places, fluxes), error=error)
    # Stars within a pixel and a half of another need not be resolved.
    is_apart = KDTree(places).query(places, 2)[0][:, 1] > 1.5
    distances, nearest = KDTree(positions(found)).query(places[is_apart])
    assert np.mean(distances < 0.5) > 0.96
    assert np.mean(KDTree(places).query(positions(found))[0] > 1) < 0.01
    assert np.median(found["flux_fit"][nearest] / fluxes[is_apart]) == pytest.approx(1, abs=0.005)
    assert np.median(found["local_bkg"]) == pytest.approx(500, abs=0.3 * NOISE)


def test_a_close_pair_is_split_and_each_knows_its_crowding():
    # Only other bright stars can show that the pair's shape is not an error of the ePSF.
    places = [(40, 50), (41.6, 50.3), (70, 20)]
    others = [(10, 10), (15, 85), (80, 80), (85, 50)]
    found = find_stars(EPSF, scene(others + places, [4e4] * 4 + [2e4, 1e4, 5e3]), error=NOISE)[4:]
    np.testing.assert_allclose(positions(found), places, atol=0.1)
    assert found["crowding"][1] > found["crowding"][0] > 0.1
    assert found["crowding"][2] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("blur", [0, 0.7])
def test_noise_has_no_stars_even_if_its_pixels_are_correlated(blur):
    noise = gaussian_filter(np.random.default_rng(2).normal(0, NOISE, (250, 250)), blur)
    # Correlated noise is measured to about 10%, which lets through one peak in 200,000 pixels.
    # Taken for independent pixels, it would show peaks of 2.5σ as stars.
    allowed = 1 if blur else 0
    assert len(find_stars(EPSF, noise)) <= allowed
    assert len(find_stars(EPSF, noise, error=noise.std())) <= allowed


def test_wings_and_spikes_that_the_epsf_lacks_make_no_stars():
    places = 25 + 50 * np.indices((3, 3)).reshape(2, -1).T + 0.3
    image = scene(places, [1e6] * 9, side=150)
    y, x = np.indices(image.shape)
    for at in places:
        dx, dy = x - at[0], y - at[1]
        spikes = np.exp(-(dx**2)) + np.exp(-(dy**2))
        image += 1e6 * (0.002 + 0.004 * spikes) / (1 + (dx**2 + dy**2) / 4) ** 1.5
    assert len(find_stars(EPSF, image, error=NOISE)) == 9


@pytest.mark.parametrize("core", ["saturated", "nan"])
def test_a_star_without_its_core_is_one_star(core):
    image = scene([(50.3, 40.6), (20, 70)], [1e6, 1e4])
    if core == "nan":
        found = find_stars(EPSF, np.where(image > 2e4, np.nan, image), error=NOISE)
    else:
        found = find_stars(EPSF, np.minimum(image, 2e4), error=NOISE, saturation=2e4)
        assert found["flags"][0] & SATURATED
    np.testing.assert_allclose(found["flux_fit"], [1e6, 1e4], rtol=0.02)


def test_galaxies_and_cosmic_rays_are_told_from_stars():
    image = scene([(20, 20), (80, 30), (30, 80)], [8e3] * 3)
    image += picture([(50, 50)], [6e3], image.shape, sigma=1.6)
    image[75, 75] += 2000
    found = find_stars(EPSF, image, error=NOISE)
    assert len(found) == 5
    star, galaxy, ray = found[KDTree(positions(found)).query([(20, 20), (50, 50), (75, 75)])[1]]
    assert (star["flags"], galaxy["flags"], ray["flags"]) == (0, EXTENDED, TOO_SHARP)
    assert galaxy["sharpness"] < -0.2 < star["sharpness"] < 0.2 < ray["sharpness"]


def test_threads_and_units_change_nothing():
    image = scene(*crowd(150))
    one = find_stars(EPSF, image, threads=1)
    many = find_stars(EPSF, image * u.adu, threads=3)
    np.testing.assert_array_equal(many["flux_fit"].to_value(u.adu), one["flux_fit"])


def test_an_empty_result_has_the_columns_of_fit_stars():
    found = find_stars(EPSF, np.full((30, 30), np.nan))
    fitted = fit_stars(EPSF, np.zeros((9, 9)), [(4, 4)])
    assert len(found) == 0
    assert found.colnames == [*fitted.colnames, "sharpness", "crowding"]


def test_a_threshold_within_the_noise_is_refused():
    with pytest.raises(ValueError, match="at least 2"):
        find_stars(EPSF, scene([(5, 5)], [1e4]), threshold=1)


@pytest.mark.parametrize("apart", [0, 0.02, 0.2])
def test_two_stars_at_one_place_share_its_light(apart):
    # The star is a little broader than the ePSF, which a pair of opposite fluxes could mimic.
    image = picture([(10.2, 9.7)], [1e5], (21, 21), sigma=0.97 * SIGMA)
    fits = fit_stars(EPSF, image, [(10.2, 9.7), (10.2 + apart, 9.7)], error=NOISE)
    assert np.all(fits["flags"] & UNRESOLVED)
    assert np.all(fits["flux_fit"] >= 0)
    assert fits["flux_fit"].sum() == pytest.approx(1e5, rel=0.05)


def test_a_model_image_is_the_sum_of_its_stars():
    stars = {"x": [3.3, 20.5, -2, np.nan], "y": [7.1, 2.2, 10, 1], "flux": [5, 7, 9, 1]}
    expected = picture(np.transpose([stars["x"], stars["y"]])[:3], [5, 7, 9], (15, 25), sigma=SIGMA)
    peak = 9 * truth(0, 0, SIGMA)
    np.testing.assert_allclose(model_image(EPSF, stars, (15, 25)), expected, atol=1e-4 * peak)
    with pytest.raises(ValueError, match="columns x, y and flux"):
        model_image(EPSF, {"x": [1.0]}, 9)
