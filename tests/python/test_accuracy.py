"""Built ePSFs against the analytic truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from epsf_net import EPSFFitter
from simulated import EPSFStars, build, error, linked, single, view

# A sample's noise is 2e-4 of the peak. The rest is the flux and centre that each star leaves open.
CLOSE = 0.004
METHODS = pytest.mark.parametrize("method", ["paper", "photutils"])


def flux_scatter(epsf, **profile):
    fitted = EPSFFitter()(epsf, single(200, seed=9, noise=0, **profile))
    return np.std([star.flux / star.true_flux for star in fitted])


@METHODS
def test_the_epsf_and_the_stars_are_recovered(method):
    result = build(single(200), method=method)
    assert result.method == method
    assert error(result.epsf) < CLOSE
    stars = result.fitted_stars
    assert_allclose(stars.cutout_center, stars.true_center, atol=0.005)
    assert_allclose(stars.flux, stars.true_flux, rtol=0.005)


@METHODS
def test_ragged_cutouts_masks_and_unequal_oversampling(method):
    rng, stars = np.random.default_rng(0), []
    for index in range(300):
        star = view(rng.uniform(50, 950, 2), 5e4, rng, shape=[(7, 11), (9, 7), (8, 8)][index % 3])
        spoiled = rng.random(star.shape)
        star.data[spoiled < 0.02] = np.nan
        star.data[spoiled > 0.96] = 1e7
        star.weights[spoiled > 0.98] = 0
        star.mask[(spoiled > 0.96) & (spoiled <= 0.98)] = True
        stars.append(star)
    epsf, _ = build(EPSFStars(stars), method=method, oversampling=(4, 5))
    assert epsf.data.shape == (37, 55)
    assert error(epsf) < CLOSE


# photutils' low-pass filter already removes part of the error.
@pytest.mark.parametrize(("method", "gain"), [("paper", 10), ("photutils", 3)])
def test_linking_fluxes_removes_the_error_of_pixel_gaps(method, gain):
    gaps = {"sigma": 0.4, "fill": 0.64}
    stars = linked(60, frames=8, **gaps)
    free = flux_scatter(build(stars, method=method, constrain_fluxes=False).epsf, **gaps)
    held = flux_scatter(build(stars, method=method).epsf, **gaps)
    assert held < 0.002
    assert free > gain * held


@pytest.mark.parametrize("fluxes", [True, False])
@pytest.mark.parametrize("centers", [True, False])
def test_each_constraint_has_its_own_switch(fluxes, centers):
    star = next(iter(build(linked(), constrain_fluxes=fluxes, constrain_centers=centers)[1]))
    sky = [view.wcs_large.pixel_to_world_values(*view.center) for view in star]
    assert (np.ptp([view.flux for view in star]) == 0) == fluxes
    assert (np.ptp(sky, axis=0).max() < 1e-10) == centers  # a millionth of a pixel


@pytest.mark.filterwarnings("ignore:The star at")
@pytest.mark.parametrize("method", ["paper", "joint"])
@pytest.mark.parametrize("maxiters", [10, 100])
def test_cosmic_rays_and_neighbours_do_not_enter_the_epsf(maxiters, method):
    stars, rng = single(200), np.random.default_rng(3)
    for star in stars.all_stars[:20]:
        star.data[tuple(rng.integers(0, 9, 2))] += 0.3 * star.flux
    for star in stars.all_stars[20:40]:
        star.data[...] += 0.4 * np.roll(star.data, rng.integers(1, 4, 2), (0, 1))
    assert (
        error(build(stars, method=method, maxiters=maxiters, center_accuracy=1e-12).epsf)
        < 2 * CLOSE
    )


@pytest.mark.parametrize("count", [1, 3, 12])
@pytest.mark.filterwarnings("ignore:The stars have too few pixel phases")
def test_few_stars_do_not_diverge(count):
    stars = single(count)
    short, long = (
        build(stars, method="paper", maxiters=n, center_accuracy=1e-12).epsf for n in (10, 100)
    )
    assert error(long) < max(2 * error(short), 0.05)
    assert error(short) < 0.15


def test_normalisation_follows_the_method():
    stars = single(100, sigma=0.4, fill=0.64)
    options = {"constrain_fluxes": False}
    assert build(stars, **options).epsf.data[2::4, 2::4].sum() == pytest.approx(1)
    assert build(stars, method="photutils").epsf.data.sum() == pytest.approx(16)
    y, x = np.indices((37, 37)) - 18
    within = build(stars, method="photutils", norm_radius=1).epsf.data[np.hypot(x, y) <= 4].sum()
    assert within == pytest.approx(16, rel=0.03)  # the edge of the circle cuts gridsections


def test_without_normalisation_the_first_fluxes_set_the_scale():
    stars = single(100)
    for star in stars:
        star.flux /= 2
    assert build(stars, normalise_epsf=False).epsf.data.sum() == pytest.approx(32, rel=0.01)


def test_the_papers_centre_has_equal_values_at_half_a_pixel():
    stars = single(200)
    for star in stars:
        star.data[...] += 0.3 * np.roll(star.data, 1, axis=1)
    data = build(stars, method="paper").epsf.data
    assert data[18, 16] == pytest.approx(data[18, 20], rel=1e-4)
    assert data[16, 18] == pytest.approx(data[20, 18], rel=1e-4)
    assert data[18, 24] > 1.5 * data[18, 12]  # while the wings are lopsided
