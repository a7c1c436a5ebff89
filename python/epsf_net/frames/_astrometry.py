"""A frame's WCS, from astrometry.net."""

from __future__ import annotations

import dataclasses
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from astropy.io import fits
from astropy.table import Table

from epsf_net.frames import _headers
from epsf_net.frames._background import without_sky
from epsf_net.frames._detection import detect_stars
from epsf_net.frames._frame import Frame, UnusableFrameError

_MOST_STARS = 300
_SECONDS = 60


def solve_wcs(frame: Any, *, sources: Any = None) -> Frame:
    """Find a frame's WCS with astrometry.net's ``solve-field``.

    That program must be installed, with index files for the field's size.

    Parameters
    ----------
    frame : Frame
        The frame.
    sources : astropy.table.Table, optional
        Its stars, from `detect_stars`. By default they are found now.

    Returns
    -------
    Frame
        The frame with its sky subtracted, and the new WCS.

    Raises
    ------
    ValueError
        If no solution is found within a minute.
    FileNotFoundError
        If the program is not installed.
    """
    program, given = solve_field(), without_sky(frame)
    stars = (detect_stars(given) if sources is None else sources)[:_MOST_STARS]
    rows, columns = given.data.shape
    with tempfile.TemporaryDirectory() as folder:
        listing = Table({"X": stars["x"] + 1, "Y": stars["y"] + 1})
        listing.write(Path(folder, "stars.xyls"), format="fits")
        options = (
            f"--no-plots --no-remove-lines --uniformize 0 --crpix-center --cpulimit {_SECONDS}"
        )
        size = f"--width {columns} --height {rows} --temp-dir ."
        command = [program, *options.split(), *size.split(), "stars.xyls"]
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        solution = Path(folder, "stars.wcs")
        if not solution.exists():
            cause = (
                "solve-field has no index files"
                if "at least one index" in run.stdout + run.stderr
                else "solve-field found no solution. Check that it has indexes for the field's size"
            )
            raise UnusableFrameError(given.name, cause)
        header = _headers.keywords(fits.getheader(solution))
    return dataclasses.replace(given, wcs=_headers.celestial_wcs(header)[0])


def solve_field() -> str:
    program = shutil.which("solve-field")
    if program is None:
        raise FileNotFoundError(
            "Solving needs astrometry.net's solve-field, which is not on the PATH. Without it, "
            "frames are still linked by their star patterns."
        )
    return program
