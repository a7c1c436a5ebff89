"""The paper's test of an ePSF: the pixel-phase errors that it leaves in noise-free stars."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from epsf_net import synthetic
from epsf_net._base.types import PSFModel
from epsf_net._building.builder import EPSFBuilder
from epsf_net._building.results import EPSFBuildResults
from epsf_net._diagnostics.phase_errors import Validation
from epsf_net._diagnostics.validate import validate
from epsf_net._stars.containers import Stars


@dataclass(frozen=True)
class Trial:
    """An ePSF, the true one, and how the first measures stars made with the second."""

    epsf: PSFModel
    truth: PSFModel
    validation: Validation

    def amplitude(self, quantity: str = "flux") -> float:
        """The peak-to-peak error, over 10 by 10 cells of pixel phase."""
        return float(getattr(self.validation.fit, quantity).amplitude)

    def rms(self, *quantities: str) -> float:
        stars = self.validation.fit.stars
        return float(np.sqrt(np.mean([np.nanvar(stars[f"{q}_residual"]) for q in quantities])))


class Judge:
    """1000 stars of unit flux at random phases, each fitted in its whole cutout."""

    def __init__(self, truth: PSFModel, size: int = 5) -> None:
        self.truth = truth
        self.stars, self.table = synthetic.simulate_stars(
            truth, 1000, size=size, flux=1, noise=False, first_guess="truth", seed=2000
        )

    def __call__(self, epsf: PSFModel) -> Trial:
        checked = validate(epsf, self.stars, truth=self.table, fit_shape=None, cells=10)
        return Trial(epsf, self.truth, checked)


def build_quietly(stars: Stars, **options: Any) -> EPSFBuildResults:
    """A build whose faults the caller is about to measure."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return EPSFBuilder(progress_bar=False, **options)(stars)


def typical(values: Iterable[float]) -> float:
    """The geometric mean."""
    return float(np.exp(np.mean(np.log(list(values)))))
