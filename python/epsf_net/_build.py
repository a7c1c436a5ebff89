"""One build: the call to the core, the user's code that it calls back, and the result."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning

from . import _abi, _build_settings, _checks, _models, _photutils, _planning
from ._abi import Array, Concern, FitStatus, Kind, Message
from ._progress import PassProgress
from ._results import EPSFBuildResults
from ._star_fitting import SampleFitting, StarFitting
from ._stars import FlatStars

if TYPE_CHECKING:
    from ._builder import EPSFBuilder

_CONCERNS = {
    Concern.BUNCHED_PHASES: "The fitted centres crowd at some pixel phases, so they and the ePSF "
    "may be biased. Look for saturated, blended, faint or false stars, or use dithered frames.",
    Concern.UNEQUAL_FRAMES: "The linked stars are brighter in some frames than in others, and "
    "giving them one flux distorts the ePSF. Scale the frames, or pass constrain_fluxes=False.",
    Concern.NOISY_SCALE: "Noise in the ePSF's wings leaves its flux scale uncertain by over 5%. "
    "Use smaller cutouts, more stars, or norm_radius.",
}
_FAILURES = {
    FitStatus.BOX_OUTSIDE_CUTOUT: "its fit box overhangs its cutout",
    FitStatus.NOT_CONVERGED: "its fit did not converge",
    FitStatus.LEFT_CUTOUT: "its fitted centre is outside its cutout",
    FitStatus.FULLY_MASKED: "every pixel in its fit box is masked",
}


class Build:
    def __init__(self, builder: EPSFBuilder, stars: Any, start: Any) -> None:
        self._builder = builder
        self._settings = _build_settings.settings(builder)
        needs_sky = builder.constrain_centers or self._settings["stop_on_pixel_phase"]
        self._stars = FlatStars(stars, with_sky=needs_sky)
        self._remarks: list[str] = []
        if self._settings["oversampling"] is None:
            self._settings["oversampling"] = self._chosen_oversampling(start)
        self._start = None if start is None else _starting_grid(start, self._settings)
        options = builder._fitter_options
        if builder.fitter_maxiters is not None:
            options = options | {"maxiter": builder.fitter_maxiters}
        fitting = SampleFitting if builder._fits_whole_sample else StarFitting
        self._fitting = fitting(builder.fitter, options, self._stars)
        self._progress = PassProgress(builder.progress_bar, builder.maxiters)
        self._grids: list[Array] = []
        self._passes: list[Any] = []

    def run(self) -> EPSFBuildResults:
        is_built_in = self._builder.epsf_class in _models.BUILT_IN
        hooks = {
            "external_model": self._fitting.is_native and not is_built_in,
            "external_fitter": not (self._fitting.is_native and is_built_in),
        }
        with self._progress:
            arrays = _abi.call(
                "build",
                self._stars.pointer(),
                self._start,
                *((0, 0) if self._start is None else self._start.shape),
                self._settings | self._fitting.settings() | hooks,
                handlers={
                    Kind.CLIP: self._clip,
                    Kind.CENTROID: self._centroid,
                    Kind.REFIT: lambda message: self._fitting.refit(self._model(message), message),
                    Kind.PASS: self._record_pass,
                    Kind.MODEL: self._interpolate,
                    Kind.BUILT: self._record_epsf,
                },
            )
        result = self._result(arrays.get("kernel"))
        for text in self._warnings(result):
            warnings.warn(text, AstropyUserWarning, stacklevel=3)
        return result

    def _model(self, message: Message) -> Any:
        oversampling = self._settings["oversampling"]
        return _photutils.make_model(self._builder.epsf_class, message.grid(), oversampling)

    def _chosen_oversampling(self, start: Any) -> Any:
        if isinstance(start, _photutils.ImageModel):
            return np.array(start.oversampling, dtype=int)
        choice = _planning.choose_oversampling(self._stars, threads=self._settings["threads"])
        count = np.count_nonzero(~self._stars.fits["is_excluded"])
        if count < choice.stars_needed:
            self._remarks.append(
                f"A FWHM of {choice.fwhm:.2f} pixels needs an oversampling of "
                f"{choice.oversampling}, which calls for {choice.stars_needed} stars. There are "
                f"{count}, so parts of the ePSF rest on few samples."
            )
        return np.full(2, choice.oversampling)

    def _interpolate(self, message: Message) -> None:
        self._native = _models.native_form(self._model(message))  # held while the core uses it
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
        message.write_records(center)

    def _record_pass(self, message: Message) -> None:
        self._grids.append(message.grid())
        self._passes.append(message.records(_abi.PASS_SUMMARY)[0])
        self._progress.advance(self._passes[-1]["is_refinement"], self._builder.refinement_iters)

    def _record_epsf(self, message: Message) -> None:
        self._epsf = self._model(message)
        self._summary = message.records(_abi.BUILD_SUMMARY)[0]

    def _result(self, kernel: Array | None) -> EPSFBuildResults:
        passes = np.array(self._passes)
        last = passes["settling"][-1]
        rows, columns = self._summary["fit_box"].tolist()
        asymmetry = self._summary["center_asymmetry"]
        excluded = np.flatnonzero(self._stars.fits["is_excluded"]).tolist()
        return EPSFBuildResults(
            epsf=self._epsf,
            fitted_stars=self._fitting.fitted_stars(),
            iterations=int(np.sum(~passes["is_refinement"])),
            converged=bool(last["converged"]),
            final_center_accuracy=float(last["max_shift"]),
            n_excluded_stars=len(excluded),
            excluded_star_indices=excluded,
            smoothing_kernel=kernel,
            fit_shape=(rows, columns) if rows else None,
            final_converged_fraction=float(last["converged_fraction"]),
            iteration_epsfs=self._grids,
            iteration_info=self._pass_table(passes),
            initial_epsf=self._start,
            center_asymmetry=asymmetry.copy() if np.isfinite(asymmetry).all() else None,
            method=self._builder.method,
        )

    def _pass_table(self, passes: Any) -> Any:
        settling = passes["settling"]
        before = [0 if self._start is None else self._start, *self._grids]
        changes = [np.abs(new - old).max() for new, old in zip(self._grids, before)]
        table = Table(
            {
                "iteration": np.arange(1, len(passes) + 1),
                "stage": ["refine" if flag else "build" for flag in passes["is_refinement"]],
                "converged": settling["converged"],
                "converged_fraction": settling["converged_fraction"],
                "max_center_shift": settling["max_shift"],
                "common_center_shift": settling["common_shift"],
                "n_fit_failed": settling["failed_fits"].astype(int),
                "max_epsf_change": np.array(changes) / self._grids[-1].max(),
            }
        )
        for column in table.itercols():
            if column.dtype.kind == "f":
                column.format = ".3g"
        return table

    def _warnings(self, result: EPSFBuildResults) -> list[str]:
        texts, concerns = [*self._remarks], Concern(int(self._summary["concerns"]))
        if Concern.UNKNOWN_WIDTH in concerns:
            texts.append(f"The FWHM of the ePSF could not be measured, so {self._fallback()}.")
        for index in result.excluded_star_indices:
            star, status = self._stars.views[index], self._stars.fits["status"][index]
            if status != FitStatus.GOOD:
                x, y = np.add(_photutils.cutout_center(star), star.origin)
                label = "" if star.id_label is None else f" (id={star.id_label})"
                texts.append(
                    f"The star at ({x:.2f}, {y:.2f}) (index={index}){label} has been excluded from "
                    f"ePSF fitting because {_FAILURES[status]}."
                )
        return texts + [text for concern, text in _CONCERNS.items() if concern in concerns]

    def _fallback(self) -> str:
        """What stood in for the FWHM, in the words that programs match photutils' warning by."""
        size = min(5, (int(self._stars.shapes.min()) - 1) | 1)
        kernel, box = "the 'quartic' kernel", f"a fit shape of {size}"
        if self._settings["kernel_choice"] != "from_width":
            return f"the 'auto' fit_shape falls back to {box}"
        if not _checks.is_auto(self._builder.fit_shape):
            return f"the 'auto' smoothing_kernel falls back to {kernel}"
        return f"the 'auto' smoothing_kernel and fit_shape fall back to {kernel} and {box}"


def _starting_grid(model: Any, settings: dict[str, Any]) -> Array:
    """A model's values on a grid that has the star's centre in the middle."""
    if not isinstance(model, _photutils.ImageModel):
        raise TypeError(
            f"The starting ePSF must be an {_photutils.ImageModel.__name__}, "
            f"not {type(model).__name__}."
        )
    steps = settings["oversampling"]
    if not np.array_equal(model.oversampling, steps):
        raise ValueError(
            f"The starting ePSF has oversampling {tuple(model.oversampling.tolist())}, but the "
            f"builder has {tuple(steps.tolist())}. Make them the same."
        )
    middle = (np.array(model.data.shape) - 1) / 2
    if np.allclose(_photutils.grid_origin(model), middle[::-1], rtol=0, atol=1e-9):
        return np.array(model.data, dtype=float, order="C")
    y, x = np.indices(model.data.shape)
    values = model.evaluate((x - middle[1]) / steps[1], (y - middle[0]) / steps[0], 1.0, 0.0, 0.0)
    return np.array(np.nan_to_num(values), dtype=float, order="C")
