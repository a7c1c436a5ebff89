"""The joint solve. The other side is Calls/JointCalls.cs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from epsf_net._base.types import Array, Integers, Mask
from epsf_net._native.builds import BuildPass, CommonSettings, run_build
from epsf_net._native.models import DistortionPolynomial, Domain, Term
from epsf_net._native.records import Settings
from epsf_net._native.stars import NativeStars


@dataclass(frozen=True)
class VariationSettings:
    """How far the ePSF may vary in each way. None lets held-out stars decide."""

    field_degree: int | None
    flux_degree: int | None
    frame_modes: int | None
    distortion_degree: int | None


@dataclass(frozen=True, eq=False)
class ViewDetails:
    """An entry for each view. `rejection` has the numbers of `enums.Rejection`."""

    rejection: Integers
    weight: Array
    sky: Array
    is_variable: Mask
    is_misplaced: Mask


@dataclass(frozen=True, eq=False)
class FrameCorrections:
    """An entry for each frame of linked stars. One that rests on no views was not measured."""

    views: Integers
    scale: Array
    offset: Array


@dataclass(frozen=True, eq=False)
class SolvedVariation:
    """The spline coefficients of a component for each term, and a row of amplitudes per frame."""

    terms: list[Term]
    components: Array
    amplitudes: Array
    domain: Domain


@dataclass(frozen=True, eq=False)
class FoldSolution:
    """The spline coefficients of each component, from the stars that are not in one fold."""

    components: Array


@dataclass(frozen=True, eq=False)
class JointSolution:
    """The fields are those of the core's JointResult."""

    epsf: Array
    knots_y: Array
    knots_x: Array
    coefficients: Array
    error_map: Array
    flux_error: float
    position_error: float
    fwhm: float
    dither_spread: float
    star_scatter: float
    center_asymmetry: Array | None
    views: ViewDetails
    frames: FrameCorrections
    without_folds: list[FoldSolution]
    variation: SolvedVariation | None
    distortion: DistortionPolynomial | None


def solve(
    stars: NativeStars,
    start: Array | None,
    *,
    common: CommonSettings,
    variation: VariationSettings,
    folds: Integers | None,
    on_pass: Callable[[BuildPass], None],
) -> JointSolution:
    settings: Settings = {"common": common, "variation": variation, "folds": folds}
    return run_build("solve", stars, start, settings, on_pass, {}).take(JointSolution)
