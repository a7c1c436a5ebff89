import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RBFInterpolator, RectBivariateSpline, SmoothBivariateSpline

from epsf_net import (
    EPSFFitter,
    RBFInterpolatorImagePSF,
    RectBivariateSplineImagePSF,
    SmoothBivariateSplineImagePSF,
)
from epsf_net._models.native_image import NativeImagePSF
from simulated import build, error, single, table

RNG = np.random.default_rng(0)
DATA = table((15, 19), (2, 3)) + 1e-3 * RNG.normal(size=(15, 19))
NODES = np.indices(DATA.shape)[::-1].reshape(2, -1).T
POINTS = RNG.uniform(0, np.array(DATA.shape[::-1]) - 1, (3000, 2))
RBFS = [
    {"kernel": "thin_plate_spline"},
    {"kernel": "thin_plate_spline", "smoothing": 3, "degree": 2, "epsilon": 0.5},
    {"kernel": "cubic", "smoothing": 0.1, "degree": 3},
    {"kernel": "multiquadric", "epsilon": 1.5},
    {"kernel": "inverse_multiquadric", "epsilon": 1, "degree": 1},
    {"kernel": "inverse_quadratic", "epsilon": 0.5, "degree": -1},
    {"kernel": "gaussian", "epsilon": 1},
    {"kernel": "gaussian", "epsilon": 0.6, "smoothing": 1e-3},
    {"kernel": "gaussian", "epsilon": 30},
    {"kernel": "cubic", "neighbors": 25},
    {"kernel": "thin_plate_spline", "neighbors": 40, "degree": 2, "smoothing": 0.2},
    {"kernel": "multiquadric", "epsilon": 1, "neighbors": 7},
    {"kernel": "inverse_multiquadric", "epsilon": 1, "neighbors": 9},
    {"kernel": "inverse_quadratic", "epsilon": 1, "neighbors": 1},
]
CLASSES = [
    partial(RBFInterpolatorImagePSF, kernel="multiquadric"),
    partial(RBFInterpolatorImagePSF, neighbors=30),
    partial(RectBivariateSplineImagePSF, k=5),
    partial(RectBivariateSplineImagePSF, k=4, smoothing=1e-5),
    SmoothBivariateSplineImagePSF,
]


def check(model, expected, tolerance):
    """The values are SciPy's, and the derivatives are those of the values."""
    assert_allclose(model(*POINTS.T), expected, rtol=0, atol=tolerance * DATA.max())
    at = np.array([3.0, 0.0, 0.0])
    for slope, step in zip(model.fit_deriv(*POINTS[:50].T, *at), 1e-7 * np.eye(3)):
        ahead, behind = (model.evaluate(*POINTS[:50].T, *at + s) for s in (step, -step))
        assert_allclose(slope, (ahead - behind) / 2e-7, atol=1e-5)


@pytest.mark.parametrize("options", RBFS, ids=str)
def test_each_rbf_is_scipys(options):
    model = RBFInterpolatorImagePSF(DATA, origin=(0, 0), **options)
    check(model, RBFInterpolator(NODES, DATA.ravel(), **options)(POINTS), 1e-5)


@pytest.mark.parametrize("k", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("smoothing", [0, 1e-3])
def test_each_gridded_spline_is_scipys(k, smoothing):
    spline = RectBivariateSpline(np.arange(19), np.arange(15), DATA.T, kx=k, ky=k, s=smoothing)
    model = RectBivariateSplineImagePSF(DATA, k=k, smoothing=smoothing, origin=(0, 0))
    check(model, spline.ev(*POINTS.T), 1e-12)


@pytest.mark.parametrize("k", [2, 3])
def test_the_smooth_spline_is_scipys(k):
    spline = SmoothBivariateSpline(*NODES.T, DATA.ravel(), kx=k, ky=k, s=2e-3)
    model = SmoothBivariateSplineImagePSF(DATA, k=k, smoothing=2e-3, origin=(0, 0))
    check(model, spline.ev(*POINTS.T), 1e-12)


@pytest.mark.parametrize("epsf_class", CLASSES)
def test_each_class_builds_and_fits_without_being_called(epsf_class, monkeypatch):
    stars = single(150)
    with monkeypatch.context() as patch:
        patch.delattr(NativeImagePSF, "_sample")
        epsf = build(stars, method="paper", epsf_class=epsf_class).epsf
        fitted = EPSFFitter()(epsf, stars).all_stars
    assert type(epsf) is getattr(epsf_class, "func", epsf_class)
    assert error(epsf) < 0.01
    assert_allclose([s.flux for s in fitted], [s.true_flux for s in fitted], rtol=0.01)
    assert_array_equal(pickle.loads(pickle.dumps(epsf))(0.1, 0.2), epsf(0.1, 0.2))


def test_a_model_follows_a_change_of_its_options():
    model = RectBivariateSplineImagePSF(DATA, origin=(0, 0))
    cubic, model.k = model(8.5, 7), 1
    assert model(8.5, 7) == pytest.approx(DATA[7, 8:10].mean())
    assert model(8.5, 7) != pytest.approx(cubic)


@pytest.mark.parametrize(
    ("model_class", "options", "cause"),
    [
        (RBFInterpolatorImagePSF, {"kernel": "quintic"}, "kernel"),
        (RBFInterpolatorImagePSF, {"degree": 0}, "degree"),
        (RBFInterpolatorImagePSF, {"smoothing": -1}, "smoothing"),
        (RBFInterpolatorImagePSF, {"neighbors": 2}, "neighbors"),
        (RBFInterpolatorImagePSF, {"kernel": "gaussian", "epsilon": 0.05}, "epsilon"),
        (RectBivariateSplineImagePSF, {"k": 6}, "k must"),
    ],
)
def test_impossible_options_are_named(model_class, options, cause):
    with pytest.raises(ValueError, match=cause):
        model_class(DATA, **options)(0.3, 0.1)
