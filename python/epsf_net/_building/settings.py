"""A builder's attributes, checked, as the core's settings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import SupportsFloat

import numpy as np
from astropy.stats import SigmaClip
from numpy.typing import ArrayLike
from photutils.centroids import centroid_com

from epsf_net._base import checks, photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Auto, Integers, ModelClass, Size
from epsf_net._building import methods
from epsf_net._building.methods import CentroidFunction, Method
from epsf_net._building.planning import smoothing_kernel
from epsf_net._models.interpolated import RBFInterpolatorImagePSF, RectBivariateSplineImagePSF
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._native.builds import CommonSettings
from epsf_net._native.enums import (
    BuildMethod,
    Centering,
    GridpointEstimation,
    KernelChoice,
    Normalization,
    RbfKernel,
)
from epsf_net._native.joint import VariationSettings
from epsf_net._native.models import BICUBIC, Interpolator, Rbf
from epsf_net._native.stacking import Clip, Kernel, LoopSettings
from epsf_net._native.threads import usable_threads

# The core has the interpolators of these classes, so a loop need not make a model in each pass.
BUILT_IN: dict[ModelClass, Interpolator] = {
    photutils_versions.ImageModel: BICUBIC,
    RectBivariateSplineImagePSF: BICUBIC,
    RBFInterpolatorImagePSF: Rbf(RbfKernel.CUBIC),
}
# "auto" is replaced once the stars are known. Until then, checks take this oversampling.
_USUAL_OVERSAMPLING = 4
_NAMED_KERNEL_SIZE = 5
_NAMED_KERNEL_DEGREES = {"quartic": 4, "quadratic": 2}


@dataclass(frozen=True, eq=False)
class Arguments:
    """A builder's attributes at one moment, not yet checked. `EPSFBuilder` describes them."""

    method: Method
    oversampling: Size | Auto
    shape: Size | None
    field_degree: int | Auto
    flux_degree: int | Auto
    frame_modes: int | Auto
    distortion_degree: int | Auto
    gridpoint_estimation: str
    sigma_clip: SigmaClip | None
    smoothing_kernel: str | ArrayLike | None
    alias_passband: float | Auto | None
    recentering_func: str | CentroidFunction
    recentering_boxsize: Size
    recentering_maxiters: int
    normalise_epsf: bool
    norm_radius: float | None
    epsf_class: ModelClass
    fit_shape: Size | Auto | None
    constrain_fluxes: bool
    constrain_centers: bool
    maxiters: int
    stopping_rule: str
    center_accuracy: float
    converged_fraction: float
    refinement_iters: int
    wing_smoothing: bool
    progress_bar: bool
    threads: int | None


@dataclass(frozen=True, eq=False)
class BuildSettings:
    """All that a build needs to know, but for its fitter.

    `own_clip` and `own_centroid` are the user's functions, where the core lacks their like.
    """

    method: Method
    chooses_oversampling: bool
    common: CommonSettings
    variation: VariationSettings
    loop: LoopSettings
    epsf_class: ModelClass
    own_clip: SigmaClip | None
    own_centroid: CentroidFunction | None
    shows_progress: bool


def checked(given: Arguments) -> BuildSettings:
    if not callable(given.epsf_class) or isinstance(
        given.epsf_class, photutils_versions.ImageModel
    ):
        raise TypeError(
            f"epsf_class must be a class of image model, not {type(given.epsf_class).__name__}."
        )
    common = _common(given)
    variation = _variation(given)
    loop = _loop(given)
    centroid = given.recentering_func
    is_own_centroid = loop.centering == Centering.CENTER_OF_MASS and centroid is not centroid_com
    return BuildSettings(
        method=given.method,
        chooses_oversampling=checks.is_auto(given.oversampling),
        common=common,
        variation=variation,
        loop=loop,
        epsf_class=given.epsf_class,
        own_clip=given.sigma_clip if loop.clip is None else None,
        own_centroid=centroid if is_own_centroid and callable(centroid) else None,
        shows_progress=given.progress_bar,
    )


def checked_oversampling(value: Size | Auto) -> Integers | Auto:
    if isinstance(value, str):
        checks.choice("oversampling", value, ["auto"], ", an integer, or two as (y, x)")
        return "auto"
    return checks.pair("oversampling", value)


def _common(given: Arguments) -> CommonSettings:
    oversampling = checked_oversampling(given.oversampling)
    if isinstance(oversampling, str):
        oversampling = np.full(2, _USUAL_OVERSAMPLING)
    radius = np.inf if given.norm_radius is None else given.norm_radius
    return CommonSettings(
        oversampling=oversampling,
        shape=None if given.shape is None else checks.pair("shape", given.shape) | 1,
        normalization=_normalization(given),
        normalization_radius=checks.positive("norm_radius", radius),
        constrain_fluxes=checks.flag("constrain_fluxes", given.constrain_fluxes),
        constrain_centers=checks.flag("constrain_centers", given.constrain_centers),
        max_iterations=checks.integer("maxiters", given.maxiters),
        center_accuracy=checks.positive("center_accuracy", given.center_accuracy),
        converged_fraction=checks.positive("converged_fraction", given.converged_fraction, 1),
        threads=usable_threads(checks.threads(given.threads)),
    )


def _normalization(given: Arguments) -> Normalization:
    if not checks.flag("normalise_epsf", given.normalise_epsf):
        return Normalization.NONE
    if given.method == "photutils":
        return Normalization.MEAN_OVER_PHASE
    return Normalization.CENTERED_STAR


def _variation(given: Arguments) -> VariationSettings:
    variation = VariationSettings(**{name: _degree(given, name) for name in methods.VARIATION})
    if variation.distortion_degree == 1:
        raise BadInputError(
            "distortion_degree cannot be 1: each frame's linear map is always fitted."
        )
    return variation


def _degree(given: Arguments, name: str) -> int | None:
    """The degree of one kind of variation, or None for "auto"."""
    value = getattr(given, name)
    most = methods.VARIATION[name]
    if isinstance(value, str):
        checks.choice(name, value, ["auto"], " or an integer")
    elif checks.integer(name, value, least=0) > most:
        raise BadInputError(f"{name} must be at most {most}, not {value}.")
    if value != 0 and given.method != "joint":
        raise BadInputError(f'{name} needs the method "joint", not "{given.method}".')
    if value != 0 and name != "distortion_degree" and given.epsf_class is not SolvedImagePSF:
        raise BadInputError(f"An epsf_class holds one ePSF, so it cannot be used with {name}.")
    return None if isinstance(value, str) else int(value)


def _loop(given: Arguments) -> LoopSettings:
    estimators = [estimator.name.lower() for estimator in GridpointEstimation]
    estimator = checks.choice("gridpoint_estimation", given.gridpoint_estimation, estimators)
    rule = checks.choice("stopping_rule", given.stopping_rule, ("center_accuracy", "pixel_phase"))
    box = checks.fit_shape(given.fit_shape)
    return LoopSettings(
        method=BuildMethod.PHOTUTILS if given.method == "photutils" else BuildMethod.PAPER,
        estimation=GridpointEstimation[estimator.upper()],
        clip=_plain_clip(given.sigma_clip),
        kernel_choice=_kernel_choice(given),
        kernel=_kernel(given.smoothing_kernel),
        filter_aliases=given.alias_passband is not None,
        alias_passband=_passband(given.alias_passband),
        centering=_centering(given.recentering_func),
        centering_box=checks.box("recentering_boxsize", given.recentering_boxsize),
        centering_iterations=checks.integer("recentering_maxiters", given.recentering_maxiters),
        interpolator=BUILT_IN.get(given.epsf_class, BICUBIC),
        choose_fit_box=isinstance(box, str),
        fit_box=None if isinstance(box, str) else box,
        stop_on_pixel_phase=rule == "pixel_phase",
        refinement_iterations=checks.integer("refinement_iters", given.refinement_iters, least=0),
        smooth_wings=checks.flag("wing_smoothing", given.wing_smoothing),
    )


def _plain_clip(clip: SigmaClip | None) -> Clip | None:
    """The core has the plain clip about a median or a mean. Any other is called in Python."""
    if clip is None:
        return None
    if not isinstance(clip, SigmaClip):
        raise TypeError(f"sigma_clip must be an astropy.stats.SigmaClip or None, not {clip!r}.")
    is_plain = (
        type(clip) is SigmaClip
        and clip.cenfunc in ("median", "mean")
        and clip.stdfunc == "std"
        and not clip.grow
    )
    if not is_plain:
        return None
    return Clip(
        lower=float(clip.sigma_lower),
        upper=float(clip.sigma_upper),
        max_iterations=float(clip.maxiters),
        about_mean=clip.cenfunc == "mean",
    )


def _kernel_choice(given: Arguments) -> KernelChoice:
    if not checks.is_auto(given.smoothing_kernel):
        return KernelChoice.GIVEN
    return KernelChoice.FROM_WIDTH if given.method == "photutils" else KernelChoice.LEAST_RISK


def _kernel(kernel: str | ArrayLike | None) -> Kernel | None:
    if kernel is None or checks.is_auto(kernel):
        return None
    if isinstance(kernel, str):
        names = ["auto", *_NAMED_KERNEL_DEGREES]
        checks.choice("smoothing_kernel", kernel, names, ", an array or None")
        kernel = smoothing_kernel(_NAMED_KERNEL_SIZE, _NAMED_KERNEL_DEGREES[kernel])
    values = np.asarray(kernel)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"smoothing_kernel must be a name, an array or None, not {kernel!r}.")
    if values.ndim != 2 or values.size == 0 or not np.isfinite(values).all():
        raise BadInputError("smoothing_kernel must be a two-dimensional array of finite values.")
    return Kernel(values.shape, values)


def _passband(value: SupportsFloat | Auto | None) -> float | None:
    if isinstance(value, str):
        checks.choice("alias_passband", value, ["auto"], ", a number or None")
    if value is None or isinstance(value, str):
        return None
    if checks.positive("alias_passband", value) >= 1:
        raise BadInputError(f"alias_passband must be below 1 cycle per pixel, not {value}.")
    return float(value)


def _centering(function: str | CentroidFunction) -> Centering:
    """The core has photutils' two default centroids. Any other takes the centre of mass's place."""
    if not callable(function):
        names = ("half_pixel", "symmetry")
        return Centering[
            checks.choice("recentering_func", function, names, " or a function").upper()
        ]
    if function is photutils_versions.centroid_symmetry:
        return Centering.SYMMETRY
    return Centering.CENTER_OF_MASS
