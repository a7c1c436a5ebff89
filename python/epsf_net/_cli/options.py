"""The options that several commands share."""

from __future__ import annotations

import glob
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import click

from epsf_net.frames._prepare import background, detection

_Command = TypeVar("_Command", bound=Callable[..., None])

POSITIVE = click.FloatRange(0, min_open=True)
NOT_NEGATIVE = click.FloatRange(0)


def option(
    name: str,
    kind: Callable[..., Any],
    text: str,
    metavar: str | None = None,
    **more: Any,
) -> Callable[[_Command], _Command]:
    return click.option(name, type=kind, help=text, metavar=metavar, show_default=True, **more)


def switch(name: str, text: str) -> Callable[[_Command], _Command]:
    return click.option(name, is_flag=True, help=text)


def output_option(default: str, holds: str) -> Callable[[_Command], _Command]:
    return click.option(
        "-o",
        "--output",
        type=click.Path(file_okay=False, path_type=Path),
        default=default,
        show_default=True,
        metavar="DIR",
        help=f"The folder for {holds}.",
    )


def count_or_auto(text: str) -> int | str:
    if text == "auto":
        return text
    if not text.isdecimal():
        raise ValueError(f"{text!r} is neither a whole number nor auto.")
    return int(text)


def frame_options(command: _Command) -> _Command:
    """The frames, and how each is prepared."""
    masters = "frames: a file, a folder or a quoted pattern. It may be repeated."
    options = [
        click.argument("paths", nargs=-1, required=True, metavar="FRAMES...", callback=_expand),
        option("--hdu", str, "The image's extension, such as 1 or SCI,2.", "EXT"),
        option("--gain", POSITIVE, "Electrons per unit, in place of the header's.", "G"),
        option("--saturation", POSITIVE, "The raw level of saturation.", "LEVEL"),
        option("--plane", click.IntRange(0), "One plane of a cube, such as a colour, from 0.", "N"),
        option("--bad-bits", str, "The flags of bad pixels: 4,16, or ~64 for all but 64.", "FLAGS"),
        option("--bias", str, f"Bias {masters}", "PATH", multiple=True, callback=_expand),
        option("--dark", str, f"Dark {masters}", "PATH", multiple=True, callback=_expand),
        option("--flat", str, f"Flat {masters}", "PATH", multiple=True, callback=_expand),
        option(
            "--background",
            click.Choice(background.METHODS),
            "The sky's estimate: the paper's filter, or photutils' Background2D.",
            default="gaussian",
        ),
        option(
            "--background-sigma",
            POSITIVE,
            "That filter's width in pixels.",
            "PIXELS",
            default=background.DEFAULT_SIGMA,
        ),
        option(
            "--threshold",
            POSITIVE,
            "The level of detection.",
            "SIGMAS",
            default=detection.DEFAULT_THRESHOLD,
        ),
        option(
            "--min-pixels",
            click.IntRange(1),
            "The connected pixels above it.",
            "N",
            default=detection.DEFAULT_MIN_PIXELS,
        ),
        switch("--solve", "Find each WCS with astrometry.net's solve-field."),
        click.option(
            "--pixel-area/--no-pixel-area",
            default=None,
            help="Correct for the area of pixels. By default, if a frame is flat-fielded.",
        ),
        option("--catalogue", str, "Your own list of stars, with x and y or RA and Dec.", "FILE"),
        option(
            "--workers", count_or_auto, "The number of local processes.", "N|auto", default="auto"
        ),
        option("--scheduler", str, "A Dask scheduler, to use instead.", "ADDRESS"),
    ]
    for decorate in reversed(options):
        command = decorate(command)
    return command


def _expand(
    context: click.Context, parameter: click.Parameter, patterns: Iterable[str]
) -> list[str]:
    """The files of each pattern that the shell has left, or else the name as it stands."""
    paths = []
    for pattern in patterns:
        matches = [] if Path(pattern).exists() else sorted(glob.glob(pattern))
        paths += matches or [pattern]
    return paths
