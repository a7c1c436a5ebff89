"""A build by the joint solve: its model and its tables."""

from __future__ import annotations

import dataclasses

import numpy as np
from astropy.table import Table

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, Integers, TabulatedPSF
from epsf_net._building import joint_notes
from epsf_net._building.passes import Build
from epsf_net._building.results import EPSFBuildResults
from epsf_net._models import distortion
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._models.varying import VaryingImagePSF
from epsf_net._native.enums import Rejection
from epsf_net._native.joint import JointSolution, ViewDetails, solve


def run(build: Build) -> EPSFBuildResults:
    return run_with_folds(build, folds=None)[0]


def run_with_folds(
    build: Build, folds: Integers | None
) -> tuple[EPSFBuildResults, list[TabulatedPSF]]:
    """Given the fold of each view, it also finds the ePSF without each fold, for little more time.

    Those are only for fitting the fold's stars: their tables are the whole sample's.
    """
    with build.recording() as record:
        solution = solve(
            build.stars.native,
            build.start,
            common=build.common,
            variation=build.settings.variation,
            folds=folds,
            on_pass=record,
        )
    # The ePSF was centred after its last pass was reported.
    build.passes[-1] = dataclasses.replace(build.passes[-1], epsf=solution.epsf)
    variation = solution.variation
    components = solution.coefficients[None] if variation is None else variation.components
    epsf = _model(build, solution, components)
    if solution.distortion is not None:
        distortion.attach(epsf, solution.distortion)

    doubts = joint_notes.doubts(build, solution)
    joint_notes.warn_of_failures(build, solution.views)
    build.warnings += doubts
    result = dataclasses.replace(
        build.result(epsf, build.stars.rebuilt(build.stars.fits)),
        distortion=distortion.of(epsf),
        center_asymmetry=solution.center_asymmetry,
        epsf_error=solution.error_map,
        flux_error=solution.flux_error,
        position_error=solution.position_error,
        star_info=_star_table(solution.views),
        frame_info=_frame_table(solution),
        notes=doubts + joint_notes.remarks(build, solution, epsf),
    )
    return result, [_model(build, solution, fold.components) for fold in solution.without_folds]


def _model(build: Build, solution: JointSolution, components: Array) -> TabulatedPSF:
    table = solution.epsf
    oversampling = build.common.oversampling
    if build.settings.epsf_class is not SolvedImagePSF:
        return photutils_versions.make_model(build.settings.epsf_class, table.copy(), oversampling)
    knots = (solution.knots_y, solution.knots_x)
    variation = solution.variation
    if variation is None:
        return SolvedImagePSF._of_spline(table, oversampling, *knots, components[0])
    model = VaryingImagePSF._of_spline(table, oversampling, *knots, components)
    model._vary(
        terms=[dataclasses.astuple(term) for term in variation.terms],
        domain=dataclasses.astuple(variation.domain),
    )
    return model


def _star_table(views: ViewDetails) -> Table:
    reasons = np.array([joint_notes.REASONS[rejection] for rejection in Rejection])
    return Table(
        {
            "used": views.rejection == Rejection.NONE,
            "reason": reasons[views.rejection],
            "weight": views.weight,
            "sky": views.sky,
            "variable": views.is_variable,
            "misplaced": views.is_misplaced,
        }
    )


def _frame_table(solution: JointSolution) -> Table | None:
    """Frames of linked stars come first, and only they have corrections."""
    frames = solution.frames
    amplitudes = np.empty((0, 0)) if solution.variation is None else solution.variation.amplitudes
    count = len(amplitudes) if amplitudes.size else len(frames.views)
    if not count:
        return None
    views = np.zeros(count, int)
    views[: len(frames.views)] = frames.views
    measured = np.flatnonzero(views)
    table = Table({"frame": np.arange(count), "views": views})
    corrections = {"scale": frames.scale, "dx": frames.offset[:, 0], "dy": frames.offset[:, 1]}
    for name, values in corrections.items():
        table[name] = np.nan
        table[name][measured] = values[measured]
    if amplitudes.size:
        table["amplitudes"] = amplitudes
    return table
