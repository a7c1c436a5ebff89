"""The paper's Gaussian ePSFs, as astropy models that the core evaluates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable2DModel, Parameter
from numpy.typing import ArrayLike

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array
from epsf_net._native.models import GaussianComponent, gaussians

_TINY = 1e-6


def _fixed(default: float, least: float | None = None, most: float | None = None) -> Parameter:
    return Parameter(default=default, fixed=True, bounds=(least, most))


class _GaussianEPSF(Fittable2DModel):  # type: ignore[misc]
    # Otherwise astropy takes the type annotations of `evaluate` for units.
    input_units = None
    return_units = None

    flux = Parameter(default=1.0)
    x_0 = Parameter(default=0.0)
    y_0 = Parameter(default=0.0)

    def evaluate(
        self,
        x: ArrayLike,
        y: ArrayLike,
        flux: ArrayLike,
        x_0: ArrayLike,
        y_0: ArrayLike,
        *shape: ArrayLike,
    ) -> Array:
        """Evaluate the model at pixel positions, with its own shape unless another is given."""
        parameters = [getattr(self, name) for name in self.param_names[3:]]
        given = shape or [p.value if p.unit is None else p.quantity for p in parameters]
        if any(np.size(value) != 1 for value in given):
            raise BadInputError(f"{', '.join(self.param_names[3:])} must each be one number.")
        given = [v.to_value(u.deg) if isinstance(v, u.Quantity) else v for v in given]
        *form, fill_factor = (float(np.ravel(value)[0]) for value in given)
        dx = np.subtract(x, x_0)
        dy = np.subtract(y, y_0)
        values = gaussians(self._components(*form), fill_factor, dx, dy)
        result: Array = np.multiply(flux, values)
        return result

    def _components(self, *form: float) -> list[GaussianComponent]:
        """The Gaussians, given the parameters between y_0 and fill_factor."""
        raise NotImplementedError


class CircularGaussianEPSF(_GaussianEPSF):
    """A circular Gaussian, integrated over the sensitive part of a pixel.

    Parameters
    ----------
    flux : float, optional
        The light that reaches the detector. The pixels sum to ``flux * fill_factor``, on average
        over pixel phase.
    x_0, y_0 : float, optional
        The star's position.
    sigma : float, optional
        The standard deviation of the instrumental PSF, in pixels.
    fill_factor : float, optional
        The fraction of a pixel's area that is sensitive: a square at its centre.

    Notes
    -----
    In all these models, only ``flux``, ``x_0`` and ``y_0`` start out free in a fit.
    """

    sigma = _fixed(0.5, _TINY)
    fill_factor = _fixed(1.0, _TINY, 1)

    def _components(self, *form: float) -> list[GaussianComponent]:
        (sigma,) = form
        return [GaussianComponent(sigma, sigma)]


class EllipticalGaussianEPSF(_GaussianEPSF):
    """A Gaussian with its axes along the pixels', integrated over the sensitive part of a pixel.

    Parameters
    ----------
    sigma_x, sigma_y : float, optional
        The standard deviations, in pixels.
    flux, x_0, y_0, fill_factor : float, optional
        As for `CircularGaussianEPSF`.
    """

    sigma_x = _fixed(0.5, _TINY)
    sigma_y = _fixed(0.5, _TINY)
    fill_factor = _fixed(1.0, _TINY, 1)

    def _components(self, *form: float) -> list[GaussianComponent]:
        sigma_x, sigma_y = form
        return [GaussianComponent(sigma_x, sigma_y)]


class RotatedGaussianEPSF(_GaussianEPSF):
    """An elliptical Gaussian at an angle, integrated over the sensitive part of a pixel.

    Parameters
    ----------
    sigma_x, sigma_y : float, optional
        The standard deviations before the rotation, in pixels.
    theta : float, optional
        The rotation, anticlockwise in degrees, as in photutils' ``GaussianPRF``.
    flux, x_0, y_0, fill_factor : float, optional
        As for `CircularGaussianEPSF`.
    """

    sigma_x = _fixed(0.5, _TINY)
    sigma_y = _fixed(0.5, _TINY)
    theta = _fixed(0.0)
    fill_factor = _fixed(1.0, _TINY, 1)

    def _components(self, *form: float) -> list[GaussianComponent]:
        sigma_x, sigma_y, theta = form
        return [GaussianComponent(sigma_x, sigma_y, degrees=theta)]


class SkewedGaussianEPSF(_GaussianEPSF):
    """A Gaussian times 2Φ(η (x - x_0) / σₓ), integrated over the sensitive part of a pixel.

    Parameters
    ----------
    sigma_x, sigma_y : float, optional
        The standard deviations of the Gaussian, in pixels.
    eta : float, optional
        The skew. A positive one gives a tail toward +x, and moves the peak that way from ``x_0``.
    flux, x_0, y_0, fill_factor : float, optional
        As for `CircularGaussianEPSF`.
    """

    sigma_x = _fixed(0.5, _TINY)
    sigma_y = _fixed(0.5, _TINY)
    eta = _fixed(0.0)
    fill_factor = _fixed(1.0, _TINY, 1)

    def _components(self, *form: float) -> list[GaussianComponent]:
        sigma_x, sigma_y, eta = form
        return [GaussianComponent(sigma_x, sigma_y, skew=eta)]


class MultiGaussianEPSF(_GaussianEPSF):
    """A sum of Gaussians, integrated over the sensitive part of a pixel.

    Parameters
    ----------
    components : array_like
        A row for each Gaussian: ``(amplitude, sigma_x, sigma_y)``, or the same followed by its
        offset ``(x, y)`` from the star. The amplitudes are relative shares of the flux.
    flux, x_0, y_0, fill_factor : float, optional
        As for `CircularGaussianEPSF`.
    """

    fill_factor = _fixed(1.0, _TINY, 1)

    def __init__(self, components: Iterable[Sequence[float]], **parameters: float) -> None:
        rows = [np.asarray(row, dtype=float) for row in components]
        if not rows or any(row.shape not in ((3,), (5,)) for row in rows):
            raise BadInputError(
                "Each component is (amplitude, sigma_x, sigma_y), with (x, y) or not."
            )
        super().__init__(**parameters)
        self.components = np.array([np.pad(row, (0, 5 - len(row))) for row in rows])

    def _components(self, *form: float) -> list[GaussianComponent]:
        return [
            GaussianComponent(sigma_x, sigma_y, offset=(x, y), amplitude=share)
            for share, sigma_x, sigma_y, x, y in self.components.tolist()
        ]


def paper_model(name: str, fill_factor: float = 1.0) -> Fittable2DModel:
    """Make one of the paper's three ePSFs.

    Parameters
    ----------
    name : {"A", "B", "C"}
        A is circular, with σ = 0.5 pixel. B has σ = 0.8 and 0.4, at 45°. C has σ = 0.8 and η = 5.
    fill_factor : float, optional
        The fraction of a pixel's area that is sensitive.

    Returns
    -------
    astropy.modeling.Fittable2DModel
    """
    fill = checks.positive("fill_factor", fill_factor, 1)
    if checks.choice("name", name, ("A", "B", "C")) == "A":
        return CircularGaussianEPSF(sigma=0.5, fill_factor=fill)
    if name == "B":
        return RotatedGaussianEPSF(sigma_x=0.8, sigma_y=0.4, theta=45, fill_factor=fill)
    return SkewedGaussianEPSF(sigma_x=0.8, sigma_y=0.8, eta=5, fill_factor=fill)
