"""The list of stars that `measure` finds in frames together, and an ePSF from a crowd."""

import dataclasses

import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import NDData
from scipy.ndimage import convolve
from scipy.spatial import KDTree

from epsf_net import frames
from simulated import error, image_model, picture, table

SIGMA, NOISE, SIDE = 0.9, 10.0, 120
EPSF = image_model(table((49, 49), sigma=SIGMA))
FLUX_ERROR = NOISE / np.sqrt(np.sum(picture([(9, 9)], [1], (19, 19), sigma=SIGMA) ** 2))


def field(bright=20, faint=0, seed=0):
    """Stars that are well apart. A faint one is at 3.5σ in one frame."""
    rng = np.random.default_rng(seed)
    grid = 18 + 14 * np.indices((7, 7)).reshape(2, -1).T
    places = rng.permutation(grid)[: bright + faint] + rng.uniform(-3, 3, (bright + faint, 2))
    return places, FLUX_ERROR * np.append(rng.uniform(50, 500, bright), [3.5] * faint)


def moved(places, shift, angle=0.0):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return (places - SIDE / 2) @ turn + SIDE / 2 + shift


def night(places, fluxes, shifts, angles=None, extra=lambda number: 0):
    rng = np.random.default_rng(1)
    angles = np.zeros(len(shifts)) if angles is None else angles
    return [
        frames.Frame(
            data=picture(moved(places, shift, angle), fluxes, (SIDE, SIDE), sigma=SIGMA)
            + rng.normal(300, NOISE, (SIDE, SIDE))
            + extra(number),
            name=f"{number}.fits",
            time=60000.0 + number,
        )
        for number, (shift, angle) in enumerate(zip(shifts, angles))
    ]


def listed(result):
    return np.column_stack([result.stars["x"], result.stars["y"]])


DITHERS = np.array([(0, 0), (3.3, 1.2), (-2.6, 4.4), (5.5, -3.7), (-4.2, -2.9), (1.7, 6.1)])


def test_more_frames_go_deeper():
    places, fluxes = field(faint=25)
    given = night(places, fluxes, DITHERS)
    deep = frames.measure(given, EPSF)
    assert len(deep.stars) == 45
    distances, rows = KDTree(listed(deep)).query(places[20:])
    assert distances.max() < 1
    # The mean of 25 stars in 6 frames is good to 2.3%.
    assert np.mean(deep.stars["flux"][rows] / fluxes[20:]) == pytest.approx(1, abs=0.1)
    assert len(frames.measure(given, EPSF, deep=False).stars) == 20


def test_each_star_is_listed_once_however_far_the_field_drifts_and_turns():
    rng = np.random.default_rng(3)
    grid = np.indices((26, 14)).reshape(2, -1).T * 14 - (170, 35)
    places = (grid + rng.uniform(-4, 4, grid.shape))[rng.random(len(grid)) < 0.6]
    fluxes = FLUX_ERROR * rng.uniform(50, 500, len(places))
    shifts = [(24 * k, 0) for k in range(7)]
    angles = 0.012 * np.arange(7)
    result = frames.measure(night(places, fluxes, shifts, angles), EPSF)

    curves = result.lightcurves
    owners = {}
    for number, (shift, angle) in enumerate(zip(shifts, angles)):
        points = curves[curves["frame"] == f"{number}.fits"]
        at = moved(places, shift, angle)
        distances, stars = KDTree(at).query(np.column_stack([points["x"], points["y"]]))
        assert distances.max() < 0.5
        assert set(np.flatnonzero(np.all((at > 3) & (at < SIDE - 4), axis=1))) <= set(stars)
        for star, label in zip(stars, points["star"]):
            assert owners.setdefault(star, label) == label


def test_a_poor_epsf_loses_no_star_that_few_frames_cover():
    places, fluxes = field(bright=40)
    too_broad = image_model(table((49, 49), sigma=1.4 * SIGMA))
    shifts = [(-9 * k, 0.3 * k) for k in range(8)]
    with pytest.warns(UserWarning, match="fits the bright stars of one or more frames poorly"):
        result = frames.measure(night(places, fluxes, shifts), too_broad, match_seeing=False)
    assert KDTree(listed(result)).query(places)[0].max() < 0.5


def test_one_long_exposure_among_short_ones_gives_its_stars():
    places, fluxes = field(bright=15, faint=20)
    fluxes = 20 * fluxes
    short = night(places, fluxes / 50, DITHERS[:3])
    long = dataclasses.replace(night(places, fluxes, DITHERS[3:4])[0], name="long.fits")
    result = frames.measure([*short, long], EPSF)
    assert len(result.stars) == 35
    assert KDTree(listed(result)).query(places)[0].max() < 0.3


@pytest.mark.parametrize("full_well", [np.inf, 6e4])
def test_faint_wings_beyond_the_edge_of_the_epsf_make_no_stars(full_well):
    # At the edge, a bright star's wings are about as high as the noise in one pixel of one frame.
    def moffat(dx, dy):
        return 2 / (6.5 * np.pi) * (1 + (dx**2 + dy**2) / 6.5) ** -3

    rng = np.random.default_rng(6)
    places = 20 + 26 * np.indices((4, 4)).reshape(2, -1).T + rng.uniform(-2, 2, (16, 2))
    fluxes = np.geomspace(1e4, 1.5e6, 16)
    y, x = np.indices((SIDE, SIDE))
    given = []
    for number, shift in enumerate(DITHERS):
        light = sum(f * moffat(x - a, y - b) for f, (a, b) in zip(fluxes, places + shift))
        data = np.minimum(rng.poisson(NOISE**2 + light), full_well)
        given.append(NDData(data, meta={"GAIN": 1, "MJD-OBS": 60000 + number}))
    stars = frames.measure(given, image_model(moffat(*(np.indices((77, 77)) - 38) / 4))).stars
    assert len(stars) == 16
    np.testing.assert_allclose(np.sort(stars["flux"]), fluxes, rtol=0.03)


def test_hot_clusters_that_outnumber_the_stars_are_masked():
    rng = np.random.default_rng(4)
    hot = np.zeros((SIDE, SIDE))
    hot[tuple(rng.integers(2, SIDE - 2, (2, 40)))] = rng.uniform(500, 20000, 40)
    hot = convolve(hot, np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]))
    places, fluxes = field(bright=14)
    result = frames.measure(night(places, fluxes, DITHERS, extra=lambda _: hot), EPSF)
    distances, rows = KDTree(listed(result)).query(places)
    assert len(result.stars) == 14
    assert distances.max() < 0.3
    np.testing.assert_allclose(result.stars["flux"][rows], fluxes, rtol=0.05)


def test_what_one_frame_shows_is_in_its_catalogue_alone():
    visitor = picture([(8, 60)], [5e3], (SIDE, SIDE), sigma=SIGMA)
    given = night(*field(), DITHERS[:2], extra=lambda number: visitor * (number == 1))
    result = frames.measure(given, EPSF)
    assert len(result.stars) == 20
    (stranger,) = result.catalogues[1][result.catalogues[1]["star"] == 0]
    assert stranger["flux"] == pytest.approx(5e3, rel=0.05)


def test_residual_images_hold_only_the_noise(tmp_path):
    given = night(*field(), DITHERS[:2])
    frames.measure(given, EPSF, output=tmp_path, residuals=True)
    assert sorted(path.name for path in (tmp_path / "residuals").iterdir()) == ["0.fits", "1.fits"]
    residuals = fits.getdata(tmp_path / "residuals/1.fits")
    assert residuals.std() == pytest.approx(NOISE, rel=0.03)
    assert np.abs(residuals).max() < 5 * NOISE
    with pytest.raises(ValueError, match="need an `output`"):
        frames.measure(given, EPSF, residuals=True)


def test_an_epsf_is_built_from_a_crowd_with_no_star_alone():
    rng = np.random.default_rng(5)
    places = rng.uniform(0, SIDE, (600, 2))
    fluxes = FLUX_ERROR * 10 ** rng.uniform(1, 3, 600)
    built = frames.build(night(places, fluxes, DITHERS[:1]), field_degree=0, flux_degree=0)
    assert np.count_nonzero(built.links.stars["views_used"]) > 50
    assert error(built.epsf, sigma=SIGMA) < 0.01
