"""A builder's attributes, checked, as the core's settings."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.stats import SigmaClip
from photutils.centroids import centroid_com

from epsf_net._base import checks, photutils_versions
from epsf_net._building import methods
from epsf_net._models import interpolated
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._native import library
from epsf_net._native.models import smoothing_kernel

if TYPE_CHECKING:
    from epsf_net._building.builder import EPSFBuilder

_ESTIMATORS = ("polyfit", "median", "mean", "weighted_mean")
_KERNEL_DEGREES = {"quartic": 4, "quadratic": 2}


def settings(builder: EPSFBuilder) -> dict[str, Any]:
    """All but the fitter's settings. They are read at each build, so attributes may be changed."""
    b, is_paper = builder, builder.method != "photutils"
    steps = oversampling(b.oversampling)
    rule = checks.choice("stopping_rule", b.stopping_rule, ("center_accuracy", "pixel_phase"))
    if hasattr(b.fitter, "fit_boxsize") and not b._fits_whole_sample:
        raise TypeError("An EPSFFitter can be the fitter only if it is given to EPSFBuilder(...).")
    if not callable(b.epsf_class) or isinstance(b.epsf_class, photutils_versions.ImageModel):
        raise TypeError(
            f"epsf_class must be a class of image model, not {type(b.epsf_class).__name__}."
        )
    box = fit_shape(b.fit_shape)
    scale = "centered_star" if is_paper else "mean_over_phase"
    radius = np.inf if b.norm_radius is None else checks.positive("norm_radius", b.norm_radius)
    return {
        "method": b.method,
        "oversampling": None if checks.is_auto(steps) else steps,
        "shape": None if b.shape is None else checks.pair("shape", b.shape) | 1,
        **_variation(b),
        "estimation": checks.choice("gridpoint_estimation", b.gridpoint_estimation, _ESTIMATORS),
        **_clip(b.sigma_clip),
        **_kernel(b.smoothing_kernel, "least_risk" if is_paper else "from_width"),
        "filter_aliases": b.alias_passband is not None,
        "alias_passband": _passband(b.alias_passband),
        **_centering(b.recentering_func),
        "centering_box": checks.box("recentering_boxsize", b.recentering_boxsize),
        "centering_iterations": checks.integer("recentering_maxiters", b.recentering_maxiters),
        "normalization": scale if checks.flag("normalise_epsf", b.normalise_epsf) else "none",
        "normalization_radius": radius,
        **interpolated.BUILT_IN.get(b.epsf_class, interpolated.BICUBIC),
        "choose_fit_box": checks.is_auto(box),
        "fit_box": None if checks.is_auto(box) else box,
        "constrain_fluxes": checks.flag("constrain_fluxes", b.constrain_fluxes),
        "constrain_centers": checks.flag("constrain_centers", b.constrain_centers),
        "max_iterations": checks.integer("maxiters", b.maxiters),
        "stop_on_pixel_phase": rule == "pixel_phase",
        "center_accuracy": checks.positive("center_accuracy", b.center_accuracy),
        "converged_fraction": checks.positive("converged_fraction", b.converged_fraction, 1),
        "refinement_iterations": checks.integer("refinement_iters", b.refinement_iters, least=0),
        "smooth_wings": checks.flag("wing_smoothing", b.wing_smoothing),
        "threads": library.usable_threads(checks.threads(b.threads)),
    }


def oversampling(value: Any) -> Any:
    if isinstance(value, str):
        return checks.choice("oversampling", value, ["auto"], ", an integer, or two as (y, x)")
    return checks.pair("oversampling", value)


def fit_shape(value: Any) -> Any:
    if isinstance(value, str):
        return checks.choice("fit_shape", value, ["auto"], ", a size or None")
    return None if value is None else checks.box("fit_shape", value)


def _variation(builder: EPSFBuilder) -> dict[str, int | None]:
    """None is "auto"."""
    counts: dict[str, int | None] = {}
    for name, most in methods.VARIATION.items():
        value = getattr(builder, name)
        if isinstance(value, str):
            checks.choice(name, value, ["auto"], " or an integer")
        elif checks.integer(name, value, least=0) > most:
            raise ValueError(f"{name} must be at most {most}, not {value}.")
        if value != 0 and builder.method != "joint":
            raise ValueError(f'{name} needs the method "joint", not "{builder.method}".')
        if value != 0 and name != "distortion_degree" and builder.epsf_class is not SolvedImagePSF:
            raise ValueError(f"An epsf_class holds one ePSF, so it cannot be used with {name}.")
        counts[name] = None if isinstance(value, str) else value
    if counts["distortion_degree"] == 1:
        raise ValueError("distortion_degree cannot be 1: each frame's linear map is always fitted.")
    return counts


def _clip(clip: Any) -> dict[str, Any]:
    """The core has the plain clip about a median or a mean. Any other is called."""
    if clip is None:
        return {"clip": None, "external_clip": False}
    if not isinstance(clip, SigmaClip):
        raise TypeError(f"sigma_clip must be an astropy.stats.SigmaClip or None, not {clip!r}.")
    is_plain = (
        type(clip) is SigmaClip
        and clip.cenfunc in ("median", "mean")
        and clip.stdfunc == "std"
        and not clip.grow
    )
    if not is_plain:
        return {"clip": None, "external_clip": True}
    limits = float(clip.sigma_lower), float(clip.sigma_upper), float(clip.maxiters)
    return {"clip": (*limits, clip.cenfunc == "mean"), "external_clip": False}


def _kernel(kernel: Any, automatic: str) -> dict[str, Any]:
    if kernel is None or checks.is_auto(kernel):
        choice = "given" if kernel is None else automatic
        return {"kernel_choice": choice, "kernel_shape": None, "kernel": None}
    if isinstance(kernel, str):
        checks.choice("smoothing_kernel", kernel, ["auto", *_KERNEL_DEGREES], ", an array or None")
        kernel = smoothing_kernel(5, _KERNEL_DEGREES[kernel])
    values = np.asarray(kernel)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"smoothing_kernel must be a name, an array or None, not {kernel!r}.")
    if values.ndim != 2 or values.size == 0 or not np.isfinite(values).all():
        raise ValueError("smoothing_kernel must be a two-dimensional array of finite values.")
    return {"kernel_choice": "given", "kernel_shape": values.shape, "kernel": values}


def _passband(value: Any) -> float | None:
    if isinstance(value, str):
        checks.choice("alias_passband", value, ["auto"], ", a number or None")
    if value is None or isinstance(value, str):
        return None
    if checks.positive("alias_passband", value) >= 1:
        raise ValueError(f"alias_passband must be below 1 cycle per pixel, not {value}.")
    return float(value)


def _centering(function: Any) -> dict[str, Any]:
    """The core has photutils' two default centroids. Any other function is called."""
    if not callable(function):
        name = checks.choice(
            "recentering_func", function, ("half_pixel", "symmetry"), " or a function"
        )
    else:
        name = "symmetry" if function is photutils_versions.centroid_symmetry else "center_of_mass"
    is_own = name == "center_of_mass" and function is not centroid_com
    return {"centering": name, "external_centroid": is_own}
