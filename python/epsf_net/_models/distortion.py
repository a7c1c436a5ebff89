"""The distortion that a build finds. It is plain numbers in the ePSF's `meta`, so files keep it."""

from __future__ import annotations

from typing import Any

import numpy as np

from epsf_net._base.types import Array
from epsf_net._native import library

KEY = "distortion"


class Distortion:
    """Where stars are on the detector, minus where their WCS puts them.

    Called with ``x`` and ``y``, it returns the shifts along each, in pixels. It has no constant or
    linear part about the middle of the field, since each frame's own correction has those.
    """

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings

    @property
    def degree(self) -> int:
        """The polynomial's degree."""
        return int(self._settings["degree"])

    def __call__(self, x: Any, y: Any) -> tuple[Array, Array]:
        places = np.ascontiguousarray(np.stack(np.broadcast_arrays(x, y), axis=-1), dtype=float)
        library.call("distortion", places.size // 2, places, self._settings)
        return places[..., 0], places[..., 1]

    def __repr__(self) -> str:
        return f"<Distortion of degree {self.degree}>"


def of(model: Any) -> Distortion | None:
    settings = (getattr(model, "meta", None) or {}).get(KEY)
    return None if settings is None else Distortion(settings)


def shifts(model: Any, places: Array) -> Array:
    """Those at rows of (x, y), which are zero if a model has no distortion."""
    found = of(model)
    return np.zeros_like(places) if found is None else np.column_stack(found(*places.T))
