"""What the joint solve's modes cannot follow: rings, spikes, edges and a detector's structure."""

import numpy as np
import pytest
from photutils.psf import EPSFStar, EPSFStars, LinkedEPSFStar
from scipy.interpolate import RectBivariateSpline
from scipy.special import expit

from epsf_net._experiments.trial import build_quietly
from simulated import truth, wcs_of

NOISE = 10.0


def telescope(resolution):
    """The ePSF of an obscured mirror with a strut, with λ/D of some pixels and a peak of 1."""
    points, step = 512, resolution / 8
    fx, fy = np.meshgrid(*[np.fft.fftfreq(points, step)] * 2)
    u, v = 2 * resolution * fx, 2 * resolution * fy
    is_clear = (abs(np.hypot(u, v) - 0.65) < 0.35) & (abs(u + 0.4 * v) > 0.04)
    image = abs(np.fft.ifft2(is_clear * np.exp(0.6j * u * v))) ** 2
    values = np.fft.fftshift(np.fft.ifft2(np.fft.fft2(image) * np.sinc(fx) * np.sinc(fy)).real)
    axis = step * (np.arange(points) - points // 2)
    spline = RectBivariateSpline(axis, axis, values / values.max(), kx=5, ky=5)
    return lambda x, y: spline.ev(y, x)


def doughnut(x, y):
    radius = np.hypot(x, y)
    return expit(2 * (11 - radius)) * expit(2 * (radius - 4.5))


def moffat(x, y, fwhm=3.0):
    return (1 + 1.04 * (x * x + y * y) / fwhm**2) ** -3


def observe(profile, count, size, peak, seed=0):
    """Stars with photon noise and no weights. The brightest has three times this peak."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((size, size))
    stars = []
    for _ in range(count):
        center = size // 2 + rng.uniform(-0.5, 0.5, 2)
        light = peak * 3 ** rng.random() * profile(x - center[0], y - center[1])
        data = rng.normal(light, np.sqrt(NOISE**2 + abs(light)))
        stars.append(EPSFStar(data, cutout_center=rng.normal(center, 0.1)))
    return EPSFStars(stars)


def error_in_ring(epsf, profile, inner, outer):
    """The RMS error as a fraction of the peak, once the scale and the centre are matched."""
    x, y = (axis.ravel() for axis in np.meshgrid(*[np.arange(-outer, outer, 0.23)] * 2))
    values, true = epsf.evaluate(x, y, 1.0, 0.0, 0.0), profile(x, y)
    design = np.transpose([true, profile(x + 1e-4, y) - true, profile(x, y + 1e-4) - true])
    fitted = np.linalg.lstsq(design, values, rcond=None)[0]
    radius = np.hypot(x, y)
    errors = (values - design @ fitted)[(radius >= inner) & (radius < outer)] / fitted[0]
    return np.sqrt(np.mean(errors**2))


@pytest.fixture(scope="module")
def ringed():
    profile = telescope(1.6)
    stars = observe(profile, 40, 31, peak=3e5)
    return profile, stars, build_quietly(stars), build_quietly(stars, method="photutils")


@pytest.mark.parametrize(("inner", "outer"), [(0, 2), (2, 6), (6, 14)])
def test_rings_and_spikes_are_followed_better_than_by_a_stack(ringed, inner, outer):
    profile, _, joint, stacked = ringed
    ours = error_in_ring(joint.epsf, profile, inner, outer)
    assert ours < error_in_ring(stacked.epsf, profile, inner, outer)


def test_the_stated_errors_include_those_of_the_detail(ringed):
    profile, _, joint, _ = ringed
    y, x = (np.indices(joint.epsf.data.shape) - len(joint.epsf.data) // 2) / 4
    ring = abs(np.hypot(x, y) - 10) < 4
    stated = np.sqrt(np.mean(joint.epsf_error[ring] ** 2)) / joint.epsf.data.max()
    # The detail's errors leave out the correlations between its waves, so they are rough.
    assert 0.5 < stated / error_in_ring(joint.epsf, profile, 6, 14) < 2


def test_steps_for_the_detail_are_refinements(ringed):
    joint = ringed[2]
    stages = list(joint.iteration_info["stage"])
    assert stages[-1] == "refine"
    assert stages.count("build") == joint.iterations <= 10
    assert np.array_equal(joint.iteration_epsfs[-1], joint.epsf.data)


def test_the_detail_does_not_depend_on_the_threads(ringed):
    _, stars, joint, _ = ringed
    assert np.array_equal(build_quietly(stars, threads=1).epsf.data, joint.epsf.data)


def test_the_edges_of_a_large_doughnut_are_sharp():
    epsf = build_quietly(observe(doughnut, 20, 35, peak=1e4)).epsf
    # The stars' mean has a noise of 0.15% in each pixel of the ring.
    assert error_in_ring(epsf, doughnut, 0, 15) < 1.5e-3


def test_wings_stay_smooth_though_the_stars_have_faint_neighbours():
    stars = observe(moffat, 40, 31, peak=3e3)
    rng = np.random.default_rng(1)
    y, x = np.indices((31, 31)) - 15
    for star in stars.all_stars[::2]:
        at = rng.uniform(8, 13) * np.exp(2j * np.pi * rng.random())
        star.data[:] += 3 * NOISE * moffat(x - at.real, y - at.imag)
    noise_of_mean = NOISE / (3e3 * 3**0.5) / np.sqrt(40)
    assert error_in_ring(build_quietly(stars).epsf, moffat, 8, 14) < 0.5 * noise_of_mean


def test_a_seeing_profile_keeps_its_pointed_top():
    epsf = build_quietly(observe(moffat, 100, 15, peak=2e4)).epsf
    # Each pixel of the stars' mean has a noise of 4e-4 here, and a smooth model does better.
    assert error_in_ring(epsf, moffat, 0, 2) < 4e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_handful_of_sharp_stars_do_better_than_a_stack(seed):
    profile = telescope(1.3)
    stars = observe(profile, 8, 11, peak=3e5, seed=seed)
    joint, stacked = build_quietly(stars), build_quietly(stars, method="photutils")
    assert joint.n_excluded_stars == 0
    assert error_in_ring(joint.epsf, profile, 0, 4) < error_in_ring(stacked.epsf, profile, 0, 4)


def textured(x, y):
    """A sharp ePSF with faint structure at 1.7 cycles per pixel, as measured ones have."""
    ripple = np.cos(3.4 * np.pi * x) + np.sin(3.4 * np.pi * y)
    return truth(x, y, sigma=0.48) * (1 + 0.01 * ripple)


def dithered(flux):
    rng = np.random.default_rng(0)
    shifts = np.array([(x, y) for x in range(3) for y in range(3)]) / 3
    frames = [wcs_of(shift) for shift in shifts]
    y, x = np.indices((7, 7))
    stars = []
    for place in rng.uniform(50, 950, (30, 2)):
        views = []
        for shift, wcs in zip(shifts, frames):
            origin = np.rint(place + shift).astype(int) - 3
            center = place + shift - origin
            light = flux * textured(x - center[0], y - center[1])
            noise = np.sqrt(NOISE**2 + light)
            data, guess = rng.normal(light, noise), rng.normal(center, 0.03)
            views.append(
                EPSFStar(data, weights=1 / noise, cutout_center=guess, origin=origin, wcs_large=wcs)
            )
        stars.append(LinkedEPSFStar(views))
    return EPSFStars(stars)


@pytest.mark.lengthy
def test_more_light_gives_a_better_epsf():
    faint, bright = (build_quietly(dithered(flux)).epsf for flux in (1e5, 1e7))
    # The noise falls tenfold, but the prior then helps less.
    assert error_in_ring(bright, textured, 0, 2) < error_in_ring(faint, textured, 0, 2) / 3


def test_noise_in_faint_stars_is_not_called_a_difference_between_them():
    result = build_quietly(observe(moffat, 80, 15, peak=40))
    assert not [note for note in result.notes if "differ from" in note or "misses" in note]


def test_stars_that_do_differ_are_said_to():
    stars = [observe(lambda x, y, f=f: moffat(x, y, f), 30, 15, 3e4) for f in (2.8, 3.2)]
    result = build_quietly(EPSFStars([*stars[0], *stars[1]]))
    assert any("differ from the ePSF" in note for note in result.notes)
