"""`epsf demo`."""

from __future__ import annotations

from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

from ._simulation import Field, Trial, table, trials


def run(figure_path: Path) -> None:
    field = Field()
    click.echo(
        f"Simulating {field.stars} undersampled stars in {field.frames} dithered frames, on pixels "
        f"with a fill factor of {field.fill_factor}.\nBuilding their ePSF three ways...\n"
    )
    results = trials(field, seed=0)
    click.echo(table(results))
    click.echo(
        "\nThe errors are the RMS, over pixel phase, that each ePSF leaves in noise-free stars:"
        "\nin parts per million of the flux, and in thousandths of a pixel."
    )
    _figure(results).savefig(figure_path, dpi=110)
    click.echo(f"Saved {figure_path}")


def _figure(results: list[Trial]) -> Figure:
    figure = Figure(figsize=(11, 3.2 * len(results)), layout="constrained")
    cell = (-0.5, 0.5, -0.5, 0.5)
    flux_reach = 100 * max(np.abs(trial.flux_errors).max() for trial in results)
    x_reach = 1e3 * max(np.abs(trial.position_errors[..., 0]).max() for trial in results)
    for axes, trial in zip(figure.subplots(len(results), 3), results):
        half = trial.epsf.data.shape[0] / trial.epsf.oversampling[0] / 2
        image = axes[0].imshow(trial.epsf.data, origin="lower", extent=(-half, half, -half, half))
        figure.colorbar(image, label="fraction of the flux")
        title = f"{trial.name}: {trial.seconds:.2g} s"
        axes[0].set(title=title, xlabel="Δx (pixels)", ylabel="Δy (pixels)")
        maps = [
            (100 * trial.flux_errors, flux_reach, "flux error", "%"),
            (1e3 * trial.position_errors[..., 0], x_reach, "x error", "millipixels"),
        ]
        for ax, (errors, reach, name, unit) in zip(axes[1:], maps):
            image = ax.imshow(
                errors, "RdBu_r", vmin=-reach, vmax=reach, origin="lower", extent=cell
            )
            figure.colorbar(image, label=unit)
            title = f"{name}: RMS {errors.std():.2g} {unit}"
            ax.set(title=title, xlabel="pixel phase in x", ylabel="pixel phase in y")
    return figure
