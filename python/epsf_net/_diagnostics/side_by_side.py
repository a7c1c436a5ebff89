"""What `compare` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from epsf_net._base import checks, display, mpl
from epsf_net._base.types import Array, TabulatedPSF
from epsf_net._native.diagnostics import MAP_OVERSAMPLING


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Our methods beside the installed photutils. Each dict is by builder, with photutils first.

    Errors of flux are fractions, and those of position are in pixels.

    Attributes
    ----------
    table : astropy.table.Table
        A row for each ``builder``: its ``seconds``; from held-out stars the median ``qfit``, the
        median star's ``flux_scatter`` and ``position_scatter``, and the peak-to-peak pixel-phase
        errors ``flux_ripple`` and ``position_ripple``; and beside photutils, the largest
        ``epsf_difference``, and the RMS ``flux_difference`` and ``position_difference``.
    epsfs : dict
        The ePSFs.
    differences : dict of numpy.ndarray
        Each ePSF less photutils', with centre and flux scale aligned, as a fraction of the peak, at
        4 points per pixel.
    stars : dict of astropy.table.Table
        Each view's ``flux``, ``x`` and ``y`` with that ePSF less those with photutils', without
        their medians.
    residuals : dict of numpy.ndarray
        The median residual around held-out stars, over their flux, at 4 points per pixel.
    """

    table: Table
    epsfs: dict[str, TabulatedPSF]
    differences: dict[str, Array]
    stars: dict[str, Table]
    residuals: dict[str, Array]
    _aligned: dict[str, Array]
    _text: str

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        return display.text(self._text) + display.image(self.plot(), "The comparison")

    def assert_close(
        self,
        method: str | None = None,
        *,
        epsf: float = 0.05,
        flux: float = 0.01,
        position: float = 0.02,
    ) -> None:
        """Check that our results are close to photutils'.

        Parameters
        ----------
        method : str, optional
            The one to check. By default, each that was run.
        epsf : float, optional
            The most that the ePSFs may differ, as a fraction of the peak.
        flux, position : float, optional
            The most RMS difference between the stars: as a fraction, and in pixels.

        Raises
        ------
        AssertionError
            If they are not. The message names each measure that failed.
        """
        rows = {str(row["builder"]): row for row in self.table[1:]}
        limits = {"epsf": epsf, "flux": flux, "position": position}
        names = [*rows] if method is None else [checks.choice("method", method, rows)]
        failures = []
        for name in names:
            for measure, limit in limits.items():
                value = rows[name][f"{measure}_difference"]
                # A difference of NaN fails too.
                if not value <= checks.positive(measure, limit):
                    failures.append(
                        f"{name}: the {measure} difference is {value:.3g}, over {limit:g}."
                    )
        if failures:
            raise AssertionError("\n".join([*failures, "", self._text]))

    def plot(self) -> mpl.Figure:
        """Draw each builder's ePSF, its difference, its held-out residuals and its stars.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = [*self.epsfs]
        figure = mpl.Figure(figsize=(3 * len(names) + 1, 11), layout="constrained")
        figure.set_layout_engine("constrained", w_pad=0.12)
        epsfs, differences, residuals, stars = figure.subplots(4, len(names))
        _draw_row(epsfs, [*self._aligned.values()], "ePSF / peak")
        _draw_percent_row(differences, self.differences, "less photutils' (% of peak)")
        _draw_percent_row(residuals, self.residuals, "held-out residual (% of flux)")
        _draw_stars(stars[1:], [*self.stars.values()][1:])
        for ax, name in zip(epsfs, names):
            ax.set_title(name if name == names[0] else f'epsf-net "{name}"')
        # photutils does not differ from itself.
        differences[0].remove()
        stars[0].remove()
        return figure


def _draw_percent_row(row: Sequence[mpl.Axes], images: dict[str, Array], label: str) -> None:
    percents = [100 * values for values in images.values()]
    reach = max(float(np.nanpercentile(np.abs(values), 99.9)) for values in percents)
    _draw_row(row, percents, label, cmap="RdBu_r", low=-reach, high=reach)


def _draw_row(
    row: Sequence[mpl.Axes],
    images: list[Array],
    label: str,
    cmap: str | None = None,
    low: float = 0,
    high: float = 1,
) -> None:
    for ax, values in zip(row, images):
        y, x = np.array(values.shape) / MAP_OVERSAMPLING / 2
        drawn = ax.imshow(values, cmap, vmin=low, vmax=high, origin="lower", extent=(-x, x, -y, y))
        ax.set(xlabel="Δx (pixels)")
    row[0].set(ylabel="Δy (pixels)")
    row[-1].figure.colorbar(drawn, ax=row[-1], label=label)


def _draw_stars(row: Sequence[mpl.Axes], tables: list[Table]) -> None:
    for ax, stars in zip(row, tables):
        ax.sharex(row[0])
        ax.sharey(row[0])
        ax.plot(1e3 * np.hypot(stars["x"], stars["y"]), 100 * stars["flux"], ".", markersize=4)
        ax.set(xlabel="position difference (mpx)")
    row[0].set(ylabel="flux difference (%)")
