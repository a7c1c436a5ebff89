"""Image models with the paper's interpolators."""

from __future__ import annotations

from typing import NamedTuple, Unpack

import numpy as np
from scipy.interpolate import BivariateSpline, RectBivariateSpline, SmoothBivariateSpline

from epsf_net._base import checks
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array
from epsf_net._models.native_image import ImageOptions, NativeImagePSF, on_grid_of
from epsf_net._native.enums import RbfKernel
from epsf_net._native.models import Knots, NativeModel, Rbf, Spline


class _KernelFacts(NamedTuple):
    """A kernel's ε in the paper's table 1, and the least degree with which it is solvable."""

    epsilon: float
    least_degree: int


_KERNELS = {
    "thin_plate_spline": _KernelFacts(1.0, 1),
    "cubic": _KernelFacts(1.0, 1),
    "multiquadric": _KernelFacts(1.5, 0),
    "inverse_multiquadric": _KernelFacts(1.0, -1),
    "inverse_quadratic": _KernelFacts(1.0, -1),
    "gaussian": _KernelFacts(1.0, -1),
}
_MAX_RBF_DEGREE = 3
_MAX_SPLINE_DEGREE = 5
# A smoothing spline misses the data by this RMS by default, as a fraction of the peak.
_DEFAULT_MISFIT = 3e-4


class _SplineOptions(NamedTuple):
    degree: int
    smoothing: float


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
        **kwargs: Unpack[ImageOptions],
    ) -> None:
        self.kernel = kernel
        self.epsilon = epsilon
        self.smoothing = smoothing
        self.degree = degree
        self.neighbors = neighbors
        super().__init__(data, **kwargs)

    def _options(self) -> Rbf:
        facts = _KERNELS[checks.choice("kernel", self.kernel, _KERNELS)]
        epsilon = facts.epsilon if self.epsilon is None else self.epsilon
        degree = self.degree
        if degree is not None:
            degree = _degree("degree", degree, facts.least_degree, _MAX_RBF_DEGREE)
        neighbors = self.neighbors
        return Rbf(
            kernel=RbfKernel[self.kernel.upper()],
            epsilon=checks.positive("epsilon", epsilon),
            smoothing=checks.non_negative("smoothing", self.smoothing),
            degree=degree,
            neighbors=None if neighbors is None else checks.integer("neighbors", neighbors),
        )

    def _to_native(self, data: Array) -> NativeModel:
        return on_grid_of(self, data, self._options())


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

    def __init__(
        self, data: Array, *, k: int = 3, smoothing: float = 0.0, **kwargs: Unpack[ImageOptions]
    ) -> None:
        self.k = k
        self.smoothing = smoothing
        super().__init__(data, **kwargs)

    def _options(self) -> _SplineOptions:
        return _spline_options(self.data, self.k, self.smoothing)

    def _to_native(self, data: Array) -> NativeModel:
        k, smoothing = self._options()
        if smoothing == 0:
            return on_grid_of(self, data, Spline(k))
        y, x = map(np.arange, data.shape)
        return _from_fitpack(self, RectBivariateSpline(x, y, data.T, kx=k, ky=k, s=smoothing), k)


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
        self,
        data: Array,
        *,
        k: int = 3,
        smoothing: float | None = None,
        **kwargs: Unpack[ImageOptions],
    ) -> None:
        self.k = k
        self.smoothing = smoothing
        super().__init__(data, **kwargs)

    def _options(self) -> _SplineOptions:
        usual = self.data.size * (_DEFAULT_MISFIT * float(np.abs(self.data).max())) ** 2
        smoothing = usual if self.smoothing is None else self.smoothing
        return _spline_options(self.data, self.k, smoothing)

    def _to_native(self, data: Array) -> NativeModel:
        k, smoothing = self._options()
        y, x = np.indices(data.shape).reshape(2, -1)
        spline = SmoothBivariateSpline(x, y, data.ravel(), kx=k, ky=k, s=smoothing)
        return _from_fitpack(self, spline, k)


def _degree(name: str, value: int, least: int, most: int) -> int:
    if checks.integer(name, value, least) > most:
        raise BadInputError(f"{name} must be from {least} to {most}, not {value}.")
    return int(value)


def _spline_options(data: Array, k: int, smoothing: float) -> _SplineOptions:
    degree = _degree("k", k, 1, _MAX_SPLINE_DEGREE)
    if min(data.shape) <= degree:
        raise BadInputError(f"k={k} needs over {k} gridpoints along each axis, not {data.shape}.")
    return _SplineOptions(degree, checks.non_negative("smoothing", smoothing))


def _from_fitpack(model: NativeImagePSF, spline: BivariateSpline, degree: int) -> NativeModel:
    """SciPy's spline is in (x, y), and the core's coefficients are [y, x]."""
    knots_x, knots_y = spline.get_knots()
    coefficients = spline.get_coeffs().reshape(len(knots_x) - degree - 1, -1).T
    return on_grid_of(model, coefficients, Knots(knots_y, knots_x, degree, model.data.shape))
