"""The command line. Each command imports its own module, since matplotlib is slow to load."""

from __future__ import annotations

import io
import sys
from pathlib import Path

import click

from epsf_net._base.version import __version__
from epsf_net._cli.completeness import completeness
from epsf_net._cli.frames import build, compare, measure
from epsf_net._cli.options import output_option
from epsf_net._cli.reporting import reporting
from epsf_net._experiments.paper import EXPERIMENTS
from epsf_net.frames._io.outputs import making_folder


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="epsf-net")
def main() -> None:
    """Build and fit effective point spread functions (ePSFs)."""
    # On Windows, output to a file or a pipe has an encoding that may lack Greek letters.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")


main.add_command(build)
main.add_command(measure)
main.add_command(completeness)
main.add_command(compare)


@main.command()
@output_option("epsf-demo", "the frames and the results")
def demo(output: Path) -> None:
    """Simulate a night's frames, build their ePSF, and measure their light curves."""
    from epsf_net._experiments import demo

    with reporting(), making_folder(output):
        demo.run(output)


@main.command(epilog=f"The experiments are {', '.join(EXPERIMENTS)}.")
@click.argument(
    "experiments", nargs=-1, type=click.Choice([*EXPERIMENTS]), metavar="[EXPERIMENT]..."
)
@output_option("epsf-paper", "the figures and tables")
def paper(experiments: tuple[str, ...], output: Path) -> None:
    """Rerun Godden and Blundell's experiments: those named, or all."""
    from epsf_net._experiments.paper.output import Output

    with reporting(), making_folder(output):
        for name in experiments or EXPERIMENTS:
            click.secho(f"\n== {name}: {EXPERIMENTS[name].__doc__}", bold=True)
            EXPERIMENTS[name](Output(output, click.echo))


@main.command()
@click.option(
    "--fwhm",
    type=click.FloatRange(0.7, 12),
    required=True,
    help="The FWHM of stars in the images, in pixels, along their narrowest axis.",
)
@click.option(
    "--stars",
    type=click.IntRange(min=1),
    required=True,
    help="The number of bright, isolated stars in a frame.",
)
@click.option(
    "--dithers",
    default="none",
    show_default=True,
    help="none, a uniform grid such as 3x3, or a number of frames at random offsets.",
)
@click.option(
    "--flux",
    type=click.FloatRange(1e3, 1e12),
    default=5e4,
    show_default=True,
    help="A typical star's flux, in electrons.",
)
@click.option(
    "--fill-factor",
    type=click.FloatRange(0.1, 1),
    default=1.0,
    show_default=True,
    help="The fraction of a pixel's area that is sensitive.",
)
def plan(fwhm: float, stars: int, dithers: str, flux: float, fill_factor: float) -> None:
    """Recommend an oversampling, a kernel and dithers, and simulate the errors to expect."""
    from epsf_net._experiments.plan import Campaign, Dithers, advice

    with reporting():
        click.echo(advice(Campaign(fwhm, stars, Dithers.parse(dithers), flux, fill_factor)))
