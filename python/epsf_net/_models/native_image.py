"""What the image models with the core's interpolators have in common."""

from __future__ import annotations

from typing import Any

import numpy as np

from epsf_net._base import photutils_versions
from epsf_net._base.types import Array
from epsf_net._native.library import Settings
from epsf_net._native.models import NativeField, NativeModel


class _Interpolant:
    """A model's native form, made on first use and shared by its shallow copies."""

    def __init__(self) -> None:
        self._made: tuple[Any, NativeField] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # A handle means nothing in another process, so a pickle holds an empty dict instead.
        return dict, ()

    def of(self, model: Any) -> NativeField:
        data, origin = np.asarray(model.data, dtype=float), photutils_versions.grid_origin(model)
        source = (data.tobytes(), data.shape, tuple(model.oversampling), tuple(origin))
        options = model._options()
        made = self._made
        if made is None or made[0] != (source, options):
            values, settings = model._interpolation(data, options)
            settings = {**settings, "shape": data.shape}
            native = model._native_class(values, model.oversampling, origin, settings)
            made = self._made = (source, options), native
        return made[1]


class NativeImagePSF(photutils_versions.ImageModel):  # type: ignore[misc]
    """photutils' image model, evaluated by the core. A subclass says how it is interpolated."""

    # Otherwise astropy takes the type annotations of `evaluate` for units.
    input_units = None
    return_units = None

    _native_class: Any = NativeModel

    def __init__(
        self,
        data: Array,
        *,
        flux: float = 1.0,
        x_0: float = 0.0,
        y_0: float = 0.0,
        origin: Any = None,
        oversampling: Any = 1,
        fill_value: float | None = 0.0,
        **kwargs: Any,
    ) -> None:
        options = photutils_versions.image_model_options(oversampling, origin) | kwargs
        super().__init__(data, flux=flux, x_0=x_0, y_0=y_0, fill_value=fill_value, **options)
        self._interpolant: Any = _Interpolant()
        self._options()

    def evaluate(self, x: Any, y: Any, flux: Any, x_0: Any, y_0: Any) -> Array:
        """Evaluate the model at pixel positions, for a star of some flux and position."""
        values, off_x, off_y = self._sample(x, y, (flux, x_0, y_0), slopes=False)
        result: Array = flux * values[0]
        if self.fill_value not in (None, 0):
            result[np.broadcast_to(off_x | off_y, result.shape)] = self.fill_value
        return result

    def fit_deriv(self, x: Any, y: Any, flux: Any, x_0: Any, y_0: Any) -> list[Array]:
        """Evaluate the derivatives by ``flux``, ``x_0`` and ``y_0``."""
        values, off_x, off_y = self._sample(x, y, (flux, x_0, y_0), slopes=True)
        by_x, by_y = np.where(off_x, 0, values[1]), np.where(off_y, 0, values[2])
        return [values[0], -flux * by_x, -flux * by_y]

    def _options(self) -> Settings:
        """The interpolator's attributes, checked."""
        raise NotImplementedError

    def _interpolation(self, data: Array, options: Settings) -> tuple[Array, Settings]:
        """The array and the settings from which the core makes the model."""
        return data, options

    def _native(self) -> Any:
        if not isinstance(self._interpolant, _Interpolant):
            self._interpolant = _Interpolant()
        return self._interpolant.of(self)

    def _at_offsets(self, dx: Array, dy: Array, star: tuple[Any, ...], slopes: bool) -> Array:
        result: Array = self._native().evaluate(dx, dy, slopes=slopes)
        return result

    def _sample(
        self, x: Any, y: Any, star: tuple[Any, ...], slopes: bool
    ) -> tuple[Array, Any, Any]:
        """The core's values, and where the offsets are off the grid along each axis."""
        offsets = [np.asarray(x, dtype=float) - star[1], np.asarray(y, dtype=float) - star[2]]
        outside: list[Any] = [False, False]
        if self.fill_value != 0:
            origin, steps = photutils_versions.grid_origin(self), self.oversampling[::-1]
            first, last = -origin / steps, (np.array(self.data.shape[::-1]) - 1 - origin) / steps
            for axis in (0, 1):
                outside[axis] = (offsets[axis] < first[axis]) | (offsets[axis] > last[axis])
                if self.fill_value is None:
                    offsets[axis] = np.clip(offsets[axis], first[axis], last[axis])
        return self._at_offsets(offsets[0], offsets[1], star, slopes), outside[0], outside[1]
