"""Judging ePSFs on stars. The other side is Calls/DiagnosticCalls.cs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Integers, Records
from epsf_net._native import library
from epsf_net._native.models import NativeField
from epsf_net._native.stars import NativeStars
from epsf_net._native.structs import STAR_FIT

# The points per pixel in the core's maps of residuals and of differences.
MAP_OVERSAMPLING = 4


@dataclass(frozen=True, eq=False)
class Truth:
    """Each view's true flux, and its true centre (x, y) in its cutout."""

    fluxes: Array
    centers: Array


@dataclass(frozen=True, eq=False)
class MapOverPhase:
    values: Array
    amplitude: float
    noise_amplitude: float
    p_value: float


@dataclass(frozen=True, eq=False)
class ViewErrors:
    """One way of measuring the views: an entry for each, and the maps over pixel phase."""

    fluxes: Array
    centers: Array
    phases: Array
    flux_residuals: Array
    x_residuals: Array
    y_residuals: Array
    flux_map: MapOverPhase | None
    x_map: MapOverPhase | None
    y_map: MapOverPhase | None
    uniformity: float


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """A p-value below `significance` is taken for a real effect."""

    fit: ViewErrors
    aperture: ViewErrors
    fwhm: float
    dither_spread: float
    significance: float
    residual_map: Array
    samples_per_gridsection: Integers | None


@dataclass(frozen=True)
class Entry:
    """One builder's ePSF from all the stars, its ePSF for each held-out view, and its time."""

    name: str
    epsf: NativeField
    held_out: list[NativeField]
    seconds: float


@dataclass(frozen=True)
class Measures:
    """The columns of `Comparison.table`."""

    seconds: float
    qfit: float
    flux_scatter: float
    position_scatter: float
    flux_ripple: float
    position_ripple: float
    epsf_difference: float
    flux_difference: float
    position_difference: float


@dataclass(frozen=True, eq=False)
class Score:
    """One builder beside the first."""

    measures: Measures
    aligned_epsf: Array
    difference: Array
    residuals: Array
    flux_differences: Array
    x_differences: Array
    y_differences: Array


@dataclass(frozen=True, eq=False)
class ScoreSheet:
    text: str
    scores: list[Score]


@dataclass(frozen=True)
class _EntryHandles:
    name: str
    epsf: int
    held_out: list[int]
    seconds: float


def assign_folds(stars: int) -> Integers:
    """The fold of each star, counted from 0."""
    return library.run("folds", settings={"stars": stars}).take_array("folds").astype(int)


def validate(
    stars: NativeStars,
    models: Sequence[NativeField],
    truth: Truth | None,
    *,
    fit_box: Integers | None,
    oversampling: Integers | None,
    cells: int | None,
    threads: int,
) -> Diagnosis:
    """Fit each view with its own model, and write its fit. With no box, the core chooses one."""
    results = library.run(
        "validate",
        stars.struct(),
        _true_fits(truth),
        settings={
            "models": [model.handle for model in models],
            "fit_box": fit_box,
            "oversampling": oversampling,
            "cells": cells,
            "threads": threads,
        },
    )
    return results.take(Diagnosis)


def compare(
    stars: NativeStars, entries: Sequence[Entry], truth: Truth | None, threads: int
) -> ScoreSheet:
    handles = [
        _EntryHandles(
            entry.name, entry.epsf.handle, [model.handle for model in entry.held_out], entry.seconds
        )
        for entry in entries
    ]
    results = library.run(
        "compare",
        stars.struct(),
        _true_fits(truth),
        settings={"entries": handles, "threads": threads},
    )
    return results.take(ScoreSheet)


def _true_fits(truth: Truth | None) -> Records | None:
    if truth is None:
        return None
    fits = np.zeros(len(truth.fluxes), STAR_FIT)
    fits["flux"] = truth.fluxes
    fits["center"] = truth.centers
    return fits
