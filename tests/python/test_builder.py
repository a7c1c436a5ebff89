"""The builder's interface: its arguments, the user's code in it, and bad input."""

import copy
import inspect

import matplotlib.pyplot as plt
import numpy as np
import photutils.psf
import pytest
from astropy.modeling.fitting import LevMarLSQFitter
from astropy.stats import SigmaClip
from astropy.utils.exceptions import AstropyUserWarning
from numpy.testing import assert_allclose, assert_array_equal
from photutils.centroids import centroid_com

import epsf_net
from epsf_net import EPSFBuilder, EPSFFitter, PriorLogTRFLSQFitter
from epsf_net._base import photutils_versions
from simulated import EPSFStar, ImageModel, build, error, image_model, linked, single, table

METHODS = pytest.mark.parametrize("method", ["paper", "photutils"])
STARS = single(60)


def test_every_argument_of_the_installed_photutils_is_taken():
    for name in ("__init__", "build_epsf"):
        ours, theirs = (getattr(cls, name) for cls in (EPSFBuilder, photutils_versions.Builder))
        assert set(inspect.signature(theirs).parameters) <= set(inspect.signature(ours).parameters)


@METHODS
@pytest.mark.parametrize(
    "option",
    [
        {"gridpoint_estimation": "mean"},
        {"gridpoint_estimation": "weighted_mean"},
        {"sigma_clip": SigmaClip(1.5)},
        {"smoothing_kernel": "quadratic"},
        {"smoothing_kernel": epsf_net.smoothing_kernel(7, 4)},
        {"alias_passband": 0.5},
        {"alias_passband": 0.8, "refinement_iters": 2},
        {"recentering_func": centroid_com},
        {"recentering_boxsize": 3},
        {"normalise_epsf": False},
        {"norm_radius": 2},
        {"fitter": PriorLogTRFLSQFitter(pixel_uncert=1e-4)},
        {"fitter": EPSFFitter(fit_boxsize=3)},
        {"fit_shape": None},
        {"maxiters": 2},
    ],
    ids=lambda option: "-".join(option),
)
def test_no_argument_is_ignored(method, option):
    changed, plain = (build(STARS, method=method, **o).epsf.data for o in (option, {}))
    assert not np.array_equal(changed, plain)


@METHODS
def test_the_loop_stops_on_centre_accuracy_or_at_the_limit(method):
    loose, strict = (build(STARS, method=method, center_accuracy=a) for a in (0.5, 1e-12))
    assert loose.converged
    assert loose.iterations < 10
    assert not strict.converged
    assert strict.iterations == 10


@pytest.mark.parametrize("limit", [1, 3])
def test_recentering_maxiters_limits_the_moves_of_the_box(limit):
    calls = []

    def creeping(data, mask):
        calls.append(None)
        return np.array(data.shape) // 2 + 0.1 / len(calls)

    options = {"method": "photutils", "maxiters": 1, "refinement_iters": 0}
    build(STARS, recentering_func=creeping, recentering_maxiters=limit, **options)
    assert len(calls) == limit


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"refinement_iters": 3, "oversampling": 2}, "refinement_iters"),
        ({"norm_radius": 3, "normalise_epsf": False}, "norm_radius"),
        ({"fitter": EPSFFitter(), "fit_shape": 7}, "fit_shape"),
        ({"fitter": lambda model, x, y, z: model, "fitter_maxiters": 5}, "fitter_maxiters"),
        ({"shape": 40}, "shape"),
    ],
)
def test_an_argument_that_cannot_be_honoured_warns(options, idle):
    with pytest.warns(AstropyUserWarning, match=idle):
        EPSFBuilder(**options)


def test_a_changed_attribute_counts():
    builder = EPSFBuilder(progress_bar=False)
    builder.maxiters = 2
    assert builder(STARS).iterations == 2


@METHODS
def test_a_users_clip_and_centroid_are_called_and_match_the_cores(method):
    calls = set()

    class Clip(SigmaClip):
        def __call__(self, *args, **kwargs):
            calls.add("clip")
            return super().__call__(*args, **kwargs)

    def centroid(data, mask):
        calls.add("centroid")
        return centroid_com(data, mask=mask)

    options = {"method": method, "maxiters": 2}
    own = build(STARS, sigma_clip=Clip(2.5), recentering_func=centroid, **options)
    core = build(STARS, sigma_clip=SigmaClip(2.5), recentering_func=centroid_com, **options)
    assert calls == {"clip", "centroid"}
    assert_allclose(own.epsf.data, core.epsf.data, rtol=0, atol=1e-9)


@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: EPSFFitter(fitter=f)])
def test_a_users_fitter_is_called_for_each_star(wrap):
    class Counting(LevMarLSQFitter):
        calls = 0

        def __call__(self, *args, **kwargs):
            self.calls += 1
            return super().__call__(*args, **kwargs)

    fitter, options = Counting(), {"method": "photutils", "maxiters": 2, "refinement_iters": 0}
    own = build(STARS, fitter=wrap(fitter), **options)
    assert fitter.calls == 2 * len(STARS)
    assert_allclose(own.epsf.data, build(STARS, **options).epsf.data, rtol=0, atol=1e-5)


def test_a_subclass_of_epsffitter_is_called_with_all_the_stars():
    class Doubling(EPSFFitter):
        def __call__(self, epsf, stars):
            fitted = super().__call__(epsf, stars)
            for star in fitted:
                star.flux *= 2
            return fitted

    stars = build(STARS, method="paper", fitter=Doubling(), maxiters=1).fitted_stars
    assert_allclose(stars.flux, 2 * np.array(stars.true_flux), rtol=0.1)


def test_epsf_class_is_the_class_of_the_result():
    class Own(ImageModel):
        pass

    plain, own = (build(STARS, epsf_class=cls, maxiters=2).epsf for cls in (ImageModel, Own))
    assert (type(plain), type(own)) == (ImageModel, Own)
    assert_allclose(own.data, plain.data, rtol=0, atol=1e-6)
    assert type(build(STARS, method="paper").epsf) is epsf_net.RBFInterpolatorImagePSF


def test_an_error_in_a_users_function_comes_through():
    def centroid(data, mask):
        raise ZeroDivisionError("mine")

    with pytest.raises(ZeroDivisionError, match="mine"):
        build(STARS, recentering_func=centroid)


@pytest.mark.parametrize("name", ["epsf", "init_epsf"])
def test_a_build_starts_from_a_given_epsf(name):
    start = image_model(table((41, 41)))
    builder = EPSFBuilder(maxiters=1, progress_bar=False)
    result = builder.build_epsf(single(200), **{name: start})
    assert_array_equal(result.initial_epsf, table((41, 41)))
    assert_array_equal(start.data, table((41, 41)))
    assert result.iteration_info["max_epsf_change"][0] < 0.05
    assert error(result.epsf) < 0.05
    with pytest.raises(ValueError, match="oversampling"):
        builder.build_epsf(STARS, epsf=image_model(table(), 2))


@METHODS
def test_the_callers_stars_are_not_changed(method):
    stars = linked(10)
    stars.all_stars[0].mask[0, 0] = True
    before = [copy.deepcopy(vars(star) | {"wcs_large": None}) for star in stars.all_stars]
    epsf, fitted = build(stars, method=method)
    EPSFFitter()(epsf, stars)
    np.testing.assert_equal([vars(star) | {"wcs_large": None} for star in stars.all_stars], before)
    assert [len(star) for star in fitted] == [4] * 10


@METHODS
def test_the_thread_count_changes_no_bit(method):
    one, many = (build(linked(), method=method, threads=n) for n in (1, 5))
    assert_array_equal(one.epsf.data, many.epsf.data)
    assert_array_equal(one.fitted_stars.cutout_center_flat, many.fitted_stars.cutout_center_flat)


@METHODS
def test_a_failing_star_is_excluded_with_one_warning(method):
    stars = single(60)
    stars.all_stars[7].cutout_center = np.array([0.2, 4.0])
    with pytest.warns(AstropyUserWarning, match=r"index=7.*overhangs") as caught:
        result = build(stars, method=method, center_accuracy=1e-9)
    assert len(caught) == 1
    assert result.excluded_star_indices == [7]
    assert build(result.fitted_stars, method=method).excluded_star_indices == [7]


def test_the_passes_are_shown_and_plotted(capsys):
    result = EPSFBuilder(method="photutils", maxiters=2, refinement_iters=1)(STARS)
    assert "3/3" in capsys.readouterr().err
    assert list(result.iteration_info["stage"]) == ["build", "build", "refine"]
    figure = result.plot_iterations(iterations=[1, 3])
    assert [ax.get_title() for ax in figure.axes[:4:2]] == [
        "Iteration 1 (build)",
        "Iteration 3 (refine)",
    ]
    assert_array_equal(figure.axes[2].images[0].get_array(), result.iteration_epsfs[2])
    plt.close(figure)


def test_patching_photutils_can_be_undone():
    with epsf_net.patch_photutils():
        assert photutils.psf.EPSFFitter is EPSFFitter
        assert photutils.psf.EPSFBuilder(progress_bar=False)(STARS).method == "joint"
    assert photutils.psf.EPSFBuilder is photutils_versions.Builder


@pytest.mark.parametrize(
    "option",
    [
        {"oversampling": 0},
        {"oversampling": 2.5},
        {"oversampling": (1, 2, 3)},
        {"method": "best"},
        {"gridpoint_estimation": "mode"},
        {"smoothing_kernel": "cubic"},
        {"smoothing_kernel": np.full((3, 3), np.nan)},
        {"sigma_clip": 3},
        {"recentering_func": "com"},
        {"fit_shape": 4},
        {"fitter": "trf"},
        {"maxiters": 0},
        {"center_accuracy": np.nan},
        {"threads": -1},
        {"epsf_class": "rbf"},
    ],
    ids=str,
)
def test_a_bad_argument_is_named(option):
    with pytest.raises((TypeError, ValueError), match=next(iter(option))):
        EPSFBuilder(**option)


def spoiled(change):
    stars = single(5)
    for star in stars:
        change(star)
    return stars


@METHODS
@pytest.mark.parametrize(
    ("stars", "options", "cause"),
    [
        ([], {}, "at least one star"),
        ([EPSFStar(np.ones((2, 9)))], {}, "Star 0 has a cutout of shape"),
        (spoiled(lambda star: star.weights.fill(0)), {}, "No star has a usable pixel"),
        (spoiled(lambda star: star.data.fill(np.nan)), {}, "No star has a usable pixel"),
        (spoiled(lambda star: np.negative(star.data, out=star.data)), {}, "sky subtracted"),
        (spoiled(lambda star: setattr(star, "weights", np.ones(3))), {}, "of one shape"),
        (STARS, {"fit_shape": 11}, "overhangs"),
        (STARS, {"oversampling": 500}, "gridpoints"),
        (STARS, {"smoothing_kernel": np.zeros((3, 3))}, "no finite centre"),
        (STARS, {"recentering_func": lambda data, mask: 1}, r"must return \(x, y\)"),
    ],
)
def test_stars_that_give_no_epsf_are_an_error_with_its_cause(method, stars, options, cause):
    with pytest.raises(ValueError, match=cause):
        build(stars, method=method, **options)


@pytest.mark.filterwarnings("ignore")
def test_wild_input_gives_a_finite_epsf_or_a_value_error():
    rng, built = np.random.default_rng(0), 0
    wild = [0, -1, 1e-300, 1e300, -1e300, np.inf, np.nan, 1e9]
    for _ in range(300):
        stars = single(rng.integers(1, 6), rng.integers(99), shape=tuple(rng.integers(3, 12, 2)))
        for star in stars.all_stars[: rng.integers(3)]:
            array = [star.data, star.weights, star._cutout_center][rng.integers(3)]
            array[rng.random(array.shape) < rng.random()] = rng.choice(wild)
        options = {
            "method": rng.choice(["paper", "photutils"]),
            "gridpoint_estimation": rng.choice(["polyfit", "median", "mean", "weighted_mean"]),
            "oversampling": rng.integers(1, 6, 2),
            "shape": rng.integers(1, 40, 2) if rng.random() < 0.3 else None,
            "smoothing_kernel": rng.random(rng.integers(1, 30, 2))
            if rng.random() < 0.2
            else "auto",
        }
        try:
            assert np.isfinite(build(stars, **options).epsf.data).all()
            built += 1
        except ValueError:
            pass
    assert 100 < built < 300


def test_unequal_exposures_draw_a_warning():
    stars = linked()
    for view in stars.all_stars[::4]:
        view.data[...] *= 1.2
        view.flux *= 1.2
    with pytest.warns(AstropyUserWarning, match="brighter in some frames"):
        build(stars, method="paper")
    assert error(build(stars, method="paper", constrain_fluxes=False).epsf) < 0.02


def test_noisy_wings_that_set_the_scale_draw_a_warning():
    stars = single(60, shape=(31, 31), noise=500)
    with pytest.warns(AstropyUserWarning, match="flux scale"):
        build(stars, smoothing_kernel=None, method="paper")
    build(stars, smoothing_kernel=None, method="paper", norm_radius=3)


def test_photutils_method_keeps_a_fit_that_ran_out_of_iterations():
    result = build(
        single(30), method="photutils", maxiters=1, refinement_iters=0, fitter_maxiters=1
    )
    assert result.n_excluded_stars == 0
    assert not result.fitted_stars.all_stars[0]._fit_info["success"]


def test_a_shape_in_pixels_and_a_fitter_class_are_refused():
    with pytest.raises(ValueError, match="gridpoints, not pixels"):
        build(single(), shape=11)
    with pytest.raises(TypeError, match="not a class"):
        EPSFBuilder(fitter=EPSFFitter)


@pytest.mark.parametrize(
    ("name", "usual", "other"),
    [
        ("recentering_boxsize", (5, 5), (7, 7)),
        ("recentering_boxsize", 5, [5, 7]),
        ("fitter_maxiters", np.int64(100), 99),
        ("stopping_rule", "_".join(["center", "accuracy"]), "pixel_phase"),
        ("sigma_clip", SigmaClip(sigma=3, maxiters=10), SigmaClip(sigma=2, maxiters=10)),
    ],
)
def test_the_joint_solve_refuses_a_loops_attribute_only_if_its_value_changed(name, usual, other):
    stars, builder = single(20), EPSFBuilder(progress_bar=False, maxiters=1)
    setattr(builder, name, usual)
    assert builder(stars).method == "joint"
    setattr(builder, name, other)
    with pytest.raises(ValueError, match=f"no use for {name}"):
        builder(stars)
