"""The core's kernels and interpolated models, as Python objects."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np

from epsf_net._base import checks
from epsf_net._base.types import Array
from epsf_net._native import library
from epsf_net._native.library import Settings


def smoothing_kernel(size: int, degree: int) -> Array:
    """Make the kernel that fits a polynomial to the square around each gridpoint.

    Parameters
    ----------
    size : int
        The side of the square, in gridpoints. It must be odd.
    degree : int
        The total degree of the polynomial, from 0 to ``size - 1``. An odd degree gives the same
        kernel as the even degree below it.

    Returns
    -------
    numpy.ndarray
        The kernel, of shape ``(size, size)``. It sums to 1. ``smoothing_kernel(5, 4)`` is Anderson
        and King's.
    """
    checked = checks.integer("size", size), checks.integer("degree", degree, least=0)
    return library.call("kernel", *checked)["kernel"]


class NativeField:
    """An ePSF that the core holds for as long as this object lives."""

    def __init__(self, function: str, *arguments: Any) -> None:
        handle = np.zeros(1, np.int64)
        library.call(function, *arguments, handle)
        self.handle = int(handle[0])
        weakref.finalize(self, library.call, "model_free", self.handle)


class NativeGrid(NativeField):
    """ePSFs at a grid of places on the detector, row by row, mixed bilinearly."""

    def __init__(self, models: list[NativeModel], columns: Array, rows: Array) -> None:
        handles = np.array([model.handle for model in models], np.int64)
        super().__init__("model_grid", handles, len(handles), {"columns": columns, "rows": rows})


class NativeShape(NativeField):
    """One star's ePSF, as a function of (Δx, Δy). It is zero off its grid."""

    def fwhm(self) -> float:
        """The width along the narrowest axis, in pixels."""
        width = np.zeros(1)
        library.call("model_fwhm", self.handle, width)
        return float(width[0])

    def evaluate(self, dx: Array, dy: Array, *, slopes: bool = False) -> Array:
        """The values, and then their derivatives by Δx and Δy if asked, along a new first axis."""
        dx, dy = (np.ascontiguousarray(axis, dtype=float) for axis in np.broadcast_arrays(dx, dy))
        result = np.empty((3 if slopes else 1, *dx.shape))
        outputs = result if slopes else (result, None, None)
        library.call("model_evaluate", self.handle, dx.size, dx, dy, *outputs)
        return result


class NativeModel(NativeShape):
    """A table, interpolated in the core."""

    def __init__(self, data: Array, oversampling: Any, origin: Any, interpolator: Settings) -> None:
        values = np.ascontiguousarray(data, dtype=float)
        settings = {"oversampling": oversampling, "origin": origin, **interpolator}
        super().__init__("model_create", values, *values.shape, settings)


class NativeSum(NativeField):
    """Splines, each times a function of the star's place, its flux or its frame."""

    def __init__(self, splines: Array, oversampling: Any, origin: Any, terms: Settings) -> None:
        values = np.ascontiguousarray(splines, dtype=float)
        settings = {"oversampling": oversampling, "origin": origin, **terms}
        super().__init__("model_varying", values, *values.shape, settings)

    def of_star(self, x: float, y: float, flux: float) -> NativeShape:
        return NativeShape("model_of_star", self.handle, {"place": (x, y), "flux": flux})

    def factors(self, x: float, y: float, flux: float) -> Array:
        star = {"place": (x, y), "flux": flux}
        result: Array = library.call("model_of_star", self.handle, star, None)["factors"][0]
        return result
