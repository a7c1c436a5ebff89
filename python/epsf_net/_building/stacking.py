"""A build by a stacking loop: the user's code that it calls back, and its warnings."""

from __future__ import annotations

import dataclasses
import warnings
from functools import partial

import numpy as np
from astropy.stats import SigmaClip
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net._base import photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Records, TabulatedPSF
from epsf_net._building.methods import CentroidFunction
from epsf_net._building.passes import Build
from epsf_net._building.results import EPSFBuildResults
from epsf_net._building.settings import BUILT_IN
from epsf_net._fitting.cutouts import CutoutFitting, FitterChoice
from epsf_net._models.conversion import native_form
from epsf_net._native import stacking
from epsf_net._native.enums import BuildConcerns, FitStatus, KernelChoice
from epsf_net._native.models import NativeField

_CONCERNS = {
    BuildConcerns.BUNCHED_PHASES: (
        "The fitted centres crowd at some pixel phases, so they and the ePSF may be biased. Look "
        "for saturated, blended, faint or false stars, or use dithered frames."
    ),
    BuildConcerns.UNEQUAL_FRAMES: (
        "The linked stars are brighter in some frames than in others, and giving them one flux "
        "distorts the ePSF. Scale the frames, or pass constrain_fluxes=False."
    ),
    BuildConcerns.NOISY_SCALE: (
        "Noise in the ePSF's wings leaves its flux scale uncertain by over 5%. Use smaller "
        "cutouts, more stars, or norm_radius."
    ),
    BuildConcerns.FEW_PHASES: (
        "The stars have too few pixel phases for this oversampling, so most of the ePSF is "
        'interpolated. Add stars, lower the oversampling, or use method="joint".'
    ),
    BuildConcerns.MASKED_CORES: (
        "Most stars are masked at their centres, so the ePSF's peak is a guess."
    ),
}
_FAILURES = {
    FitStatus.BOX_OUTSIDE_CUTOUT: "its fit box overhangs its cutout",
    FitStatus.NOT_CONVERGED: "its fit did not converge",
    FitStatus.LEFT_CUTOUT: "its fitted centre is outside its cutout",
    FitStatus.FULLY_MASKED: "its fit box has too few pixels that are not masked",
}
# Without a FWHM, the core fits a box of this many pixels, if the cutouts allow it.
_FALLBACK_BOX = 5


def run(build: Build, fitter: FitterChoice) -> EPSFBuildResults:
    fitting = CutoutFitting(fitter, build.stars)
    with build.recording() as record:
        stacked = stacking.build(
            build.stars.native,
            build.start,
            common=build.common,
            loop=build.settings.loop,
            fit=fitting.settings(),
            hooks=_hooks(build, fitting),
            on_pass=record,
        )
    _add_warnings(build, stacked.concerns)
    box = stacked.fit_box
    asymmetry = stacked.center_asymmetry
    return dataclasses.replace(
        build.result(_model(build, stacked.epsf), fitting.fitted_stars()),
        smoothing_kernel=stacked.kernel,
        fit_shape=None if box is None else (int(box[0]), int(box[1])),
        center_asymmetry=asymmetry if asymmetry is None or np.isfinite(asymmetry).all() else None,
    )


def _model(build: Build, table: Array) -> TabulatedPSF:
    return photutils_versions.make_model(
        build.settings.epsf_class, table, build.common.oversampling
    )


def _hooks(build: Build, fitting: CutoutFitting) -> stacking.Hooks:
    def to_native(table: Array) -> NativeField | None:
        return native_form(_model(build, table))

    def refit(table: Array, fits: Records) -> None:
        fitting.refit(_model(build, table), fits)

    clip = build.settings.own_clip
    centroid = build.settings.own_centroid
    is_built_in = build.settings.epsf_class in BUILT_IN
    return stacking.Hooks(
        clip=None if clip is None else partial(_clipped, clip),
        centroid=None if centroid is None else partial(_center, centroid),
        model=to_native if fitting.is_native and not is_built_in else None,
        refit=None if fitting.is_native and is_built_in else refit,
    )


def _clipped(clip: SigmaClip, samples: Array) -> Array:
    with warnings.catch_warnings():
        # astropy remarks on the NaNs that pad the gridsections to one length.
        warnings.simplefilter("ignore", AstropyUserWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        kept = clip(samples, axis=0, masked=False)
    filled: Array = np.ma.filled(np.ma.asarray(kept, dtype=float), np.nan)
    return filled


def _center(centroid: CentroidFunction, box: Array) -> Array:
    center = np.array(centroid(box, mask=~np.isfinite(box)), dtype=float)
    if center.shape != (2,):
        raise BadInputError(f"recentering_func must return (x, y), not {center!r}.")
    if not np.isfinite(center).all() and np.any(box > 0):
        raise BadInputError(f"recentering_func found no centre: it returned {center}.")
    return center


def _add_warnings(build: Build, concerns: BuildConcerns) -> None:
    if BuildConcerns.UNKNOWN_WIDTH in concerns:
        build.warnings.append(f"The FWHM of the ePSF could not be measured, so {_fallback(build)}.")
    fits = build.stars.fits
    for index in np.flatnonzero(fits["is_excluded"] & (fits["status"] != FitStatus.GOOD)).tolist():
        build.warn_of_exclusion(index, _FAILURES[fits["status"][index]])
    build.warnings += [text for concern, text in _CONCERNS.items() if concern in concerns]


def _fallback(build: Build) -> str:
    """What stood in for the FWHM, in the words that programs match photutils' warning by."""
    largest_odd = (int(build.stars.shapes.min()) - 1) | 1
    box = f"a fit shape of {min(_FALLBACK_BOX, largest_odd)}"
    kernel = "the 'quartic' kernel"
    if build.settings.loop.kernel_choice != KernelChoice.FROM_WIDTH:
        return f"the 'auto' fit_shape falls back to {box}"
    if not build.settings.loop.choose_fit_box:
        return f"the 'auto' smoothing_kernel falls back to {kernel}"
    return f"the 'auto' smoothing_kernel and fit_shape fall back to {kernel} and {box}"
