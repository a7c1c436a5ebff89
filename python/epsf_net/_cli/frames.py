"""The commands that read frames: `epsf build`, `epsf measure` and `epsf compare`."""

from __future__ import annotations

import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Unpack, cast

import click
from astropy.coordinates import SkyCoord

from epsf_net import frames
from epsf_net._base import atomic, checks, extras
from epsf_net._building.methods import METHODS
from epsf_net._cli.options import (
    NOT_NEGATIVE,
    POSITIVE,
    count_or_auto,
    frame_options,
    option,
    output_option,
    switch,
)
from epsf_net._cli.reporting import reporting, with_flags
from epsf_net._diagnostics import compare as comparing
from epsf_net.frames._epsf.finding import find_candidates
from epsf_net.frames._epsf.options import BuildKeywords, BuildOptions
from epsf_net.frames._io import tables
from epsf_net.frames._io.messages import warn
from epsf_net.frames._io.outputs import BuildFiles, making_folder
from epsf_net.frames._io.viewpoints import checked_direction
from epsf_net.frames._run.batch import sources_by_chip
from epsf_net.frames._run.models import CHIPS_KEY

# An exit status. 1 is for a failure, and click uses 2 for a wrong option.
SOME_SKIPPED = 3
STATUS = (
    "FRAMES are files, folders, or @LIST for a file with a name on each line. "
    f"The exit status is {SOME_SKIPPED} if any frame was skipped, and 1 if the job failed."
)


@click.command(epilog=STATUS)
@output_option("epsf-model", "epsf.fits, the tables and report.html")
@switch("--overwrite", "Replace the results of an earlier run.")
@switch("--compare", "Add photutils' builder to the report. It can take minutes.")
@frame_options
@option("--region", float, "Use only this part of the detector.", "X0 X1 Y0 Y1", nargs=4)
@option("--flux-range", float, "Use only stars of these fluxes.", "LOW HIGH", nargs=2)
@option("--seeing-tolerance", NOT_NEGATIVE, "A frame's FWHM from the median.", "FRACTION")
@option("--min-separation", NOT_NEGATIVE, "The distance to a neighbour.", "PIXELS")
@option("--min-snr", NOT_NEGATIVE, "A view's signal-to-noise ratio.", "RATIO")
@option("--min-frames", click.IntRange(1), "The frames that must show a star.", "N")
@option("--max-variability", NOT_NEGATIVE, "The RMS of a star's flux.", "FRACTION")
@option("--size", click.IntRange(5), "The odd size of the cutouts.", "PIXELS")
@option("--oversampling", click.IntRange(1), "The gridpoints per pixel.", "N", default=4)
@option("--method", click.Choice(METHODS), "The builder.", default="joint")
@option("--field-degree", count_or_auto, "Of the ePSF's change over the detector.", "N|auto")
@option("--flux-degree", count_or_auto, "Of its change with flux.", "N|auto")
@option("--frame-modes", count_or_auto, "The shapes by which it changes between frames.", "N|auto")
@option("--distortion-degree", count_or_auto, "Of a distortion that the WCSs lack.", "N|auto")
def build(paths: list[str], output: Path, overwrite: bool, **options: Any) -> None:
    """Build an ePSF from FITS frames, or folders of them, and report on it.

    Each cut, from --region to --max-variability, is automatic unless it is given. So is each way in
    which the ePSF may vary: a term is added if it helps held-out stars.
    """
    files = BuildFiles.inside(output)
    # The folder is made first, so that a wrong one fails before the work and not after it.
    with reporting(), making_folder(output):
        extras.load("jinja2", "The report")
        if not overwrite:
            atomic.refuse_existing(*files.paths)
        result = frames.build(paths, **given(options))
        result.write(output, overwrite=True)
    click.echo(with_flags(repr(result)))
    click.echo(f"Wrote {files.epsf}\nThe report is {files.report}")
    if result.chips:
        click.echo(f"Those of the other chips are in {output / CHIPS_KEY}")
    sys.exit(SOME_SKIPPED if result.skipped else 0)


@click.command(epilog=STATUS)
@option("--epsf", str, "An ePSF: epsf-net's, or a library's. By default it is built.", "FILE")
@option("--detector-id", int, "That of an STDPSF file, in place of each frame's own.", "N")
@output_option("epsf-photometry", "the light curves, the catalogues and the report")
@option("--format", click.Choice([*tables.FORMATS]), "The tables' format.", default="fits")
@switch("--overwrite", "Replace the results of an earlier run.")
@frame_options
@click.option(
    "--deep/--no-deep",
    default=True,
    show_default=True,
    help="Search several frames together with the ePSF, for faint and blended stars.",
)
@switch("--forced", "Keep every star where the frame's WCS puts it.")
@click.option(
    "--match-seeing/--no-match-seeing",
    default=True,
    show_default=True,
    help="Adapt the ePSF to each frame.",
)
@option("--fit-shape", click.IntRange(3), "The odd size of the fitted box.", "PIXELS")
@option("--local-sky", NOT_NEGATIVE, "Take each star's sky from a ring.", "INNER OUTER", nargs=2)
@option("--aperture-radius", POSITIVE, "That of the aperture flux.", "PIXELS")
@switch("--residuals", "Also write each frame less its sky and stars.")
@option("--target", float, "A star to show, in the first frame.", "X Y", nargs=2, multiple=True)
@option("--target-sky", str, "The same, on the sky.", "RA DEC", nargs=2, multiple=True)
@option("--site", str, "In degrees north and east, in place of the header's.", "LAT LON", nargs=2)
@option("--pointing", str, "For the BJD and airmass of frames with no WCS.", "RA DEC", nargs=2)
def measure(
    paths: list[str],
    epsf: str | None,
    target: tuple[tuple[float, float], ...],
    target_sky: tuple[tuple[str, str], ...],
    output: Path,
    format: str,
    overwrite: bool,
    **options: Any,
) -> None:
    """Measure the stars in FITS frames, or folders of them, and make their light curves.

    A run that is started again, with the same ePSF and settings, skips the frames that are done.
    Targets may be repeated. RA and Dec are in degrees, or as 02:04:10.3 +46:41:16.
    """
    with reporting():
        on_sky = [checked_direction("target_sky", pair) for pair in target_sky]
        options["targets"] = [*target, *(SkyCoord(*pair, unit="deg") for pair in on_sky)]
        result = frames.measure(
            paths, epsf, output=output, format=format, overwrite=overwrite, **given(options)
        )
    click.echo("\n".join([repr(result), *map(with_flags, result._closing_words)]))
    sys.exit(SOME_SKIPPED if result.skipped else 0)


@click.command(epilog=STATUS)
@option("--method", click.Choice(METHODS), "One of ours. By default, all.", multiple=True)
@option("--oversampling", click.IntRange(1), "The gridpoints per pixel.", "N", default=4)
@option("--size", click.IntRange(5), "The odd size of the cutouts.", "PIXELS")
@option("--figure", click.Path(dir_okay=False, path_type=Path), "Draw it in a PNG or PDF.", "FILE")
@switch("--overwrite", "Replace that file.")
@frame_options
def compare(
    paths: list[str],
    method: tuple[str, ...],
    oversampling: int,
    figure: Path | None,
    overwrite: bool,
    catalogue: str | None,
    **options: Unpack[BuildKeywords],
) -> None:
    """Run epsf-net and the installed photutils on the stars of some frames. It can take minutes."""
    with reporting(), nullcontext() if figure is None else making_folder(figure.parent):
        if figure is not None:
            checks.choice("The figure's ending", figure.suffix.lower(), (".png", ".pdf", ".svg"))
            if not overwrite:
                atomic.refuse_existing(figure)
        settings = BuildOptions.of(cast(BuildKeywords, given({**options})), may_vary=False)
        chips = sources_by_chip(paths, settings.run.reading)
        if len(chips) > 1:
            warn(f"Of {len(chips)} chips, the first is compared on. Choose another with `hdu`.")
        candidates = find_candidates(next(iter(chips.values())), catalogue, settings)
        stars = candidates.stars()
        click.echo(f"Comparing on {len(stars.all_stars)} views of {len(stars)} stars.\n")
        methods = method or METHODS
        result = comparing.compare(stars, methods=methods, oversampling=oversampling)
        click.echo(repr(result))
        if figure is not None:
            with atomic.replacing(figure) as draft:
                result.plot().savefig(draft)
    sys.exit(SOME_SKIPPED if candidates.skipped else 0)


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that were on the command line, or have a default there."""
    return {name: value for name, value in options.items() if value is not None}
