"""Fits of cutouts, and of any model. The other side is Calls/FittingCalls.cs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Integers, Records
from epsf_net._native import library
from epsf_net._native.enums import MessageKind, ParameterKind
from epsf_net._native.models import NativeField
from epsf_net._native.stars import NativeStars
from epsf_net._native.structs import STAR_FIT, Message


@dataclass(frozen=True)
class FitParameter:
    """A prior's mean or σ that is NaN takes the default for the parameter's kind."""

    kind: ParameterKind
    is_fixed: bool
    lower: float
    upper: float
    prior_mean: float
    prior_sigma: float


@dataclass(frozen=True)
class FitSettings:
    log_flux: bool
    keeps_unconverged: bool
    relative_flux_sigma: float
    pixel_sigma: float
    max_evaluations: int
    parameters: list[FitParameter]


@dataclass(frozen=True, eq=False)
class ModelFit:
    """The internal covariance has the logarithm of each flux in place of the flux."""

    parameters: Array
    converged: bool
    evaluations: int
    chi_square: float
    qfit: float
    covariance: Array
    internal_covariance: Array


def fit_cutouts(
    stars: NativeStars,
    model: NativeField | None,
    refit: Callable[[Records], None],
    *,
    fit: FitSettings,
    fit_box: Integers | None,
    threads: int,
) -> None:
    """Write the stars' fits. Without a model, `refit` fits each star that has a box, in place."""
    views = len(stars.fits)
    library.run(
        "fit_cutouts",
        stars.struct(),
        settings={
            "model": None if model is None else model.handle,
            "fit": fit,
            "fit_box": fit_box,
            "threads": threads,
        },
        handlers={MessageKind.REFIT: lambda message: answer_refit(message, views, refit)},
    )


def answer_refit(message: Message, views: int, refit: Callable[[Records], None]) -> None:
    fits = message.read_details(STAR_FIT, views)
    refit(fits)
    message.write_details(fits)


def fit_model(
    start: Array, weights: Array, tabulate: Callable[[Array], Array], fit: FitSettings
) -> ModelFit:
    """Fit a model that Python evaluates.

    Given parameters, `tabulate` returns a row of residuals, and then a row of their derivatives by
    each parameter.
    """

    def answer(message: Message) -> None:
        parameters = message.read_details(np.dtype(np.float64), len(start))
        message.write_values(tabulate(parameters))

    results = library.run(
        "fit",
        len(weights),
        np.ascontiguousarray(weights, dtype=float),
        settings={"start": start, "fit": fit},
        handlers={MessageKind.RESIDUALS: answer},
    )
    return results.take(ModelFit)
