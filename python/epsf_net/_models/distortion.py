"""The distortion that a build finds. It is plain numbers in the ePSF's `meta`, so files keep it."""

from __future__ import annotations

import dataclasses
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from epsf_net._base.types import Array, PSFModel
from epsf_net._native.models import DistortionPolynomial, Domain, distortion_shifts

KEY = "distortion"


class _Stored(TypedDict):
    """The form in `meta` and in pickles. The domain has the fields of `Domain`, in order."""

    degree: int
    domain: list[float]
    coefficients: list[float]


class Distortion:
    """Where stars are on the detector, minus where their WCS puts them.

    Called with ``x`` and ``y``, it returns the shifts along each, in pixels. It has no constant or
    linear part about the middle of the field, since each frame's own correction has those.
    """

    def __init__(self, settings: _Stored) -> None:
        self._settings = settings

    @property
    def degree(self) -> int:
        """The polynomial's degree."""
        return int(self._settings["degree"])

    def __call__(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        polynomial = DistortionPolynomial(
            degree=self.degree,
            domain=Domain(*self._settings["domain"]),
            coefficients=np.array(self._settings["coefficients"]),
        )
        return distortion_shifts(polynomial, x, y)

    def __repr__(self) -> str:
        return f"<Distortion of degree {self.degree}>"


def attach(model: PSFModel, polynomial: DistortionPolynomial) -> None:
    model.meta[KEY] = _Stored(
        degree=polynomial.degree,
        domain=[*dataclasses.astuple(polynomial.domain)],
        coefficients=polynomial.coefficients.tolist(),
    )


def of(model: PSFModel | None) -> Distortion | None:
    stored = (getattr(model, "meta", None) or {}).get(KEY)
    return None if stored is None else Distortion(stored)


def shifts(model: PSFModel | None, places: Array) -> Array:
    """The shifts at rows of (x, y), which are zero if the model has no distortion."""
    found = of(model)
    return np.zeros_like(places) if found is None else np.column_stack(found(*places.T))
