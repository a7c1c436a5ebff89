"""The stacking loop. The other side is Calls/StackingCalls.cs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Integers, Records
from epsf_net._native import library
from epsf_net._native.builds import BuildPass, CommonSettings, run_build
from epsf_net._native.enums import (
    BuildConcerns,
    BuildMethod,
    Centering,
    GridpointEstimation,
    KernelChoice,
    MessageKind,
)
from epsf_net._native.fitting import FitSettings, answer_refit
from epsf_net._native.models import Interpolator, NativeField
from epsf_net._native.records import Settings
from epsf_net._native.stars import NativeStars
from epsf_net._native.structs import Message


@dataclass(frozen=True)
class Clip:
    """Sigma clipping. The limits are in σ, and the iterations may be infinite."""

    lower: float
    upper: float
    max_iterations: float
    about_mean: bool


@dataclass(frozen=True, eq=False)
class Kernel:
    shape: tuple[int, ...]
    values: Array


@dataclass(frozen=True, eq=False)
class LoopSettings:
    method: BuildMethod
    estimation: GridpointEstimation
    clip: Clip | None
    kernel_choice: KernelChoice
    kernel: Kernel | None
    filter_aliases: bool
    alias_passband: float | None
    centering: Centering
    centering_box: Integers
    centering_iterations: int
    interpolator: Interpolator
    choose_fit_box: bool
    fit_box: Integers | None
    stop_on_pixel_phase: bool
    refinement_iterations: int
    smooth_wings: bool


@dataclass(frozen=True)
class Hooks:
    """Python functions that take the place of the core's own steps.

    Attributes
    ----------
    clip
        Returns samples [star, y, x] with the outliers set to NaN.
    centroid
        Returns the centre (x, y) of a box from the ePSF.
    model
        Returns the model of the ePSF's table, or None if only `refit` can use it.
    refit
        Updates, in place, the fit of each star that has a box, given the ePSF's table.
    """

    clip: Callable[[Array], Array] | None
    centroid: Callable[[Array], Array] | None
    model: Callable[[Array], NativeField | None] | None
    refit: Callable[[Array, Records], None] | None


@dataclass(frozen=True, eq=False)
class StackedEpsf:
    """A fit box of None is the whole cutout."""

    epsf: Array
    kernel: Array | None
    fit_box: Integers | None
    center_asymmetry: Array | None
    concerns: BuildConcerns


def build(
    stars: NativeStars,
    start: Array | None,
    *,
    common: CommonSettings,
    loop: LoopSettings,
    fit: FitSettings,
    hooks: Hooks,
    on_pass: Callable[[BuildPass], None],
) -> StackedEpsf:
    settings: Settings = {
        "common": common,
        "loop": loop,
        "fit": fit,
        "has_clip_hook": hooks.clip is not None,
        "has_centroid_hook": hooks.centroid is not None,
        "has_model_hook": hooks.model is not None,
        "has_refit_hook": hooks.refit is not None,
    }
    handlers = _HookAnswers(hooks, len(stars.fits)).handlers()
    return run_build("build", stars, start, settings, on_pass, handlers).take(StackedEpsf)


def stack(
    stars: NativeStars,
    *,
    oversampling: tuple[int, int],
    shape: tuple[int, int],
    estimation: GridpointEstimation,
    updates: int,
    threads: int,
) -> Array:
    """The gridpoints alone, from stars whose fluxes and centres are taken as known."""
    settings: Settings = {
        "oversampling": oversampling,
        "shape": shape,
        "estimation": estimation,
        "updates": updates,
        "threads": threads,
    }
    return library.run("stack", stars.struct(), settings=settings).take_array("epsf")


class _HookAnswers:
    """Answers the core's messages by calling the hooks. It sends none for a hook that is None."""

    def __init__(self, hooks: Hooks, views: int) -> None:
        self._hooks = hooks
        self._views = views
        # The latest model must live for as long as the core uses it.
        self._model: NativeField | None = None

    def handlers(self) -> library.Handlers:
        return {
            MessageKind.CLIP: self._clip,
            MessageKind.CENTROID: self._centroid,
            MessageKind.MODEL: self._make_model,
            MessageKind.REFIT: self._refit,
        }

    def _clip(self, message: Message) -> None:
        assert self._hooks.clip is not None
        message.write_values(self._hooks.clip(message.read_values()))

    def _centroid(self, message: Message) -> None:
        assert self._hooks.centroid is not None
        x, y = self._hooks.centroid(message.read_values())
        message.write_details(np.array([x, y], dtype=float))

    def _make_model(self, message: Message) -> None:
        assert self._hooks.model is not None
        self._model = self._hooks.model(message.read_values())
        message.write_details(np.array([self._model.handle if self._model else 0], np.int64))

    def _refit(self, message: Message) -> None:
        refit = self._hooks.refit
        assert refit is not None
        answer_refit(message, self._views, lambda fits: refit(message.read_values(), fits))
