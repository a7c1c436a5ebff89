import copy
import pickle

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator

import epsf_net
from epsf_net import RBFInterpolatorImagePSF
from epsf_net._models.conversion import native_form
from simulated import PHOTUTILS, ImageModel, build, image_model, single, table, truth

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("shape", "steps"), [((37, 37), 4), ((4, 4), 1), ((18, 41), (2, 5))])
def test_the_cores_spline_is_photutils(shape, steps):
    model = image_model(RNG.normal(size=shape), steps)
    dx, dy = RNG.uniform(-5, 5, (2, 20000))
    expected = model.evaluate(dx, dy, 1.0, 0.0, 0.0)
    assert 0 < np.count_nonzero(expected) < len(dx)
    found = native_form(model).values(dx, dy)
    assert_allclose(found, expected, rtol=0, atol=1e-12 * model.data.max())


@pytest.mark.parametrize(("shape", "noise"), [((29, 29), 0), ((29, 29), 0.01), ((6, 15), 0.3)])
def test_the_rbf_is_scipys(shape, noise):
    data = table(shape) + noise * RNG.normal(size=shape)
    nodes = np.indices(shape)[::-1].reshape(2, -1).T
    points = RNG.uniform(0, np.array(shape[::-1]) - 1, (20000, 2))
    expected = RBFInterpolator(nodes, data.ravel(), kernel="cubic")(points)
    model = RBFInterpolatorImagePSF(data, oversampling=(2, 4), origin=(3, 1), x_0=7, flux=2)
    found = model(7 + (points[:, 0] - 3) / 4, (points[:, 1] - 1) / 2) / 2
    assert_allclose(found, expected, rtol=0, atol=1e-5 * data.max())


@pytest.mark.parametrize("fill_value", [0.0, None, 0.25])
def test_rbf_derivatives_match_differences(fill_value):
    model = RBFInterpolatorImagePSF(table((13, 13)), oversampling=4, fill_value=fill_value)
    x, y = RNG.uniform(-2.5, 2.5, (2, 300))
    at = np.array([3.0, 0.2, -0.1])
    for slope, step in zip(model.fit_deriv(x, y, *at), 1e-6 * np.eye(3)):
        change = model.evaluate(x, y, *at + step) - model.evaluate(x, y, *at - step)
        assert_allclose(slope, change / 2e-6, atol=1e-7)
    assert model(9, 0) == pytest.approx(model.data[6, -1] if fill_value is None else fill_value)


def test_an_rbf_follows_a_change_of_its_data():
    model = RBFInterpolatorImagePSF(table(), oversampling=4)
    before = model(0.1, 0.2)
    model.data[...] *= 2
    assert model(0.1, 0.2) == pytest.approx(2 * before)


@pytest.mark.parametrize("method", ["paper", "photutils"])
@pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda m: m.copy(), lambda m: pickle.loads(pickle.dumps(m))],
)
def test_a_built_epsf_survives_copying(method, duplicate):
    epsf = build(single(30), method=method).epsf
    x, y = RNG.uniform(-3, 3, (2, 50))
    values = epsf(x, y)
    assert isinstance(epsf, ImageModel)
    assert_array_equal(duplicate(epsf)(x, y), values)


def test_a_whole_result_pickles():
    result = build(single(30))
    again = pickle.loads(pickle.dumps(result))
    assert_array_equal(again.epsf.data, result.epsf.data)
    star, copied = result.fitted_stars.all_stars[3], again.fitted_stars.all_stars[3]
    assert copied._fit_info["qfit"] == star._fit_info["qfit"]


@pytest.mark.skipif(PHOTUTILS < (2, 0), reason="PSFPhotometry is newer")
@pytest.mark.parametrize("method", ["paper", "photutils"])
@pytest.mark.parametrize("fitter", [None, epsf_net.PriorLogTRFLSQFitter()])
def test_a_built_epsf_works_in_photutils(method, fitter):
    from photutils.datasets import make_model_image
    from photutils.psf import PSFPhotometry, SourceGrouper

    epsf = build(single(200), method=method).epsf
    stars = Table({"x_0": [10.3, 13.1, 30.8], "y_0": [9.6, 11.2, 20.4], "flux": [1e4, 3e4, 2e4]})
    y, x = np.indices((40, 40))
    image = sum(flux * truth(x - x_0, y - y_0) for x_0, y_0, flux in stars)
    drawn = make_model_image(image.shape, epsf, stars, model_shape=(9, 9))
    assert_allclose(drawn, image, atol=0.005 * image.max())

    options = {"grouper": SourceGrouper(5)} | ({"fitter": fitter} if fitter else {})
    guess = Table({"x": stars["x_0"] + 0.2, "y": stars["y_0"] - 0.1, "flux": stars["flux"] * 0.8})
    found = PSFPhotometry(epsf, 5, **options)(
        image, error=np.full_like(image, 5), init_params=guess
    )
    assert_allclose(found["flux_fit"], stars["flux"], rtol=0.005)
    assert_allclose(found["x_fit"], stars["x_0"], atol=0.005)
    assert np.all((found["flux_err"] > 5) & (found["flux_err"] < 20))
    assert not found["flags"].any()


@pytest.mark.skipif(PHOTUTILS >= (2, 0), reason="BasicPSFPhotometry was removed")
def test_a_built_epsf_and_the_fitter_work_in_old_photutils():
    from photutils.psf import BasicPSFPhotometry, DAOGroup

    y, x = np.indices((30, 30))
    image = 1e4 * truth(x - 10.3, y - 9.6) + 3e4 * truth(x - 13.1, y - 11.2)
    epsf, fitter = build(single(200)).epsf, epsf_net.PriorLogTRFLSQFitter()
    guess = Table({"x_0": [10.5, 13.0], "y_0": [9.5, 11.0], "flux_0": [9e3, 2.5e4]})
    photometry = BasicPSFPhotometry(DAOGroup(5), None, epsf, 5, fitter=fitter, aperture_radius=3)
    assert_allclose(photometry(image, init_guesses=guess)["flux_fit"], [1e4, 3e4], rtol=0.005)


@pytest.mark.parametrize(("size", "degree"), [(1, 0), (3, 1), (5, 2), (5, 4), (11, 7)])
def test_a_kernel_is_the_least_squares_one(size, degree):
    y, x = np.indices((size, size)).reshape(2, -1) / size - (size // 2) / size
    design = np.array([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)]).T
    expected = np.linalg.pinv(design)[0].reshape(size, size)
    assert_allclose(epsf_net.smoothing_kernel(size, degree), expected, atol=1e-11)


@pytest.mark.parametrize(
    ("size", "degree", "cause"), [(4, 2, "odd"), (5, 5, "degree"), (10**12 + 1, 2, "size")]
)
def test_an_impossible_kernel_is_refused(size, degree, cause):
    with pytest.raises(ValueError, match=cause):
        epsf_net.smoothing_kernel(size, degree)
