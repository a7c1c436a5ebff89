"""The commands that read frames: `epsf build`, `epsf measure` and `epsf compare`."""

from __future__ import annotations

import glob
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import click
from astropy.utils.exceptions import AstropyUserWarning
from tqdm.auto import tqdm

from epsf_net import _files, frames
from epsf_net._base import atomic, checks, extras
from epsf_net._diagnostics import compare
from epsf_net.frames import _background, _building, _photometry, _tables

_Command = TypeVar("_Command", bound=Callable[..., None])

SOME_SKIPPED = 3
_STATUS = (
    "FRAMES are files, folders, or @LIST for a file with a name on each line. "
    f"The exit status is {SOME_SKIPPED} if any frame was skipped, and 1 if the job failed."
)
_POSITIVE, _NOT_NEGATIVE = click.FloatRange(0, min_open=True), click.FloatRange(0)


def output_option(default: str, holds: str) -> Callable[[_Command], _Command]:
    folder = click.Path(file_okay=False, path_type=Path)
    options: dict[str, Any] = {"default": default, "show_default": True, "metavar": "DIR"}
    return click.option("-o", "--output", type=folder, help=f"The folder for {holds}.", **options)


def _option(
    name: str, kind: Any, text: str, metavar: str | None = None, **more: Any
) -> Callable[[_Command], _Command]:
    if kind is bool:
        return click.option(name, is_flag=True, help=text, **more)
    return click.option(name, type=kind, help=text, metavar=metavar, show_default=True, **more)


def _count(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise ValueError(f"{text!r} is neither a whole number nor auto.")
    return text if text == "auto" else int(text)


def frame_options(command: _Command) -> _Command:
    """The frames, and how each is prepared."""
    masters = "frames: a file, a folder or a quoted pattern. It may be repeated."
    options = [
        click.argument("paths", nargs=-1, required=True, metavar="FRAMES..."),
        _option("--hdu", str, "The image's extension, such as 1 or SCI,2.", "EXT"),
        _option("--gain", _POSITIVE, "Electrons per unit, in place of the header's.", "G"),
        _option("--saturation", _POSITIVE, "The raw level of saturation.", "LEVEL"),
        _option("--bias", str, f"Bias {masters}", "PATH", multiple=True),
        _option("--dark", str, f"Dark {masters}", "PATH", multiple=True),
        _option("--flat", str, f"Flat {masters}", "PATH", multiple=True),
        _option(
            "--background",
            click.Choice(_background.METHODS),
            "The sky's estimate: the paper's filter, or photutils' Background2D.",
            default="gaussian",
        ),
        _option(
            "--background-sigma",
            _POSITIVE,
            "That filter's width in pixels.",
            "PIXELS",
            default=_background.DEFAULT_SIGMA,
        ),
        _option("--threshold", _POSITIVE, "The level of detection.", "SIGMAS", default=5.0),
        _option(
            "--min-pixels", click.IntRange(1), "The connected pixels above it.", "N", default=4
        ),
        _option("--solve", bool, "Find each WCS with astrometry.net's solve-field."),
        _option("--catalogue", str, "Your own list of stars, with x and y or RA and Dec.", "FILE"),
        _option("--workers", _count, "The number of local processes.", "N|auto", default="auto"),
        _option("--scheduler", str, "A Dask scheduler, to use instead.", "ADDRESS"),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command(epilog=_STATUS)
@output_option("epsf-model", "epsf.fits, the tables and report.html")
@_option("--overwrite", bool, "Replace the results of an earlier run.")
@_option("--compare", bool, "Add photutils' builder to the report. It can take minutes.")
@frame_options
@_option("--region", float, "Use only this part of the detector.", "X0 X1 Y0 Y1", nargs=4)
@_option("--flux-range", float, "Use only stars of these fluxes.", "LOW HIGH", nargs=2)
@_option("--seeing-tolerance", _NOT_NEGATIVE, "A frame's FWHM from the median.", "FRACTION")
@_option("--min-separation", _NOT_NEGATIVE, "The distance to a neighbour.", "PIXELS")
@_option("--min-snr", _NOT_NEGATIVE, "A view's signal-to-noise ratio.", "RATIO")
@_option("--min-frames", click.IntRange(1), "The frames that must show a star.", "N")
@_option("--max-variability", _NOT_NEGATIVE, "The RMS of a star's flux.", "FRACTION")
@_option("--size", click.IntRange(5), "The odd size of the cutouts.", "PIXELS")
@_option("--oversampling", click.IntRange(1), "The gridpoints per pixel.", "N", default=4)
@_option("--method", click.Choice(["joint", "paper", "photutils"]), "The builder.", default="joint")
@_option("--field-degree", _count, "Of the ePSF's change over the detector.", "N|auto")
@_option("--flux-degree", _count, "Of its change with flux.", "N|auto")
@_option("--frame-modes", _count, "The shapes by which it changes between frames.", "N|auto")
@_option("--distortion-degree", _count, "Of a distortion that the WCSs lack.", "N|auto")
def build(paths: tuple[str, ...], output: Path, overwrite: bool, **options: Any) -> None:
    """Build an ePSF from FITS frames, or folders of them, and report on it.

    Each cut, from --region to --max-variability, is automatic unless it is given. So is each way in
    which the ePSF may vary: a term is added if it helps held-out stars.
    """
    with reporting():
        extras.load("jinja2", "The report")
        _make_ready(output, [output / name for name in _building.FILES], overwrite)
        given = {name: value for name, value in with_masters(options).items() if value is not None}
        result = frames.build(expanded(paths), **given)
        result.write(output, overwrite=True)
    click.echo(f"{result!r}\nWrote {output / 'epsf.fits'}\nThe report is {output / 'report.html'}")
    sys.exit(SOME_SKIPPED if result.skipped else 0)


@click.command(epilog=_STATUS)
@_option("--epsf", str, "An ePSF: epsf-net's, an STDPSF or a WebbPSF grid.", "FILE", required=True)
@_option("--detector-id", int, "One detector of an STDPSF file that has several.", "N")
@output_option("epsf-photometry", "the light curves and each frame's catalogue")
@_option("--format", click.Choice([*_tables.FORMATS]), "The tables' format.", default="fits")
@_option("--overwrite", bool, "Replace the results of an earlier run.")
@frame_options
@_option("--forced", bool, "Keep every star where the frame's WCS puts it.")
@_option(
    "--match-seeing/--no-match-seeing",
    bool,
    "Adapt the ePSF to each frame.",
    default=True,
    show_default=True,
)
@_option("--fit-shape", click.IntRange(3), "The odd size of the fitted box.", "PIXELS")
@_option("--local-sky", _NOT_NEGATIVE, "Take each star's sky from a ring.", "INNER OUTER", nargs=2)
@_option("--aperture-radius", _POSITIVE, "That of the aperture flux.", "PIXELS")
def measure(
    paths: tuple[str, ...],
    epsf: str,
    detector_id: int | None,
    output: Path,
    format: str,
    overwrite: bool,
    **options: Any,
) -> None:
    """Measure the stars in FITS frames, or folders of them, and make their light curves.

    A run that is started again, with the same ePSF and settings, skips the frames that are done.
    """
    with reporting():
        model = _files.read(epsf, detector_id=detector_id)
        files = _photometry.summary_files(output, format)
        _make_ready(output, [], overwrite)
        options["fit_shape"] = options["fit_shape"] or "auto"
        options |= {"output": output, "format": format, "overwrite": overwrite}
        result = frames.measure(expanded(paths), model, **with_masters(options))
    click.echo(f"{result!r}\nWrote {files[0]}, and a catalogue for each frame.")
    sys.exit(SOME_SKIPPED if result.skipped else 0)


@click.command(epilog=_STATUS)
@_option("--method", click.Choice(compare.METHODS), "One of ours. By default, all.", multiple=True)
@_option("--oversampling", click.IntRange(1), "The gridpoints per pixel.", "N", default=4)
@_option("--size", click.IntRange(5), "The odd size of the cutouts.", "PIXELS")
@_option("--figure", click.Path(dir_okay=False, path_type=Path), "Draw it in a PNG or PDF.", "FILE")
@_option("--overwrite", bool, "Replace that file.")
@frame_options
def compare(
    paths: tuple[str, ...],
    method: tuple[str, ...],
    oversampling: int,
    figure: Path | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Run epsf-net and the installed photutils on the stars of some frames. It can take minutes."""
    with reporting():
        if figure is not None:
            checks.choice("The figure's ending", figure.suffix.lower(), (".png", ".pdf", ".svg"))
            _make_ready(figure.parent, [figure], overwrite)
        stars, skipped = _building.chosen_stars(expanded(paths), **with_masters(options))
        click.echo(f"Comparing on {len(stars.all_stars)} views of {len(stars)} stars.\n")
        result = compare.compare(
            stars, methods=method or compare.METHODS, oversampling=oversampling
        )
        click.echo(repr(result))
        if figure is not None:
            with atomic.replacing(figure) as draft:
                result.plot().savefig(draft)
    sys.exit(SOME_SKIPPED if skipped else 0)


@contextmanager
def reporting() -> Iterator[None]:
    """Show each warning once, in one line, and end on a failure with its message alone."""
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tqdm.write(f"Warning: {message}", sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", AstropyUserWarning)
        warnings.showwarning = show
        try:
            yield
        except FileExistsError as error:
            cause = "It exists" if error.strerror == atomic.EXISTS else error.strerror
            text = f"{error.filename}: {cause}. Give --overwrite to replace it, or another -o."
            raise click.ClickException(text) from error
        except OSError as error:
            text = f"{error.filename}: {error.strerror}." if error.filename else str(error)
            raise click.ClickException(text) from error
        except (ValueError, ImportError, MemoryError) as error:
            raise click.ClickException(str(error) or "There is not enough memory.") from error


def expanded(patterns: tuple[str, ...]) -> list[str]:
    """The files of each pattern that the shell has left, or else the name as it stands."""
    found = ([] if Path(p).exists() else sorted(glob.glob(p)) for p in patterns)
    return [path for pattern, paths in zip(patterns, found) for path in paths or [pattern]]


def with_masters(options: dict[str, Any]) -> dict[str, Any]:
    return options | {kind: expanded(options[kind]) for kind in ("bias", "dark", "flat")}


def _make_ready(folder: Path, files: list[Path], overwrite: bool) -> None:
    """Fail now, and not after the work."""
    if not overwrite:
        atomic.refuse_existing(*files)
    if any(parent.is_file() for parent in folder.parents):
        raise ValueError(f"Cannot make the folder {folder}, since part of its path is a file.")
    folder.mkdir(parents=True, exist_ok=True)
