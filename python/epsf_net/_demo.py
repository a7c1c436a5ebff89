"""`epsf demo`."""

from __future__ import annotations

from pathlib import Path

import click
from matplotlib.figure import Figure

from . import plots
from ._contest import Entry, Field, entries, table


def run(figure_path: Path) -> None:
    field = Field()
    click.echo(
        f"Simulating {field.stars} undersampled stars in {field.frames} dithered frames, on pixels "
        f"with a fill factor of {field.epsf.fill_factor.value}.\nBuilding their ePSF four ways...\n"
    )
    results = entries(field, seed=0)
    click.echo(table(results))
    click.echo(
        "\nThe errors are the RMS, over pixel phase, that each ePSF leaves in noise-free stars:"
        "\nin parts per million of the flux, and in thousandths of a pixel."
    )
    _figure(results).savefig(figure_path, dpi=110)
    click.echo(f"Saved {figure_path}")


def _figure(results: list[Entry]) -> Figure:
    figure = Figure(figsize=(12, 3.2 * len(results)), layout="constrained")
    limits = {q: max(entry.trial.amplitude(q) for entry in results) / 2 for q in ("flux", "x")}
    for axes, entry in zip(figure.subplots(len(results), 3), results):
        title = f"{entry.name}: {entry.seconds:.2g} s"
        plots.epsf_image(entry.trial.epsf, ax=axes[0]).set_title(title)
        for ax, (quantity, limit) in zip(axes[1:], limits.items()):
            plots.phase_map(entry.trial.validation, quantity, limit=limit, ax=ax)
    return figure
