"""The command line."""

from __future__ import annotations

from pathlib import Path

import click

from . import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="epsf-net")
def main() -> None:
    """Build and fit effective point spread functions (ePSFs)."""


@main.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="epsf-demo",
    show_default=True,
    metavar="DIR",
    help="The folder for the figure.",
)
def demo(output: Path) -> None:
    """Build a simulated field's ePSF with epsf-net and with photutils, and compare them."""
    from . import _demo  # matplotlib is slow to import

    try:
        output.mkdir(parents=True, exist_ok=True)
        _demo.run(output / "demo.png")
    except OSError as error:
        raise click.ClickException(f"Cannot write to {output}: {error.strerror}.") from error
