"""Saturation that no card or flag states, and the colours of a Bayer mosaic."""

import numpy as np
import pytest
from astropy.nddata import NDData
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net import frames
from epsf_net.frames._io.reading import as_frame
from simulated import picture

SHAPE = (200, 200)
FULL_WELL = 60000
Y, X = np.indices(SHAPE)


def field(peaks, sigma, seed=0):
    """The light of stars on a grid, and the pixel that is nearest to each."""
    rng = np.random.default_rng(seed)
    grid = 25.0 + 30 * np.indices((6, 6)).reshape(2, -1).T
    places = rng.permutation(grid + rng.uniform(-3, 3, grid.shape))[: len(peaks)]
    fluxes = 2 * np.pi * (sigma**2 + 1 / 12) * np.asarray(peaks)
    light = picture(places, fluxes, SHAPE, sigma=sigma)
    return rng.poisson(light + 300).astype(float), tuple(np.rint(places).astype(int).T[::-1])


def saturated_in(data):
    saturated = as_frame(data).saturated
    return np.zeros(SHAPE, bool) if saturated is None else saturated


@pytest.mark.parametrize("sigma", [0.8, 1.3, 2.5])
@pytest.mark.parametrize("bright", [[8], [2, 2.5, 3], [1.6, 2, 3, 5, 8, 12, 20, 30]])
def test_saturation_is_found_after_a_flat(sigma, bright):
    data, at = field(FULL_WELL * np.r_[bright, np.geomspace(0.7, 0.02, 25)], sigma)
    flat = 1 - 0.12 * ((X - 100) ** 2 + (Y - 100) ** 2) / 100**2
    flat *= np.random.default_rng(1).normal(1, 0.015, SHAPE)
    saturated = saturated_in(np.minimum(data * flat, FULL_WELL) / flat)
    assert saturated[at].tolist() == [True] * len(bright) + [False] * 25


@pytest.mark.parametrize("sigma", [0.45, 0.8, 1.3, 2.5])
@pytest.mark.parametrize("seed", range(4))
def test_bright_stars_and_a_galaxy_are_not_saturated(sigma, seed):
    data, _ = field(FULL_WELL * np.r_[1, 1, 0.97, np.geomspace(0.9, 0.02, 30)], sigma, seed)
    data += FULL_WELL * np.exp(-np.hypot(X - 100.3, Y - 100) / 3)
    assert not saturated_in(data).any()


def test_broad_stars_among_cosmic_rays_are_not_saturated():
    data, _ = field(FULL_WELL * np.geomspace(1, 0.05, 12), 0.45)
    for x, peak in ((70, 0.95), (130, 0.7)):
        data += peak * FULL_WELL * np.exp(-((X - x) ** 2 + (Y - 100) ** 2) / (2 * 5**2))
    assert not saturated_in(data).any()


@pytest.mark.parametrize("sigma", [0.8, 2])
def test_nan_cores_are_saturated_and_other_nans_are_not(sigma):
    data, (y, x) = field(FULL_WELL * np.r_[20, 2, 0.8, 0.8, np.geomspace(0.1, 0.02, 9)], sigma)
    cores = data > FULL_WELL
    data[cores] = np.nan
    data[:, x[2]] = np.nan
    data[y[3] + 2, x[3]] = np.nan
    data[y[4], x[4]] = np.nan
    data[2, 2] = np.nan
    assert not cores[:, x[2] - 1 : x[2] + 2].any()
    assert np.array_equal(saturated_in(data), cores)


def test_the_colours_of_a_bayer_mosaic_are_levelled():
    stars, _ = field(np.full(20, 2e4), 1.5)
    stars -= 300
    star_color = np.array([[0.6, 1.2], [1.2, 1.0]])[Y % 2, X % 2]
    sky_color = np.array([[1.5, 1.0], [1.0, 0.4]])[Y % 2, X % 2]
    mosaic = 1000 + star_color * stars + sky_color * (500 + X)
    with pytest.warns(AstropyUserWarning, match=r"Bayer mosaics \(RGGB\)"):
        frame = frames.subtract_background(NDData(mosaic, meta={"BAYERPAT": "RGGB"}))
    is_bright = stars > 1e4
    # Each star gives the responses to about 1%, and there are 20.
    assert frame.data[is_bright] == pytest.approx(stars[is_bright], rel=0.01)
    # The sky's noise is 17, and its colours differ by hundreds.
    assert np.median(abs(frame.data - stars)) < 5
