"""What the image models with the core's interpolators have in common."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array, Mask, Place, Size, TabulatedPSF
from epsf_net._native.models import Interpolator, Knots, NativeField, NativeModel


class ImageOptions(TypedDict, total=False):
    """The arguments that every image model takes. astropy's own, such as `name`, work too."""

    flux: float
    x_0: float
    y_0: float
    origin: Place | None
    oversampling: Size
    fill_value: float | None


class Sampling(NamedTuple):
    """Where a model is to be evaluated: the offsets from the star, and the star itself."""

    dx: Array
    dy: Array
    is_off_x: Mask | bool
    is_off_y: Mask | bool
    flux: Array
    x_0: Array
    y_0: Array


class _NativeCache:
    """A model's native form, made on first use and shared by its shallow copies."""

    def __init__(self) -> None:
        self._made: tuple[Hashable, NativeField] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # A handle means nothing in another process, so a pickle holds an empty dict instead.
        return dict, ()

    def of(self, model: NativeImagePSF) -> NativeField:
        """It is made again if the model's data, grid or options have changed."""
        data = np.asarray(model.data, dtype=float)
        origin = tuple(photutils_versions.grid_origin(model))
        state = (data.tobytes(), data.shape, tuple(model.oversampling), origin, model._options())
        made = self._made
        if made is None or made[0] != state:
            made = self._made = (state, model._to_native(data))
        return made[1]


class NativeImagePSF(photutils_versions.ImageModel):  # type: ignore[misc]
    """photutils' image model, evaluated by the core. A subclass says how it is interpolated."""

    # Otherwise astropy takes the type annotations of `evaluate` for units.
    input_units = None
    return_units = None

    def __init__(
        self,
        data: Array,
        *,
        flux: float = 1.0,
        x_0: float = 0.0,
        y_0: float = 0.0,
        origin: Place | None = None,
        oversampling: Size = 1,
        fill_value: float | None = 0.0,
        **kwargs: Any,
    ) -> None:
        options = photutils_versions.image_model_options(oversampling, origin) | kwargs
        super().__init__(data, flux=flux, x_0=x_0, y_0=y_0, fill_value=fill_value, **options)
        self._interpolant = _NativeCache()
        self._options()

    def evaluate(
        self, x: ArrayLike, y: ArrayLike, flux: ArrayLike, x_0: ArrayLike, y_0: ArrayLike
    ) -> Array:
        """Evaluate the model at pixel positions, for a star of some flux and position."""
        at = self._sample(x, y, flux, x_0, y_0)
        result: Array = np.multiply(flux, self._values(at))
        if self.fill_value not in (None, 0):
            result[np.broadcast_to(at.is_off_x | at.is_off_y, result.shape)] = self.fill_value
        return result

    def fit_deriv(
        self, x: ArrayLike, y: ArrayLike, flux: ArrayLike, x_0: ArrayLike, y_0: ArrayLike
    ) -> list[Array]:
        """Evaluate the derivatives by ``flux``, ``x_0`` and ``y_0``."""
        at = self._sample(x, y, flux, x_0, y_0)
        values, by_dx, by_dy = self._values_and_slopes(at)
        by_x_0 = -np.multiply(flux, np.where(at.is_off_x, 0, by_dx))
        by_y_0 = -np.multiply(flux, np.where(at.is_off_y, 0, by_dy))
        return [values, by_x_0, by_y_0]

    def _options(self) -> Hashable:
        """The interpolator's attributes, checked."""
        raise NotImplementedError

    def _to_native(self, data: Array) -> NativeField:
        raise NotImplementedError

    def _native(self) -> NativeField:
        if not isinstance(self._interpolant, _NativeCache):
            self._interpolant = _NativeCache()
        return self._interpolant.of(self)

    def _values(self, at: Sampling) -> Array:
        return self._fixed_shape().values(np.atleast_1d(at.dx), at.dy)

    def _values_and_slopes(self, at: Sampling) -> tuple[Array, Array, Array]:
        return self._fixed_shape().values_and_slopes(np.atleast_1d(at.dx), at.dy)

    def _fixed_shape(self) -> NativeModel:
        native = self._native()
        assert isinstance(native, NativeModel)
        return native

    def _sample(
        self, x: ArrayLike, y: ArrayLike, flux: ArrayLike, x_0: ArrayLike, y_0: ArrayLike
    ) -> Sampling:
        flux, x_0, y_0 = (np.asarray(value, dtype=float) for value in (flux, x_0, y_0))
        dx, is_off_x = self._on_table(np.asarray(x, dtype=float) - x_0, axis=0)
        dy, is_off_y = self._on_table(np.asarray(y, dtype=float) - y_0, axis=1)
        return Sampling(dx, dy, is_off_x, is_off_y, flux, x_0, y_0)

    def _on_table(self, offsets: Array, axis: int) -> tuple[Array, Mask | bool]:
        """The offsets to evaluate along x (axis 0) or y, and which of them are off the table."""
        if self.fill_value == 0:
            # The core gives zero there by itself.
            return offsets, False
        origin = photutils_versions.grid_origin(self)[axis]
        oversampling = self.oversampling[::-1][axis]
        first = -origin / oversampling
        last = (self.data.shape[::-1][axis] - 1 - origin) / oversampling
        is_off = (offsets < first) | (offsets > last)
        return (np.clip(offsets, first, last) if self.fill_value is None else offsets), is_off


def on_grid_of(
    model: TabulatedPSF, values: Array, interpolation: Interpolator | Knots
) -> NativeModel:
    """The core's model of some values or coefficients, with an image model's grid."""
    origin = photutils_versions.grid_origin(model)
    return NativeModel.of(values, model.oversampling, origin, interpolation)
