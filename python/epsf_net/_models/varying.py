"""The model of an ePSF that differs between stars."""

from __future__ import annotations

from typing import Any

import numpy as np

from epsf_net._base import checks, photutils_versions
from epsf_net._base.types import Array
from epsf_net._models.solved import SolvedImagePSF
from epsf_net._native.library import Settings
from epsf_net._native.models import NativeModel, NativeSum

# For each term: the powers of x, y and flux, and the frame mode from 1.
_X, _Y, _FLUX, _MODE = range(4)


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

    _native_class = NativeSum
    _terms: Array
    _domain: Array
    amplitudes: Any

    @property
    def field_degree(self) -> int:
        """The degree of the polynomial over the detector."""
        return int(np.max(self._terms[:, _X] + self._terms[:, _Y]))

    @property
    def flux_degree(self) -> int:
        """The degree of the polynomial in flux."""
        return int(self._terms[:, _FLUX].max())

    @property
    def frame_modes(self) -> int:
        """The number of frame modes."""
        return int(self._terms[:, _MODE].max())

    @property
    def components(self) -> dict[str, Array]:
        """Each component on the grid of ``data``, by the name of its term, such as "x y"."""
        splines, settings = self._interpolation(self.data, {})
        return {_name(t): self._table(s, settings) for t, s in zip(self._terms.tolist(), splines)}

    def at(self, x: float | None = None, y: float | None = None, flux: float | None = None) -> Any:
        """The ePSF of one star, as a model that does not vary.

        Parameters
        ----------
        x, y, flux : float, optional
            The star's place on the detector, and its flux. By default, those of ``data``.

        Returns
        -------
        photutils.psf.ImagePSF
        """
        star = (np.nan if value is None else float(value) for value in (x, y, flux))
        splines, settings = self._interpolation(self.data, {})
        spline = np.tensordot(self._native().factors(*star), splines, 1)
        knots = settings["knots_y"], settings["knots_x"]
        return SolvedImagePSF._of_spline(
            self._table(spline, settings), self.oversampling, *knots, spline
        )

    def to_grid(self, nodes: Any = None, flux: float | None = None) -> Any:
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
        usual = 2 if self.field_degree < 2 else 9
        counts = checks.pair("nodes", usual if nodes is None else nodes, least=2)
        if counts.max() > 100:
            raise ValueError(f"nodes must be at most 100, not {nodes}.")
        # The nodes are whole pixels, since STDPSF files have no others.
        middle, half = self._domain[:2], np.maximum(1.1 * self._domain[2:4], counts[::-1])
        columns, rows = (
            np.rint(np.linspace(m - h, m + h, n)) for m, h, n in zip(middle, half, counts[::-1])
        )
        places = [(x, y) for y in rows.tolist() for x in columns.tolist()]
        cube = np.array([self.at(x, y, flux).data for x, y in places])
        return photutils_versions.make_grid(
            cube, places, self.oversampling.tolist(), self.fill_value
        )

    def _vary(self, terms: Array, domain: Array, amplitudes: Any = None) -> None:
        """The spline of `_solution` then has a first axis, with an entry for each term."""
        self._terms, self._domain = terms.reshape(-1, 4).astype(int), domain
        self.amplitudes = np.zeros(self.frame_modes) if amplitudes is None else np.array(amplitudes)

    def _options(self) -> Settings:
        return {
            "amplitudes": tuple(np.ravel(getattr(self, "amplitudes", ())).astype(float).tolist())
        }

    def _interpolation(self, data: Array, options: Settings) -> tuple[Array, Settings]:
        scale = self._scale(data)
        if not scale:
            raise ValueError(
                "The data of an ePSF that varies can only be scaled. Change the model that its "
                "method at() gives instead."
            )
        splines, knots = super()._interpolation(data, options)
        domain = self._domain / [1, 1, 1, 1, scale, scale]
        return splines, {**knots, **options, "terms": self._terms, "domain": domain}

    def _at_offsets(self, dx: Array, dy: Array, star: tuple[Any, ...], slopes: bool) -> Array:
        flux, x, y = (np.asarray(value, dtype=float) for value in star)
        stars, native = np.stack(np.broadcast_arrays(x, y, flux), axis=-1), self._native()
        dx, dy = np.broadcast_arrays(dx, dy, stars[..., 0])[:2]
        distinct, owners = np.unique(stars.reshape(-1, 3), axis=0, return_inverse=True)
        owners = np.broadcast_to(owners.reshape(stars.shape[:-1]), dx.shape)
        result = np.empty((3 if slopes else 1, *dx.shape))
        for number, one in enumerate(distinct.tolist()):
            own = owners == number
            result[:, own] = native.of_star(*one).evaluate(dx[own], dy[own], slopes=slopes)
        return result

    def _table(self, spline: Array, settings: Settings) -> Array:
        origin, steps = (np.array(self.data.shape[::-1]) - 1) / 2, self.oversampling
        y, x = np.indices(self.data.shape)
        model = NativeModel(spline, steps, origin, {**settings, "shape": self.data.shape})
        table: Array = model.evaluate((x - origin[0]) / steps[1], (y - origin[1]) / steps[0])[0]
        return table


def _name(term: list[int]) -> str:
    if term[_MODE]:
        return f"frame mode {term[_MODE]}"
    powers = [
        name + ("", "", "²", "³", "⁴", "⁵")[n] for name, n in zip(("x", "y", "flux"), term) if n
    ]
    return " ".join(powers) or "1"
