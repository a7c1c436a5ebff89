"""The builder's methods: which one its arguments call for, and each one's defaults."""

from __future__ import annotations

from typing import Any

from astropy.stats import SigmaClip

from epsf_net._base import checks, photutils_versions
from epsf_net._fitting.cutouts import DEFAULT_MAXITER, stock_fitter
from epsf_net._fitting.prior_fitter import PriorLogTRFLSQFitter
from epsf_net._models.interpolated import RBFInterpolatorImagePSF
from epsf_net._models.solved import SolvedImagePSF


class _MethodDefault:
    def __repr__(self) -> str:
        return "<the method's>"


DEFAULT: Any = _MethodDefault()

_PAPERS = {
    "gridpoint_estimation",
    "normalise_epsf",
    "epsf_class",
    "constrain_fluxes",
    "constrain_centers",
    "stopping_rule",
}
LOOP_ONLY = {
    "gridpoint_estimation",
    "stopping_rule",
    "sigma_clip",
    "smoothing_kernel",
    "alias_passband",
    "recentering_func",
    "recentering_boxsize",
    "recentering_maxiters",
    "fitter",
    "fit_shape",
    "fitter_maxiters",
    "refinement_iters",
    "wing_smoothing",
}
# The most of each.
VARIATION = {"field_degree": 5, "flux_degree": 3, "frame_modes": 8, "distortion_degree": 5}
DECIDING = _PAPERS | LOOP_ONLY


def is_given(name: str, value: Any) -> bool:
    """Whether an argument's value asks for something, rather than leave the choice to us."""
    is_none = value is None and name in ("epsf_class", "fitter")
    return not (value is DEFAULT or is_none or checks.is_auto(value))


def resolve(method: Any, given: set[str], fitter: Any) -> str:
    name = checks.choice("method", method, ("auto", "joint", "paper", "photutils"))
    if name == "joint":
        refuse_for_joint(given)
    if name != "auto":
        return name
    if given & _PAPERS or isinstance(getattr(fitter, "fitter", fitter), PriorLogTRFLSQFitter):
        return "paper"
    return "photutils" if given else "joint"


def refuse_for_joint(given: set[str]) -> None:
    if idle := sorted(given & LOOP_ONLY):
        raise ValueError(
            f'The method "joint" has no use for {", ".join(idle)}. Leave that out, or make the '
            'builder with method="paper" or method="photutils".'
        )


def defaults(method: str, estimation: Any) -> dict[str, Any]:
    """Under "joint", those that only a loop uses are photutils', for code that reads them."""
    values: dict[str, Any] = {
        "gridpoint_estimation": "median",
        "alias_passband": "auto",
        "recentering_func": photutils_versions.centroid_symmetry or "symmetry",
        "recentering_boxsize": (5, 5),
        "recentering_maxiters": 20,
        "normalise_epsf": True,
        "epsf_class": SolvedImagePSF if method == "joint" else photutils_versions.ImageModel,
        "fitter": stock_fitter(),
        "fitter_maxiters": DEFAULT_MAXITER,
        "constrain_fluxes": True,
        "constrain_centers": True,
        "stopping_rule": "center_accuracy",
        "refinement_iters": 5,
        "wing_smoothing": True,
    }
    if method == "paper":
        values |= {
            "gridpoint_estimation": "polyfit",
            "alias_passband": None,
            "recentering_func": "half_pixel",
            "epsf_class": RBFInterpolatorImagePSF,
            "fitter": PriorLogTRFLSQFitter(),
            "refinement_iters": 0,
            "wing_smoothing": False,
        }
    is_robust = (
        values["gridpoint_estimation"] if estimation is DEFAULT else estimation
    ) == "polyfit"
    return values | {"sigma_clip": None if is_robust else SigmaClip(sigma=3, maxiters=10)}
