"""What every method's build has in common: the stars, the start, the passes and the result."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from astropy.table import Column, Table
from photutils.psf import EPSFStars

from epsf_net._base import photutils_versions, progress
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Integers, TabulatedPSF
from epsf_net._building.results import EPSFBuildResults
from epsf_net._building.settings import BuildSettings
from epsf_net._native.builds import BuildPass
from epsf_net._native.planning import oversampling_for_stars
from epsf_net._stars.containers import Stars
from epsf_net._stars.flat import FlatStars


class Build:
    """One build: what it starts from, the passes so far, and what the user is to be warned of."""

    def __init__(self, settings: BuildSettings, stars: Stars, start: TabulatedPSF | None) -> None:
        needs_sky = settings.common.constrain_centers or settings.loop.stop_on_pixel_phase
        self.settings = settings
        self.stars = FlatStars(stars, with_sky=needs_sky)
        self.passes: list[BuildPass] = []
        self.warnings: list[str] = []
        self.after_pass: Callable[[], None] = lambda: None
        self.common = settings.common
        if settings.chooses_oversampling:
            chosen = self._choose_oversampling(start)
            self.common = dataclasses.replace(settings.common, oversampling=chosen)
        self.start = None if start is None else _starting_table(start, self.common.oversampling)

    @contextmanager
    def recording(self) -> Iterator[Callable[[BuildPass], None]]:
        """Gives the function for the core to call after each pass."""
        with progress.pass_counter(
            self.settings.shows_progress,
            passes=self.common.max_iterations,
            refinements=self.settings.loop.refinement_iterations,
        ) as count:

            def record(finished: BuildPass) -> None:
                self.passes.append(finished)
                count(finished.is_refinement)
                self.after_pass()

            yield record

    def result(self, epsf: TabulatedPSF, fitted_stars: EPSFStars) -> EPSFBuildResults:
        """A result with the attributes that every method gives."""
        last = self.passes[-1]
        excluded = np.flatnonzero(self.stars.fits["is_excluded"]).tolist()
        return EPSFBuildResults(
            epsf=epsf,
            fitted_stars=fitted_stars,
            iterations=sum(not each.is_refinement for each in self.passes),
            converged=last.converged,
            final_center_accuracy=last.max_shift,
            n_excluded_stars=len(excluded),
            excluded_star_indices=excluded,
            final_converged_fraction=last.converged_fraction,
            iteration_epsfs=[each.epsf for each in self.passes],
            iteration_info=_pass_table(self.passes, self.start),
            initial_epsf=self.start,
            method=self.settings.method,
        )

    def warn_of_exclusion(self, index: int, cause: str) -> None:
        """The words are those that programs match photutils' warning by."""
        star = self.stars.views[index]
        x, y = np.add(photutils_versions.cutout_center(star), star.origin)
        label = "" if star.id_label is None else f" (id={star.id_label})"
        self.warnings.append(
            f"The star at ({x:.2f}, {y:.2f}) (index={index}){label} has been excluded from ePSF "
            f"fitting because {cause}."
        )

    def _choose_oversampling(self, start: TabulatedPSF | None) -> Integers:
        if isinstance(start, photutils_versions.ImageModel):
            return np.array(start.oversampling, dtype=int)
        choice = oversampling_for_stars(self.stars.native, self.common.threads)
        count = np.count_nonzero(~self.stars.fits["is_excluded"])
        if count < choice.stars_needed and self.settings.method != "joint":
            self.warnings.append(
                f"A FWHM of {choice.fwhm:.2f} pixels needs an oversampling of "
                f"{choice.oversampling}, which calls for {choice.stars_needed} stars. There are "
                f"{count}, so parts of the ePSF rest on few samples."
            )
        return np.full(2, choice.oversampling)


def _pass_table(passes: list[BuildPass], start: Array | None) -> Table:
    tables = [each.epsf for each in passes]
    earlier = [np.zeros_like(tables[0]) if start is None else start, *tables]
    changes = np.array([np.abs(new - old).max() for new, old in zip(tables, earlier)])
    return Table(
        {
            "iteration": np.arange(1, len(passes) + 1),
            "stage": ["refine" if each.is_refinement else "build" for each in passes],
            "converged": [each.converged for each in passes],
            "converged_fraction": Column([p.converged_fraction for p in passes], format=".3f"),
            "max_center_shift": Column([each.max_shift for each in passes], format=".3g"),
            "common_center_shift": Column([each.common_shift for each in passes], format=".3g"),
            "n_fit_failed": [each.failed_fits for each in passes],
            "max_epsf_change": Column(changes / tables[-1].max(), format=".3g"),
        }
    )


def _starting_table(model: TabulatedPSF, oversampling: Integers) -> Array:
    """A model's values on a grid that has the star's centre in the middle."""
    if not isinstance(model, photutils_versions.ImageModel):
        raise TypeError(
            f"The starting ePSF must be an {photutils_versions.ImageModel.__name__}, "
            f"not {type(model).__name__}."
        )
    if not np.array_equal(model.oversampling, oversampling):
        raise BadInputError(
            f"The starting ePSF has oversampling {tuple(model.oversampling.tolist())}, but the "
            f"builder has {tuple(oversampling.tolist())}. Make them the same."
        )
    middle_y, middle_x = (np.array(model.data.shape) - 1) / 2
    origin = photutils_versions.grid_origin(model)
    if np.allclose(origin, (middle_x, middle_y), rtol=0, atol=1e-9):
        return np.array(model.data, dtype=float, order="C")
    y, x = np.indices(model.data.shape)
    along_y, along_x = oversampling
    values = model.evaluate((x - middle_x) / along_x, (y - middle_y) / along_y, 1.0, 0.0, 0.0)
    return np.array(np.nan_to_num(values), dtype=float, order="C")
