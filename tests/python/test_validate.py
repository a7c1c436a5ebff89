import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import photutils.psf
import pytest
from astropy.modeling.models import Gaussian2D
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from photutils.psf import EPSFStars
from scipy.optimize import brentq
from scipy.stats import binned_statistic_2d, kruskal

from epsf_net import plots, synthetic, validate
from simulated import build, image_model, table, truth

GAPS = synthetic.CircularGaussianEPSF(sigma=0.4, fill_factor=0.64)
FLUSH = synthetic.CircularGaussianEPSF(sigma=0.4)
GRID = synthetic.uniform_dithers(3)


def simulate(model=GAPS, count=100, dithers=GRID, seed=0, **options):
    return synthetic.simulate_stars(model, count, size=7, dithers=dithers, seed=seed, **options)


def test_a_map_is_the_binned_median_and_its_test_is_kruskal_and_wallis():
    stars, known = simulate()
    errors = validate(GAPS, stars, truth=known, cells=4).fit
    rows, edges = errors.stars, np.linspace(-0.5, 0.5, 5)
    ratio = rows["flux"] / known["flux"]
    assert_allclose(rows["flux_residual"], ratio / np.median(ratio) - 1, atol=1e-12)
    binned = binned_statistic_2d(
        *((known[axis] + 0.5) % 1 - 0.5 for axis in "yx"), rows["flux_residual"], "median", edges
    )
    assert_allclose(errors.flux.values, binned.statistic, atol=1e-12)
    assert errors.flux.amplitude == pytest.approx(np.ptp(binned.statistic))
    cells = [rows["flux_residual"][binned.binnumber == n] for n in set(binned.binnumber)]
    assert errors.flux.p_value == pytest.approx(kruskal(*cells).pvalue)


@pytest.mark.parametrize("dithers", [GRID, synthetic.random_dithers(4, 1)])
def test_the_true_epsf_shows_noise_alone(dithers):
    results = [validate(GAPS, simulate(dithers=dithers, seed=seed)[0]) for seed in range(12)]
    maps = [m for r in results for m in (r.fit.flux, r.fit.x, r.fit.y)]
    assert np.mean([m.amplitude / m.noise_amplitude for m in maps]) == pytest.approx(1, abs=0.2)
    assert sum(m.p_value < 0.01 for m in maps) <= 2
    assert all(r.aperture.flux.p_value < 1e-6 and r.aperture.x.p_value < 1e-6 for r in results)


def test_a_wrong_epsf_is_seen_through_links_as_through_the_truth():
    stars, known = simulate()
    for index, view in enumerate(stars.all_stars):  # a frame's exposure is no pixel-phase error
        view.data[...] *= 1 + 0.1 * (index % 9)
    linked = validate(FLUSH, stars)
    exact = validate(FLUSH, simulate()[0], truth=known)
    assert linked.fit.flux.amplitude == pytest.approx(exact.fit.flux.amplitude, rel=0.15)
    assert linked.fit.flux.amplitude > 5 * linked.fit.flux.noise_amplitude
    assert "leaves a pixel-phase error in flux" in str(linked)
    assert np.nanmax(linked.residual_map) > 5 * np.nanmax(validate(GAPS, stars).residual_map)


def test_an_error_is_judged_by_its_size_as_well_as_its_significance():
    stars, known = simulate(count=600)
    scatter = np.std(validate(GAPS, stars).fit.stars["flux_residual"])

    def findings(share):
        """With a ripple in flux whose RMS is some share of the stars' scatter."""
        rippled = known.copy()
        rippled["flux"] *= 1 + share * scatter * 2**0.5 * np.cos(2 * np.pi * known["x"])
        result = validate(GAPS, stars, truth=rippled)
        assert result.fit.flux.p_value < 1e-3
        return result.findings[0]

    assert "adds little to the scatter" in findings(0.13)
    assert "leaves a pixel-phase error in flux" in findings(0.6)


@pytest.mark.parametrize(
    ("sigma", "sky", "words"),
    [
        (0.44, 0, "narrower than it is"),
        (0.35, 0, "wider than it is"),
        (0.4, 0.003, "sky that was left in"),
        (0.4, -0.003, "too much sky"),
    ],
)
def test_the_cause_of_a_misfit_is_named(sigma, sky, words):
    stars, known = synthetic.simulate_stars(FLUSH, 300, size=9, seed=0)
    for view, flux in zip(stars.all_stars, known["flux"]):
        view.data[...] += sky * flux
    assert words in " ".join(validate(image_model(table(sigma=sigma)), stars).findings)


def test_views_that_share_their_phases_are_not_called_biased():
    steps = np.linspace(0, 0.4, 30)
    result = validate(GAPS, simulate(count=12, dithers=np.column_stack([steps, steps]))[0])
    assert result.fit.uniformity < 1e-3
    assert "biased" not in " ".join(result.findings)


@pytest.mark.parametrize(
    ("dithers", "words"), [(None, "not linked"), ([(0, 0), (3, 1), (-2, 4)], "hardly change")]
)
def test_it_says_when_errors_cannot_be_measured(dithers, words):
    assert words in validate(GAPS, simulate(dithers=dithers)[0]).findings[0]


def test_the_grid_and_its_samples_are_judged():
    stars, known = simulate(FLUSH, 20, None, noise=False)
    result = validate(image_model(table((15, 15), (2, 2), sigma=0.4), 2), stars)
    cells = np.rint(2 * np.array([known["y"], known["x"]])).astype(int) % 2
    assert result.samples_per_gridsection.ravel().tolist() == np.bincount([2, 1] @ cells).tolist()
    assert result.gridpoints_per_fwhm == 2 * result.fwhm
    assert "too coarse" in result.findings[1]
    assert "under 6 samples" in result.findings[2]
    y, x = np.indices((5, 5)) + 1
    star, (flux, x_0, y_0) = stars.all_stars[0], [*validate(GAPS, stars).fit.stars[0]][:3]
    model = GAPS.evaluate(x + star.origin[0], y + star.origin[1], flux, x_0, y_0)
    qfit = np.abs(star.data[y, x] - model).sum() / (0.64 * flux)
    assert validate(GAPS, stars).qfit[0] == pytest.approx(qfit, rel=1e-3)


def test_the_fwhm_is_along_the_narrowest_axis():
    model = synthetic.RotatedGaussianEPSF(sigma_x=1.5, sigma_y=0.6, theta=45)
    half = brentq(lambda r: model(r / 2**0.5, -r / 2**0.5) - model(0, 0) / 2, 0, 3)
    assert validate(model, simulate(model, 3)[0]).fwhm == pytest.approx(2 * half, rel=1e-4)


def test_a_model_that_varies_over_the_field_is_followed():
    class Varying(synthetic.CircularGaussianEPSF):
        def evaluate(self, x, y, flux, x_0, y_0, *_):
            return flux * truth(x - x_0, y - y_0, sigma=0.5 + 2e-4 * x_0)

    stars = simulate(Varying(), 60, None, noise=False)[0]
    fixed = synthetic.CircularGaussianEPSF(sigma=0.6)
    assert np.median(validate(Varying(), stars).qfit) < 0.1 * np.median(validate(fixed, stars).qfit)


def test_an_epsf_that_does_not_fit_is_called_so():
    stars = simulate(FLUSH, 300, None)[0]
    assert "does not fit" in validate(image_model(table(sigma=0.4), 1), stars).findings[0]
    assert "shape is off" in validate(image_model(table(sigma=0.44)), stars).findings[-1]
    right, scaled = (validate(image_model(k * table(sigma=0.4)), stars) for k in (1, 1000))
    assert len(right.findings) == 1
    assert_allclose(scaled.qfit, right.qfit, rtol=1e-3)


def test_models_with_other_names_or_units_are_understood():
    make = getattr(photutils.psf, "make_psf_model", None)
    stars, plain = simulate(FLUSH, 5)[0], Gaussian2D(1, 0, 0, 0.5, 0.5)
    names = {"x_name": "x_mean", "y_name": "y_mean"}
    model = make(plain, **names) if make else photutils.psf.prepare_psf_model(plain)
    assert validate(model, stars).fwhm == pytest.approx(1.1774, rel=1e-3)
    turned = [synthetic.RotatedGaussianEPSF(sigma_y=0.4, theta=t) for t in (90, np.pi / 2 * u.rad)]
    assert_allclose(*(validate(model, stars).qfit for model in turned))


def test_bad_input_is_named():
    stars, known = simulate(count=3)
    with pytest.raises(TypeError, match="PSF model"):
        validate(table(), stars)
    with pytest.raises(ValueError, match="27 views"):
        validate(GAPS, stars, truth=known[:5])
    with pytest.raises(ValueError, match="no stars"):
        validate(GAPS, EPSFStars([]))


def test_the_loop_can_stop_on_pixel_phase_errors():
    stars = simulate()[0]
    options = {"method": "paper", "gridpoint_estimation": "mean", "stopping_rule": "pixel_phase"}
    done = build(stars, center_accuracy=1e-9, **options)
    assert done.converged
    assert done.iterations < 10
    assert "No pixel-phase error in flux" in validate(done.epsf, stars).findings[0]
    stuck = build(stars, constrain_fluxes=False, center_accuracy=1, **options)
    assert (stuck.converged, stuck.iterations) == (False, 10)


def test_each_plot_draws_on_given_axes_or_its_own():
    epsf = image_model(table(sigma=0.4))
    result = validate(epsf, simulate()[0])
    arguments = {"epsf_image": epsf, "epsf_profile": epsf, "dither_pattern": GRID}
    for name in plots.__all__:
        draw, ax = getattr(plots, name), Figure().subplots()
        assert draw(arguments.get(name, result), ax=ax) is ax
        assert ax.has_data()
        assert draw(arguments.get(name, result)).get_xlabel()
    shown = plots.phase_map(result, "y", aperture=True).images[0].get_array()
    assert_allclose(shown, 1e3 * result.aperture.y.values)
    plt.close("all")
    with pytest.raises(ValueError, match="linked stars"):
        plots.phase_map(validate(epsf, simulate(dithers=None)[0]))
