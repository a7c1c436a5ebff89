"""ePSFs that vary: how much of an injected error each kind of term removes, and what it costs."""

from __future__ import annotations

import resource
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from photutils.psf import EPSFStar, EPSFStars, LinkedEPSFStar

from epsf_net import EPSFBuilder, EPSFBuildResults, fit_stars, synthetic
from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, PSFModel
from epsf_net._experiments.trial import Judge
from epsf_net.synthetic._simulator import tangent_wcs

SIZE, SIGMA, FIELD, BRIGHTEST = 11, 0.55, 1000.0, 2e5
AUTO: dict[str, Any] = dict.fromkeys(
    ["field_degree", "flux_degree", "frame_modes", "distortion_degree"], "auto"
)


def unmoved(at: Array) -> Array:
    return 0 * at


@dataclass(frozen=True)
class Scene:
    """Stars whose width is a function of place (from -1 to 1), flux and seeing (from -1 to 1).

    The frames move by `drift` each, and at random by up to `dither`. Each WCS is off by a random
    shift with a σ of `wcs_error`. All three are in pixels.
    """

    width: Callable[[Array, float, float], float] = lambda at, flux, seeing: 1
    shift: Callable[[Array], Array] = unmoved
    stars: int = 200
    frames: int = 8
    dither: float = 3
    drift: tuple[float, float] = (0, 0)
    wcs_error: float = 0
    field: float = FIELD

    def star(self, at: Array, flux: float, seeing: float) -> tuple[Array, Array]:
        """A noise-free cutout, and its origin."""
        origin, (y, x) = np.rint(at).astype(int) - SIZE // 2, np.indices((SIZE, SIZE))
        sigma = SIGMA * self.width(2 * at / self.field - 1, flux, seeing)
        model = synthetic.CircularGaussianEPSF(sigma=sigma, fill_factor=0.8)
        return flux * model(x + origin[0] - at[0], y + origin[1] - at[1]), origin

    def simulate(self, seed: int) -> EPSFStars:
        rng = np.random.default_rng(seed)
        offsets = rng.uniform(-self.dither, self.dither, (self.frames, 2))
        offsets += np.outer(np.arange(self.frames), self.drift)
        stated = offsets + np.random.default_rng([seed, 1]).normal(0, self.wcs_error, offsets.shape)
        frames = [*zip(offsets, map(tangent_wcs, stated), np.linspace(-1, 1, self.frames))]
        members = []
        for _ in range(self.stars):
            place, flux = rng.uniform(0, self.field, 2), BRIGHTEST / 10 ** rng.uniform(0, 1.3)
            views = []
            for offset, wcs, seeing in frames:
                at = place + offset
                at = at + self.shift(2 * at / self.field - 1)
                light, origin = self.star(at, flux, seeing)
                data = rng.poisson(light + 100) - 100.0
                center = at - origin + rng.normal(0, 0.05, 2)
                weights = 1 / np.sqrt(np.maximum(data, 0) + 100)
                views.append(
                    EPSFStar(
                        data, weights=weights, cutout_center=center, origin=origin, wcs_large=wcs
                    )
                )
            members.append(LinkedEPSFStar(views) if self.frames > 1 else views[0])
        return EPSFStars(members)

    def flux_error(self, epsf: PSFModel, match_seeing: bool) -> float:
        """The RMS relative error in noise-free stars of all places and fluxes, in 5 new frames."""
        rng, errors = np.random.default_rng(0), []
        for seeing in np.linspace(-0.9, 0.9, 5):
            image = np.zeros((int(FIELD), int(FIELD)))
            places = 50 + 100 * np.indices((10, 10)).reshape(2, -1).T + rng.random((100, 2))
            fluxes = BRIGHTEST / 10 ** rng.uniform(0, 1.3, 100)
            for at, flux in zip(places, fluxes):
                light, (left, top) = self.star(at, flux, seeing)
                image[top : top + SIZE, left : left + SIZE] = light
            fits = fit_stars(epsf, image, places, match_seeing=match_seeing)
            errors.append(np.std(np.log(fits["flux_fit"] / fluxes)))
        return float(np.sqrt(np.mean(np.square(errors))))


def cubic(at: Array) -> Array:
    """A barrel of 0.3 pixel in the corners."""
    result: Array = 0.3 / 8**0.5 * at * np.sum(at**2, axis=-1, keepdims=True)
    return result


def build(stars: EPSFStars, **options: Any) -> tuple[EPSFBuildResults, float]:
    start = time.perf_counter()
    return EPSFBuilder(progress_bar=False, **options)(stars), time.perf_counter() - start


def chosen(result: EPSFBuildResults) -> str:
    counts = [getattr(result.epsf, name, 0) for name in AUTO][:3]
    return ", ".join(map(str, [*counts, getattr(result.distortion, "degree", 0)]))


def shapes() -> None:
    scenes = {
        "width 10% over the field": Scene(
            lambda at, flux, seeing: 1 + 0.03 * at[0] + 0.04 * at[1] ** 2
        ),
        "2% wider when bright": Scene(lambda at, flux, seeing: 1 + 0.02 * flux / BRIGHTEST),
        "seeing ±20%": Scene(lambda at, flux, seeing: 1 + 0.2 * seeing),
    }
    print(f"{'flux error (ppm)':28}{'stationary':>12}{'auto':>8}{'gain':>8}  terms chosen")
    for name, scene in scenes.items():
        stars = scene.simulate(1)
        plain, varying = build(stars)[0], build(stars, **AUTO)[0]
        before = scene.flux_error(plain.epsf, False)
        after = scene.flux_error(varying.epsf, getattr(varying.epsf, "frame_modes", 0) > 0)
        print(
            f"{name:28}{1e6 * before:12.0f}{1e6 * after:8.0f}{before / after:8.1f}", chosen(varying)
        )


def distortion() -> None:
    result = build(Scene(shift=cubic, dither=60).simulate(1), **AUTO)[0]
    assert result.distortion is not None
    places = np.random.default_rng(0).uniform(0, FIELD, (1000, 2))
    true, found = cubic(2 * places / FIELD - 1), np.column_stack(result.distortion(*places.T))
    affine = np.column_stack([places, np.ones(len(places))])
    before, after = (
        np.std(miss - affine @ np.linalg.lstsq(affine, miss, rcond=None)[0])
        for miss in (true, true - found)
    )
    name = "distortion (millipixels)"
    print(f"{name:28}{1e3 * before:12.1f}{1e3 * after:8.1f}{before / after:8.1f}  {chosen(result)}")


def undistorted_night(seed: int) -> Scene:
    """Half of these drift along a line, a quarter wobble about one, and the rest dither."""
    rng = np.random.default_rng([seed, 2])
    speed = 10 ** rng.uniform(-0.5, 1.3)
    angle = rng.uniform(0, 2 * np.pi)
    drift = (speed * np.cos(angle), speed * np.sin(angle))
    dither = [0, 0, 0.3, 10 ** rng.uniform(0, 1.8)][seed % 4]
    width = rng.uniform(1, 2.2)
    return Scene(
        lambda at, flux, seeing: width,
        stars=int(rng.integers(15, 60)),
        frames=int(rng.integers(3, 10)),
        dither=dither,
        drift=(0, 0) if seed % 4 == 3 else drift,
        wcs_error=float(rng.choice([0, 0.01, 0.3])),
        field=10 ** rng.uniform(2.1, 3),
    )


def invented(nights: int = 200) -> None:
    """What "auto" finds in nights that have no distortion, and an ePSF that does not vary."""
    shifts = []
    varying = 0
    for seed in range(nights):
        night = undistorted_night(seed)
        places = np.linspace(0, night.field, 11)
        result = build(night.simulate(seed), **AUTO)[0]
        varying += not chosen(result).startswith("0, 0, 0")
        if result.distortion is not None:
            shifts.append(np.hypot(*result.distortion(*np.meshgrid(places, places))).max())
    print(
        f"Of {nights} undistorted nights, {len(shifts)} get a distortion, and "
        f"{np.sum(np.greater(shifts, 0.1))} one of over 0.1 pixel; the largest is "
        f"{max(shifts, default=0):.2g}. In {varying} the ePSF gets a term."
    )


def stationary() -> None:
    judge, ratios, picks = (
        Judge(synthetic.CircularGaussianEPSF(sigma=SIGMA, fill_factor=0.8)),
        [],
        0,
    )
    for seed in range(10):
        stars = Scene(stars=100, frames=4).simulate(seed)
        results = [build(stars, **options)[0] for options in ({}, AUTO)]
        picks += chosen(results[1]) != "0, 0, 0, 0"
        plain, auto = (judge(result.epsf).rms("flux") for result in results)
        ratios.append(auto / plain)
    print(f"Of 10 stationary samples, auto adds terms to {picks}; error × {np.mean(ratios):.3f}.")


def cost() -> None:
    scene = Scene(
        lambda at, flux, seeing: 1 + 0.03 * at[0] + 0.04 * at[1] ** 2, stars=5000, frames=1
    )
    stars = scene.simulate(1)
    ours = build(stars, field_degree=2)[1]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    start = time.perf_counter()
    photutils_versions.Builder(progress_bar=False)(EPSFStars(stars.all_stars[:500]))
    print(
        f"A quadratic field from 5000 stars: {ours:.1f} s, in a process of {megabytes:.0f} MB. "
        f"photutils, one ePSF from 500: {time.perf_counter() - start:.1f} s."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    cost()
    shapes()
    distortion()
    stationary()
    invented()
