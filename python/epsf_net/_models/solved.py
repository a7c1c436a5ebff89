"""The model that the joint solve returns."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Self

import numpy as np

from epsf_net._base.types import Array, Size
from epsf_net._models.native_image import NativeImagePSF, on_grid_of
from epsf_net._native.models import Knots, NativeField, Spline

_DEGREE = 5
# A table that differs from the solved one by less than this fraction of its peak was only scaled.
_ROUND_OFF = 1e-12


class SolvedImagePSF(NativeImagePSF):
    """An image PSF that evaluates the spline of the joint solve, of which ``data`` is a table.

    If ``data`` is scaled, the spline is scaled with it. If it is changed in any other way, the
    model interpolates the new values instead.
    """

    # The table as it was solved, the knots in y and in x, and the spline's coefficients. Pickles
    # and files hold this, so it is a plain tuple.
    _solution: tuple[Array, Array, Array, Array] | None = None

    @classmethod
    def _of_spline(
        cls, data: Array, oversampling: Size, knots_y: Array, knots_x: Array, coefficients: Array
    ) -> Self:
        """The knots are in grid steps from the table's first row and column."""
        model = cls(data.copy(), oversampling=oversampling)
        model._solution = (data.copy(), knots_y, knots_x, coefficients)
        return model

    def _options(self) -> Hashable:
        return None

    def _to_native(self, data: Array) -> NativeField:
        scale = self._scale(data)
        if scale is None:
            return on_grid_of(self, data, Spline(min(_DEGREE, min(data.shape) - 1)))
        knots, coefficients = self._spline()
        return on_grid_of(self, scale * coefficients, knots)

    def _spline(self) -> tuple[Knots, Array]:
        """The knots and the coefficients, as they were solved."""
        assert self._solution is not None
        table, knots_y, knots_x, coefficients = self._solution
        return Knots(knots_y, knots_x, _DEGREE, table.shape), coefficients

    def _scale(self, data: Array) -> float | None:
        """The factor from the solved table to the data, if that is all that has changed."""
        if self._solution is None:
            return None
        table, *_ = self._solution
        if table.shape != data.shape:
            return None
        scale = float(data.flat[table.argmax()] / table.max())
        is_scaled = np.abs(data - scale * table).max() <= _ROUND_OFF * np.abs(data).max()
        return scale if is_scaled else None
