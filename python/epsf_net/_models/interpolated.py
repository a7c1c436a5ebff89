"""Image models with the paper's interpolators."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.interpolate import RectBivariateSpline, SmoothBivariateSpline

from epsf_net._base import checks, photutils_versions
from epsf_net._base.types import Array
from epsf_net._models.native_image import NativeImagePSF
from epsf_net._native.library import Settings
from epsf_net._native.models import NativeField, NativeModel

# Each kernel's ε in the paper's table 1, and the least degree with which it is solvable.
_KERNELS = {
    "thin_plate_spline": (1.0, 1),
    "cubic": (1.0, 1),
    "multiquadric": (1.5, 0),
    "inverse_multiquadric": (1.0, -1),
    "inverse_quadratic": (1.0, -1),
    "gaussian": (1.0, -1),
}
_MAX_RBF_DEGREE, _MAX_SPLINE_DEGREE = 3, 5
_DEFAULT_MISFIT = 3e-4


class RBFInterpolatorImagePSF(NativeImagePSF):
    """An image PSF that is interpolated by radial basis functions.

    It gives the values of ``scipy.interpolate.RBFInterpolator`` on the grid's indices, to 1e-5 of
    the peak. The cubic kernel is the one that Godden and Blundell recommend. This is a subclass of
    photutils' ``ImagePSF``, or of ``EPSFModel`` before photutils 2.0.

    Parameters
    ----------
    data : numpy.ndarray
        The ePSF's values on its grid, as ``[y, x]``, at least 4 by 4.
    kernel : str, optional
        "cubic", "thin_plate_spline", "multiquadric", "inverse_multiquadric", "inverse_quadratic"
        or "gaussian".
    epsilon : float, optional
        The kernel is φ(εr), with r in grid steps. By default 1, or 1.5 for "multiquadric".
    smoothing : float, optional
        Zero passes through the data, and a larger value smooths them.
    degree : int, optional
        The degree of the added polynomial, up to 3, or -1 for none. By default 1 for "cubic" and
        "thin_plate_spline", which need it, and otherwise 0.
    neighbors : int, optional
        Use only this many of the nearest gridpoints for each value, at most 400. The model is then
        slower, and has small jumps.
    flux, x_0, y_0 : float, optional
        The star's flux and position.
    origin : tuple of float, optional
        The star's centre on the grid, as ``(x, y)`` in grid steps. By default, the middle.
    oversampling : int or tuple of int, optional
        The gridpoints per pixel, as ``(y, x)``.
    fill_value : float or None, optional
        The value off the grid. None continues the values at the grid's edge.
    """

    def __init__(
        self,
        data: Array,
        *,
        kernel: str = "cubic",
        epsilon: float | None = None,
        smoothing: float = 0.0,
        degree: int | None = None,
        neighbors: int | None = None,
        **kwargs: Any,
    ) -> None:
        self.kernel, self.epsilon, self.smoothing = kernel, epsilon, smoothing
        self.degree, self.neighbors = degree, neighbors
        super().__init__(data, **kwargs)

    def _options(self) -> Settings:
        epsilon, least = _KERNELS[checks.choice("kernel", self.kernel, _KERNELS)]
        if self.epsilon is not None:
            epsilon = checks.positive("epsilon", self.epsilon)
        degree, neighbors = self.degree, self.neighbors
        return {
            "rbf_kernel": self.kernel,
            "epsilon": epsilon,
            "smoothing": checks.non_negative("smoothing", self.smoothing),
            "degree": None if degree is None else _degree("degree", degree, least, _MAX_RBF_DEGREE),
            "neighbors": None if neighbors is None else checks.integer("neighbors", neighbors),
        }


class RectBivariateSplineImagePSF(NativeImagePSF):
    """An image PSF with the values of ``scipy.interpolate.RectBivariateSpline``, of any degree.

    Parameters
    ----------
    data : numpy.ndarray
        The ePSF's values on its grid, as ``[y, x]``.
    k : int, optional
        The degree, from 1 to 5. On a smooth ePSF, 5 is about ten times more accurate than 3.
    smoothing : float, optional
        SciPy's ``s``: the sum of the squared differences from the data. Zero interpolates.
    flux, x_0, y_0, origin, oversampling, fill_value : optional
        As for `RBFInterpolatorImagePSF`.
    """

    def __init__(self, data: Array, *, k: int = 3, smoothing: float = 0.0, **kwargs: Any) -> None:
        self.k, self.smoothing = k, smoothing
        super().__init__(data, **kwargs)

    def _options(self) -> Settings:
        return _spline_options(self.data, self.k, self.smoothing)

    def _interpolation(self, data: Array, options: Settings) -> tuple[Array, Settings]:
        k, s = options["degree"], options["smoothing"]
        if s == 0:
            return data, options
        y, x = map(np.arange, data.shape)
        return _fitted(RectBivariateSpline(x, y, data.T, kx=k, ky=k, s=s), k)


class SmoothBivariateSplineImagePSF(NativeImagePSF):
    """An image PSF with the values of ``scipy.interpolate.SmoothBivariateSpline``.

    Parameters
    ----------
    data : numpy.ndarray
        The ePSF's values on its grid, as ``[y, x]``.
    k : int, optional
        The degree, from 1 to 5.
    smoothing : float, optional
        SciPy's ``s``: the sum of the squared differences from the data. By default, that of an RMS
        difference of 3e-4 of the peak. Set it to the sum of the data's variances, or SciPy
        will search long for knots.
    flux, x_0, y_0, origin, oversampling, fill_value : optional
        As for `RBFInterpolatorImagePSF`.
    """

    def __init__(
        self, data: Array, *, k: int = 3, smoothing: float | None = None, **kwargs: Any
    ) -> None:
        self.k, self.smoothing = k, smoothing
        super().__init__(data, **kwargs)

    def _options(self) -> Settings:
        usual = self.data.size * (_DEFAULT_MISFIT * float(np.abs(self.data).max())) ** 2
        smoothing = usual if self.smoothing is None else self.smoothing
        return _spline_options(self.data, self.k, smoothing)

    def _interpolation(self, data: Array, options: Settings) -> tuple[Array, Settings]:
        k, s = options["degree"], options["smoothing"]
        y, x = np.indices(data.shape).reshape(2, -1)
        return _fitted(SmoothBivariateSpline(x, y, data.ravel(), kx=k, ky=k, s=s), k)


def _degree(name: str, value: Any, least: int, most: int) -> int:
    if checks.integer(name, value, least) > most:
        raise ValueError(f"{name} must be from {least} to {most}, not {value}.")
    return int(value)


def _spline_options(data: Array, k: Any, smoothing: Any) -> Settings:
    degree = _degree("k", k, 1, _MAX_SPLINE_DEGREE)
    if min(data.shape) <= degree:
        raise ValueError(f"k={k} needs over {k} gridpoints along each axis, not {data.shape}.")
    return {"degree": degree, "smoothing": checks.non_negative("smoothing", smoothing)}


def _fitted(spline: Any, degree: int) -> tuple[Array, Settings]:
    """FITPACK's spline in (x, y), as the core's coefficients and knots."""
    knots_x, knots_y = spline.get_knots()
    coefficients = spline.get_coeffs().reshape(len(knots_x) - degree - 1, -1).T
    return coefficients, {"knots_x": knots_x, "knots_y": knots_y, "degree": degree}


BICUBIC: Settings = {"degree": 3}
# The classes that the builder need not make at each pass, and the core's settings for them.
BUILT_IN: dict[Any, Settings] = {
    photutils_versions.ImageModel: BICUBIC,
    RectBivariateSplineImagePSF: BICUBIC,
    RBFInterpolatorImagePSF: {"rbf_kernel": "cubic", "epsilon": 1, "smoothing": 0},
}


def native_form(model: Any) -> NativeField | None:
    """The core's version of a model, or None if only the model's own code can evaluate it."""
    is_ours = type(model).evaluate is NativeImagePSF.evaluate if hasattr(model, "tied") else False
    if not (is_ours or photutils_versions.is_plain_spline(model)):
        return None
    if model.fill_value != 0 or any(model.tied.values()):
        return None
    native: NativeField = (
        model._native()
        if is_ours
        else NativeModel(
            model.data, model.oversampling, photutils_versions.grid_origin(model), BICUBIC
        )
    )
    return native
