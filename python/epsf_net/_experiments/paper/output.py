"""The tables and figures that several experiments have in common."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from astropy.table import Table
from numpy.typing import NDArray

from epsf_net import plots
from epsf_net._base import mpl
from epsf_net._experiments.trial import Trial


@dataclass(frozen=True)
class Output:
    folder: Path
    echo: Callable[[str], None]

    def table(self, name: str, title: str, rows: Sequence[Mapping[str, Any]]) -> None:
        table = Table(rows=rows, names=list(rows[0]))
        for column in table.itercols():
            if column.dtype.kind == "f":
                column.format = ".2e"
        table.write(self.folder / f"{name}.csv", overwrite=True)
        lines = table.pformat(max_lines=-1, max_width=-1)
        self.echo("\n".join([f"\n{title} ({name}.csv)", *lines]))

    def figure(self, name: str, figure: mpl.Figure) -> None:
        figure.savefig(self.folder / f"{name}.png", dpi=90)
        self.echo(f"Saved {self.folder / name}.png")

    def trials(self, name: str, trials: Mapping[str, Trial]) -> None:
        """The paper's usual figure: a row for each ePSF, with its profile and its errors."""
        figure, grid = panels(len(trials), 3, height=2.4)
        for axes, (label, trial) in zip(grid, trials.items()):
            plots.epsf_profile(trial.epsf, truth=trial.truth, ax=axes[0]).set_title(label)
            plots.phase_scatter(trial.validation, "flux", ax=axes[1])
            plots.phase_scatter(trial.validation, "x", ax=axes[2])
        self.figure(name, figure)

    def curves(self, name: str, rows: Sequence[Mapping[str, Any]], x: str, by: str | None) -> None:
        """Each column of amplitudes against one column, in a panel for each value of another."""
        groups = list(dict.fromkeys(row.get(by or "") for row in rows))
        figure, grid = panels(1, len(groups), height=4.2, width=4.4 if by else 6.5, sharey=True)
        for ax, group in zip(grid[0], groups):
            shown = [row for row in rows if row.get(by or "") == group]
            for label in (label for label in rows[0] if label not in (x, by)):
                values = [row[label] for row in shown]
                ax.semilogy([row[x] for row in shown], values, "o-", markersize=3, label=label)
            ax.set(xlabel=x, title=f"{by} {group}" if by else "")
        grid[0, 0].set_ylabel("flux error, peak to peak")
        grid[0, -1].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        self.figure(name, figure)


def panels(
    rows: int, columns: int, height: float = 3.4, width: float = 4.2, sharey: bool = False
) -> tuple[mpl.Figure, NDArray[Any]]:
    """A figure, and an array of its axes."""
    figure = mpl.Figure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, sharey=sharey)
