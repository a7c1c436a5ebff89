"""The README's figure: the flux errors that each way of measuring leaves, over one pixel.

The stars are a case of docs/performance.md. They have diffraction rings, because a Gaussian would
show the joint solve at its best.
"""

import matplotlib.pyplot as plt
import numpy as np
from build import FIELDS

from epsf_net import EPSFBuilder, synthetic, validate

FIELD = FIELDS["Diffraction with pixel gaps, 100 stars in 4 frames"]
TEST_STARS = 2000


def draw_pixel_phase_errors() -> None:
    tests, truth = synthetic.simulate_stars(FIELD.epsf, TEST_STARS, noise=False, seed=0)
    reports = {}
    for method in ("photutils", "joint"):
        epsf, _ = EPSFBuilder(method=method, progress_bar=False)(FIELD.simulate(seed=1))
        reports[method] = validate(epsf, tests, truth=truth)
    aperture = ("aperture", "0.6", reports["joint"].aperture)
    theirs = ("photutils 3.1", "C1", reports["photutils"].fit)
    ours = ("epsf-net", "C0", reports["joint"].fit)
    panels = {
        "An aperture's flux depends on where the star fell": (aperture, ours),
        "Two ePSFs from the same stars, on a finer scale": (theirs, ours),
    }

    figure = plt.figure(figsize=(9, 3.1), layout="constrained")
    for number, (title, measurements) in enumerate(panels.items(), start=1):
        ax = figure.add_subplot(1, len(panels), number)
        for name, colour, errors in measurements:
            percent = 100 * errors.stars["flux_residual"]
            label = f"{name}: {np.std(percent):.2f}% RMS"
            ax.plot(errors.stars["x_phase"], percent, ".", color=colour, markersize=2, label=label)
        ax.set_title(title, fontsize="medium")
        ax.set(xlabel="the star's place in its pixel, along x", ylabel="flux error (%)")
        # The margin makes room for the legend.
        ax.margins(x=0, y=0.25)
        ax.legend(loc="lower center", ncols=2, fontsize="small", markerscale=4, frameon=False)
