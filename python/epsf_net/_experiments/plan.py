"""`epsf plan`: the paper's advice for one instrument, tried on simulated stars."""

from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from epsf_net import synthetic
from epsf_net._base import display
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, PSFModel
from epsf_net._building.planning import WELL_SAMPLED, smoothing_kernel
from epsf_net._experiments.trial import Judge, build_quietly, typical
from epsf_net._models import profile
from epsf_net._native.planning import oversampling_for_width

_SEEDS = range(3)
# Larger samples are simulated at this size. The errors then found are upper limits.
_MOST_VIEWS = 5000
# Other dithers are recommended only if they leave less than this fraction of the error.
_WORTHWHILE = 0.75
_KERNELS = [None, (5, 4), (7, 4), (9, 4), (13, 4)]


@dataclass(frozen=True)
class Dithers:
    """A uniform grid with some offsets along each axis, or some frames at random."""

    per_axis: int = 1
    random: int = 0

    @classmethod
    def parse(cls, text: str) -> Dithers:
        words = text.strip().lower()
        if words == "none":
            return cls()
        if grid := re.fullmatch(r"([1-9]\d?) *[x×] *\1", words):
            return cls(per_axis=int(grid[1]))
        if re.fullmatch(r"[1-9]\d{0,2}", words):
            return cls(random=int(words))
        raise BadInputError(f"{text!r} is not none, a square grid such as 3x3, or a number to 999.")

    @property
    def frames(self) -> int:
        return self.random or self.per_axis**2

    def offsets(self, seed: int) -> Array:
        if self.random:
            return synthetic.random_dithers(self.random, [self.random, seed])
        return synthetic.uniform_dithers(self.per_axis)

    def __str__(self) -> str:
        if self.frames == 1:
            return "none"
        if self.random:
            return f"{self.random} random"
        return f"{self.per_axis}x{self.per_axis} uniform"


@dataclass(frozen=True)
class Campaign:
    fwhm: float
    stars: int
    dithers: Dithers
    flux: float
    fill_factor: float

    def epsf(self) -> PSFModel:
        """The circular Gaussian whose ePSF has this FWHM."""

        def model(sigma: float) -> PSFModel:
            return synthetic.CircularGaussianEPSF(sigma=sigma, fill_factor=self.fill_factor)

        def excess(sigma: float) -> float:
            peak, edge = profile.at(model(sigma), [0, self.fwhm / 2], 0)
            return float(edge / peak - 0.5)

        narrowest = 0.15
        if excess(narrowest) > 0:
            raise BadInputError(
                f"With a fill factor of {self.fill_factor}, the pixel alone makes an ePSF about "
                f"{self.fwhm} pixels wide or more. Give a lower --fill-factor, or check the FWHM."
            )
        return model(brentq(excess, narrowest, self.fwhm))


@dataclass(frozen=True)
class _Outcome:
    campaign: Campaign
    oversampling: int
    stars_needed: int
    kernel: tuple[int, int] | None
    flux_error: float
    x_error: float

    @property
    def error(self) -> float:
        return float(np.hypot(self.flux_error, self.x_error))


def advice(campaign: Campaign) -> str:
    better = replace(campaign, dithers=_best_dithers(campaign))
    outcomes = [_simulate(c) for c in dict.fromkeys([campaign, better])]
    is_gain = outcomes[-1].error < _WORTHWHILE * outcomes[0].error
    outcomes = outcomes if is_gain else outcomes[:1]
    rows = {
        "": ["as given", "recommended"] if len(outcomes) > 1 else ["as given"],
        "dithers": [str(o.campaign.dithers) for o in outcomes],
        "star images": [str(o.campaign.stars * o.campaign.dithers.frames) for o in outcomes],
        "oversampling": [str(o.oversampling) for o in outcomes],
        "gridpoints per FWHM": [f"{o.oversampling * campaign.fwhm:.1f}" for o in outcomes],
        "images needed at random": [str(o.stars_needed) for o in outcomes],
        "smoothing kernel": [
            f"{o.kernel[0]}x{o.kernel[0]} quartic" if o.kernel else "none" for o in outcomes
        ],
        "flux error (%)": [display.rounded(100 * o.flux_error) for o in outcomes],
        "x error (millipixels)": [display.rounded(1e3 * o.x_error) for o in outcomes],
    }
    table = [f"{name:26}" + "".join(f"{c:16}" for c in row).rstrip() for name, row in rows.items()]
    return "\n".join([*table, "", *(textwrap.fill(text, 88) for text in _remarks(outcomes))])


def _best_dithers(campaign: Campaign) -> Dithers:
    """The least uniform grid that fills the gridsections and, if undersampled, varies the phase."""
    least = oversampling_for_width(campaign.fwhm, stars=0)
    per_axis = 1 if campaign.fwhm >= WELL_SAMPLED else least.oversampling
    while campaign.stars * per_axis**2 < least.stars_needed:
        per_axis += 1
    given = campaign.dithers
    is_enough = given.per_axis >= per_axis or (
        campaign.fwhm >= WELL_SAMPLED and campaign.stars * given.frames >= least.stars_needed
    )
    return given if is_enough else Dithers(per_axis)


def _simulate(campaign: Campaign) -> _Outcome:
    truth = campaign.epsf()
    frames = campaign.dithers.frames
    count = min(campaign.stars, max(_MOST_VIEWS // frames, 1))
    choice = oversampling_for_width(campaign.fwhm, stars=count * frames)
    box = max(round(2 * campaign.fwhm) | 1, 5)
    judge = Judge(truth, box)
    size = box + 2 * max(round(campaign.fwhm / 2), 1)
    samples = [
        synthetic.simulate_stars(
            truth, count, size=size, flux=campaign.flux, dithers=campaign.dithers.offsets(s), seed=s
        )[0]
        for s in _SEEDS
    ]
    outcomes = []
    for kernel in (k for k in _KERNELS if not k or k[0] <= 2 * campaign.fwhm * choice.oversampling):
        options = {
            "method": "paper",
            "oversampling": choice.oversampling,
            "smoothing_kernel": smoothing_kernel(*kernel) if kernel else None,
        }
        trials = [judge(build_quietly(stars, **options).epsf) for stars in samples]
        flux, x = (typical(trial.amplitude(q) for trial in trials) for q in ("flux", "x"))
        outcomes.append(
            _Outcome(campaign, choice.oversampling, choice.stars_needed, kernel, flux, x)
        )
    return min(outcomes, key=lambda outcome: outcome.error)


def _remarks(outcomes: list[_Outcome]) -> list[str]:
    given = outcomes[0].campaign
    texts = [
        "The errors are peak to peak over pixel phase, with the paper's method and the best of "
        f"several kernels, on simulated Gaussian stars of {given.flux:,.0f} electrons and pixels "
        f"with a fill factor of {given.fill_factor:g}. Real stars differ from each other, and "
        "will do worse."
    ]
    if len(outcomes) == 1:
        texts.append("Keep these dithers: the paper's rules suggest none that do clearly better.")
    if given.stars * given.dithers.frames < outcomes[0].stars_needed:
        texts.append("As given, there are too few images for six samples in every gridsection.")
    if given.dithers.frames == 1 and given.fwhm < WELL_SAMPLED and given.fill_factor == 1:
        texts.append(
            "Without dithers, an uneven response within pixels cannot be told from the stars' "
            "fluxes. Try --fill-factor 0.8 to see what it would cost."
        )
    if any(o.campaign.stars * o.campaign.dithers.frames > _MOST_VIEWS for o in outcomes):
        texts.append(f"Only {_MOST_VIEWS} images were simulated. More will do better.")
    return texts
