"""Build and fit effective point spread functions, with photutils' interface and a C# core."""

from . import frames, plots, synthetic
from ._builder import EPSFBuilder
from ._compare import compare
from ._core import smoothing_kernel
from ._files import read, write
from ._fit_stars import fit_stars
from ._fitter import EPSFFitter
from ._linked import LinkedEPSFStar
from ._models import (
    RBFInterpolatorImagePSF,
    RectBivariateSplineImagePSF,
    SmoothBivariateSplineImagePSF,
)
from ._patch import patch_photutils
from ._planning import stars_needed
from ._prior_fitter import PriorLogTRFLSQFitter
from ._results import EPSFBuildResults
from ._validate import validate

__version__ = "0.1.0"

__all__ = [
    "EPSFBuildResults",
    "EPSFBuilder",
    "EPSFFitter",
    "LinkedEPSFStar",
    "PriorLogTRFLSQFitter",
    "RBFInterpolatorImagePSF",
    "RectBivariateSplineImagePSF",
    "SmoothBivariateSplineImagePSF",
    "compare",
    "fit_stars",
    "frames",
    "patch_photutils",
    "plots",
    "read",
    "smoothing_kernel",
    "stars_needed",
    "synthetic",
    "validate",
    "write",
]

# Pickles then name the public module, and outlive any move of the private ones.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
