"""ePSFs that vary: each kind of change is injected, and must be found."""

import pickle

import numpy as np
import pytest
from astropy.modeling.fitting import TRFLSQFitter
from photutils.psf import EPSFStars, LinkedEPSFStar

from epsf_net import EPSFBuilder, EPSFFitter, fit_stars, validate
from epsf_net.frames._epsf.solving import solve
from simulated import build, linked, picture, single, truth, view, wcs_of

AUTO = dict.fromkeys(["field_degree", "flux_degree", "frame_modes", "distortion_degree"], "auto")
DY, DX = np.mgrid[-2:2:0.3, -2:2:0.3]


def sample(
    sigma=lambda at, flux, frame: 0.6,
    shift=lambda at: 0,
    count=60,
    frames=4,
    dither=5,
    drift=(0, 0),
    side=1000,
    seed=0,
):
    rng = np.random.default_rng(seed)
    offsets = rng.uniform(-dither, dither, (frames, 2)) + np.outer(np.arange(frames), drift)
    wcss, stars = [wcs_of(offset) for offset in offsets], []
    for place, flux in zip(rng.uniform(0, side, (count, 2)), rng.uniform(1e4, 2e5, count)):
        views = [
            view(at + shift(at), flux, rng, wcs=wcss[k], sigma=sigma(at, flux, k))
            for k, at in enumerate(place + offsets)
        ]
        stars.append(LinkedEPSFStar(views))
    return EPSFStars(stars)


def counts(result):
    found = [getattr(result.epsf, name, 0) for name in AUTO][:3]
    return [*found, getattr(result.distortion, "degree", 0)]


def miss(epsf, sigma, x=500.0, y=500.0, flux=1e5):
    """The largest error in a star's pixels, as a fraction of its peak."""
    found = epsf.evaluate(x + DX, y + DY, flux, x, y) / flux
    return np.abs(found - truth(DX, DY, sigma)).max() / truth(0, 0, sigma)


def width(at, *_):
    return 0.6 + 0.03 * (at[0] / 500 - 1) + 0.03 * (at[1] / 500 - 1) ** 2


@pytest.fixture(scope="module")
def field():
    stars = sample(width)
    return stars, build(stars, **AUTO)


def test_a_change_over_the_field_is_found_on_one_flux_scale(field):
    stars, result = field
    assert counts(result)[0] >= 2
    assert counts(result)[2:] == [0, 0]
    plain = build(stars).epsf
    for at in [(100.0, 100.0), (900.0, 100.0), (100.0, 500.0), (800.0, 900.0)]:
        assert miss(result.epsf, width(at), *at) < 0.004
    assert miss(plain, width((900, 100))) > 0.05


def test_a_stationary_build_of_such_stars_suggests_the_field(field):
    assert 'try field_degree="auto"' in " ".join(build(field[0]).notes)
    assert "field_degree" not in " ".join(field[1].notes + build(sample()).notes)


def test_every_fitter_follows_the_field(field):
    stars, result = field
    views = EPSFStars(stars.all_stars[:40:4])
    fluxes = [star.true_flux for star in views]
    for fitter in (EPSFFitter(), EPSFFitter(fitter=TRFLSQFitter())):
        assert np.allclose([star.flux for star in fitter(result.epsf, views)], fluxes, rtol=0.005)
    assert np.nanmedian(validate(result.epsf, stars).qfit) < 0.005
    places = np.array([(50.3, 60.1), (950.4, 30.7)])
    image = sum(picture(at, [1e5], (100, 1000), sigma=width(at)) for at in places)
    assert np.allclose(fit_stars(result.epsf, image, places)["flux_fit"], 1e5, rtol=0.003)


def test_the_model_can_be_frozen_gridded_scaled_and_pickled(field):
    epsf = field[1].epsf
    assert miss(epsf.at(900, 100), width((900, 100))) < 0.004
    assert miss(epsf.to_grid(), width((900, 100)), 900.0, 100.0) < 0.006
    assert {"1", "x", "y²", "x y"} <= set(epsf.components)
    assert np.allclose(epsf.components["1"], epsf.data)
    both = epsf.evaluate(np.array([100.0, 900]), 100.0, 1e5, np.array([100.0, 900]), 100.0)
    assert both / 1e5 == pytest.approx(
        [truth(0, 0, width((x, 100))) for x in (100, 900)], rel=0.004
    )
    other = pickle.loads(pickle.dumps(epsf))
    other.data[:] *= 2
    assert np.allclose(other.evaluate(DX, DY, 5e4, 0, 0), epsf.evaluate(DX, DY, 1e5, 0, 0))
    other.data[3, 3] += 1
    with pytest.raises(ValueError, match="can only be scaled"):
        other.evaluate(DX, DY, 1, 0, 0)


def test_brighter_stars_are_found_to_be_fatter():
    def sigma(at, flux, frame):
        return 0.6 * (1 + 0.02 * flux / 2e5)

    stars = sample(sigma)
    result, plain = build(stars, **AUTO), build(stars).epsf
    assert counts(result) == [0, 1, 0, 0]
    places, fluxes = np.array([(20.2, 20.4), (40.2, 20.4)]), np.array([2e4, 2e5])
    image = sum(picture(at, [f], (40, 60), sigma=sigma(at, f, 0)) for at, f in zip(places, fluxes))
    before, after = (
        np.ptp(fit_stars(e, image, places)["flux_fit"] / fluxes) for e in (plain, result.epsf)
    )
    assert 5 * after < before


@pytest.mark.filterwarnings("ignore:The solve has not settled")
def test_seeing_is_learned_and_found_again_in_a_new_frame():
    sigmas = 0.6 * np.array([0.8, 1.1, 0.9, 1.2, 1, 0.85])
    stars = sample(lambda at, flux, frame: sigmas[frame], frames=6, count=40)
    result = build(stars, frame_modes="auto")
    epsf, amplitudes = result.epsf, result.frame_info["amplitudes"]
    assert np.corrcoef(amplitudes[:, 0], sigmas)[0, 1] < -0.99
    places = 10 + 13.37 * np.indices((4, 4)).reshape(2, -1).T
    image = picture(places, [1e5] * 16, (62, 62), sigma=0.69)
    before = fit_stars(build(stars).epsf, image, places)
    after = fit_stars(epsf, image, places, match_seeing=True)
    assert 5 * np.std(after["flux_fit"]) < np.std(before["flux_fit"])
    assert amplitudes[1, 0] > after.meta["amplitudes"][0] > amplitudes[3, 0]
    epsf.amplitudes = amplitudes[3]
    assert miss(epsf, sigmas[3]) < 0.005


def largest_shift(distortion, side=1000):
    return np.hypot(*distortion(*np.mgrid[0:side:11j, 0:side:11j])).max()


@pytest.mark.parametrize(("frames", "side", "seed"), [(6, 200, 6), (9, 130, 3), (9, 130, 5)])
def test_frames_that_drift_along_a_line_get_no_distortion(frames, side, seed):
    """In these nights the noise of the centres can pass for a distortion of 20 to 30 pixels."""
    stars = sample(count=40, frames=frames, dither=0, drift=(2.3, 1.4), side=side, seed=seed)
    assert build(stars, distortion_degree="auto").distortion is None
    # One that is asked for has only the parts that the drift measures, and little noise.
    assert largest_shift(build(stars, distortion_degree=5).distortion, side) < 0.1


def test_a_drift_shows_the_part_of_a_distortion_that_changes_along_it():
    def shift(at):
        return np.array([0.3 * (at[0] / 500 - 1) ** 3, 0])

    stars = sample(shift=shift, frames=6, dither=0, drift=(20.3, 0))
    distortion = build(stars, distortion_degree="auto").distortion
    x = np.linspace(100, 1000, 20)
    found = distortion(x, np.full(20, 500))[0]
    # Each frame's linear map can take up the quadratic part, so only the cubic is certain.
    assert np.polyfit(x / 500 - 1, found, 3)[0] == pytest.approx(0.3, abs=0.01)
    assert largest_shift(distortion) < 0.7


def test_stars_along_a_strip_give_no_change_across_it():
    rng = np.random.default_rng(0)
    along = rng.uniform(0, 1000, 150)
    places = np.column_stack([along, along + rng.uniform(-5, 5, 150)])
    views = [view(at, 1e5, rng, sigma=0.6 + 0.03 * (at[0] / 500 - 1)) for at in places]
    epsf = build(EPSFStars(views), field_degree="auto").epsf
    assert miss(epsf, 0.624, 900.0, 900.0) < 0.004
    # Off the strip the ePSF is a guess, but it must stay like those that were seen.
    assert min(miss(epsf, sigma, 900.0, 100.0) for sigma in (0.576, 0.6, 0.624)) < 0.004


def test_the_solves_folds_are_like_builds_without_their_stars(field):
    stars, whole = field
    solved = solve(EPSFBuilder(progress_bar=False, **AUTO), stars, shows_progress=False)
    others = EPSFStars([star for number, star in enumerate(stars) if number % 3])
    degrees = dict(zip(AUTO, counts(whole)))
    places = [(x, y) for x in (100.0, 500.0, 900.0) for y in (100.0, 500.0, 900.0)]

    def values(epsf, x, y):
        return epsf.evaluate(x + DX, y + DY, 1e5, x, y)

    def change(epsf):
        """The difference from the whole sample's ePSF, over the field."""
        return np.ravel([values(epsf, *at) - values(solved.result.epsf, *at) for at in places])

    quick, full = change(solved.without_folds[0]), change(build(others, **degrees).epsf)
    # They differ because the fold keeps the priors, and the centre and scale, of the whole sample.
    assert np.corrcoef(quick, full)[0, 1] > 0.7
    assert np.std(quick) == pytest.approx(np.std(full), rel=0.4)


def test_a_distortion_is_recovered():
    def shift(at):
        u, v = np.asarray(at) / 500 - 1
        return np.array([0.2 * u**3 + 0.1 * v * v, 0.3 * u * u * v])

    result = build(sample(shift=shift, frames=8, dither=60), distortion_degree="auto")
    assert counts(result) == [0, 0, 0, 3]
    places = np.random.default_rng(1).uniform(0, 1000, (2, 200))
    affine = np.column_stack([*places, np.ones(200)])
    errors = (shift(places) - result.distortion(*places)).T
    assert np.std(errors - affine @ np.linalg.lstsq(affine, errors, rcond=None)[0]) < 0.003


@pytest.mark.parametrize("stars", [single, linked])
def test_auto_leaves_a_stationary_epsf_alone(stars):
    result = build(stars(), **AUTO)
    assert counts(result) == [0, 0, 0, 0]
    assert np.array_equal(result.epsf.data, build(stars()).epsf.data)


def test_the_result_does_not_depend_on_threads():
    one, three = (build(linked(20), field_degree=1, frame_modes=1, threads=n).epsf for n in (1, 3))
    assert np.array_equal(one.components["x"], three.components["x"])


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (20, {"frame_modes": 1}, "need 2 frames"),
        (20, {"distortion_degree": 3}, "linked across"),
        (5, {"field_degree": 3}, "too few or too alike"),
        (1, {"field_degree": 1}, "do not spread"),
    ],
)
def test_terms_that_the_stars_cannot_give_are_refused(count, options, message):
    with pytest.raises(ValueError, match=message):
        build(single(count), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field_degree": 9}, "at most 5"),
        ({"flux_degree": "yes"}, "one of 'auto'"),
        ({"distortion_degree": 1}, "cannot be 1"),
        ({"field_degree": 1, "method": "paper"}, 'needs the method "joint"'),
        ({"field_degree": 1, "smoothing_kernel": "quartic"}, "no use for smoothing_kernel"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        EPSFBuilder(**options)


def test_the_derivatives_include_the_change_of_shape():
    model = build(single(80), field_degree=1, flux_degree=1, maxiters=1).epsf
    components = model._solution[3]
    components[1:] = [0.2 * np.roll(components[0], k + 1, k % 2) for k in range(3)]
    y, x = np.indices((5, 5))
    star = np.array([6e4, 302.3, 701.8])
    found = model.fit_deriv(x + 300, y + 700, *star)
    for slope, step in zip(found, np.diag([1, 1e-4, 1e-4])):
        ahead, behind = (model.evaluate(x + 300, y + 700, *(star + s)) for s in (step, -step))
        expected = (ahead - behind) / (2 * step.sum())
        # A central difference is right to about the square of its step.
        assert np.abs(slope - expected).max() < 1e-6 * np.abs(expected).max()
