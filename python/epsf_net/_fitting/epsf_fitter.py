"""photutils' EPSFFitter."""

from __future__ import annotations

from typing import Any

from astropy.modeling.fitting import Fitter
from photutils.psf import EPSFStars

from epsf_net._base import checks
from epsf_net._base.types import PSFModel, Size
from epsf_net._fitting.cutouts import CutoutFitting, FitterChoice, checked_fitter, stock_fitter
from epsf_net._models import conversion, profile
from epsf_net._native.fitting import fit_cutouts
from epsf_net._native.threads import usable_threads
from epsf_net._stars.containers import Stars
from epsf_net._stars.flat import FlatStars


class EPSFFitter:
    """Fit an ePSF to stars, for the flux and centre of each.

    Parameters
    ----------
    fitter : astropy.modeling.fitting.Fitter, optional
        By default, trust-region reflective least squares, as in photutils. That and a
        `PriorLogTRFLSQFitter` run in the core. Any other fitter is called for each star.
    fit_boxsize : int or tuple of int or None, optional
        The odd size of the box that is fitted around each star, as ``(y, x)``. None fits the whole
        cutout.
    threads : int, optional
        The number of threads. By default, one for each processor. The result does not depend on it.
    **fitter_kwargs
        Passed to the fitter, such as ``maxiter``.
    """

    def __init__(
        self,
        *,
        fitter: Fitter | None = None,
        fit_boxsize: Size | None = 5,
        threads: int | None = None,
        **fitter_kwargs: Any,
    ) -> None:
        self.fitter = stock_fitter() if fitter is None else checked_fitter(fitter)
        self.fitter_has_fit_info = hasattr(self.fitter, "fit_info")
        self.fit_boxsize = None if fit_boxsize is None else checks.box("fit_boxsize", fit_boxsize)
        self.threads = checks.threads(threads)
        self.fitter_kwargs = fitter_kwargs

    def __call__(self, epsf: PSFModel, stars: Stars) -> EPSFStars:
        """Fit the ePSF to each star.

        Parameters
        ----------
        epsf : photutils.psf.ImagePSF
            The ePSF, or any model with parameters ``flux``, ``x_0`` and ``y_0``. Its fixed
            parameters and bounds hold, with positions counted from each star's current centre.
        stars : photutils.psf.EPSFStars
            The stars, which are not changed.

        Returns
        -------
        photutils.psf.EPSFStars
            Copies of the stars with their fitted fluxes and centres. The views of a linked star
            are moved to their mean place on the sky. A star that cannot be fitted keeps its values.
        """
        flat = FlatStars(stars)
        if not flat.views:
            return stars
        profile.require_parameters(epsf, profile.STAR_PARAMETERS)
        fitting = CutoutFitting(FitterChoice(self.fitter, self.fitter_kwargs), flat)
        model = conversion.native_form(epsf) if fitting.is_native else None
        # The attribute may have been changed since it was checked.
        box = None if self.fit_boxsize is None else checks.box("fit_boxsize", self.fit_boxsize)
        fit_cutouts(
            flat.native,
            model,
            lambda fits: fitting.refit(epsf, fits),
            fit=fitting.settings(epsf if model else None),
            fit_box=box,
            threads=usable_threads(self.threads),
        )
        return fitting.fitted_stars()
