"""The frames that a user means by files, folders and lists of names."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from astropy.nddata import NDData

from epsf_net._base.errors import BadInputError
from epsf_net._base.types import FilePath
from epsf_net.frames._io import outputs
from epsf_net.frames._io.fits_file import open_fits
from epsf_net.frames._io.frame import Frame, FrameLike, FrameReference, Frames, UnusableFrameError
from epsf_net.frames._io.reading import NO_OPTIONS, ReadingOptions, references_in
from epsf_net.frames._io.text import lines_of

# The name of a FITS file that is not hidden. It may be compressed.
_FITS_NAME = re.compile(r"[^.].*\.(fits?|fts)(\.(gz|bz2|fz))?|[^.].*\.fz", re.IGNORECASE)


def list_frames(frames: Frames, options: ReadingOptions = NO_OPTIONS) -> list[FrameLike]:
    """One frame or many, with each folder or @list replaced by its files, and no file twice.

    A file with several chips, planes or cadences is replaced by a `FrameReference` for each, or for
    those that the options choose. Any other file stays a path, even if it cannot be read. Give
    `as_frame` the same options.
    """
    # A file is known by its real path, and a frame in memory by its place in the list.
    found: dict[str | int, FrameLike] = {}
    for number, source in enumerate(_as_list(frames)):
        if isinstance(source, (str, os.PathLike)):
            for path in _files_of(source):
                found.setdefault(os.path.realpath(path), path)
        else:
            found[number] = source
    return [frame for source in found.values() for frame in _frames_of(source, options)]


def pixel_counts(sources: Sequence[FrameLike]) -> list[int]:
    """For each file among the sources that can be read, the pixels of its largest frame."""
    paths = {source.path for source in sources if isinstance(source, FrameReference)}
    paths |= {os.fspath(source) for source in sources if isinstance(source, (str, os.PathLike))}
    counts = []
    for path in sorted(paths):
        # A file's fault is reported when it is read.
        with suppress(UnusableFrameError), open_fits(path, path, mapped=True) as file:
            counts.append(max((math.prod(image.shape[-2:]) for image in file.images), default=0))
    return counts


def _frames_of(source: FrameLike, options: ReadingOptions) -> Sequence[FrameLike]:
    if not isinstance(source, (str, os.PathLike)):
        return [source]
    try:
        references = references_in(os.fspath(source), options)
    except UnusableFrameError:
        # The fault is reported when the frame is read.
        return [source]
    return references if len(references) > 1 else [source]


def _as_list(frames: Frames) -> list[FrameLike]:
    if isinstance(frames, (str, os.PathLike, Frame, FrameReference, NDData)):
        return [frames]
    if isinstance(frames, np.ndarray) and frames.ndim == 2:
        return [frames]
    return [*frames]


def _files_of(source: FilePath) -> list[FilePath]:
    text = os.fspath(source)
    if text.startswith("@") and not os.path.exists(text):
        return _files_named_in(Path(text[1:]))
    if not os.path.isdir(text):
        return [source]
    names = sorted(set(os.listdir(text)) - outputs.fits_names())
    paths: list[FilePath] = [Path(text, name) for name in names if _FITS_NAME.fullmatch(name)]
    if not paths:
        raise BadInputError(f"There are no FITS files in {text}.")
    return paths


def _files_named_in(listing: Path) -> list[FilePath]:
    """The file has a name on each line."""
    content = listing.read_bytes()
    if content.startswith(b"SIMPLE  ="):
        raise BadInputError(f"{listing} is a FITS file, not a list of names. Leave out the @.")
    lines = (line.strip().strip('"') for line in lines_of(content, listing.name))
    names = [line for line in lines if line and not line.startswith("#")]
    if not names:
        raise BadInputError(f"{listing} lists no frames.")
    return [_located(name, listing.parent) for name in names]


def _located(name: str, folder: Path) -> str:
    """A file that is not in the working folder is sought in the list's folder."""
    beside = os.path.join(folder, name)
    return beside if not os.path.exists(name) and os.path.exists(beside) else name
