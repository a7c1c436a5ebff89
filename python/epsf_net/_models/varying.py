"""The model of an ePSF that differs between stars."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from photutils.psf import GriddedPSFModel

from epsf_net._base import checks, photutils_versions
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Integers, Mask, Size
from epsf_net._models.native_image import Sampling, on_grid_of
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._native.models import Domain, NativeModel, NativeVarying, Term

_MOST_NODES = 100
# Bilinear mixing between this many nodes loses only a few per cent of a curved field's variation.
_NODES_FOR_CURVES = 9
# The nodes reach a little beyond the stars that the ePSF was built from.
_NODE_MARGIN = 1.1
_EXPONENTS = ("", "", "²", "³", "⁴", "⁵")


class VaryingImagePSF(SolvedImagePSF):
    """An ePSF whose shape follows ``x_0``, ``y_0``, ``flux`` and its frame's ``amplitudes``.

    It is a sum of components, each times a term of a polynomial or an amplitude. Beyond the places
    and the fluxes of the stars that it was built from, it soon stops changing.

    Attributes
    ----------
    data : numpy.ndarray
        The ePSF in the middle of the field, at the median flux and in the typical frame. It may be
        scaled, but not otherwise changed.
    amplitudes : numpy.ndarray
        Those of the frame modes: zeros for the typical frame. A build's ``frame_info`` has them for
        its frames, and `epsf_net.fit_stars` finds them for a new one.
    """

    # Pickles and files hold these two, so they are plain arrays: a row with the fields of `Term`
    # for each component, and the fields of `Domain`.
    _terms: Integers
    _domain: Array
    amplitudes: Array

    @property
    def field_degree(self) -> int:
        """The degree of the polynomial over the detector."""
        return max(term.x + term.y for term in self._named_terms())

    @property
    def flux_degree(self) -> int:
        """The degree of the polynomial in flux."""
        return max(term.flux for term in self._named_terms())

    @property
    def frame_modes(self) -> int:
        """The number of frame modes."""
        return max(term.mode for term in self._named_terms())

    @property
    def components(self) -> dict[str, Array]:
        """Each component on the grid of ``data``, by the name of its term, such as "x y"."""
        parts = zip(self._named_terms(), self._scaled_components())
        return {_name(term): self._table(coefficients) for term, coefficients in parts}

    def at(
        self, x: float | None = None, y: float | None = None, flux: float | None = None
    ) -> SolvedImagePSF:
        """The ePSF of one star, as a model that does not vary.

        Parameters
        ----------
        x, y, flux : float, optional
            The star's place on the detector, and its flux. By default, those of ``data``.

        Returns
        -------
        photutils.psf.ImagePSF
        """
        x, y, flux = (np.nan if value is None else float(value) for value in (x, y, flux))
        coefficients = self._mixed(self._varying().factors((x, y), flux).values)
        knots, _ = self._spline()
        return SolvedImagePSF._of_spline(
            self._table(coefficients), self.oversampling, knots.y, knots.x, coefficients
        )

    def to_grid(self, nodes: Size | None = None, flux: float | None = None) -> GriddedPSFModel:
        """Tabulate the ePSF over the field, as photutils' ``GriddedPSFModel``.

        Parameters
        ----------
        nodes : int or tuple of int, optional
            The number of ePSFs along each axis, as ``(y, x)``. By default, enough that mixing them
            bilinearly loses only a few per cent of the variation.
        flux : float, optional
            The stars' flux. By default, the median of those that the ePSF was built from.

        Returns
        -------
        photutils.psf.GriddedPSFModel
        """
        usual = 2 if self.field_degree < 2 else _NODES_FOR_CURVES
        along_y, along_x = checks.pair("nodes", usual if nodes is None else nodes, least=2)
        if max(along_y, along_x) > _MOST_NODES:
            raise BadInputError(f"nodes must be at most {_MOST_NODES}, not {nodes}.")
        domain = Domain(*self._domain)
        columns = _nodes(domain.middle_x, domain.half_x, along_x)
        rows = _nodes(domain.middle_y, domain.half_y, along_y)
        places = [(x, y) for y in rows for x in columns]
        cube = np.array([self.at(x, y, flux).data for x, y in places])
        oversampling = self.oversampling.tolist()
        return photutils_versions.make_grid(cube, places, oversampling, self.fill_value)

    def fit_deriv(
        self, x: ArrayLike, y: ArrayLike, flux: ArrayLike, x_0: ArrayLike, y_0: ArrayLike
    ) -> list[Array]:
        """Evaluate the derivatives by ``flux``, ``x_0`` and ``y_0``, with the change of shape."""
        # The model is flux × Σ factor(flux, x_0, y_0) × component(x − x_0, y − y_0). The base class
        # holds the factors constant, and the product rule adds flux × Σ ∂factor × component.
        at = self._sample(x, y, flux, x_0, y_0)
        dx, dy = _offsets(at)
        changes = np.zeros((3, *dx.shape))
        for place, star_flux, is_own in _each_star(at):
            factors = self._varying().factors(place, star_flux)
            for number, slopes in enumerate((factors.by_flux, factors.by_x, factors.by_y)):
                if slopes.any():
                    change = self._model_of(self._mixed(slopes))
                    changes[number, is_own] = star_flux * change.values(dx[is_own], dy[is_own])
        with_fixed_shape = super().fit_deriv(x, y, flux, x_0, y_0)
        return [fixed + change for fixed, change in zip(with_fixed_shape, changes)]

    def _vary(
        self, terms: ArrayLike, domain: ArrayLike, amplitudes: ArrayLike | None = None
    ) -> None:
        """The coefficients in `_solution` then have a first axis, with an entry for each term."""
        self._terms = np.array(terms).reshape(-1, len(dataclasses.fields(Term))).astype(int)
        self._domain = np.array(domain, dtype=float)
        self.amplitudes = np.zeros(self.frame_modes) if amplitudes is None else np.array(amplitudes)

    def _named_terms(self) -> list[Term]:
        return [Term(*row) for row in self._terms.tolist()]

    def _options(self) -> tuple[float, ...]:
        # The base class calls this before there are any amplitudes.
        return tuple(np.ravel(getattr(self, "amplitudes", ())).astype(float).tolist())

    def _to_native(self, data: Array) -> NativeVarying:
        # A larger ePSF gives smaller fluxes, so the fluxes of the terms are scaled to match.
        scale = self._required_scale()
        solved = Domain(*self._domain)
        domain = dataclasses.replace(
            solved, middle_flux=solved.middle_flux / scale, half_flux=solved.half_flux / scale
        )
        knots, components = self._spline()
        return NativeVarying.of(
            scale * components,
            self.oversampling,
            photutils_versions.grid_origin(self),
            knots=knots,
            terms=self._named_terms(),
            domain=domain,
            amplitudes=self._options(),
        )

    def _varying(self) -> NativeVarying:
        native = self._native()
        assert isinstance(native, NativeVarying)
        return native

    def _values(self, at: Sampling) -> Array:
        native = self._varying()
        dx, dy = _offsets(at)
        values = np.empty(dx.shape)
        for place, flux, is_own in _each_star(at):
            values[is_own] = native.of_star(place, flux).values(dx[is_own], dy[is_own])
        return values

    def _values_and_slopes(self, at: Sampling) -> tuple[Array, Array, Array]:
        native = self._varying()
        dx, dy = _offsets(at)
        found = np.empty((3, *dx.shape))
        for place, flux, is_own in _each_star(at):
            found[:, is_own] = native.of_star(place, flux).values_and_slopes(dx[is_own], dy[is_own])
        values, by_dx, by_dy = found
        return values, by_dx, by_dy

    def _required_scale(self) -> float:
        scale = self._scale(np.asarray(self.data, dtype=float))
        if not scale:
            raise BadInputError(
                "The data of an ePSF that varies can only be scaled. Change the model that its "
                "method at() gives instead."
            )
        return scale

    def _scaled_components(self) -> Array:
        _, components = self._spline()
        return self._required_scale() * components

    def _mixed(self, factors: Array) -> Array:
        """The coefficients of the sum of the components, each times its factor."""
        return np.tensordot(factors, self._scaled_components(), 1)

    def _model_of(self, coefficients: Array) -> NativeModel:
        knots, _ = self._spline()
        return on_grid_of(self, coefficients, knots)

    def _table(self, coefficients: Array) -> Array:
        """A spline's values at the gridpoints of `data`."""
        origin_x, origin_y = photutils_versions.grid_origin(self)
        along_y, along_x = self.oversampling
        y, x = np.indices(self.data.shape)
        model = self._model_of(coefficients)
        return model.values((x - origin_x) / along_x, (y - origin_y) / along_y)


def _offsets(at: Sampling) -> tuple[Array, Array]:
    """The offsets, with one entry for each value to be found."""
    dx, dy, _ = np.broadcast_arrays(at.dx, at.dy, at.flux)
    return dx, dy


def _each_star(at: Sampling) -> Iterator[tuple[tuple[float, float], float, Mask]]:
    """The place and flux of each distinct star, and which of the offsets are from it."""
    stars = np.stack(np.broadcast_arrays(at.x_0, at.y_0, at.flux), axis=-1)
    distinct, owners = np.unique(stars.reshape(-1, 3), axis=0, return_inverse=True)
    owners = np.broadcast_to(owners.reshape(stars.shape[:-1]), _offsets(at)[0].shape)
    for number, (x, y, flux) in enumerate(distinct.tolist()):
        yield (x, y), flux, owners == number


def _nodes(middle: float, half: float, count: int) -> list[float]:
    """They are whole pixels, since STDPSF files have no others."""
    reach = max(_NODE_MARGIN * half, count)
    nodes: list[float] = np.rint(np.linspace(middle - reach, middle + reach, count)).tolist()
    return nodes


def _name(term: Term) -> str:
    if term.mode:
        return f"frame mode {term.mode}"
    powers = {"x": term.x, "y": term.y, "flux": term.flux}
    return " ".join(name + _EXPONENTS[power] for name, power in powers.items() if power) or "1"
