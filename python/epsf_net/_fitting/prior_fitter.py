"""The paper's fitter, as an astropy Fitter."""

from __future__ import annotations

import warnings
from collections.abc import Iterable

import numpy as np
from astropy.modeling import Model
from astropy.modeling.fitting import Fitter, fitter_to_model_params, fitter_unit_support
from astropy.utils.exceptions import AstropyUserWarning
from numpy.typing import ArrayLike

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, FitInfoValue
from epsf_net._fitting import priors
from epsf_net._native.fitting import fit_model
from epsf_net._stars.fit_info import fit_info

# The step of a numerical derivative, relative to the parameter.
_DIFFERENCE_STEP = 1e-6


class PriorLogTRFLSQFitter(Fitter):  # type: ignore[misc]
    """Trust-region reflective least squares on the logarithm of the flux, with Gaussian priors.

    It honours a model's fixed, tied and bounded parameters, and can be the ``fitter`` of
    `EPSFBuilder`, `EPSFFitter` or photutils' own classes. Unless told otherwise, each flux and
    position has a broad prior centred on its starting value. A starting flux that the data put off
    by more than a factor of 2.5 is first replaced by the linear estimate.

    Without weights, the noise is estimated from the residuals. It then scales the covariance and
    the default priors, so that the fit does not depend on the unit of the data.

    Parameters
    ----------
    prior_mean, prior_sigma : sequence of float, optional
        The centres and widths of the priors, in physical units: either ``(flux, x, y)`` or one for
        each of the model's parameters. None, or NaN for one entry, takes the default. An infinite
        width means no prior. In `EPSFBuilder` and `EPSFFitter`, x and y are offsets from each
        star's current centre.
    rel_amp_uncert : float, optional
        The default width of a flux's prior, as a fraction of its centre.
    pixel_uncert : float, optional
        The default width of a position's prior, in pixels.
    max_nfev : int, optional
        The most evaluations of the model in one fit.

    Attributes
    ----------
    fit_info : dict
        The last fit's report. ``param_cov`` is the covariance of the free parameters, or None if
        the data do not decide them; ``param_cov_internal`` is the same with log flux for flux.
        ``qfit`` is the sum of the absolute residuals over the flux. ``chi_square`` is the sum of
        the squares of ``fun``, the weighted residuals. ``success``, ``message`` and ``nfev`` say
        how the fit ended.
    """

    supported_constraints = ("fixed", "tied", "bounds")

    def __init__(
        self,
        prior_mean: Iterable[float | None] | None = None,
        prior_sigma: Iterable[float | None] | None = None,
        rel_amp_uncert: float = 0.3,
        pixel_uncert: float = 0.5,
        max_nfev: int = 2000,
    ) -> None:
        self.prior_mean = _prior("prior_mean", prior_mean)
        self.prior_sigma = _prior("prior_sigma", prior_sigma)
        if self.prior_sigma is not None and np.any(self.prior_sigma <= 0):
            raise BadInputError(f"prior_sigma must be positive, not {prior_sigma!r}.")
        self.rel_amp_uncert = checks.positive("rel_amp_uncert", rel_amp_uncert)
        self.pixel_uncert = checks.positive("pixel_uncert", pixel_uncert)
        self.max_nfev = checks.integer("max_nfev", max_nfev)
        self.fit_info: dict[str, FitInfoValue] = {}

    def __call__(
        self,
        model: Model,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        maxiter: int | None = None,
        *,
        inplace: bool = False,
    ) -> Model:
        """Fit a model to data.

        Parameters
        ----------
        model : astropy.modeling.FittableModel
            The model, at its starting values.
        x, y, z : array_like
            The pixels' positions and values. For a one-dimensional model, ``y`` is the values.
        weights : array_like, optional
            1/σ for each value. Values that are masked, not finite or of zero weight are left out.
        maxiter : int, optional
            A further limit on the evaluations of the model.
        inplace : bool, optional
            Whether to change ``model`` itself rather than a copy.

        Returns
        -------
        astropy.modeling.FittableModel
            The fitted model.
        """
        # astropy's wrapper takes the units off the data, and puts them back on the model.
        fit = fitter_unit_support(type(self)._fit)
        return fit(self, model if inplace else model.copy(), x, y, z, w=weights, limit=maxiter)

    def _priors(self, maxiter: int | None) -> priors.Priors:
        limit = self.max_nfev if maxiter is None else checks.integer("maxiter", maxiter)
        return priors.Priors(
            max_evaluations=min(limit, self.max_nfev),
            log_flux=True,
            keeps_unconverged=False,
            relative_flux_sigma=self.rel_amp_uncert,
            pixel_sigma=self.pixel_uncert,
            mean=_prior("prior_mean", self.prior_mean),
            sigma=_prior("prior_sigma", self.prior_sigma),
        )

    def _fit(
        self,
        model: Model,
        x: ArrayLike,
        y: ArrayLike,
        z: ArrayLike | None = None,
        *,
        w: ArrayLike | None,
        limit: int | None,
    ) -> Model:
        problem = _Problem(model, [x, y] if z is None else [x, y, z], w)
        start = np.array(model.parameters, dtype=float)
        settings = self._priors(limit).settings(model)
        fit = fit_model(start, problem.weights, problem.tabulate, settings)
        free = np.ix_(problem.free, problem.free)
        self.fit_info = fit_info(
            converged=fit.converged,
            evaluations=fit.evaluations,
            chi_square=fit.chi_square,
            qfit=fit.qfit,
            covariance=fit.covariance[free],
            internal_covariance=fit.internal_covariance[free],
        )
        self.fit_info["fun"] = problem.weighted_residuals(fit.parameters)
        if not fit.converged:
            message = "The fit may be unsuccessful; it did not converge."
            warnings.warn(message, AstropyUserWarning, stacklevel=4)
        return model


class _Problem:
    """A model and the usable data, which the core asks to have evaluated."""

    def __init__(self, model: Model, columns: list[ArrayLike], weights: ArrayLike | None) -> None:
        names = model.param_names
        if len(columns) != model.n_inputs + 1 or len(model.parameters) != len(names):
            raise BadInputError(
                "Give one model with scalar parameters, its coordinates and the data."
            )
        arrays = [*columns, 1.0 if weights is None else weights]
        filled: list[Array] = [np.ma.asarray(array, float).filled(np.nan) for array in arrays]
        table = np.array([array.ravel() for array in np.broadcast_arrays(*filled)])
        self._is_used = np.isfinite(table).all(axis=0) & (table[-1] > 0)
        if not self._is_used.any():
            raise BadInputError("There is nothing to fit: every value is masked, or not finite.")
        *self._inputs, self._data, self.weights = np.ascontiguousarray(table[:, self._is_used])
        self._model = model
        self._is_analytic = model.fit_deriv is not None and not any(model.tied.values())
        self.free = [i for i, name in enumerate(names) if not priors.is_fixed(model, name)]

    def tabulate(self, values: Array) -> Array:
        """A row of residuals, and then a row of their derivatives by each parameter."""
        table = np.zeros((1 + len(values), len(self._data)))
        table[0] = self._residuals(values)
        if self._is_analytic:
            slopes = self._model.fit_deriv(*self._inputs, *values)
            if not self._model.col_fit_deriv:
                slopes = np.transpose(slopes)
            for i in self.free:
                table[1 + i] = np.ravel(slopes[i])
        else:
            for i in self.free:
                table[1 + i] = self._difference(values, i)
        return table

    def weighted_residuals(self, values: Array) -> Array:
        """One for each value given, with zero for those left out. The model keeps the values."""
        residuals = np.zeros(len(self._is_used))
        residuals[self._is_used] = self.weights * self._residuals(values)
        return residuals

    def _residuals(self, values: Array) -> Array:
        fitter_to_model_params(self._model, values[self.free])
        residuals: Array = self._model(*self._inputs) - self._data
        return residuals

    def _difference(self, values: Array, index: int) -> Array:
        """A central difference, or a one-sided one at a bound."""
        lower, upper = priors.bounds(self._model, self._model.param_names[index])
        step = _DIFFERENCE_STEP * max(abs(values[index]), 1)
        ahead = values.copy()
        ahead[index] = min(values[index] + step, upper)
        behind = values.copy()
        behind[index] = max(values[index] - step, lower)
        change = self._residuals(ahead) - self._residuals(behind)
        return change / (float(ahead[index] - behind[index]) or 1)


def _prior(name: str, given: Iterable[float | None] | None) -> Array | None:
    if given is None:
        return None
    try:
        return np.array([np.nan if value is None else float(value) for value in given])
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be numbers for (flux, x, y), not {given!r}.") from None
