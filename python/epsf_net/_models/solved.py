"""The model that the joint solve returns."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

from epsf_net._base.types import Array
from epsf_net._models.native_image import NativeImagePSF
from epsf_net._native.library import Settings

_DEGREE = 5


class SolvedImagePSF(NativeImagePSF):
    """An image PSF that evaluates the spline of the joint solve, of which ``data`` is a table.

    If ``data`` is scaled, the spline is scaled with it. If it is changed in any other way, the
    model interpolates the new values instead.
    """

    _solution: tuple[Array, Array, Array, Array] | None = None

    @classmethod
    def _of_spline(
        cls, data: Array, oversampling: Any, knots_y: Array, knots_x: Array, coefficients: Array
    ) -> Self:
        """The knots are in grid steps from the table's first row and column."""
        model = cls(data.copy(), oversampling=oversampling)
        model._solution = (data.copy(), knots_y, knots_x, coefficients)
        return model

    def _options(self) -> Settings:
        return {"degree": min(_DEGREE, min(self.data.shape) - 1)}

    def _interpolation(self, data: Array, options: Settings) -> tuple[Array, Settings]:
        scale = self._scale(data)
        if self._solution is None or scale is None:
            return data, options
        _, knots_y, knots_x, coefficients = self._solution
        return scale * coefficients, {"knots_y": knots_y, "knots_x": knots_x, "degree": _DEGREE}

    def _scale(self, data: Array) -> float | None:
        """The factor from the solved table to the data, if that is all that has changed."""
        if self._solution is None or self._solution[0].shape != data.shape:
            return None
        table = self._solution[0]
        scale = float(data.flat[table.argmax()] / table.max())
        return scale if np.abs(data - scale * table).max() <= 1e-12 * np.abs(data).max() else None
