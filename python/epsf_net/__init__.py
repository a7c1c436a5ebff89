"""Build and fit effective point spread functions, with photutils' interface and a C# core."""

from ._builder import EPSFBuilder
from ._core import smoothing_kernel
from ._fitter import EPSFFitter
from ._linked import LinkedEPSFStar
from ._models import RBFInterpolatorImagePSF
from ._patch import patch_photutils
from ._prior_fitter import PriorLogTRFLSQFitter
from ._results import EPSFBuildResults

__version__ = "0.1.0"

__all__ = [
    "EPSFBuildResults",
    "EPSFBuilder",
    "EPSFFitter",
    "LinkedEPSFStar",
    "PriorLogTRFLSQFitter",
    "RBFInterpolatorImagePSF",
    "patch_photutils",
    "smoothing_kernel",
]

# Pickles then name the public module, and outlive any move of the private ones.
for _name in __all__:
    globals()[_name].__module__ = __name__
