"""Simulated stars with a known ePSF, and the error that a built ePSF leaves in them."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.wcs import WCS
from photutils.psf import EPSFStar, EPSFStars
from scipy.special import ndtr

from . import _photutils
from ._abi import Array
from ._builder import EPSFBuilder
from ._fitter import EPSFFitter

_SKY_VARIANCE = 125.0
_PHASES = (np.arange(20) + 0.5) / 20 - 0.5


@dataclass(frozen=True)
class Field:
    """Gaussian stars on pixels with dead borders, seen in randomly dithered frames."""

    stars: int = 150
    frames: int = 4
    size: int = 9
    sigma: float = 0.45
    fill_factor: float = 0.7

    def epsf(self, dx: Array, dy: Array) -> Array:
        half = np.sqrt(self.fill_factor) / 2
        x, y = (ndtr((d + half) / self.sigma) - ndtr((d - half) / self.sigma) for d in (dx, dy))
        values: Array = x * y / self.fill_factor
        return values

    def simulate(self, seed: int) -> Any:
        rng = np.random.default_rng(seed)
        frames = [(shift, _wcs(shift)) for shift in rng.uniform(-3, 3, (self.frames, 2))]
        stars = []
        for _ in range(self.stars):
            at, flux = rng.uniform(20, 1000, 2), 10 ** rng.uniform(4, 5)
            views = [self._observe(at + shift, flux, wcs, rng) for shift, wcs in frames]
            stars.append(_photutils.LinkedStar(views) if len(views) > 1 else views[0])
        return EPSFStars(stars)

    def errors(self, epsf: Any) -> tuple[Array, Array]:
        """Maps, over pixel phase, of the errors in noise-free stars: relative flux, and (x, y)."""
        y, x = np.indices((7, 7)) - 3.0
        phases = np.stack(np.meshgrid(_PHASES, _PHASES), axis=-1)
        stars = [
            EPSFStar(self.epsf(x - dx, y - dy), cutout_center=np.array([3.0, 3.0]))
            for dx, dy in phases.reshape(-1, 2)
        ]
        fitted = EPSFFitter()(epsf, stars)
        fluxes = np.reshape(fitted.flux, phases.shape[:2])
        offsets = fitted.cutout_center_flat.reshape(phases.shape) - phases
        return fluxes / fluxes.mean() - 1, offsets - offsets.mean(axis=(0, 1))

    def _observe(self, at: Array, flux: float, wcs: Any, rng: np.random.Generator) -> Any:
        origin = np.rint(at).astype(int) - self.size // 2
        y, x = np.indices((self.size, self.size))
        light = flux * self.epsf(x + origin[0] - at[0], y + origin[1] - at[1])
        noise = np.sqrt(light + _SKY_VARIANCE)
        data = rng.normal(light, noise)
        mass = np.maximum(data, 0) ** 2
        center = np.array([np.average(axis, weights=mass) for axis in (x, y)])
        return EPSFStar(data, weights=1 / noise, cutout_center=center, origin=origin, wcs_large=wcs)


@dataclass(frozen=True)
class Trial:
    """One builder's ePSF of a field."""

    name: str
    epsf: Any
    seconds: float
    flux_errors: Array
    position_errors: Array

    @property
    def flux_ppm(self) -> float:
        return 1e6 * float(self.flux_errors.std())

    @property
    def position_mpx(self) -> float:
        return 1e3 * float(self.position_errors.std())


def trials(field: Field, seed: int) -> list[Trial]:
    """Build a field's ePSF with the installed photutils, and then with each of our methods."""
    import photutils

    builders = {f"photutils {photutils.__version__}": _photutils.Builder(progress_bar=False)}
    for method in ("photutils", "paper"):
        builders[f'epsf-net "{method}"'] = EPSFBuilder(method=method, progress_bar=False)
    results = []
    for name, builder in builders.items():
        stars = field.simulate(seed)  # photutils 1.6 changes the stars that it is given
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = time.perf_counter()
            epsf, _ = builder(stars)
            seconds = time.perf_counter() - start
        results.append(Trial(name, epsf, seconds, *field.errors(epsf)))
    return results


def table(results: list[Trial]) -> str:
    lines = [f"{'':22}{'flux (ppm)':>12}{'position (mpx)':>16}{'seconds':>10}{'speed':>8}"]
    lines += [
        f"{trial.name:22}{trial.flux_ppm:12.0f}{trial.position_mpx:16.2f}{trial.seconds:10.3f}"
        f"{results[0].seconds / trial.seconds:7.0f}x"
        for trial in results
    ]
    return "\n".join(lines)


def _wcs(shift: Array) -> Any:
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = ["RA---TAN", "DEC--TAN"]
    wcs.wcs.crval, wcs.wcs.cdelt, wcs.wcs.crpix = [80, 35], [-2e-4, 2e-4], 512 + shift
    return wcs
