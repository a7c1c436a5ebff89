"""A build by a stacking loop: the user's code that it calls back, and its warnings."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net._base import checks, photutils_versions
from epsf_net._building.passes import Build
from epsf_net._building.results import EPSFBuildResults
from epsf_net._fitting.cutouts import SampleFitting, StarFitting
from epsf_net._models import interpolated
from epsf_net._native import library
from epsf_net._native.library import Concern, FitStatus, Kind, Message

if TYPE_CHECKING:
    from epsf_net._building.builder import EPSFBuilder

_CONCERNS = {
    Concern.BUNCHED_PHASES: "The fitted centres crowd at some pixel phases, so they and the ePSF "
    "may be biased. Look for saturated, blended, faint or false stars, or use dithered frames.",
    Concern.UNEQUAL_FRAMES: "The linked stars are brighter in some frames than in others, and "
    "giving them one flux distorts the ePSF. Scale the frames, or pass constrain_fluxes=False.",
    Concern.NOISY_SCALE: "Noise in the ePSF's wings leaves its flux scale uncertain by over 5%. "
    "Use smaller cutouts, more stars, or norm_radius.",
    Concern.FEW_PHASES: "The stars have too few pixel phases for this oversampling, so most of the "
    'ePSF is interpolated. Add stars, lower the oversampling, or use method="joint".',
    Concern.MASKED_CORES: "Most stars are masked at their centres, so the ePSF's peak is a guess.",
}
_FAILURES = {
    FitStatus.BOX_OUTSIDE_CUTOUT: "its fit box overhangs its cutout",
    FitStatus.NOT_CONVERGED: "its fit did not converge",
    FitStatus.LEFT_CUTOUT: "its fitted centre is outside its cutout",
    FitStatus.FULLY_MASKED: "its fit box has too few pixels that are not masked",
}


class StackingBuild(Build):
    def __init__(self, builder: EPSFBuilder, stars: Any, start: Any) -> None:
        super().__init__(builder, stars, start)
        options = builder._fitter_options
        if builder.fitter_maxiters is not None:
            options = options | {"maxiter": builder.fitter_maxiters}
        fitting = SampleFitting if builder._fits_whole_sample else StarFitting
        self._fitting = fitting(builder.fitter, options, self._stars)

    def _compute(self) -> EPSFBuildResults:
        is_built_in = self._builder.epsf_class in interpolated.BUILT_IN
        hooks = {
            "external_model": self._fitting.is_native and not is_built_in,
            "external_fitter": not (self._fitting.is_native and is_built_in),
        }
        arrays = self._call(
            "build",
            self._fitting.settings() | hooks,
            {
                Kind.CLIP: self._clip,
                Kind.CENTROID: self._centroid,
                Kind.REFIT: lambda message: self._fitting.refit(self._model(message), message),
                Kind.MODEL: self._interpolate,
                Kind.BUILT: self._record_epsf,
            },
        )
        rows, columns = self._summary["fit_box"].tolist()
        asymmetry = self._summary["center_asymmetry"]
        result = self._result(
            epsf=self._epsf,
            fitted_stars=self._fitting.fitted_stars(),
            smoothing_kernel=arrays.get("kernel"),
            fit_shape=(rows, columns) if rows else None,
            center_asymmetry=asymmetry.copy() if np.isfinite(asymmetry).all() else None,
        )
        self._remarks += self._warnings(result)
        return result

    def _model(self, message: Message) -> Any:
        oversampling = self._settings["oversampling"]
        return photutils_versions.make_model(self._builder.epsf_class, message.grid(), oversampling)

    def _record_epsf(self, message: Message) -> None:
        self._epsf = self._model(message)
        self._summary = message.records(library.BUILD_SUMMARY)[0]

    def _interpolate(self, message: Message) -> None:
        self._native = interpolated.native_form(self._model(message))  # held while the core uses it
        message.write_records(np.array([self._native.handle if self._native else 0], np.int64))

    def _clip(self, message: Message) -> None:
        with warnings.catch_warnings():
            # astropy remarks on the NaNs that pad the gridsections to one length.
            warnings.simplefilter("ignore", AstropyUserWarning)
            warnings.simplefilter("ignore", RuntimeWarning)
            kept = self._builder.sigma_clip(message.cube(), axis=0, masked=False)
        message.write_values(np.ma.filled(np.ma.asarray(kept, dtype=float), np.nan))

    def _centroid(self, message: Message) -> None:
        box = message.grid()
        center = np.array(self._builder.recentering_func(box, mask=~np.isfinite(box)), dtype=float)
        if center.shape != (2,):
            raise ValueError(f"recentering_func must return (x, y), not {center!r}.")
        if not np.isfinite(center).all() and np.any(box > 0):
            raise ValueError(f"recentering_func found no centre: it returned {center}.")
        message.write_records(center)

    def _warnings(self, result: EPSFBuildResults) -> list[str]:
        texts, concerns = [], Concern(int(self._summary["concerns"]))
        if Concern.UNKNOWN_WIDTH in concerns:
            texts.append(f"The FWHM of the ePSF could not be measured, so {self._fallback()}.")
        for index in result.excluded_star_indices:
            status = self._stars.fits["status"][index]
            if status != FitStatus.GOOD:
                texts.append(self._exclusion(index, _FAILURES[status]))
        return texts + [text for concern, text in _CONCERNS.items() if concern in concerns]

    def _fallback(self) -> str:
        """What stood in for the FWHM, in the words that programs match photutils' warning by."""
        size = min(5, (int(self._stars.shapes.min()) - 1) | 1)
        kernel, box = "the 'quartic' kernel", f"a fit shape of {size}"
        if self._settings["kernel_choice"] != "from_width":
            return f"the 'auto' fit_shape falls back to {box}"
        if not checks.is_auto(self._builder.fit_shape):
            return f"the 'auto' smoothing_kernel falls back to {kernel}"
        return f"the 'auto' smoothing_kernel and fit_shape fall back to {kernel} and {box}"
