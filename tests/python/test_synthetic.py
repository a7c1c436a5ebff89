import pickle

import numpy as np
import pytest
from astropy.modeling import Fittable2DModel
from astropy.modeling.fitting import TRFLSQFitter
from astropy.nddata import NDData
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal
from photutils.psf import extract_stars
from scipy.integrate import dblquad
from scipy.special import ndtr

from epsf_net import synthetic

A = synthetic.paper_model("A")


def gaussian(sx, sy, degrees=0.0, eta=0.0, at=(0, 0)):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))

    def psf(y, x):
        x, y = x - at[0], y - at[1]
        square = ((cos * x + sin * y) / sx) ** 2 + ((cos * y - sin * x) / sy) ** 2
        return np.exp(-square / 2) / (np.pi * sx * sy) * ndtr(eta * x / sx)

    return psf


def blend(y, x):
    return 0.75 * gaussian(0.4, 0.5)(y, x) + 0.25 * gaussian(1.5, 1, at=(0.3, -0.2))(y, x)


@pytest.mark.parametrize(
    ("model", "psf"),
    [
        (A, gaussian(0.5, 0.5)),
        (synthetic.paper_model("B"), gaussian(0.8, 0.4, 45)),
        (synthetic.paper_model("C", fill_factor=0.81), gaussian(0.8, 0.8, eta=5)),
        (synthetic.CircularGaussianEPSF(sigma=0.4, fill_factor=0.64), gaussian(0.4, 0.4)),
        (synthetic.EllipticalGaussianEPSF(sigma_x=0.3, sigma_y=1.1), gaussian(0.3, 1.1)),
        (synthetic.RotatedGaussianEPSF(sigma_x=2, sigma_y=0.1, theta=-70), gaussian(2, 0.1, -70)),
        (synthetic.SkewedGaussianEPSF(sigma_x=0.3, sigma_y=1, eta=-20), gaussian(0.3, 1, eta=-20)),
        (
            synthetic.MultiGaussianEPSF([(3, 0.4, 0.5), (1, 1.5, 1, 0.3, -0.2)], fill_factor=0.5),
            blend,
        ),
    ],
)
def test_a_model_is_its_psf_integrated_over_the_pixel(model, psf):
    half = np.sqrt(model.fill_factor.value) / 2
    model = pickle.loads(pickle.dumps(model.copy()))
    assert isinstance(model, Fittable2DModel)
    model.flux, model.x_0, model.y_0 = 2, 10, -3
    for dx, dy in np.random.default_rng(0).normal(0, 0.7, (4, 2)):
        square = (dx - half, dx + half, dy - half, dy + half)
        expected = dblquad(psf, *square, epsabs=1e-12, epsrel=1e-12)[0]
        assert model(10 + dx, dy - 3) / 2 == pytest.approx(expected, abs=1e-11)


def test_astropy_can_fit_a_models_shape():
    y, x = np.indices((7, 7)) - 3
    data = synthetic.CircularGaussianEPSF(flux=9, x_0=0.2, sigma=0.7)(x, y)
    start = synthetic.CircularGaussianEPSF(flux=5, fixed={"sigma": False})
    assert_allclose(TRFLSQFitter()(start, x, y, data).parameters, [9, 0.2, 0, 0.7, 1], atol=1e-6)


def test_simulated_noise_has_the_stated_size():
    options = {"flux": (1e3, 1e5), "sky": 300, "read_noise": 12, "seed": 1}
    noisy, clean = (
        synthetic.simulate_stars(A, 500, size=(5, 7), noise=flag, **options)[0].all_stars
        for flag in (True, False)
    )
    scores = np.array([(a.data - b.data) * a.weights for a, b in zip(noisy, clean)])
    assert scores.shape == (500, 5, 7)
    # Four standard errors, of all the pixels and of the central ones.
    assert abs(scores.mean()) < 0.03
    assert scores.std() == pytest.approx(1, abs=0.022)
    assert scores[:, 2, 3].std() == pytest.approx(1, abs=0.13)
    again = synthetic.simulate_stars(A, 500, size=(5, 7), **options)[0]
    assert_array_equal(again.all_stars[7].data, noisy[7].data)


@pytest.mark.parametrize("dithers", [synthetic.uniform_dithers(2), synthetic.random_dithers(4, 0)])
def test_linked_views_share_a_place_on_the_sky(dithers):
    stars, truth = synthetic.simulate_stars(
        A, 3, dithers=dithers, noise=False, first_guess="truth", seed=0
    )
    views = stars.all_stars
    assert (stars.n_stars, len(views)) == (3, 12)
    assert_allclose([view.center for view in views], np.transpose([truth["x"], truth["y"]]))
    assert_allclose([view.data.sum() for view in views], truth["flux"], rtol=1e-9)
    assert_allclose(views[5].center - views[4].center, dithers[1] - dithers[0])
    sky = np.reshape([v.wcs_large.pixel_to_world_values(*v.center) for v in views], (3, 4, 2))
    assert np.ptp(sky, axis=1).max() < 1e-11


def test_frames_hold_the_stars_where_their_wcs_says():
    frames, truth = synthetic.simulate_frames(
        A, 4, shape=(200, 300), dithers=[(0, 0), (2.3, -1.6)], sky=50, noise=False, seed=3
    )
    assert [frame.data.shape for frame in frames] == [(200, 300)] * 2
    rows, frame = truth[truth["frame"] == 1], frames[1]
    x, y = frame.wcs.world_to_pixel_values(rows["ra"], rows["dec"])
    assert_allclose([x, y], [rows["x"], rows["y"]], atol=1e-7)
    stars = extract_stars(NDData(frame.data - 50), Table({"x": x, "y": y}), size=9)
    for star, flux in zip(stars.all_stars, rows["flux"], strict=True):
        expected = A.evaluate(*np.indices((9, 9))[::-1], flux, *star.cutout_center)
        assert_allclose(star.data, expected, atol=0.01)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: synthetic.paper_model("D"), "'A', 'B', 'C'"),
        (lambda: synthetic.CircularGaussianEPSF(sigma=-1)(0, 0), "positive widths"),
        (lambda: synthetic.CircularGaussianEPSF(fill_factor=64)(0, 0), "fill factor"),
        (lambda: synthetic.MultiGaussianEPSF([(1, 2)]), "component"),
        (lambda: synthetic.simulate_stars(A, 0), "count"),
        (lambda: synthetic.simulate_stars(A, 5, dithers=4), "dithers"),
        (lambda: synthetic.simulate_frames(A, 5, flux=(0, 1)), "flux"),
    ],
)
def test_bad_input_is_named(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
