"""A choice of fitter, as settings for the core or else as Python that the core calls."""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.modeling.fitting import TRFLSQFitter

from epsf_net._base import checks, photutils_versions
from epsf_net._base.types import Records
from epsf_net._fitting.prior_fitter import PriorLogTRFLSQFitter
from epsf_net._fitting.priors import Priors
from epsf_net._models.varying import VaryingImagePSF
from epsf_net._native import library
from epsf_net._native.library import FitStatus, Message
from epsf_net._stars.fit_info import StarFitInfo
from epsf_net._stars.flat import FlatStars

DEFAULT_MAXITER = 100

# The arguments that come from each star. photutils drops them from a fitter's options too.
_STAR_ARGUMENTS = ("x", "y", "z", "weights")
_MINPACK_SUCCESS = (1, 2, 3, 4)


def stock_fitter() -> Any:
    """photutils' default fitter, marked as one that the core may stand in for."""
    fitter = TRFLSQFitter()
    fitter._is_epsf_net_default = True
    return fitter


def accepts(fitter: Any, argument: str) -> bool:
    parameters = inspect.signature(fitter).parameters.values()
    return any(p.name == argument or p.kind is p.VAR_KEYWORD for p in parameters)


class StarFitting:
    """The fitting of one set of stars by an astropy fitter."""

    def __init__(self, fitter: Any, options: Mapping[str, Any], stars: FlatStars) -> None:
        self._fitter, self._stars = fitter, stars
        self._options = {k: v for k, v in options.items() if k not in _STAR_ARGUMENTS}
        self._infos: dict[int, Any] = {}
        self.is_native = set(self._options) <= {"maxiter"} and (
            type(fitter) is PriorLogTRFLSQFitter or hasattr(fitter, "_is_epsf_net_default")
        )

    def settings(self, model: Any = None) -> dict[str, Any]:
        """The core's settings, with a model's fixed parameters and bounds if one is given."""
        maxiter = self._options.get("maxiter") if self.is_native else None
        if type(self._fitter) is PriorLogTRFLSQFitter:
            return self._fitter._priors(maxiter).settings(model)
        limit = DEFAULT_MAXITER if maxiter is None else checks.integer("maxiter", maxiter)
        return Priors(limit).settings(model)

    def refit(self, epsf: Any, message: Message) -> None:
        """Answer the core's request to fit the stars."""
        fits = message.records(library.STAR_FIT, len(self._stars.views))
        with warnings.catch_warnings():
            # A failure becomes the star's status.
            warnings.filterwarnings("ignore", "The fit may be unsuccessful")
            self._fit_all(epsf, fits)
        message.write_records(fits)

    def fitted_stars(self) -> Any:
        """The stars after the core has finished. The fitter is left with the last one's report."""
        fits = self._stars.fits
        fitted = np.flatnonzero(fits["evaluations"])
        if len(fitted) and isinstance(self._fitter, PriorLogTRFLSQFitter):
            self._fitter.fit_info = dict(StarFitInfo(fits, fitted[-1]))
        return self._stars.rebuilt(fits, self._infos)

    def _fit_all(self, epsf: Any, fits: Records) -> None:
        model, takes_weights = copy.deepcopy(epsf), accepts(self._fitter, "weights")
        due, lost = np.flatnonzero(fits["box"].any(axis=1)).tolist(), 0
        for index in due:
            fit = fits[index]
            top, left, rows, columns = fit["box"]
            y, x = np.mgrid[top : top + rows, left : left + columns]
            pixels, weights = self._stars.pixels[index][y, x], self._stars.weights[index][y, x]
            good = np.isfinite(pixels) & np.isfinite(weights) & (weights > 0)

            if isinstance(epsf, VaryingImagePSF):
                place = self._stars.origins[index] + fit["center"]
                model = epsf.at(place[0], place[1], fit["flux"])
            model.flux, model.x_0, model.y_0 = fit["flux"], 0.0, 0.0
            options = self._options | ({"weights": weights[good]} if takes_weights else {})
            dx, dy = x[good] - fit["center"][0], y[good] - fit["center"][1]
            fitted = self._fitter(model=model, x=dx, y=dy, z=pixels[good], **options)

            info = self._infos[index] = copy.copy(getattr(self._fitter, "fit_info", None))
            fit["flux"] = fitted.flux.value
            fit["center"] += (fitted.x_0.value, fitted.y_0.value)
            lost += not np.isfinite([fit["flux"], *fit["center"]]).all()
            if isinstance(info, Mapping) and info.get("ierr", 1) not in _MINPACK_SUCCESS:
                fit["status"] = FitStatus.NOT_CONVERGED
        if lost == len(due) > 1:
            raise ValueError("The fitter returned NaN for every star.")


class SampleFitting(StarFitting):
    """The fitting of all stars in one call, by a user's own subclass of EPSFFitter."""

    def _fit_all(self, epsf: Any, fits: Records) -> None:
        fitted = self._fitter(epsf, self._stars.rebuilt(fits)).all_stars
        if len(fitted) != len(fits):
            raise ValueError(f"The fitter was given {len(fits)} stars, but returned {len(fitted)}.")
        fits["flux"] = [star.flux for star in fitted]
        fits["center"] = [star.cutout_center for star in fitted]
        fits["status"] = [photutils_versions.fit_status(star) for star in fitted]
