"""The builder's methods: which one its arguments call for, and each one's defaults."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from astropy.modeling.fitting import Fitter
from astropy.stats import SigmaClip
from numpy.typing import ArrayLike

from epsf_net._base import checks, photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Auto, ModelClass, Size
from epsf_net._fitting.cutouts import DEFAULT_MAXITER, stock_fitter
from epsf_net._fitting.prior_fitter import PriorLogTRFLSQFitter
from epsf_net._models.interpolated import RBFInterpolatorImagePSF
from epsf_net._models.solved import SolvedImagePSF

Method: TypeAlias = Literal["joint", "paper", "photutils"]
# It is called as func(data, mask=mask), and returns (x, y).
CentroidFunction: TypeAlias = Callable[..., ArrayLike]

METHODS: tuple[Method, ...] = ("joint", "paper", "photutils")


class _MethodDefault:
    def __repr__(self) -> str:
        return "<the method's>"


# It stands in for an argument of any type, until the method is known.
DEFAULT: Any = _MethodDefault()

# The arguments that photutils' builder lacks, and the paper's has.
_PAPERS = {
    "gridpoint_estimation",
    "normalise_epsf",
    "epsf_class",
    "constrain_fluxes",
    "constrain_centers",
    "stopping_rule",
}
# The arguments that only a stacking loop has a use for.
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
# The highest degree allowed for each kind of variation.
VARIATION = {"field_degree": 5, "flux_degree": 3, "frame_modes": 8, "distortion_degree": 5}


@dataclass(frozen=True)
class Defaults:
    """The arguments whose defaults depend on the method. These values are photutils'."""

    gridpoint_estimation: str = "median"
    sigma_clip: SigmaClip | None = field(default_factory=lambda: SigmaClip(sigma=3, maxiters=10))
    alias_passband: float | Auto | None = "auto"
    recentering_func: str | CentroidFunction = field(
        default_factory=lambda: photutils_versions.centroid_symmetry or "symmetry"
    )
    recentering_boxsize: Size = (5, 5)
    recentering_maxiters: int = 20
    normalise_epsf: bool = True
    epsf_class: ModelClass = photutils_versions.ImageModel
    fitter: Fitter = field(default_factory=stock_fitter)
    fitter_maxiters: int = DEFAULT_MAXITER
    constrain_fluxes: bool = True
    constrain_centers: bool = True
    stopping_rule: str = "center_accuracy"
    refinement_iters: int = 5
    wing_smoothing: bool = True


def given_names(arguments: dict[str, Any]) -> set[str]:
    """The arguments that bear on the method, and that ask for something of their own."""
    names = set()
    for name in _PAPERS | LOOP_ONLY:
        value = arguments[name]
        is_none = value is None and name in ("epsf_class", "fitter")
        if not (value is DEFAULT or is_none or checks.is_auto(value)):
            names.add(name)
    return names


def resolve(method: Method | Auto, given: set[str], fitter: Fitter | None) -> Method:
    checks.choice("method", method, ("auto", *METHODS))
    if method == "joint":
        refuse_for_joint(given)
    if method != "auto":
        return method
    # An EPSFFitter holds the fitter proper.
    if given & _PAPERS or isinstance(getattr(fitter, "fitter", fitter), PriorLogTRFLSQFitter):
        return "paper"
    return "photutils" if given else "joint"


def notes_on_choice(given: set[str]) -> tuple[str, ...]:
    """Tell a user who named no method if arguments for a loop have ruled out the joint solve."""
    if not given or not given <= LOOP_ONLY:
        return ()
    return (
        f"A stacking loop built this ePSF, because only a loop uses {', '.join(sorted(given))}. "
        "Leave that out to get the joint solve. It takes longer, but in simulations it typically "
        'has under half the error of method="photutils". It also copes with contaminated stars, '
        "and states its errors.",
    )


def refuse_for_joint(given: set[str]) -> None:
    if idle := sorted(given & LOOP_ONLY):
        raise BadInputError(
            f'The method "joint" has no use for {", ".join(idle)}. Leave that out, or make the '
            'builder with method="paper" or method="photutils".'
        )


def defaults(method: Method, estimation: str) -> Defaults:
    """Under "joint", those that only a loop uses are photutils', for code that reads them."""
    usual = Defaults()
    if method == "joint":
        usual = Defaults(epsf_class=SolvedImagePSF)
    elif method == "paper":
        usual = Defaults(
            gridpoint_estimation="polyfit",
            alias_passband=None,
            recentering_func="half_pixel",
            epsf_class=RBFInterpolatorImagePSF,
            fitter=PriorLogTRFLSQFitter(),
            refinement_iters=0,
            wing_smoothing=False,
        )
    # The polynomial fit is robust by itself, so it needs no clipping.
    chosen = usual.gridpoint_estimation if estimation is DEFAULT else estimation
    return dataclasses.replace(usual, sigma_clip=None) if chosen == "polyfit" else usual
