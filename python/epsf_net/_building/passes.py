"""What every method's build has in common: the stars, the start, the passes and the result."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning

from epsf_net._base import photutils_versions
from epsf_net._base.progress import PassProgress
from epsf_net._base.types import Array
from epsf_net._building import planning
from epsf_net._building import settings as _build_settings
from epsf_net._building.results import EPSFBuildResults
from epsf_net._native import library
from epsf_net._native.library import Handlers, Kind, Message, Settings
from epsf_net._stars.flat import FlatStars

if TYPE_CHECKING:
    from epsf_net._building.builder import EPSFBuilder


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
        self._progress = PassProgress(builder.progress_bar, builder.maxiters)
        self._grids: list[Array] = []
        self._passes: list[Any] = []

    def run(self) -> EPSFBuildResults:
        with self._progress:
            result = self._compute()
        for text in self._remarks:
            warnings.warn(text, AstropyUserWarning, stacklevel=3)
        return result

    def _compute(self) -> EPSFBuildResults:
        """Run the method, and add to the remarks what the user should be warned of."""
        raise NotImplementedError

    def _call(self, function: str, settings: Settings, handlers: Handlers) -> dict[str, Array]:
        return library.call(
            function,
            self._stars.pointer(),
            self._start,
            *((0, 0) if self._start is None else self._start.shape),
            {**self._settings, **settings},
            handlers={Kind.PASS: self._record_pass, **handlers},
        )

    def _result(self, **fields: Any) -> EPSFBuildResults:
        passes = np.array(self._passes)
        last = passes["settling"][-1]
        excluded = np.flatnonzero(self._stars.fits["is_excluded"]).tolist()
        return EPSFBuildResults(
            iterations=int(np.sum(~passes["is_refinement"])),
            converged=bool(last["converged"]),
            final_center_accuracy=float(last["max_shift"]),
            n_excluded_stars=len(excluded),
            excluded_star_indices=excluded,
            final_converged_fraction=float(last["converged_fraction"]),
            iteration_epsfs=self._grids,
            iteration_info=self._pass_table(passes),
            initial_epsf=self._start,
            method=self._builder.method,
            **fields,
        )

    def _exclusion(self, index: int, cause: str) -> str:
        """In the words that programs match photutils' warning by."""
        star = self._stars.views[index]
        x, y = np.add(photutils_versions.cutout_center(star), star.origin)
        label = "" if star.id_label is None else f" (id={star.id_label})"
        return (
            f"The star at ({x:.2f}, {y:.2f}) (index={index}){label} has been excluded from ePSF "
            f"fitting because {cause}."
        )

    def _chosen_oversampling(self, start: Any) -> Any:
        if isinstance(start, photutils_versions.ImageModel):
            return np.array(start.oversampling, dtype=int)
        choice = planning.choose_oversampling(self._stars, threads=self._settings["threads"])
        count = np.count_nonzero(~self._stars.fits["is_excluded"])
        if count < choice.stars_needed and self._builder.method != "joint":
            self._remarks.append(
                f"A FWHM of {choice.fwhm:.2f} pixels needs an oversampling of "
                f"{choice.oversampling}, which calls for {choice.stars_needed} stars. There are "
                f"{count}, so parts of the ePSF rest on few samples."
            )
        return np.full(2, choice.oversampling)

    def _record_pass(self, message: Message) -> None:
        self._grids.append(message.grid())
        self._passes.append(message.records(library.PASS_SUMMARY)[0])
        self._progress.advance(self._passes[-1]["is_refinement"], self._builder.refinement_iters)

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
                column.format = ".3f" if column.name == "converged_fraction" else ".3g"
        return table


def _starting_grid(model: Any, settings: dict[str, Any]) -> Array:
    """A model's values on a grid that has the star's centre in the middle."""
    if not isinstance(model, photutils_versions.ImageModel):
        raise TypeError(
            f"The starting ePSF must be an {photutils_versions.ImageModel.__name__}, "
            f"not {type(model).__name__}."
        )
    steps = settings["oversampling"]
    if not np.array_equal(model.oversampling, steps):
        raise ValueError(
            f"The starting ePSF has oversampling {tuple(model.oversampling.tolist())}, but the "
            f"builder has {tuple(steps.tolist())}. Make them the same."
        )
    middle = (np.array(model.data.shape) - 1) / 2
    if np.allclose(photutils_versions.grid_origin(model), middle[::-1], rtol=0, atol=1e-9):
        return np.array(model.data, dtype=float, order="C")
    y, x = np.indices(model.data.shape)
    values = model.evaluate((x - middle[1]) / steps[1], (y - middle[0]) / steps[0], 1.0, 0.0, 0.0)
    return np.array(np.nan_to_num(values), dtype=float, order="C")
