"""Build and fit effective point spread functions, with photutils' interface and a C# core."""

from epsf_net import _moved, frames, plots, synthetic
from epsf_net._base.version import __version__ as __version__
from epsf_net._building.builder import EPSFBuilder
from epsf_net._building.patch import patch_photutils
from epsf_net._building.planning import smoothing_kernel, stars_needed
from epsf_net._building.results import EPSFBuildResults
from epsf_net._diagnostics.compare import compare
from epsf_net._diagnostics.validate import validate
from epsf_net._files import read, write
from epsf_net._fitting.epsf_fitter import EPSFFitter
from epsf_net._fitting.find_stars import find_stars
from epsf_net._fitting.fit_stars import fit_stars
from epsf_net._fitting.model_image import model_image
from epsf_net._fitting.prior_fitter import PriorLogTRFLSQFitter
from epsf_net._models.interpolated import (
    RBFInterpolatorImagePSF,
    RectBivariateSplineImagePSF,
    SmoothBivariateSplineImagePSF,
)
from epsf_net._stars.linked import LinkedEPSFStar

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
    "find_stars",
    "fit_stars",
    "frames",
    "model_image",
    "patch_photutils",
    "plots",
    "read",
    "smoothing_kernel",
    "stars_needed",
    "synthetic",
    "validate",
    "write",
]

_moved.register()
