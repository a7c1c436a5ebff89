"""Sections 4, 5.1 and 5.2: the errors of interpolation alone, from exact gridpoints."""

from __future__ import annotations

from functools import partial

import numpy as np

from epsf_net import plots, synthetic
from epsf_net._base.types import ModelClass, PSFModel, TabulatedPSF
from epsf_net._experiments.paper.output import Output, panels
from epsf_net._experiments.trial import Judge
from epsf_net._models.interpolated import RBFInterpolatorImagePSF, RectBivariateSplineImagePSF

RADIUS = 3
_OVERSAMPLINGS = range(1, 9)
_INTERPOLATORS: dict[str, ModelClass] = {
    **{f"spline {k}": partial(RectBivariateSplineImagePSF, k=k) for k in (2, 3, 5)},
    **{
        label: partial(RBFInterpolatorImagePSF, kernel=kernel)
        for label, kernel in {
            "thin plate": "thin_plate_spline",
            "cubic RBF": "cubic",
            "multiquadric": "multiquadric",
            "inv. multiq.": "inverse_multiquadric",
            "inv. quadratic": "inverse_quadratic",
            "Gaussian": "gaussian",
        }.items()
    },
}


def exact(
    truth: PSFModel, steps: int, interpolator: str = "spline 3", radius: int = RADIUS
) -> TabulatedPSF:
    offsets = np.arange(-radius * steps, radius * steps + 1) / steps
    return _INTERPOLATORS[interpolator](truth(*np.meshgrid(offsets, offsets)), oversampling=steps)


def models(out: Output) -> None:
    """The ePSFs A, B and C, and their widths."""
    figure, grid = panels(1, 3)
    rows = []
    for ax, name in zip(grid[0], "ABC"):
        model = synthetic.paper_model(name)
        plots.epsf_image(model, ax=ax).set_title(name)
        rows.append({"model": name, "narrowest FWHM": Judge(model)(model).validation.fwhm})
    out.table("models", "Widths in pixels", rows)
    out.figure("models", figure)


def oversampling(out: Output) -> None:
    """The bicubic spline's error against oversampling."""
    judges = {name: Judge(synthetic.paper_model(name)) for name in "ABC"}
    trials = {
        name: {steps: judge(exact(judge.truth, steps)) for steps in _OVERSAMPLINGS}
        for name, judge in judges.items()
    }
    flux, x = (
        [
            {"oversampling": steps} | {name: trials[name][steps].amplitude(q) for name in trials}
            for steps in _OVERSAMPLINGS
        ]
        for q in ("flux", "x")
    )
    out.table("oversampling-flux", "Flux error, peak to peak", flux)
    out.table("oversampling-x", "Error in x, peak to peak, in pixels", x)
    coarse = {r: judges["A"](exact(judges["A"].truth, 1, radius=r)) for r in range(2, 6)}
    extents = [
        {"radius": radius, "flux": trial.amplitude("flux"), "x": trial.amplitude("x")}
        for radius, trial in coarse.items()
    ]
    out.table("oversampling-extent", "Model A at oversampling 1, by the grid's extent", extents)
    out.trials("oversampling-A", {f"oversampling {o}": trials["A"][o] for o in range(1, 5)})
    out.curves("oversampling", flux, "oversampling", by=None)


def interpolators(out: Output) -> None:
    """The paper's eight interpolators, and the quintic spline."""
    rows = []
    for name in "ABC":
        judge = Judge(synthetic.paper_model(name))
        for steps in _OVERSAMPLINGS:
            errors = {i: judge(exact(judge.truth, steps, i)).amplitude() for i in _INTERPOLATORS}
            rows.append({"model": name, "oversampling": steps} | errors)
    out.table("interpolators", "Flux error, peak to peak", rows)
    papers = [name for name in _INTERPOLATORS if name != "spline 5"]
    tight = [
        {"model": name} | {i: judge(exact(judge.truth, 1, i, radius=2)).amplitude() for i in papers}
        for name, judge in ((name, Judge(synthetic.paper_model(name))) for name in "ABC")
    ]
    out.table("interpolators-tight", "The same at oversampling 1, on a grid of ±2 pixels", tight)
    out.curves("interpolators", rows, "oversampling", by="model")
