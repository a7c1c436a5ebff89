"""`epsf completeness`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import click
from astropy.table import Table

from epsf_net import frames
from epsf_net._cli.frames import SOME_SKIPPED, STATUS, given
from epsf_net._cli.options import NOT_NEGATIVE, frame_options, option, output_option, switch
from epsf_net._cli.reporting import reporting
from epsf_net.frames._io.outputs import CompletenessFiles


@click.command(epilog=STATUS)
@option("--epsf", str, "An ePSF, as for epsf measure.", "FILE", required=True)
@option("--detector-id", int, "That of an STDPSF file, in place of each frame's own.", "N")
@output_option("epsf-completeness", "the table and the plot")
@switch("--overwrite", "Replace the results of an earlier run.")
@option("--stars", click.IntRange(1), "How many to add. By default, up to 2000.", "N")
@option("--mag-range", float, "Their magnitudes.", "BRIGHT FAINT", nargs=2)
@option("--seed", click.IntRange(0), "That of their places and noise.", "N", default=0)
@frame_options
@click.option("--deep/--no-deep", default=True, show_default=True, help="As for epsf measure.")
@click.option(
    "--match-seeing/--no-match-seeing", default=True, show_default=True, help="As for epsf measure."
)
@option("--fit-shape", click.IntRange(3), "The odd size of the fitted box.", "PIXELS")
@option("--local-sky", NOT_NEGATIVE, "Take each star's sky from a ring.", "INNER OUTER", nargs=2)
def completeness(paths: list[str], epsf: str, output: Path, **options: Any) -> None:
    """Add artificial stars to frames, and count how many epsf measure finds.

    Give the options that you measure with. Here --catalogue only sets the zero point. The frames'
    files are not changed.
    """
    with reporting():
        table = frames.completeness(paths, epsf, output=output, **given(options))
    files = CompletenessFiles.inside(output)
    click.echo("\n".join([*_lines(table), *(f"- {note}" for note in table.meta["notes"])]))
    click.echo(f"Wrote {files.table} and {files.figure}")
    sys.exit(SOME_SKIPPED if table.meta["skipped"] else 0)


def _lines(table: Table) -> list[str]:
    lines = ["    mag  added   found %    bias  scatter"]
    for row in table:
        found = f"{100 * row['completeness']:3.0f} +/-{100 * row['completeness_err']:2.0f}"
        errors = f"{row['bias']:6.3f} {row['scatter']:8.3f}"
        lines.append(f"{row['mag']:7.2f} {row['added']:6d} {found}  {errors}")
    return lines
