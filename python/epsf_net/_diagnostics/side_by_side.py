"""What `compare` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from epsf_net._base import checks, display
from epsf_net._base.types import Array

# In the order of the core's Reports.
MEASURES = (
    *("seconds", "qfit", "flux_scatter", "position_scatter", "flux_ripple", "position_ripple"),
    *("epsf_difference", "flux_difference", "position_difference"),
)
_STEP = 4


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

    table: Any
    epsfs: dict[str, Any]
    differences: dict[str, Array]
    stars: dict[str, Any]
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
        failures = [
            f"{name}: the {measure} difference is {value:.3g}, over {limit:g}."
            for name in (rows if method is None else [checks.choice("method", method, rows)])
            for measure, limit in limits.items()
            if not (value := rows[name][f"{measure}_difference"]) <= checks.positive(measure, limit)
        ]
        if failures:
            raise AssertionError("\n".join([*failures, "", self._text]))

    def plot(self) -> Any:
        """Draw each builder's ePSF, its difference, its held-out residuals and its stars.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from matplotlib.figure import Figure

        names = [*self.epsfs]
        figure = Figure(figsize=(3 * len(names) + 1, 11), layout="constrained")
        figure.get_layout_engine().set(w_pad=0.12)
        axes = figure.subplots(4, len(names))
        rows = [
            (self._aligned, 1, "ePSF / peak"),
            (self.differences, 100, "less photutils' (% of peak)"),
            (self.residuals, 100, "held-out residual (% of flux)"),
        ]
        for row, (images, unit, label) in zip(axes, rows):
            reach = (
                1
                if unit == 1
                else unit * max(np.nanpercentile(np.abs(v), 99.9) for v in images.values())
            )
            style = {"vmin": 0} if unit == 1 else {"cmap": "RdBu_r", "vmin": -reach}
            for ax, values in zip(row, images.values()):
                y, x = np.array(values.shape) / _STEP / 2
                drawn = ax.imshow(
                    unit * values, origin="lower", extent=(-x, x, -y, y), vmax=reach, **style
                )
                ax.set(xlabel="Δx (pixels)")
            row[0].set(ylabel="Δy (pixels)")
            figure.colorbar(drawn, ax=row[-1], label=label)
        for ax, name in zip(axes[0], names):
            ax.set_title(name if name == names[0] else f'epsf-net "{name}"')
        for ax, stars in zip(axes[3, 1:], [*self.stars.values()][1:]):
            ax.sharex(axes[3, 1])
            ax.sharey(axes[3, 1])
            ax.plot(1e3 * np.hypot(stars["x"], stars["y"]), 100 * stars["flux"], ".", markersize=4)
            ax.set(xlabel="position difference (mpx)")
        axes[3, 1].set(ylabel="flux difference (%)")
        axes[1, 0].remove()
        axes[3, 0].remove()
        return figure
