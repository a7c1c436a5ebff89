"""What a build returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epsf_net._base import display
from epsf_net._base.types import Array
from epsf_net._models.varying import VaryingImagePSF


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

    epsf: Any
    fitted_stars: Any
    iterations: int
    converged: bool
    final_center_accuracy: float
    n_excluded_stars: int
    excluded_star_indices: list[int]
    smoothing_kernel: Array | None = field(default=None, compare=False, repr=False)
    fit_shape: tuple[int, int] | None = None
    final_converged_fraction: float | None = None
    iteration_epsfs: list[Array] | None = field(default=None, compare=False, repr=False)
    iteration_info: Any = field(default=None, compare=False, repr=False)
    initial_epsf: Array | None = field(default=None, compare=False, repr=False)
    center_asymmetry: Array | None = field(default=None, compare=False, repr=False)
    method: str | None = None
    epsf_error: Array | None = field(default=None, compare=False, repr=False)
    flux_error: float | None = None
    position_error: float | None = None
    star_info: Any = field(default=None, compare=False, repr=False)
    frame_info: Any = field(default=None, compare=False, repr=False)
    distortion: Any = field(default=None, compare=False, repr=False)
    notes: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[Any]:
        yield self.epsf
        yield self.fitted_stars

    def __len__(self) -> int:
        return 2

    def __getitem__(self, index: int) -> Any:
        if index not in (0, 1):
            raise IndexError(f"A result holds the ePSF at 0 and the stars at 1, not {index!r}.")
        return self.fitted_stars if index else self.epsf

    def _repr_html_(self) -> str:
        from matplotlib.figure import Figure

        from epsf_net import plots

        views, state = (
            len(self.fitted_stars.all_stars),
            "settled" if self.converged else "not settled",
        )
        lines = [
            f'An ePSF by "{self.method}", from {views - self.n_excluded_stars} of {views} '
            f"cutouts: {state} after {self.iterations} steps."
        ]
        if self.flux_error is not None and self.position_error is not None:
            lines.append(
                f"Its uncertainty adds about {100 * self.flux_error:.2g}% to a flux, and "
                f"{1e3 * self.position_error:.2g} millipixels to a position."
            )
        figure = Figure(figsize=(8, 3.2), layout="constrained")
        (left, right), epsf = figure.subplots(1, 2), self.epsf
        epsf = epsf.at() if isinstance(epsf, VaryingImagePSF) else epsf
        radius = max(
            2.5,
            np.count_nonzero(epsf.data > epsf.data.max() / 2) ** 0.5
            * 1.7
            / np.mean(epsf.oversampling),
        )
        plots.epsf_image(epsf, radius=radius, ax=left)
        plots.epsf_profile(epsf, radius=radius, ax=right)
        return display.text("\n".join([*lines, *self.notes])) + display.image(figure, "The ePSF")

    def plot_iterations(
        self,
        *,
        iterations: Any = None,
        show_smoothed: bool | None = None,
        figsize: tuple[float, float] | None = None,
        cmap: Any = "viridis",
        diff_cmap: Any = "RdBu_r",
    ) -> Any:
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
        from epsf_net._building.iteration_plot import plot_iterations

        return plot_iterations(self, iterations, show_smoothed, figsize, cmap, diff_cmap)
