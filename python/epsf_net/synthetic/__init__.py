"""ePSFs that are known exactly, and simulated stars and frames.

The models are those of Godden and Blundell's appendix A: a Gaussian instrumental PSF, integrated
over pixels that are flat with dead gaps between them. The simulators take any PSF model.
"""

from epsf_net.synthetic._gaussians import (
    CircularGaussianEPSF,
    EllipticalGaussianEPSF,
    MultiGaussianEPSF,
    RotatedGaussianEPSF,
    SkewedGaussianEPSF,
    paper_model,
)
from epsf_net.synthetic._simulator import (
    random_dithers,
    simulate_frames,
    simulate_stars,
    uniform_dithers,
)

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
