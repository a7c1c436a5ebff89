"""Models that the core holds and evaluates. The other side is Calls/ModelCalls.cs."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from epsf_net._base.types import Array, Integers, Place
from epsf_net._native import library
from epsf_net._native.enums import RbfKernel
from epsf_net._native.records import Results
from epsf_net._native.structs import ArrayArgument


@dataclass(frozen=True)
class Spline:
    """A spline through the values of a table."""

    degree: int
    kind: Literal["spline"] = "spline"


@dataclass(frozen=True)
class Rbf:
    """Radial basis functions at the points of a table. A degree of None is the kernel's own."""

    kernel: RbfKernel
    epsilon: float = 1.0
    smoothing: float = 0.0
    degree: int | None = None
    neighbors: int | None = None
    kind: Literal["rbf"] = "rbf"


@dataclass(frozen=True, eq=False)
class Knots:
    """A spline whose coefficients are given. Its knots are in grid steps from a table's corner."""

    y: Array
    x: Array
    degree: int
    table_shape: tuple[int, ...]
    kind: Literal["knots"] = "knots"


Interpolator: TypeAlias = Spline | Rbf
BICUBIC = Spline(degree=3)


@dataclass(frozen=True)
class Term:
    """What multiplies one component: powers of x, y and flux, and a frame mode counted from 1."""

    x: int
    y: int
    flux: int
    mode: int


@dataclass(frozen=True)
class Domain:
    """The middle and the half-range of the places and fluxes that a model was built from."""

    middle_x: float
    middle_y: float
    half_x: float
    half_y: float
    middle_flux: float
    half_flux: float


@dataclass(frozen=True, eq=False)
class DistortionPolynomial:
    degree: int
    domain: Domain
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Factors:
    """What multiplies each component of a varying ePSF for one star, and the derivatives."""

    values: Array
    by_x: Array
    by_y: Array
    by_flux: Array


@dataclass(frozen=True)
class GaussianComponent:
    sigma_x: float
    sigma_y: float
    degrees: float = 0.0
    skew: float = 0.0
    offset: tuple[float, float] = (0.0, 0.0)
    amplitude: float = 1.0


class NativeField:
    """An ePSF that the core holds for as long as this object lives. It may vary between stars."""

    def __init__(self, made: Results | int) -> None:
        """It takes over a handle, or the one in the results of a call."""
        self.handle = made if isinstance(made, int) else int(made.take_array("handle"))
        weakref.finalize(self, library.free_model, self.handle)


class NativeModel(NativeField):
    """An ePSF that is the same for every star. It is zero off its table."""

    @classmethod
    def of(
        cls,
        values: Array,
        oversampling: Sequence[int] | Integers,
        origin: Place,
        interpolation: Interpolator | Knots,
    ) -> Self:
        """The values are a table, or the coefficients that go with knots."""
        results = library.run(
            "model_create",
            ArrayArgument.of(values),
            settings={
                "oversampling": oversampling,
                "origin": origin,
                "interpolation": interpolation,
            },
        )
        return cls(results)

    def values(self, dx: ArrayLike, dy: ArrayLike) -> Array:
        """The ePSF at offsets from the star."""
        x, y = _contiguous(dx, dy)
        values = np.empty(x.shape)
        library.call("model_evaluate", self.handle, x.size, x, y, values, None, None)
        return values

    def values_and_slopes(self, dx: ArrayLike, dy: ArrayLike) -> tuple[Array, Array, Array]:
        """The ePSF at offsets from the star, and its derivatives by Δx and by Δy."""
        x, y = _contiguous(dx, dy)
        values, by_dx, by_dy = (np.empty(x.shape) for _ in range(3))
        library.call("model_evaluate", self.handle, x.size, x, y, values, by_dx, by_dy)
        return values, by_dx, by_dy


class NativeVarying(NativeField):
    """A sum of splines, each times a function of the star's place, its flux or its frame."""

    @classmethod
    def of(
        cls,
        components: Array,
        oversampling: Integers,
        origin: Place,
        *,
        knots: Knots,
        terms: Sequence[Term],
        domain: Domain,
        amplitudes: Sequence[float],
    ) -> Self:
        results = library.run(
            "model_varying",
            ArrayArgument.of(components),
            settings={
                "oversampling": oversampling,
                "origin": origin,
                "knots": knots,
                "terms": terms,
                "domain": domain,
                "amplitudes": amplitudes,
            },
        )
        return cls(results)

    def of_star(self, place: Place, flux: float) -> NativeModel:
        """A coordinate or a flux that is NaN counts as the middle one."""
        return NativeModel(self._for_star("model_of_star", place, flux))

    def factors(self, place: Place, flux: float) -> Factors:
        return self._for_star("model_factors", place, flux).take(Factors)

    def _for_star(self, function: str, place: Place, flux: float) -> Results:
        return library.run(function, settings={"model": self.handle, "place": place, "flux": flux})


def gridded(models: Sequence[NativeModel], columns: Array, rows: Array) -> NativeField:
    """ePSFs at a grid of places on the detector, row by row, mixed bilinearly."""
    handles = [model.handle for model in models]
    results = library.run(
        "model_grid", settings={"models": handles, "columns": columns, "rows": rows}
    )
    return NativeField(results)


def gaussians(
    components: Sequence[GaussianComponent], fill_factor: float, dx: ArrayLike, dy: ArrayLike
) -> Array:
    """A sum of Gaussians, integrated over pixels at offsets from the star."""
    x, y = _contiguous(dx, dy)
    values = np.empty(x.shape)
    library.run(
        "synthetic",
        x.size,
        x,
        y,
        values,
        settings={"components": components, "fill_factor": fill_factor},
    )
    return values


def distortion_shifts(
    polynomial: DistortionPolynomial, x: ArrayLike, y: ArrayLike
) -> tuple[Array, Array]:
    """The shifts along x and y at places on the detector."""
    # The core replaces each place with its shift.
    places = np.stack(_contiguous(x, y), axis=-1)
    library.run("distortion", places.size // 2, places, settings=polynomial)
    return places[..., 0], places[..., 1]


def _contiguous(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    """Two arrays of doubles with one shape."""
    x, y = np.broadcast_arrays(x, y)
    return np.asarray(x, dtype=float, order="C"), np.asarray(y, dtype=float, order="C")
