"""What must hold for any input. Hypothesis draws the same cases in every run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from photutils.psf import EPSFStar, EPSFStars

import epsf_net
from simulated import build, image_model, picture, single, table

quick = settings(max_examples=6, derandomize=True, deadline=None, database=None)
STARS = single(50)
FLIPS = st.tuples(st.sampled_from([1, -1]), st.sampled_from([1, -1]))
SHIFTS = st.tuples(st.integers(0, 2000), st.integers(0, 2000))
SCALES = st.floats(-15, 8).map(lambda power: 10**power)


def flipped(places, flip, shape):
    return np.where(np.array(flip) > 0, places, np.array(shape[::-1]) - 1 - places)


@pytest.mark.parametrize("method", ["joint", "paper", "photutils"])
@quick
@given(FLIPS, SHIFTS, SCALES)
def test_a_build_follows_shifts_flips_and_scales(method, flip, shift, scale):
    def built(flip, shift, scale):
        turn = np.s_[:: flip[1], :: flip[0]]
        views = [
            EPSFStar(
                scale * star.data[turn],
                weights=star.weights[turn] / scale,
                cutout_center=flipped(star.cutout_center, flip, star.shape),
                origin=star.origin + shift,
            )
            for star in STARS
        ]
        epsf, fitted = build(EPSFStars(views), method=method)
        centers = flipped(np.array([star.cutout_center for star in fitted]), flip, (9, 9))
        return epsf.data[turn], centers, np.array([star.flux for star in fitted]) / scale

    # The noise in the ePSF is about 3e-4, and that in a star 1e-3.
    (epsf, centers, fluxes), expected = built(flip, shift, scale), built((1, 1), (0, 0), 1)
    assert np.allclose(epsf, expected[0], rtol=0, atol=5e-5)
    assert np.allclose(centers, expected[1], rtol=0, atol=1e-4)
    assert np.allclose(fluxes, expected[2], rtol=1e-4)


@quick
@given(FLIPS, st.tuples(st.integers(0, 40), st.integers(0, 40)), SCALES, st.integers(0, 1000))
def test_photometry_follows_them_too(flip, shift, scale, seed):
    rng, epsf = np.random.default_rng(seed), image_model(table())
    places = 8 + 4 * np.indices((3, 3)).reshape(2, -1).T + rng.uniform(-0.7, 0.7, (9, 2))
    image = rng.normal(picture(places, rng.uniform(1e4, 5e4, 9), (25, 27)), 5)
    moved = scale * np.pad(image[:: flip[1], :: flip[0]], [(shift[1], 0), (shift[0], 0)])
    first = epsf_net.fit_stars(epsf, image, places)
    second = epsf_net.fit_stars(epsf, moved, flipped(places, flip, image.shape) + shift)
    centers = [np.column_stack([fits["x_fit"], fits["y_fit"]]) for fits in (first, second)]
    assert np.allclose(
        flipped(centers[0], flip, image.shape) + shift, centers[1], rtol=0, atol=1e-6
    )
    assert np.allclose(second["flux_fit"] / scale, first["flux_fit"], rtol=1e-6)


@settings(quick, max_examples=20)
@given(
    arrays(float, st.tuples(st.integers(6, 12), st.integers(6, 12)), elements=st.floats(-1e6, 1e6)),
    st.tuples(st.integers(1, 9), st.integers(1, 9)),
    st.integers(1, 5),
    st.dictionaries(st.text(max_size=8), st.text() | st.integers() | st.floats(allow_nan=False)),
)
def test_any_model_comes_back_from_its_file(tmp_path_factory, values, steps, degree, meta):
    model = epsf_net.RectBivariateSplineImagePSF(values, oversampling=steps, k=degree)
    model.meta, path = meta, tmp_path_factory.mktemp("file") / "e.fits"
    epsf_net.write(model, path)
    again, offsets = epsf_net.read(path), np.linspace(-2, 2, 11)
    assert again.meta == meta
    assert np.array_equal(again(offsets, offsets[::-1]), model(offsets, offsets[::-1]))
