"""photutils' EPSFBuilder: its arguments, and their defaults under each method."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
from astropy.modeling.fitting import Fitter
from astropy.stats import SigmaClip
from astropy.utils.exceptions import AstropyUserWarning
from numpy.typing import ArrayLike

from epsf_net._base import checks, photutils_versions
from epsf_net._base.types import Auto, Integers, ModelClass, Size, TabulatedPSF
from epsf_net._building import joint, methods, settings, stacking
from epsf_net._building.methods import DEFAULT, CentroidFunction, Method
from epsf_net._building.passes import Build
from epsf_net._building.results import EPSFBuildResults
from epsf_net._fitting.cutouts import (
    DEFAULT_MAXITER,
    FitterChoice,
    FitterOptions,
    accepts,
    checked_fitter,
)
from epsf_net._fitting.epsf_fitter import EPSFFitter
from epsf_net._native.enums import Centering
from epsf_net._stars.containers import Stars

# Refinement needs at least this oversampling, and a centroid a box of this many gridpoints.
_LEAST_TO_REFINE = 4
_LEAST_CENTROID_BOX = 4


class EPSFBuilder:
    """Build an effective point spread function (ePSF) from star cutouts.

    It takes the arguments of photutils 1.6, 2.2 and 3.1, and those of Godden and Blundell. It never
    ignores an argument. The default method needs none of them.

    Below, two values with a slash between them are defaults: the first is for ``method="paper"``,
    and the second for ``method="photutils"``.

    Parameters
    ----------
    oversampling : int or tuple of int or "auto", optional
        The gridpoints per pixel, as ``(y, x)``. "auto" takes the highest at which each gridsection
        is likely to have six samples, within four to about eight gridpoints per FWHM. It warns if
        the stars are too few for four.
    shape : int or tuple of int, optional
        The shape of the ePSF's grid, which is made odd. By default it covers the largest cutout.
    method : {"auto", "joint", "paper", "photutils"}, optional
        "joint" solves for the ePSF and the stars together, and is the most accurate. "paper" is the
        stacking loop as Godden and Blundell recommend it, and "photutils" gives the answer of
        photutils 3.1. "auto" is "joint"; but "paper" if one of the paper's arguments is given
        (``gridpoint_estimation``, ``normalise_epsf``, ``epsf_class``, ``constrain_*``,
        ``stopping_rule`` or its fitter), and else "photutils" if one is given that only a stacking
        loop has: a clip, a kernel, a filter, a recentring or a fitter, or their options.
    field_degree, flux_degree : int or "auto", optional
        The degrees of polynomials by which the ePSF varies over the detector (up to 5), and with a
        star's flux (up to 3). "auto" adds the terms that help held-out stars. These two, and the
        next two arguments, are for "joint".
    frame_modes : int or "auto", optional
        The number of shapes, learned from the stars, that have an amplitude in each frame: for
        seeing, focus and jitter. Frames are told apart by their WCS objects.
    distortion_degree : int or "auto", optional
        The degree, 2 to 5, of a geometric distortion that the WCSs lack. It needs linked stars in
        frames that are turned, or dithered by many pixels.
    gridpoint_estimation : {"polyfit", "median", "mean", "weighted_mean"}, optional
        How a gridpoint's value is found from the samples around it: "polyfit" / "median".
        "weighted_mean" favours samples near the gridpoint.
    sigma_clip : astropy.stats.SigmaClip or None, optional
        The clipping of those samples. By default 3σ, except that "polyfit" is robust without.
    smoothing_kernel : {"auto", "quartic", "quadratic"} or array_like or None, optional
        "auto" chooses a kernel, or none: "paper" by the noise, and "photutils" by the FWHM. The
        named kernels are 5 by 5; `smoothing_kernel` makes others.
    alias_passband : "auto" or float or None, optional
        The passband, in cycles per pixel, of photutils 3.1's low-pass filter: None / "auto".
    recentering_func : {"half_pixel", "symmetry"} or callable, optional
        What the ePSF's centre is: "half_pixel" / "symmetry". "half_pixel" makes the values at ±0.5
        pixel equal. A function, such as one of photutils' centroids, is called as
        ``func(data, mask=mask)`` and returns ``(x, y)``.
    recentering_boxsize : int or tuple of int, optional
        The odd size, in pixels, of the box in which the centre is measured. By default 5.
    recentering_maxiters : int, optional
        The most times that the box is moved to the centre found. By default 20.
    normalise_epsf : bool, optional
        Whether a star of unit flux sums to 1 when centred on a pixel, or under "photutils" on
        average over phase. True by default.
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
        The fitter's ``maxiter``. By default 100.
    constrain_fluxes, constrain_centers : bool, optional
        Whether the views of a linked star share one flux, and one place on the sky. True by
        default. In a stacking loop, turn the first off if the frames differ in exposure.
    maxiters : int, optional
        The most passes of the loop, or steps of the joint solve after it last gains a term.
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

    # What each result says of how the method was chosen. Older pickles lack this.
    _notes: tuple[str, ...] = ()

    def __init__(
        self,
        *,
        oversampling: Size | Auto = 4,
        shape: Size | None = None,
        method: Method | Auto = "auto",
        field_degree: int | Auto = 0,
        flux_degree: int | Auto = 0,
        frame_modes: int | Auto = 0,
        distortion_degree: int | Auto = 0,
        gridpoint_estimation: str = DEFAULT,
        sigma_clip: SigmaClip | None = DEFAULT,
        smoothing_kernel: str | ArrayLike | None = "auto",
        alias_passband: float | Auto | None = DEFAULT,
        recentering_func: str | CentroidFunction = DEFAULT,
        recentering_boxsize: Size = DEFAULT,
        recentering_maxiters: int = DEFAULT,
        normalise_epsf: bool = DEFAULT,
        norm_radius: float | None = None,
        epsf_class: ModelClass | None = None,
        fitter: Fitter | EPSFFitter | None = None,
        fit_shape: Size | Auto | None = "auto",
        fitter_maxiters: int = DEFAULT,
        constrain_fluxes: bool = DEFAULT,
        constrain_centers: bool = DEFAULT,
        maxiters: int = 10,
        stopping_rule: str = DEFAULT,
        center_accuracy: float = 1e-3,
        converged_fraction: float = 0.95,
        refinement_iters: int = DEFAULT,
        wing_smoothing: bool = DEFAULT,
        progress_bar: bool = True,
        threads: int | None = None,
    ) -> None:
        arguments = dict(locals())
        given = methods.given_names(arguments)
        if checks.is_auto(method) and any(arguments[name] != 0 for name in methods.VARIATION):
            method = "joint"
        self._method = methods.resolve(method, given, fitter)
        if checks.is_auto(method):
            self._notes = methods.notes_on_choice(given)
        defaults = methods.defaults(self._method, gridpoint_estimation)
        chosen = dataclasses.replace(
            defaults,
            **{
                name: arguments[name]
                for name in vars(defaults)
                if name in given or checks.is_auto(arguments[name])
            },
        )

        self.oversampling = settings.checked_oversampling(oversampling)
        self.shape = None if shape is None else _odd_shape(shape)
        self.field_degree = field_degree
        self.flux_degree = flux_degree
        self.frame_modes = frame_modes
        self.distortion_degree = distortion_degree
        self.gridpoint_estimation = chosen.gridpoint_estimation
        self.sigma_clip = chosen.sigma_clip
        self.smoothing_kernel = smoothing_kernel
        self.alias_passband = chosen.alias_passband
        self.recentering_func = chosen.recentering_func
        self.recentering_boxsize = checks.box("recentering_boxsize", chosen.recentering_boxsize)
        self.recentering_maxiters = chosen.recentering_maxiters
        self.normalise_epsf = chosen.normalise_epsf
        self.norm_radius = norm_radius
        self.epsf_class = chosen.epsf_class
        self.fitter = chosen.fitter
        self.fit_shape = checks.fit_shape(fit_shape)
        self.fitter_maxiters: int | None = checks.integer("fitter_maxiters", chosen.fitter_maxiters)
        self.constrain_fluxes = chosen.constrain_fluxes
        self.constrain_centers = chosen.constrain_centers
        self.maxiters = maxiters
        self.stopping_rule = chosen.stopping_rule
        self.center_accuracy = center_accuracy
        self.converged_fraction = converged_fraction
        self.refinement_iters = chosen.refinement_iters
        self.wing_smoothing = chosen.wing_smoothing
        self.progress_bar = progress_bar
        self.threads = threads
        self._fitter_options: FitterOptions = {}
        self._fits_whole_sample = False
        self._adopt_fitter()
        self._warn_of_idle_arguments(asks_to_refine="refinement_iters" in given)

    @property
    def method(self) -> Method:
        """The method that will run. It sets the other defaults, so it cannot be changed."""
        return self._method

    def __repr__(self) -> str:
        changed = "".join(f", {name}={_text(getattr(self, name))}" for name in self._changed())
        return f"{type(self).__name__}(method={self.method!r}{changed})"

    def __call__(self, stars: Stars) -> EPSFBuildResults:
        """Build an ePSF from stars. See `build_epsf`."""
        return self.build_epsf(stars)

    def build_epsf(
        self,
        stars: Stars,
        *,
        epsf: TabulatedPSF | None = None,
        init_epsf: TabulatedPSF | None = None,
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
        if self.method == "joint":
            methods.refuse_for_joint(set(self._changed()))
        build = Build(self._settings(), stars, init_epsf if epsf is None else epsf)
        if self.method == "joint":
            result = joint.run(build)
        else:
            result = stacking.run(build, self._fitter_choice())
            result.notes += self._notes
        for text in build.warnings:
            warnings.warn(text, AstropyUserWarning, stacklevel=2)
        return result

    def _settings(self) -> settings.BuildSettings:
        """The attributes are read for each build, so users may change them in between."""
        if hasattr(self.fitter, "fit_boxsize") and not self._fits_whole_sample:
            raise TypeError(
                "An EPSFFitter can be the fitter only if it is given to EPSFBuilder(...)."
            )
        names = [field.name for field in dataclasses.fields(settings.Arguments)]
        return settings.checked(settings.Arguments(**{name: getattr(self, name) for name in names}))

    def _fitter_choice(self) -> FitterChoice:
        options = self._fitter_options
        if self.fitter_maxiters is not None:
            options = {**options, "maxiter": self.fitter_maxiters}
        return FitterChoice(self.fitter, options, self._fits_whole_sample)

    def _changed(self) -> list[str]:
        """The attributes whose values differ from the method's defaults."""
        usual = vars(EPSFBuilder(method=self.method))
        public = [name for name in usual if not name.startswith("_")]
        return [name for name in public if not _is_same(getattr(self, name), usual[name])]

    def _adopt_fitter(self) -> None:
        """Take apart an EPSFFitter, which is how photutils took its fitter before version 3."""
        fitter = checked_fitter(self.fitter)
        stock_classes = tuple(filter(None, (EPSFFitter, photutils_versions.Fitter)))
        has_own_maxiters = self.fitter_maxiters != DEFAULT_MAXITER
        if not isinstance(fitter, stock_classes):
            if not accepts(fitter, "maxiter"):
                self.fitter_maxiters = None
                if has_own_maxiters:
                    _warn("The fitter takes no maxiter, so fitter_maxiters is not used.")
            return

        if has_own_maxiters or not checks.is_auto(self.fit_shape):
            _warn(
                "An EPSFFitter brings its own box and options, so these are not used: "
                "fit_shape, fitter_maxiters."
            )
        self.fitter_maxiters = None
        # A user's subclass may do anything, so it is called as it is.
        self._fits_whole_sample = type(fitter) not in stock_classes
        if self._fits_whole_sample:
            self.fit_shape = None
            return
        self.fit_shape = fitter.fit_boxsize
        self.fitter = fitter.fitter
        self._fitter_options = dict(fitter.fitter_kwargs)
        self.threads = self.threads or getattr(fitter, "threads", None)

    def _warn_of_idle_arguments(self, asks_to_refine: bool) -> None:
        checked = self._settings()
        oversampling = checked.common.oversampling
        can_refine = checked.loop.filter_aliases and max(oversampling) >= _LEAST_TO_REFINE
        if asks_to_refine and self.refinement_iters and not can_refine:
            _warn("refinement_iters is not used: it needs alias_passband, and oversampling ≥ 4.")
        if self.norm_radius is not None and not self.normalise_epsf:
            _warn("norm_radius is not used, because normalise_epsf is False.")
        is_tiny = min(self.recentering_boxsize * oversampling) < _LEAST_CENTROID_BOX
        if is_tiny and checked.loop.centering != Centering.CENTER_OF_MASS:
            _warn("recentering_boxsize spans only 3 gridpoints, so the centre of mass is used.")


def _is_same(value: Any, usual: Any) -> bool:
    """Whether an attribute means the same as its default, whatever form it is given in."""
    if isinstance(usual, (int, float, np.ndarray)):
        # One number stands for both axes.
        array = np.asarray(value)
        return array.shape in ((), (1,), np.shape(usual)) and bool(np.all(array == usual))
    # Like fitters and clips differ only in the address that their repr shows.
    return _text(value).partition(" at 0x")[0] == _text(usual).partition(" at 0x")[0]


def _text(value: Any) -> str:
    return repr(value.tolist() if isinstance(value, (np.ndarray, np.generic)) else value)


def _odd_shape(shape: Size) -> Integers:
    sizes = checks.pair("shape", shape)
    odd: Integers = sizes | 1
    if np.any(odd != sizes):
        _warn(f"shape is raised to {tuple(odd.tolist())}, so that a gridpoint is central.")
    return odd


def _warn(message: str) -> None:
    """Warn of an argument, from a function that the constructor calls."""
    warnings.warn(message, AstropyUserWarning, stacklevel=4)
