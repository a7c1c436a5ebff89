"""A user's choice of fitter, as settings for the core or else as Python that the core calls."""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from astropy.modeling import Model
from astropy.modeling.fitting import Fitter, TRFLSQFitter
from photutils.psf import EPSFStars

from epsf_net._base import checks, photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import FitInfo, Records
from epsf_net._fitting.prior_fitter import PriorLogTRFLSQFitter
from epsf_net._fitting.priors import Priors
from epsf_net._models.varying import VaryingImagePSF
from epsf_net._native.enums import FitStatus
from epsf_net._native.fitting import FitSettings
from epsf_net._stars.fit_info import StarFitInfo
from epsf_net._stars.flat import FlatStars

# The keyword arguments of a user's fitter.
FitterOptions: TypeAlias = Mapping[str, Any]

DEFAULT_MAXITER = 100

# The arguments that come from each star. photutils drops them from a fitter's options too.
_STAR_ARGUMENTS = ("x", "y", "z", "weights")
_MINPACK_SUCCESS = (1, 2, 3, 4)


def stock_fitter() -> TRFLSQFitter:
    """photutils' default fitter, marked as one that the core may stand in for."""
    fitter = TRFLSQFitter()
    fitter._is_epsf_net_default = True
    return fitter


def checked_fitter(fitter: Fitter) -> Fitter:
    if isinstance(fitter, type):
        raise TypeError(f"fitter must be an instance, not a class: write {fitter.__name__}().")
    if not callable(fitter):
        raise TypeError(f"fitter must be an astropy Fitter, not {fitter!r}.")
    return fitter


def accepts(fitter: Fitter, argument: str) -> bool:
    parameters = inspect.signature(fitter).parameters.values()
    return any(p.name == argument or p.kind is p.VAR_KEYWORD for p in parameters)


@dataclass(frozen=True)
class FitterChoice:
    """An astropy fitter and its options; or a user's subclass of EPSFFitter, which fits all."""

    fitter: Fitter
    options: FitterOptions
    fits_whole_sample: bool = False


class CutoutFitting:
    """The fitting of one set of stars by the user's choice of fitter."""

    def __init__(self, choice: FitterChoice, stars: FlatStars) -> None:
        self._fitter = choice.fitter
        self._fits_whole_sample = choice.fits_whole_sample
        self._options = {k: v for k, v in choice.options.items() if k not in _STAR_ARGUMENTS}
        self._stars = stars
        self._infos: dict[int, FitInfo | None] = {}

    @property
    def is_native(self) -> bool:
        """Whether the core can stand in for the fitter."""
        is_stock = hasattr(self._fitter, "_is_epsf_net_default")
        is_papers = type(self._fitter) is PriorLogTRFLSQFitter
        return (is_stock or is_papers) and set(self._options) <= {"maxiter"}

    def settings(self, model: Model | None = None) -> FitSettings:
        """The core's settings, with a model's fixed parameters and bounds if one is given."""
        maxiter = self._options.get("maxiter") if self.is_native else None
        if type(self._fitter) is PriorLogTRFLSQFitter:
            return self._fitter._priors(maxiter).settings(model)
        limit = DEFAULT_MAXITER if maxiter is None else checks.integer("maxiter", maxiter)
        return Priors(limit).settings(model)

    def refit(self, epsf: Model, fits: Records) -> None:
        """Answer the core's request to fit the stars, in place."""
        with warnings.catch_warnings():
            # A failure becomes the star's status.
            warnings.filterwarnings("ignore", "The fit may be unsuccessful")
            if self._fits_whole_sample:
                self._fit_together(epsf, fits)
            else:
                self._fit_each(epsf, fits)

    def fitted_stars(self) -> EPSFStars:
        """The stars after the core has finished. The fitter is left with the last one's report."""
        fits = self._stars.fits
        fitted = np.flatnonzero(fits["evaluations"])
        if len(fitted) and isinstance(self._fitter, PriorLogTRFLSQFitter):
            self._fitter.fit_info = dict(StarFitInfo(fits, fitted[-1]))
        return self._stars.rebuilt(fits, self._infos)

    def _fit_together(self, epsf: Model, fits: Records) -> None:
        fitted = self._fitter(epsf, self._stars.rebuilt(fits)).all_stars
        if len(fitted) != len(fits):
            raise BadInputError(
                f"The fitter was given {len(fits)} stars, but returned {len(fitted)}."
            )
        fits["flux"] = [star.flux for star in fitted]
        fits["center"] = [star.cutout_center for star in fitted]
        fits["status"] = [photutils_versions.fit_status(star) for star in fitted]

    def _fit_each(self, epsf: Model, fits: Records) -> None:
        model = copy.deepcopy(epsf)
        takes_weights = accepts(self._fitter, "weights")
        due = np.flatnonzero(fits["box"]["rows"])
        for index in due.tolist():
            if isinstance(epsf, VaryingImagePSF):
                x, y = self._stars.origins[index] + fits["center"][index]
                model = epsf.at(x, y, fits["flux"][index])
            self._fit_one(model, fits, index, takes_weights)
        is_finite = np.isfinite(fits["flux"][due]) & np.isfinite(fits["center"][due]).all(axis=1)
        if len(due) > 1 and not is_finite.any():
            raise BadInputError("The fitter returned NaN for every star.")

    def _fit_one(self, model: Model, fits: Records, index: int, takes_weights: bool) -> None:
        """Positions are counted from the star's current centre, as in photutils."""
        fit = fits[index]
        top, left, rows, columns = fit["box"]
        y, x = np.mgrid[top : top + rows, left : left + columns]
        pixels = self._stars.pixels[index][y, x]
        weights = self._stars.weights[index][y, x]
        is_good = np.isfinite(pixels) & np.isfinite(weights) & (weights > 0)

        model.flux = fit["flux"]
        model.x_0 = model.y_0 = 0.0
        options = self._options | ({"weights": weights[is_good]} if takes_weights else {})
        dx = x[is_good] - fit["center"][0]
        dy = y[is_good] - fit["center"][1]
        fitted = self._fitter(model=model, x=dx, y=dy, z=pixels[is_good], **options)

        fit["flux"] = fitted.flux.value
        fit["center"] += (fitted.x_0.value, fitted.y_0.value)
        info = self._infos[index] = copy.copy(getattr(self._fitter, "fit_info", None))
        if isinstance(info, Mapping) and info.get("ierr", 1) not in _MINPACK_SUCCESS:
            fit["status"] = FitStatus.NOT_CONVERGED
