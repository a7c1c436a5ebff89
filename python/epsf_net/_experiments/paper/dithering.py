"""Sections 5.6 and 5.7: pixels with gaps, and the dithers that tell flux from pixel phase."""

from __future__ import annotations

import numpy as np

from epsf_net import plots, synthetic
from epsf_net._base.types import Array, PSFModel
from epsf_net._experiments.paper.gridpoints import SEEDS
from epsf_net._experiments.paper.output import Output, panels
from epsf_net._experiments.trial import Judge, Trial, build_quietly, typical


def gapped(fill_factor: float = 0.64) -> PSFModel:
    return synthetic.CircularGaussianEPSF(sigma=0.4, fill_factor=fill_factor)


def built(judge: Judge, offsets: Array | None, seed: int, **options: bool) -> Trial:
    """The whole loop on 100 noise-free stars, from aperture sums and centres of mass."""
    stars, _ = synthetic.simulate_stars(
        judge.truth, 100, size=7, flux=1e5, dithers=offsets, noise=False, seed=seed
    )
    return judge(build_quietly(stars, method="paper", smoothing_kernel=None, **options).epsf)


def gaps(out: Output) -> None:
    """The bias of aperture sums and centres of mass, with and without gaps between pixels."""
    figure, grid = panels(1, 2)
    for ax, (place, shift) in zip(grid[0], {"centre": 0, "corner": 0.5}.items()):
        y, x = np.indices((5, 5)) - 2
        counts = 1000 * gapped()(x - shift, y - shift)
        ax.imshow(counts, "Blues", origin="lower", extent=(-2.5, 2.5) * 2, vmax=1.6 * counts.max())
        for column, row, count in zip(x.ravel(), y.ravel(), counts.ravel()):
            ax.text(column, row, f"{count:.0f}", ha="center", va="center")
        ax.set(title=f"1000 at a pixel's {place}: {counts.sum():.0f}", xlabel="x", ylabel="y")
    out.figure("gaps-images", figure)

    figure, grid = panels(1, 3)
    rows = []
    for fill_factor in (0.64, 1.0):
        result = Judge(gapped(fill_factor))(gapped(fill_factor)).validation
        errors = {name: getattr(result.aperture, name).amplitude for name in ("flux", "x", "y")}
        rows.append({"fill factor": str(fill_factor)} | errors)
        for ax, quantity in zip(grid[0], ("x", "y", "flux")):
            plots.phase_scatter(result, quantity, aperture=True, ax=ax)
            ax.lines[-2].set_label(f"fill factor {fill_factor}")
    grid[0, 0].legend(markerscale=4)
    out.table("gaps", "Errors of aperture photometry, peak to peak", rows)
    out.figure("gaps", figure)


def degeneracy(out: Output) -> None:
    """Averaging the fluxes and the positions of linked stars, neither, or both."""
    judge, offsets = Judge(gapped()), synthetic.uniform_dithers(4)
    cases = {"neither": (0, 0), "positions": (1, 0), "fluxes": (0, 1), "both": (1, 1)}
    trials = {
        f"{label} constrained": [
            built(judge, offsets, seed, constrain_centers=bool(c), constrain_fluxes=bool(f))
            for seed in SEEDS
        ]
        for label, (c, f) in cases.items()
    }
    _table(out, "degeneracy", trials)
    out.trials("degeneracy", {label: runs[0] for label, runs in trials.items()})


def dithers(out: Output) -> None:
    """Random against uniform dithers."""
    judge = Judge(gapped())
    none = {"no dithers": [built(judge, None, seed) for seed in SEEDS]}
    random = {
        f"{n} random": [built(judge, synthetic.random_dithers(n, [n, s]), s) for s in SEEDS]
        for n in (2, 4, 8, 16)
    }
    uniform = {
        f"{n}x{n} uniform": [built(judge, synthetic.uniform_dithers(n), seed) for seed in SEEDS]
        for n in (2, 3, 4)
    }
    _table(out, "dithers", none | random | uniform)
    for name, trials in {"random": random, "uniform": uniform}.items():
        out.trials(f"dithers-{name}", {label: runs[0] for label, runs in (none | trials).items()})


def _table(out: Output, name: str, trials: dict[str, list[Trial]]) -> None:
    rows = [
        {"case": label} | {q: typical(run.amplitude(q) for run in runs) for q in ("flux", "x")}
        for label, runs in trials.items()
    ]
    out.table(name, "Errors, peak to peak", rows)
