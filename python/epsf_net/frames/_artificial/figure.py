"""The plot of completeness, bias and scatter against magnitude."""

from __future__ import annotations

from astropy.table import Table

from epsf_net._base import axes, mpl
from epsf_net._base.types import Array


def completeness_figure(table: Table, true: Array, measured: Array) -> mpl.Figure:
    """`true` and `measured` have each artificial star's magnitudes."""
    figure = mpl.Figure(figsize=(6.4, 7.5), layout="constrained")
    shares, biases, scatters = figure.subplots(3, sharex=True)
    mags = table["mag"]

    percent = 100 * table["completeness"]
    shares.errorbar(mags, percent, 100 * table["completeness_err"], fmt="o-", markersize=4)
    shares.set(ylabel="completeness (%)", ylim=(-3, 103))
    title = f"{len(true)} artificial stars"
    axes.draw_guides(shares, y=[50])
    if "mag50" in table.meta:
        axes.draw_guides(shares, x=[table.meta["mag50"]])
        title += f": half are found at {table.meta['mag50']:.2f} mag"
    shares.set_title(title)

    biases.plot(true, measured - true, ".", color="0.7", markersize=2, label="each star")
    biases.plot(mags, table["bias"], "o-", markersize=4, label="median")
    axes.draw_guides(biases, y=[0])
    biases.set(ylabel="bias: measured − true (mag)")
    biases.legend(loc="upper left")

    scatters.plot(mags, table["scatter"], "o-", markersize=4)
    scatters.set_ylim(bottom=0)
    scatters.set(ylabel="scatter (mag)", xlabel=f"true magnitude (system: {table.meta['system']})")
    return figure
