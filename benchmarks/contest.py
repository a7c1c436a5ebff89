"""The installed photutils and each of our methods, on the same simulated stars."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass, field

from photutils.psf import EPSFStars

from epsf_net import EPSFBuilder, synthetic
from epsf_net._base import photutils_versions
from epsf_net._base.types import PSFModel
from epsf_net._building.methods import METHODS
from epsf_net._experiments.trial import Judge, Trial


def _gapped() -> PSFModel:
    return synthetic.CircularGaussianEPSF(sigma=0.45, fill_factor=0.7)


@dataclass(frozen=True)
class Field:
    """Stars in randomly dithered frames: by default Gaussians, on pixels with dead borders."""

    epsf: PSFModel = field(default_factory=_gapped)
    stars: int = 150
    frames: int = 4
    size: int = 9

    def simulate(self, seed: int) -> EPSFStars:
        dithers = synthetic.random_dithers(self.frames, [self.frames, seed])
        return synthetic.simulate_stars(
            self.epsf, self.stars, size=self.size, dithers=dithers, seed=seed
        )[0]


@dataclass(frozen=True)
class Entry:
    """One builder's ePSF of a field."""

    name: str
    seconds: float
    trial: Trial


def entries(field: Field, seed: int) -> list[Entry]:
    """Build a field's ePSF with the installed photutils, and then with each of our methods."""
    import photutils

    builders = {
        f"photutils {photutils.__version__}": photutils_versions.Builder(progress_bar=False)
    }
    for method in METHODS:
        builders[f'epsf-net "{method}"'] = EPSFBuilder(method=method, progress_bar=False)
    judge, results = Judge(field.epsf), []
    for name, builder in builders.items():
        stars = field.simulate(seed)  # photutils 1.6 changes the stars that it is given
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = time.perf_counter()
            epsf, _ = builder(stars)
            seconds = time.perf_counter() - start
        results.append(Entry(name, seconds, judge(epsf)))
    return results


def table(results: list[Entry]) -> str:
    lines = [f"{'':22}{'flux (ppm)':>12}{'position (mpx)':>16}{'seconds':>10}{'speed':>8}"]
    lines += [
        f"{entry.name:22}{1e6 * entry.trial.rms('flux'):12.0f}"
        f"{1e3 * entry.trial.rms('x', 'y'):16.2f}{entry.seconds:10.3f}"
        f"{results[0].seconds / entry.seconds:7.0f}x"
        for entry in results
    ]
    return "\n".join(lines)
