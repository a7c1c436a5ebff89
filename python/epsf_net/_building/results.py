"""What a build returns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.table import Table
from photutils.psf import EPSFStars

from epsf_net._base import display, mpl
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, TabulatedPSF
from epsf_net._building import figures
from epsf_net._models.distortion import Distortion


@dataclass
class EPSFBuildResults:
    """A built ePSF, and how it came about. It unpacks as ``epsf, fitted_stars``.

    Attributes
    ----------
    epsf : photutils.psf.ImagePSF
        The ePSF: an instance of the installed photutils' image model.
    fitted_stars : photutils.psf.EPSFStars
        Copies of the stars, with their fitted fluxes and centres.
    iterations : int
        The number of passes, not counting refinement.
    converged : bool
        Whether the stars had settled in the last pass.
    final_center_accuracy : float
        The largest move of a star in the last pass, in pixels.
    n_excluded_stars : int
        The number of stars that were left out.
    excluded_star_indices : list of int
        Their places in ``fitted_stars.all_stars``.
    smoothing_kernel : numpy.ndarray or None
        The last smoothing kernel.
    fit_shape : tuple of int or None
        The last fit box, as ``(y, x)``. None means whole cutouts.
    final_converged_fraction : float
        The fraction of stars that moved less than ``center_accuracy`` in the last pass.
    iteration_epsfs : list of numpy.ndarray
        The ePSF's values after each pass.
    iteration_info : astropy.table.Table
        A row for each pass: how far the stars moved and the ePSF changed.
    initial_epsf : numpy.ndarray or None
        The values of the ePSF that the build started from.
    center_asymmetry : numpy.ndarray or None
        The centre of mass minus the centre of symmetry, as ``(x, y)`` in pixels. None if the ePSF
        is no wider than the 5 pixels in which they are measured.
    method : str
        The method that ran. Only "joint" gives the attributes below.
    epsf_error : numpy.ndarray or None
        The σ of each value in ``epsf.data``.
    flux_error, position_error : float or None
        The RMS error over pixel phase to expect from the ePSF's uncertainty, in stars fitted with
        it: as a fraction of the flux, and in pixels along each axis.
    star_info : astropy.table.Table or None
        A row for each of ``fitted_stars.all_stars``: whether it was ``used`` and the ``reason`` if
        not; its ``weight`` from 0 to 1; the ``sky`` left in its cutout; and whether its flux or its
        place disagrees with its linked views, as ``variable`` and ``misplaced``.
    frame_info : astropy.table.Table or None
        A row for each frame of linked stars, in order of first appearance: its flux ``scale``, the
        mean error ``dx`` and ``dy`` of its WCS in pixels, and the ``views`` that these rest on.
        With frame modes it has their ``amplitudes``, and then rows for any other frames.
    distortion : callable or None
        If one was fitted, ``distortion(x, y)`` gives where stars are minus where their WCS puts
        them, as ``(dx, dy)`` in pixels.
    notes : list of str
        What the user should know of this ePSF, in words.
    """

    epsf: TabulatedPSF
    fitted_stars: EPSFStars
    iterations: int
    converged: bool
    final_center_accuracy: float
    n_excluded_stars: int
    excluded_star_indices: list[int]
    smoothing_kernel: Array | None = field(default=None, compare=False, repr=False)
    fit_shape: tuple[int, int] | None = None
    final_converged_fraction: float | None = None
    iteration_epsfs: list[Array] | None = field(default=None, compare=False, repr=False)
    iteration_info: Table | None = field(default=None, compare=False, repr=False)
    initial_epsf: Array | None = field(default=None, compare=False, repr=False)
    center_asymmetry: Array | None = field(default=None, compare=False, repr=False)
    method: str | None = None
    epsf_error: Array | None = field(default=None, compare=False, repr=False)
    flux_error: float | None = None
    position_error: float | None = None
    star_info: Table | None = field(default=None, compare=False, repr=False)
    frame_info: Table | None = field(default=None, compare=False, repr=False)
    distortion: Distortion | None = field(default=None, compare=False, repr=False)
    notes: list[str] = field(default_factory=list)

    # The two items differ in type, which an iterator's annotation cannot say.
    def __iter__(self) -> Iterator[Any]:
        yield self.epsf
        yield self.fitted_stars

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> TabulatedPSF | EPSFStars:
        if index not in (0, 1):
            raise IndexError(f"A result holds the ePSF at 0 and the stars at 1, not {index!r}.")
        return self.fitted_stars if index else self.epsf

    def _repr_html_(self) -> str:
        views = len(self.fitted_stars.all_stars)
        state = "settled" if self.converged else "not settled"
        lines = [
            f'An ePSF by "{self.method}", from {views - self.n_excluded_stars} of {views} '
            f"cutouts: {state} after {self.iterations} steps."
        ]
        if self.flux_error is not None and self.position_error is not None:
            lines.append(
                f"Its uncertainty adds about {display.rounded(100 * self.flux_error)}% to a flux, "
                f"and {display.rounded(1e3 * self.position_error)} millipixels to a position."
            )
        text = display.text("\n".join([*lines, *self.notes]))
        return text + display.image(figures.overview(self.epsf), "The ePSF")

    def plot_iterations(
        self,
        *,
        iterations: int | Sequence[int] | None = None,
        show_smoothed: bool | None = None,
        figsize: tuple[float, float] | None = None,
        cmap: str | mpl.Colormap = "viridis",
        diff_cmap: str | mpl.Colormap = "RdBu_r",
    ) -> mpl.Figure:
        """Plot the ePSF after each pass, beside its change in that pass.

        Parameters
        ----------
        iterations : int or sequence of int, optional
            The passes to show, counted from 1. By default, all.
        show_smoothed : bool, optional
            Whether to add the final ePSF, if wing smoothing changed it. By default, it is added
            when every pass is shown.
        figsize : tuple of float, optional
            The figure's size in inches.
        cmap, diff_cmap : str or matplotlib.colors.Colormap, optional
            The colours of the ePSF and of its change.

        Returns
        -------
        matplotlib.figure.Figure
        """
        tables = self.iteration_epsfs
        if not tables or self.iteration_info is None:
            raise BadInputError("This result has no record of its passes to plot.")
        start = np.zeros_like(tables[0]) if self.initial_epsf is None else self.initial_epsf
        states = [start, *tables]
        numbers = _pass_numbers(iterations, len(tables))

        rows = []
        for number in numbers:
            info = self.iteration_info[number - 1]
            title = f"Iteration {number} ({info['stage']})"
            note = f"\nconverged fraction {info['converged_fraction']:.2f}"
            rows.append(figures.Change(title, note, states[number - 1], states[number]))
        if show_smoothed is None:
            show_smoothed = len(set(numbers)) == len(tables)
        if show_smoothed and not np.array_equal(self.epsf.data, tables[-1]):
            title = "Final ePSF (wings smoothed)"
            rows.append(figures.Change(title, "", tables[-1], self.epsf.data))
        return figures.changes(rows, tables[-1], figsize, cmap, diff_cmap)


def _pass_numbers(passes: int | Sequence[int] | None, count: int) -> list[int]:
    numbers = np.arange(1, count + 1) if passes is None else np.atleast_1d(passes)
    is_list = numbers.dtype.kind in "iu" and numbers.ndim == 1 and numbers.size > 0
    if not is_list or numbers.min() < 1 or numbers.max() > count:
        raise BadInputError(f"iterations must be integers from 1 to {count}, not {passes!r}.")
    return [int(number) for number in numbers]
