import pickle

import numpy as np
import pytest
from astropy.utils.exceptions import AstropyUserWarning
from numpy.testing import assert_allclose, assert_array_equal
from photutils.psf import EPSFStar, EPSFStars, LinkedEPSFStar
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.special import j1

import epsf_net
from epsf_net import EPSFBuilder, PriorLogTRFLSQFitter, synthetic
from epsf_net._experiments.trial import Judge, typical
from simulated import build, error, image_model, linked, single, table, truth, view, wcs_of

METHODS = ("joint", "paper", "photutils")
STARS = single(60)
GRID = np.meshgrid(*[np.arange(-20, 21) / 10] * 2)


def airy(resolution=0.9, stretch=1.1):
    """A lopsided diffraction pattern on pixels with gaps, which no sum of Gaussians fits."""
    y, x = np.indices((145, 145)) / 12 - 6
    values = 0
    for u in np.linspace(-0.4, 0.4, 5):
        for v in np.linspace(-0.4, 0.4, 5):
            r = np.pi * np.hypot(x + u + 0.03 * (y + v) ** 2, (y + v) / stretch) / resolution + 1e-9
            values = values + (j1(r) / r) ** 2
    return epsf_net.RectBivariateSplineImagePSF(144 * values / values.sum(), k=5, oversampling=12)


def remade(stars, change):
    return EPSFStars(
        [EPSFStar(change(i, s.data), cutout_center=s.cutout_center) for i, s in enumerate(stars)]
    )


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "joint"),
        ({"oversampling": 3, "maxiters": 5, "smoothing_kernel": "auto", "norm_radius": 4}, "joint"),
        ({"smoothing_kernel": "quartic"}, "photutils"),
        ({"sigma_clip": None}, "photutils"),
        ({"recentering_maxiters": 20}, "photutils"),
        ({"smoothing_kernel": None, "constrain_fluxes": True}, "paper"),
        ({"fitter": PriorLogTRFLSQFitter()}, "paper"),
    ],
)
def test_auto_takes_the_method_that_can_honour_the_arguments(options, method):
    assert build(STARS, **options).method == method


def test_a_build_that_an_argument_keeps_from_the_joint_solve_says_so_in_its_notes():
    chosen = build(STARS, smoothing_kernel="quadratic")
    named = build(STARS, smoothing_kernel="quadratic", method="photutils")
    assert_array_equal(chosen.epsf.data, named.epsf.data)
    (note,) = chosen.notes
    assert "only a loop uses smoothing_kernel" in note
    assert "joint solve" in note
    assert named.notes == []


def test_the_joint_solve_refuses_what_it_cannot_honour():
    with pytest.raises(ValueError, match="no use for fit_shape, smoothing_kernel"):
        EPSFBuilder(method="joint", smoothing_kernel=None, fit_shape=5)
    builder = EPSFBuilder()
    builder.wing_smoothing = False
    with pytest.raises(ValueError, match="no use for wing_smoothing"):
        builder(STARS)


@pytest.mark.parametrize("sigma", [0.3, 0.6, 2.0])
def test_noise_free_stars_give_the_true_epsf(sigma):
    result = build(single(40, noise=0, sigma=sigma, shape=(21, 19)))
    assert error(result.epsf, sigma=sigma) < 2e-4
    stars = result.fitted_stars.all_stars
    assert_allclose([s.cutout_center for s in stars], [s.true_center for s in stars], atol=2e-4)
    assert np.std([s.flux / s.true_flux for s in stars]) < 1e-4


def test_it_beats_both_loops_on_an_epsf_that_is_no_gaussian():
    judge = Judge(airy())
    samples = [synthetic.simulate_stars(judge.truth, 200, size=9, seed=s)[0] for s in range(4)]
    trials = [[judge(build(s, method=m).epsf) for s in samples] for m in METHODS]
    for quantities in (["flux"], ["x", "y"]):
        joint, *loops = (typical(trial.rms(*quantities) for trial in row) for row in trials)
        assert joint < min(loops) / 1.3


@pytest.mark.parametrize(
    ("light", "tolerance"),
    [
        (lambda x, y: abs(np.hypot(x, y) - 2.4) < 1.1, 0.03),
        (lambda x, y: (abs(x + y) < 5) & (abs(x - y) < 0.3), 0.01),
        (lambda x, y: np.hypot(abs(x) - 2, y) < 0.6, 0.01),
    ],
    ids=["doughnut", "trail", "two lobes"],
)
def test_shapes_far_from_a_gaussian_are_found(light, tolerance):
    values = gaussian_filter(light(*np.indices((161, 161))[::-1] / 8 - 10).astype(float), 5)
    model = image_model(64 * values / values.sum(), 8)
    result = build(synthetic.simulate_stars(model, 60, size=17, flux=(1e5, 1e6), seed=1)[0])
    y, x = 2 * np.array(GRID)
    assert np.abs(result.epsf(x, y) - model(x, y)).max() < tolerance * model.data.max()
    assert result.n_excluded_stars == 0


def test_oversampling_and_shape_set_only_the_table():
    usual, other = build(STARS).epsf, build(STARS, oversampling=(1, 2), shape=(13, 11)).epsf
    assert other.data.shape == (13, 11)
    assert_allclose(other(*GRID), usual(*GRID), rtol=0, atol=1e-12)
    assert_allclose(other.data[4:9, 3:8], usual.data[10:27:4, 14:23:2], atol=1e-12)
    assert usual.data[2::4, 2::4].sum() == pytest.approx(1)
    assert np.abs(image_model(usual.data)(*GRID) - usual(*GRID)).max() < 1e-3 * usual.data.max()


def test_the_model_survives_pickling_and_follows_its_data():
    epsf = pickle.loads(pickle.dumps(build(STARS, oversampling=1).epsf))
    assert_allclose(epsf(*GRID), truth(*GRID), atol=2e-4)
    epsf.data[...] *= 3
    assert_allclose(epsf(*GRID), 3 * truth(*GRID), atol=6e-4)
    epsf.data[4, 4] = 7
    assert epsf(0, 0) == pytest.approx(7)


def test_threads_units_and_a_start_do_not_change_the_answer():
    stars = linked(20)
    one, three = (build(stars, threads=n).epsf.data for n in (1, 3))
    assert_array_equal(one, three)
    plain, tiny = (build(remade(STARS, lambda _, d, k=k: k * d)).epsf.data for k in (1, 1e-23))
    assert_allclose(tiny, plain, atol=1e-6)
    started = EPSFBuilder(progress_bar=False).build_epsf(stars, epsf=image_model(table(sigma=0.7)))
    assert_allclose(started.epsf.data, one, atol=5e-5)


def test_a_solve_that_is_cut_short_has_one_centre_for_its_table_and_its_spline():
    (y, x), views = np.indices((15, 15)), []
    for center in 7 + np.random.default_rng(0).uniform(-0.5, 0.5, (30, 2)):
        dx, dy = x - center[0], y - center[1]
        light = truth(dx, dy, 1.2) + 0.1 * truth(dx - 3, dy - 1, 1)
        views.append(EPSFStar(1e4 * light, cutout_center=center))
    short, long = (build(EPSFStars(views), maxiters=n) for n in (5, 20))
    assert np.allclose(
        short.epsf(*(np.indices((61, 61))[::-1] - 30) / 4), short.epsf.data, atol=1e-12
    )
    assert np.allclose(short[1][0].cutout_center, long[1][0].cutout_center, rtol=0, atol=2e-3)


def test_the_first_fluxes_can_set_the_scale():
    stars = single(30)
    for star in stars:
        star.flux /= 2
    epsf = build(stars, method="joint", normalise_epsf=False).epsf
    assert epsf.data.sum() == pytest.approx(32, rel=0.01)


def test_sky_left_in_the_cutouts_is_found():
    skies = 300 + 100 * np.sin(np.arange(60))
    result = build(remade(STARS, lambda i, data: data + skies[i]))
    assert error(result.epsf) < 5e-4
    assert_allclose(result.star_info["sky"], skies, atol=3)


def test_impostors_are_left_out_and_named():
    stars, rng = single(120), np.random.default_rng(1)
    views = stars.all_stars
    views[0].data[...] = rng.normal(0, 5, (9, 9))
    views[1].data[...] = view(np.array([50.2, 50.3]), 5e4, rng, sigma=1.0).data
    views[2].data[...] = np.minimum(views[2].data, 0.5 * views[2].data.max())
    views[3].data[...] += 0.5 * np.roll(views[3].data, 3, axis=1)
    views[4].data[4, 4] += views[4].flux
    views[5].data[0, 7] += views[5].flux
    views[6].weights[...] = 0
    with pytest.warns(AstropyUserWarning, match="index=[06]. has been excluded"):
        result = build(stars)
    reasons = [reason.split(":")[0] for reason in result.star_info["reason"][:7]]
    assert reasons == ["no star", "broad", "broad", "neighbour", "sharp", "", "masked"]
    assert result.excluded_star_indices == [0, 1, 2, 3, 4, 6]
    assert "6 of 120 cutouts were left out" in result.notes[-1]
    assert error(result.epsf) < 5e-4


def test_two_galaxies_in_a_small_sample_do_not_suggest_that_the_epsf_varies():
    stars, rng = single(16), np.random.default_rng(1)
    for galaxy in stars.all_stars[:2]:
        galaxy.data[...] = view(np.array([50.2, 50.3]), 5e4, rng, sigma=1.0).data
    notes = " ".join(build(stars).notes)
    assert "2 of 16 cutouts were left out (2 × broad" in notes
    assert "field_degree" not in notes


def test_exposures_wcs_errors_variables_and_wrong_links_stay_out_of_the_epsf():
    rng, profile = np.random.default_rng(2), {"sigma": 0.4, "fill": 0.7}
    shifts, slips = rng.uniform(-3, 3, (5, 2)), rng.normal(0, 0.1, (5, 2))
    scales, wcss, stars = np.array([1, 3, 0.4, 1.1, 0.9]), [*map(wcs_of, shifts)], []
    for star in range(40):
        at, flux = rng.uniform(50, 950, 2), rng.uniform(2e4, 1e5)
        places = at + shifts + slips + np.arange(5)[:, None] * 2e-5 * (at[::-1] - 500) * [1, -1]
        fluxes = flux * scales * (rng.uniform(0.5, 1.5, 5) if star < 3 else 1)
        places[2] += 2.3 if star == 3 else 0
        views = [view(p, f, rng, wcs=w, **profile) for p, f, w in zip(places, fluxes, wcss)]
        stars.append(LinkedEPSFStar(views))
    result = build(EPSFStars(stars))
    assert error(result.epsf, **profile) < 1e-3
    frames, info = result.frame_info, result.star_info
    assert_allclose(frames["scale"] / frames["scale"][0], scales, rtol=1e-3)
    assert_allclose(frames["dx"] - frames["dx"][0], slips[:, 0] - slips[0, 0], atol=0.005)
    assert set(np.flatnonzero(info["variable"]) // 5) == {0, 1, 2}
    assert np.flatnonzero(info["misplaced"]).tolist() == [17]
    fluxes = np.array([star.flux for star in result.fitted_stars.all_stars])
    assert np.std(fluxes / [s.true_flux for star in stars for s in star.all_stars]) < 1e-3


def test_cutouts_of_noise_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="out of the noise"):
        build(remade(STARS, lambda _, data: rng.normal(0, 5, data.shape)))


def test_a_noisier_frame_is_kept():
    stars, rng = linked(30), np.random.default_rng(0)
    for star in stars.all_stars[::4]:
        star.data[...] += rng.normal(0, 25, (9, 9))
    assert build(stars).n_excluded_stars == 0


@pytest.mark.parametrize("maxiters", [10, 100])
@pytest.mark.parametrize("count", [1, 2, 6, "repeated"])
def test_few_stars_give_one_smooth_peak_and_a_warning(count, maxiters):
    stars = synthetic.simulate_stars(airy(1.3), 6, size=9, seed=3)[0].all_stars
    stars = stars[:1] * 40 if count == "repeated" else stars[:count]
    with pytest.warns(AstropyUserWarning, match="too few"):
        data = build(EPSFStars(stars), maxiters=maxiters, center_accuracy=1e-12).epsf.data
    assert np.sum((data == maximum_filter(data, 3)) & (data > 0.1 * data.max())) == 1
    checkerboard = np.diff(np.diff(data, 2, axis=0), 2, axis=1) / 16
    assert np.abs(checkerboard).max() < 0.01 * data.max()


def test_only_undersampled_stars_without_dithers_draw_the_note():
    assert "cannot be measured" in build(STARS).notes[0]
    assert build(linked()).notes == build(single(60, sigma=1.3, shape=(13, 13))).notes == []


@pytest.mark.parametrize(
    "model", [airy(), synthetic.CircularGaussianEPSF(sigma=0.4, fill_factor=0.7)]
)
@pytest.mark.lengthy
def test_the_stated_errors_are_the_real_ones(model):
    judge, tables, rows = Judge(model), [], []
    for seed in range(12):
        dithers = synthetic.random_dithers(5, seed)
        result = build(synthetic.simulate_stars(model, 30, size=7, dithers=dithers, seed=seed)[0])
        trial = judge(result.epsf)
        tables.append(result.epsf.data)
        stated = [result.flux_error, result.position_error, np.sqrt(np.mean(result.epsf_error**2))]
        rows.append([*stated, trial.rms("flux"), trial.rms("x", "y")])
    *stated, flux, position = np.sqrt(np.mean(np.square(rows), axis=0))
    ratios = np.divide(stated, [flux, position, np.sqrt(np.var(tables, axis=0, ddof=1).mean())])
    assert np.all((ratios > 1 / 1.5) & (ratios < 1.5)), ratios
