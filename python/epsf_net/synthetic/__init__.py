"""ePSFs that are known exactly, and simulated stars and frames.

The models are those of Godden and Blundell's appendix A: a Gaussian instrumental PSF, integrated
over pixels that are flat with dead gaps between them. The simulators take any PSF model.
"""

from ._gaussians import (
    CircularGaussianEPSF,
    EllipticalGaussianEPSF,
    MultiGaussianEPSF,
    RotatedGaussianEPSF,
    SkewedGaussianEPSF,
    paper_model,
)
from ._simulator import random_dithers, simulate_frames, simulate_stars, uniform_dithers

__all__ = [
    "CircularGaussianEPSF",
    "EllipticalGaussianEPSF",
    "MultiGaussianEPSF",
    "RotatedGaussianEPSF",
    "SkewedGaussianEPSF",
    "paper_model",
    "random_dithers",
    "simulate_frames",
    "simulate_stars",
    "uniform_dithers",
]

# Pickles then name the public module, and outlive any move of the private ones.
for _name in __all__:
    globals()[_name].__module__ = __name__
