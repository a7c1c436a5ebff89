import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.models import Gaussian1D, Gaussian2D
from astropy.utils.exceptions import AstropyUserWarning
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

from epsf_net import EPSFFitter, PriorLogTRFLSQFitter
from simulated import EPSFStar, image_model, table, truth

Y, X = np.indices((5, 5)) - 2.0


def noisy_star(rng, flux=3000, at=(0.3, -0.2)):
    light = flux * truth(X - at[0], Y - at[1])
    sigma = np.sqrt(light + 100)
    return rng.normal(light, sigma), 1 / sigma


def scipy_fit(model, data, weights, mean, sigma, lower, upper):
    def residuals(p):
        misfit = weights * (model.evaluate(X, Y, np.exp(p[0]), p[1], p[2]) - data)
        return np.append(misfit, (p - mean) / sigma)

    start = np.clip(mean, lower + 1e-6, upper - 1e-6)
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    return least_squares(residuals, start, "3-point", (lower, upper), method="trf", **tight)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("bounds", "active"),
    [
        ({}, 0),
        ({"flux": (100, 1e5), "x_0": (-1, 1)}, 0),
        ({"x_0": (-0.1, 0.15)}, 1),
        ({"flux": (None, 2600), "y_0": (-0.05, None)}, 2),
    ],
)
def test_both_routes_find_scipys_optimum(seed, bounds, active):
    data, weights = noisy_star(np.random.default_rng(seed))
    model = image_model(table(), flux=2500)
    for name, limits in bounds.items():
        getattr(model, name).bounds = limits
    limits = np.array([model.bounds[name] for name in model.param_names], dtype=float)
    limits[0] = np.log(limits[0])
    lower, upper = np.nan_to_num(limits[:, 0], nan=-np.inf), np.nan_to_num(limits[:, 1], nan=np.inf)
    peer = scipy_fit(model, data, weights, [np.log(2500), 0, 0], [0.3, 0.5, 0.5], lower, upper)
    assert np.count_nonzero(peer.active_mask) == active

    fitter = PriorLogTRFLSQFitter()
    flux, x, y = fitter(model, X, Y, data, weights).parameters
    star = EPSFStar(data, weights=weights, cutout_center=np.array([2.0, 2.0]))
    star.flux = 2500
    (native,) = EPSFFitter(fitter=PriorLogTRFLSQFitter())(model, [star])

    # The errors are about 0.02, so this is a two-thousandth of one.
    assert_allclose([np.log(flux), x, y], peer.x, rtol=0, atol=1e-5)
    assert_allclose([np.log(native.flux), *native.cutout_center - 2], peer.x, rtol=0, atol=1e-5)
    covariance = np.linalg.inv(peer.jac.T @ peer.jac)
    for info in (fitter.fit_info, native._fit_info):
        assert_allclose(
            info["param_cov_internal"], covariance, rtol=0, atol=1e-4 * covariance.max()
        )
        assert info["param_cov"][0, 0] == pytest.approx(flux**2 * covariance[0, 0], rel=1e-4)
        qfit = np.abs(model.evaluate(X, Y, flux, x, y) - data).sum() / flux
        assert info["qfit"] == pytest.approx(qfit, rel=1e-3)


@pytest.mark.parametrize("weighted", [True, False])
def test_the_errors_match_the_scatter(weighted):
    rng, stars = np.random.default_rng(1), []
    for _ in range(3000):
        data, weights = noisy_star(rng)
        if not weighted:
            data, weights = rng.normal(3000 * truth(X - 0.3, Y + 0.2), 20), None
        stars.append(EPSFStar(data, weights=weights, cutout_center=np.array([2.1, 2.0])))
    fitted = EPSFFitter(fitter=PriorLogTRFLSQFitter())(image_model(table()), stars)
    scatter = np.std([[star.flux, *star.cutout_center] for star in fitted], axis=0)
    stated = np.sqrt(np.mean([np.diag(star._fit_info["param_cov"]) for star in fitted], axis=0))
    # The scatter of 3000 fits is itself known to 1.3%.
    assert_allclose(stated, scatter, rtol=0.05)


def test_without_weights_the_unit_of_the_data_does_not_matter():
    data, _ = noisy_star(np.random.default_rng(0), flux=300)
    fitter = PriorLogTRFLSQFitter()
    counts = fitter(image_model(table(), flux=250), X, Y, data).parameters
    tiny = fitter(image_model(table(), flux=250e-20), X, Y, 1e-20 * data).parameters
    assert_allclose(tiny * [1e20, 1, 1], counts, rtol=1e-7)


def test_given_priors_and_fixed_parameters_hold():
    data, weights = noisy_star(np.random.default_rng(0))
    model = image_model(table(), flux=2500, y_0=-0.25)
    model.y_0.fixed = True
    fitter = PriorLogTRFLSQFitter([2000, 0.1, None], [1e-3, 1e-6, None])
    assert_allclose(fitter(model, X, Y, data, weights).parameters, [2000, 0.1, -0.25], rtol=1e-6)
    assert fitter.fit_info["param_cov"].shape == (2, 2)
    assert model.flux == 2500


def test_masked_values_are_left_out():
    data, weights = 3000 * truth(X - 0.3, Y + 0.2), np.ones((5, 5))
    data[0, 0], data[1, 1], data[2, 3], weights[1, 1] = np.nan, 1e9, 1e9, 0
    data = np.ma.masked_array(data, np.arange(25) == 13)
    model = image_model(table((73, 73), (8, 8)), 8)
    assert PriorLogTRFLSQFitter()(model, X, Y, data, weights, inplace=True) is model
    assert_allclose(model.parameters, [3000, 0.3, -0.2], rtol=1e-4)


def test_other_models_with_ties_and_units():
    model = Gaussian2D(5, 0, 0, 1, 1, fixed={"theta": True})
    model.y_stddev.tied = lambda m: 2 * m.x_stddev
    found = PriorLogTRFLSQFitter()(model, X, Y, Gaussian2D(7, 0.2, -0.3, 0.6, 1.2)(X, Y))
    assert_allclose(found.parameters, [7, 0.2, -0.3, 0.6, 1.2, 0], atol=1e-6)

    x = np.linspace(-3, 3, 30) * u.um
    line = Gaussian1D(2 * u.Jy, 0.3 * u.um, 0.8 * u.um)
    found = PriorLogTRFLSQFitter()(Gaussian1D(1500 * u.mJy, 0 * u.um, 1 * u.um), x, line(x))
    assert u.allclose(found.amplitude.quantity, 2 * u.Jy, rtol=1e-6)


def test_running_out_of_evaluations_warns():
    data, weights = noisy_star(np.random.default_rng(0))
    fitter = PriorLogTRFLSQFitter(max_nfev=1)
    with pytest.warns(AstropyUserWarning, match="did not converge"):
        fitter(image_model(table(), flux=2500), X, Y, data, weights)
    assert not fitter.fit_info["success"]


def test_bad_input_names_its_cause():
    with pytest.raises(ValueError, match="prior_sigma"):
        PriorLogTRFLSQFitter(prior_sigma=[1, 0, 1])
    with pytest.raises(ValueError, match="prior_mean has 2"):
        PriorLogTRFLSQFitter([1, 2])(image_model(table()), X, Y, X)
    with pytest.raises(ValueError, match="nothing to fit"):
        PriorLogTRFLSQFitter()(image_model(table()), X, Y, X * np.nan)
