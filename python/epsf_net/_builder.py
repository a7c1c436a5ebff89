"""photutils' EPSFBuilder: its arguments, and their defaults under each method."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from astropy.stats import SigmaClip
from astropy.utils.exceptions import AstropyUserWarning

from . import _build_settings, _checks, _photutils
from ._build import Build
from ._fitter import EPSFFitter
from ._models import RBFInterpolatorImagePSF
from ._prior_fitter import PriorLogTRFLSQFitter
from ._results import EPSFBuildResults
from ._star_fitting import DEFAULT_MAXITER, accepts, stock_fitter


class _MethodDefault:
    def __repr__(self) -> str:
        return "<the method's>"


_DEFAULT: Any = _MethodDefault()


class EPSFBuilder:
    """Build an effective point spread function (ePSF) from star cutouts.

    It takes the arguments of photutils 1.6, 2.2 and 3.1, and those of Godden and Blundell. The
    method sets defaults, shown below as paper / photutils where they differ. An argument that is
    given is honoured under either method.

    Parameters
    ----------
    oversampling : int or tuple of int or "auto", optional
        The gridpoints per pixel, as ``(y, x)``. "auto" takes the highest at which each gridsection
        is likely to have six samples, within four to about eight gridpoints per FWHM. It warns if
        the stars are too few for four.
    shape : int or tuple of int, optional
        The shape of the ePSF's grid, which is made odd. By default it covers the largest cutout.
    method : {"auto", "paper", "photutils"}, optional
        "paper" is the loop as Godden and Blundell recommend it, and "photutils" gives the answer of
        photutils 3.1. "auto" leaves the choice to epsf-net, which takes "paper".
    gridpoint_estimation : {"polyfit", "median", "mean", "weighted_mean"}, optional
        How a gridpoint's value is found from the samples around it: "polyfit" / "median".
        "weighted_mean" favours samples near the gridpoint.
    sigma_clip : astropy.stats.SigmaClip or None, optional
        The clipping of those samples. By default 3σ, except that "polyfit" is robust without.
    smoothing_kernel : {"auto", "quartic", "quadratic"} or array_like or None, optional
        "auto" chooses a kernel, or none, from the noise / from the FWHM. The named kernels are
        5 by 5; `smoothing_kernel` makes others.
    alias_passband : "auto" or float or None, optional
        The passband, in cycles per pixel, of photutils 3.1's low-pass filter: None / "auto".
    recentering_func : {"half_pixel", "symmetry"} or callable, optional
        What the ePSF's centre is: "half_pixel" / "symmetry". "half_pixel" makes the values at ±0.5
        pixel equal. A function, such as one of photutils' centroids, is called as
        ``func(data, mask=mask)`` and returns ``(x, y)``.
    recentering_boxsize : int or tuple of int, optional
        The odd size, in pixels, of the box in which the centre is measured.
    recentering_maxiters : int, optional
        The most times that the box is moved to the centre found.
    normalise_epsf : bool, optional
        Whether a star of unit flux sums to 1: when centred on a pixel / on average over phase.
    norm_radius : float, optional
        The radius, in pixels, within which it does so. By default, the whole grid counts.
    epsf_class : type, optional
        The class of the ePSF, with which the stars are also fitted: `RBFInterpolatorImagePSF` /
        photutils' ``ImagePSF``. It is called as ``epsf_class(data, oversampling=...)``, so
        ``functools.partial`` can give it options. epsf-net's classes run in the core, and any
        other is evaluated in Python.
    fitter : astropy.modeling.fitting.Fitter or EPSFFitter, optional
        The fitter of the stars: `PriorLogTRFLSQFitter` / plain least squares. Both run in the core;
        any other is called for each star. An `EPSFFitter` brings its own box and options.
    fit_shape : "auto" or int or tuple of int or None, optional
        The odd size of the box fitted around each star. "auto" is twice the FWHM, and at least 5
        pixels. None fits the whole cutout.
    fitter_maxiters : int, optional
        The fitter's ``maxiter``.
    constrain_fluxes, constrain_centers : bool, optional
        Whether the views of a linked star are given their mean flux, and their mean place on the
        sky. Turn the first off if the frames differ in exposure or the stars vary.
    maxiters : int, optional
        The most passes of the loop.
    stopping_rule : {"center_accuracy", "pixel_phase"}, optional
        The loop ends when the stars have settled or, as Anderson and King have it, when their fits
        show no significant pixel-phase error. For stars that are not linked, that can only mean
        that their fitted phases are uniform.
    center_accuracy : float, optional
        A star has settled when it moves less than this many pixels in a pass.
    converged_fraction : float, optional
        The fraction of the stars that must do so.
    refinement_iters : int, optional
        Further passes with a wider low-pass filter: 0 / 5. They need that filter, and an
        oversampling of 4 or more.
    wing_smoothing : bool, optional
        Whether to smooth the wings beyond 3.5 FWHM at the end: False / True.
    progress_bar : bool, optional
        Whether to show the passes as they finish.
    threads : int, optional
        The number of threads. By default, one for each processor. The result does not depend on it.

    Examples
    --------
    >>> stars = photutils.psf.extract_stars(image, catalogue, size=11)  # doctest: +SKIP
    >>> epsf, fitted_stars = EPSFBuilder(oversampling=4)(stars)  # doctest: +SKIP
    """

    def __init__(
        self,
        *,
        oversampling: Any = 4,
        shape: Any = None,
        method: str = "auto",
        gridpoint_estimation: str = _DEFAULT,
        sigma_clip: Any = _DEFAULT,
        smoothing_kernel: Any = "auto",
        alias_passband: str | float | None = _DEFAULT,
        recentering_func: Any = _DEFAULT,
        recentering_boxsize: Any = (5, 5),
        recentering_maxiters: int = 20,
        normalise_epsf: bool = True,
        norm_radius: float | None = None,
        epsf_class: Any = None,
        fitter: Any = None,
        fit_shape: Any = "auto",
        fitter_maxiters: int = DEFAULT_MAXITER,
        constrain_fluxes: bool = True,
        constrain_centers: bool = True,
        maxiters: int = 10,
        stopping_rule: str = "center_accuracy",
        center_accuracy: float = 1e-3,
        converged_fraction: float = 0.95,
        refinement_iters: int = _DEFAULT,
        wing_smoothing: bool = _DEFAULT,
        progress_bar: bool = True,
        threads: int | None = None,
    ) -> None:
        is_paper = _checks.choice("method", method, ("auto", "paper", "photutils")) != "photutils"

        def given(value: Any, paper: Any, photutils: Any) -> Any:
            return value if value is not _DEFAULT else paper if is_paper else photutils

        self._method = "paper" if is_paper else "photutils"
        self.oversampling = _build_settings.oversampling(oversampling)
        self.shape = None if shape is None else _odd_shape(shape)
        self.gridpoint_estimation = given(gridpoint_estimation, "polyfit", "median")
        clip = None if self.gridpoint_estimation == "polyfit" else SigmaClip(sigma=3, maxiters=10)
        self.sigma_clip = given(sigma_clip, clip, clip)
        self.smoothing_kernel = smoothing_kernel
        self.alias_passband = given(alias_passband, None, "auto")
        symmetry = _photutils.centroid_symmetry or "symmetry"
        self.recentering_func = given(recentering_func, "half_pixel", symmetry)
        self.recentering_boxsize = _checks.box("recentering_boxsize", recentering_boxsize)
        self.recentering_maxiters = recentering_maxiters
        self.normalise_epsf = normalise_epsf
        self.norm_radius = norm_radius
        model_class = RBFInterpolatorImagePSF if is_paper else _photutils.ImageModel
        self.epsf_class = model_class if epsf_class is None else epsf_class
        default_fitter = PriorLogTRFLSQFitter if is_paper else stock_fitter
        self.fitter = default_fitter() if fitter is None else fitter
        self.fit_shape = _build_settings.fit_shape(fit_shape)
        self.fitter_maxiters: int | None = _checks.integer("fitter_maxiters", fitter_maxiters)
        self.constrain_fluxes = constrain_fluxes
        self.constrain_centers = constrain_centers
        self.maxiters = maxiters
        self.stopping_rule = stopping_rule
        self.center_accuracy = center_accuracy
        self.converged_fraction = converged_fraction
        self.refinement_iters = given(refinement_iters, 0, 5)
        self.wing_smoothing = given(wing_smoothing, False, True)
        self.progress_bar = progress_bar
        self.threads = threads

        self._fitter_options: dict[str, Any] = {}
        self._fits_whole_sample = False
        self._adopt_fitter()
        self._warn_of_idle_arguments(_build_settings.settings(self), refinement_iters)

    @property
    def method(self) -> str:
        """The method that will run. It sets the other defaults, so it cannot be changed."""
        return self._method

    def __call__(self, stars: Any) -> EPSFBuildResults:
        """Build an ePSF from stars. See `build_epsf`."""
        return self.build_epsf(stars)

    def build_epsf(
        self, stars: Any, *, epsf: Any = None, init_epsf: Any = None
    ) -> EPSFBuildResults:
        """Build an ePSF from stars.

        Parameters
        ----------
        stars : photutils.psf.EPSFStars
            Sky-subtracted cutouts, as ``photutils.psf.extract_stars`` makes. They are not changed.
        epsf : photutils.psf.ImagePSF, optional
            An ePSF to start from, with the builder's oversampling. It sets the grid's shape.
        init_epsf : photutils.psf.ImagePSF, optional
            The name of ``epsf`` before photutils 3.

        Returns
        -------
        EPSFBuildResults
            It unpacks as ``epsf, fitted_stars``.

        Raises
        ------
        ValueError
            If the stars cannot give an ePSF. The message says why.
        """
        if epsf is not None and init_epsf is not None:
            raise TypeError("epsf and init_epsf are two names for one argument. Give only one.")
        return Build(self, stars, init_epsf if epsf is None else epsf).run()

    def _adopt_fitter(self) -> None:
        """Take apart an EPSFFitter, which is how photutils took its fitter before version 3."""
        fitter = _checks.fitter(self.fitter)
        stock = tuple(filter(None, (EPSFFitter, _photutils.Fitter)))
        if isinstance(fitter, stock):
            if not _checks.is_auto(self.fit_shape) or self.fitter_maxiters != DEFAULT_MAXITER:
                _warn("An EPSFFitter brings its own box and options, so these are not used: "
                      "fit_shape, fitter_maxiters.")  # fmt: skip
            self.fitter_maxiters = None
            self._fits_whole_sample = type(fitter) not in stock
            self.fit_shape = None if self._fits_whole_sample else fitter.fit_boxsize
            if not self._fits_whole_sample:
                self.fitter, self._fitter_options = fitter.fitter, dict(fitter.fitter_kwargs)
                self.threads = self.threads or getattr(fitter, "threads", None)
        elif not accepts(fitter, "maxiter"):
            if self.fitter_maxiters != DEFAULT_MAXITER:
                _warn("The fitter takes no maxiter, so fitter_maxiters is not used.")
            self.fitter_maxiters = None

    def _warn_of_idle_arguments(self, settings: dict[str, Any], refinement_iters: int) -> None:
        steps = np.array([4, 4]) if settings["oversampling"] is None else settings["oversampling"]
        can_refine = settings["filter_aliases"] and max(steps) >= 4
        if refinement_iters is not _DEFAULT and refinement_iters and not can_refine:
            _warn("refinement_iters is not used: it needs alias_passband, and oversampling ≥ 4.")
        if self.norm_radius is not None and not self.normalise_epsf:
            _warn("norm_radius is not used, because normalise_epsf is False.")
        is_tiny = min(self.recentering_boxsize * steps) < 4
        if is_tiny and settings["centering"] != "center_of_mass":
            _warn("recentering_boxsize spans only 3 gridpoints, so the centre of mass is used.")


def _odd_shape(shape: Any) -> Any:
    sizes = _checks.pair("shape", shape)
    if np.any(sizes % 2 == 0):
        _warn(f"shape is raised to {tuple((sizes | 1).tolist())}, so that a gridpoint is central.")
    return sizes | 1


def _warn(message: str) -> None:
    """Warn of an argument, from a function that the constructor calls."""
    warnings.warn(message, AstropyUserWarning, stacklevel=4)
