"""The final fluxes and errors, from points whose true fluxes and faults are known."""

import numpy as np
import pytest

from epsf_net.frames._refine.refinement import Refinement
from epsf_net.frames._run.measurement import POINT, Measurement

FRAMES = 40
SIDE = 500
# The share of an error in the ePSF's shape that each circle feels, where the fit feels all of it.
FELT = np.array([1.5, 1.1, 0.6, 0.3, 0.1, 0, 0, 0])
# The noise that each circle has beyond the fit's, in units of that.
MORE_NOISE = np.array([0.7, 0.3, 0.3, 0.6, 1, 1.5, 2.2, 3])


class Night:
    """Arrays are [star, frame]. Stars are brightest first, with noise from 0.1% to 10%."""

    def __init__(self, stars=240, frames=FRAMES, drift=0, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.shape = (stars, frames)
        self.true = np.geomspace(1e5, 1e3, stars)[:, None] * np.ones(frames)
        self.noise = np.full(self.shape, 100.0)
        self.x = rng.uniform(0, SIDE - drift, (stars, 1)) + np.linspace(0, drift, frames)
        self.y = rng.uniform(0, SIDE - 5, (stars, 1)) + rng.uniform(0, 5, frames)
        self.response = np.ones(self.shape)
        self.misfit = np.zeros(self.shape)
        self.misfit_factors = np.ones(stars)
        self.errors = self.noise * self.normal()
        self.circle_errors = 100 * MORE_NOISE * rng.normal(size=(*self.shape, len(FELT)))

    def normal(self):
        return self.rng.normal(size=self.shape)

    def frame(self, number):
        points = np.zeros(len(self.true), POINT)
        points["star"] = np.arange(len(points))
        points["x"], points["y"] = self.x[:, number], self.y[:, number]
        points["noise"] = self.noise[:, number]
        points["flux_err"] = self.misfit_factors * points["noise"]
        light = (self.true * self.response)[:, number]
        summed, missed = light + self.errors[:, number], light * self.misfit[:, number]
        points["flux"] = summed + missed
        points["circles"] = summed[:, None] + missed[:, None] * FELT + self.circle_errors[:, number]
        about = {"name": "", "time": 0, "exposure": 1, "link": "", "aperture_radius": 3}
        return Measurement(points=points, fwhm=2, **about)

    def refined(self, sample=None):
        numbers = range(self.shape[1])
        scales = np.ones(len(numbers))
        learned = Refinement.learn(self.frame, scales, [*(sample or numbers)], len(self.true))
        frames = [learned.applied(self.frame(k), 1, k).points for k in numbers]
        return [np.transpose([points[name] for points in frames]) for name in ("flux", "flux_err")]

    def scatter_over(self, errors, fluxes, stars, frames=np.s_[:]):
        """About each star's own mean, since the errors are those of a light curve."""
        ratios = (fluxes / self.true)[:, frames]
        changes = ratios / ratios.mean(axis=1, keepdims=True) - 1
        return np.sqrt(np.mean((changes * (self.true / errors)[:, frames])[stars] ** 2))

    def scatter_over_noise(self, *arguments):
        return self.scatter_over(self.noise, *arguments)


BRIGHT, FAINT = np.s_[:40], np.s_[-60:]


@pytest.mark.parametrize("stars", [4, 12, 240])
def test_fluxes_that_have_only_noise_come_to_no_harm(stars):
    night = Night(stars, drift=100)
    night.true[:] = 2e4
    fluxes, errors = night.refined()
    # A zero point from n other stars adds 1 / n to the variance. 160 points give an RMS to 6%.
    limit = np.sqrt(1 + 1 / (stars - 1))
    assert night.scatter_over_noise(fluxes, np.s_[:]) < limit * (1 + 2 / np.sqrt(stars * FRAMES))
    assert np.median(errors / night.noise) == pytest.approx(limit, rel=0.1)


def test_bright_stars_pass_to_a_sum_and_faint_ones_keep_the_fit():
    night = Night()
    night.misfit = 0.01 * night.normal()
    fluxes, errors = night.refined()
    # The fit scatters by 7 times the noise. The best mixture of the circles would give 1.1.
    assert night.scatter_over_noise(fluxes, BRIGHT) < 1.25
    assert night.scatter_over_noise(fluxes, FAINT) < 1.02
    for stars in (BRIGHT, FAINT):
        assert night.scatter_over(errors, fluxes, stars) == pytest.approx(1, abs=0.2)


def test_errors_hold_a_floor_and_correlated_noise_but_not_real_variation():
    night = Night()
    night.errors *= 1.4
    night.response += 0.005 * night.normal()
    night.true[::10] *= 1 + 0.2 * np.sin(np.arange(FRAMES))
    fluxes, errors = night.refined()
    for stars in (BRIGHT, FAINT):
        assert night.scatter_over(errors, fluxes, stars) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("sample", [None, range(0, FRAMES, 2)])
def test_patchy_cloud_in_one_frame_is_followed(sample):
    night = Night()
    night.response[:, 7] = 1 + 0.1 * np.sin(night.x[:, 7] / 150) * np.cos(night.y[:, 7] / 200)
    fluxes, _ = night.refined(sample)
    assert np.std((fluxes / night.true)[BRIGHT, 7]) < 0.1 * np.std(night.response[BRIGHT, 7])
    assert night.scatter_over_noise(fluxes, BRIGHT, np.s_[8:]) < 1.3


def test_vignetting_and_dust_are_learned_from_stars_that_drift():
    night = Night(400, drift=200)
    dust = 0.02 * np.sin(night.x / 25) * np.sin(night.y / 30)
    night.response += dust - 0.05 * np.hypot(night.x - 250, night.y - 250) ** 2 / 250**2
    fluxes, _ = night.refined()
    before = night.scatter_over_noise(night.true * night.response + night.errors, BRIGHT)
    assert night.scatter_over_noise(fluxes, BRIGHT) < 0.2 * before


@pytest.mark.parametrize("stars", [3, 8, 240])
@pytest.mark.parametrize("depth", [0.003, 0.5])
def test_the_brightest_star_keeps_all_of_a_transit(stars, depth):
    """It would rule the zero point, if it were part of its own."""
    night = Night(stars, drift=100)
    night.misfit = 0.02 + 0.003 * night.normal()
    without = night.refined()[0][0]
    is_in_transit = np.abs(np.arange(FRAMES) - 15) < 6
    night.true[0, is_in_transit] *= 1 - depth
    night.errors[0, is_in_transit] *= 1 - depth
    ratios = night.refined()[0][0] / without
    measured = 1 - ratios[is_in_transit].mean() / ratios[~is_in_transit].mean()
    # The transit changes the star's weight, and so a little of what the others learn.
    assert measured == pytest.approx(depth, rel=0.03)


def test_traded_light_is_given_back_and_a_companion_s_own_is_not():
    night = Night()
    for star, companion in ((0, 100), (1, 101)):
        night.x[companion], night.y[companion] = night.x[star] + 2, night.y[star]
    traded = 2000 * night.normal()[0]
    night.errors[0] -= traded
    night.errors[100] += traded
    night.true[101] *= 1 + 0.2 * np.sin(np.arange(FRAMES))
    fluxes, _ = night.refined()
    # The sum of two stars has √2 times the noise of one. The trade was 20 times that noise.
    assert night.scatter_over_noise(fluxes, 0) < 2
    assert night.scatter_over_noise(fluxes, [1, 101]) < 1.3


def test_a_lone_star_loses_its_misfit_and_keeps_its_variation():
    night = Night(1, frames=100)
    night.true *= 1 + 0.03 * np.sin(np.arange(100) / 3)
    night.misfit[:] = np.linspace(-0.03, 0.03, 100)
    fluxes, _ = night.refined()
    # The misfit was 17 times the noise, and the circle that is followed feels 0.3 of it.
    assert night.scatter_over_noise(fluxes, 0) < 0.35 * 17


def test_a_misfit_that_never_changes_hides_no_variable_among_a_few_close_stars():
    night = Night(4)
    night.true = np.array([[9e5], [3e5], [1.5e5], [5e4]]) * np.ones(FRAMES)
    night.x, night.y = (np.arange(4.0)[:, None] + np.full(FRAMES, 20) for _ in "xy")
    night.true[0] *= 1 + 0.02 * np.sin(np.arange(FRAMES) / 3)
    night.misfit_factors[0] = 100
    fluxes, errors = night.refined()
    # The variation is 130 times the star's noise. Its zero point is from three fainter stars.
    assert night.scatter_over_noise(fluxes, 0) < 4
    assert night.scatter_over(errors, fluxes, np.s_[1:]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("amplitude", [0, 0.05])
def test_a_misfit_that_never_changes_is_no_error_of_a_lone_star(amplitude):
    night = Night(1)
    night.true *= 1 + amplitude * np.sin(np.arange(FRAMES))
    night.misfit_factors[0] = 10
    fluxes, errors = night.refined()
    assert night.scatter_over(errors, fluxes, 0) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("stars", "frames"), [(1, 1), (50, 1), (2, 2), (50, 2)])
def test_few_points_are_no_fault(stars, frames):
    night = Night(stars, frames)
    fluxes, errors = night.refined()
    assert np.all(np.abs(fluxes - night.true) < 5 * errors)
    assert np.all(errors < 2 * night.noise)
