"""Appendix B: QFit with astropy's fitter and with the paper's."""

from __future__ import annotations

import numpy as np
from astropy.modeling.fitting import Fitter, TRFLSQFitter

from epsf_net import synthetic
from epsf_net._base.types import Array
from epsf_net._experiments.paper.output import Output, panels
from epsf_net._fitting.epsf_fitter import EPSFFitter
from epsf_net._fitting.prior_fitter import PriorLogTRFLSQFitter


def qfits(fitter: Fitter, count: int = 1000) -> Array:
    """Σ |data - model| / flux of noisy stars, fitted with their true ePSF."""
    truth = synthetic.paper_model("A")
    stars, _ = synthetic.simulate_stars(truth, count, size=5, flux=(1e4, 1e5), seed=0)
    fitted = EPSFFitter(fitter=fitter, fit_boxsize=None)(truth, stars).all_stars
    y, x = np.indices((5, 5))
    models = [truth.evaluate(x, y, star.flux, *star.cutout_center) for star in fitted]
    return np.array([np.abs(s.data - m).sum() / s.flux for s, m in zip(fitted, models)])


def fitters(out: Output) -> None:
    """QFit with TRFLSQFitter and with PriorLogTRFLSQFitter."""
    results = {type(f).__name__: qfits(f) for f in (TRFLSQFitter(), PriorLogTRFLSQFitter())}
    plain, prior = results.values()
    rows = [
        {"fitter": name, "median": np.median(q), "90%": np.quantile(q, 0.9), "largest": q.max()}
        | {"lower in (stars)": int(np.sum(q < other))}
        for (name, q), other in zip(results.items(), (prior, plain))
    ]
    out.table("fitters", "QFit of 1000 stars", rows)
    figure, grid = panels(1, 3)
    histogram, boxes, ratios = grid[0]
    for (name, values), width in zip(results.items(), (3, 1)):
        bins = np.linspace(0, plain.max(), 40)
        histogram.hist(values, bins, histtype="step", linewidth=width, label=name)
    histogram.set(xlabel="QFit", ylabel="stars")
    histogram.legend(fontsize="small")
    boxes.boxplot([plain, prior])
    boxes.set(xticklabels=list(results), ylabel="QFit")
    ratios.hist(100 * (prior / plain - 1), 40)
    ratios.set(xlabel="each star's change in QFit with the prior (%)", ylabel="stars")
    out.figure("fitters", figure)
