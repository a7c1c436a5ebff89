"""A frame's WCS, from astrometry.net."""

from __future__ import annotations

import dataclasses
import shutil
import subprocess
import tempfile
from pathlib import Path

from astropy.io import fits
from astropy.table import Table

from epsf_net.frames._io import headers, sky_maps
from epsf_net.frames._io.frame import Frame, FrameLike, UnusableFrameError
from epsf_net.frames._prepare.background import without_sky
from epsf_net.frames._prepare.detection import detect_stars

# The solver tries the brightest stars first, and fainter ones than these only slow it.
_MOST_STARS = 300
# A field that has not been solved in this time is unlikely ever to be.
_SECONDS = 60


def solve_wcs(frame: FrameLike, *, sources: Table | None = None) -> Frame:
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
    program = find_solve_field()
    given = without_sky(frame)
    stars = (detect_stars(given) if sources is None else sources)[:_MOST_STARS]
    rows, columns = given.data.shape
    command = [program, "--no-plots", "--no-remove-lines", "--uniformize", "0", "--crpix-center"]
    command += ["--cpulimit", str(_SECONDS), "--width", str(columns), "--height", str(rows)]
    command += ["--temp-dir", ".", "stars.xyls"]
    with tempfile.TemporaryDirectory() as folder:
        one_based = Table({"X": stars["x"] + 1, "Y": stars["y"] + 1})
        one_based.write(Path(folder, "stars.xyls"), format="fits")
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        solution = Path(folder, "stars.wcs")
        if not solution.exists():
            raise UnusableFrameError(given.name, _cause_of_failure(run.stdout + run.stderr))
        header = headers.keywords(fits.getheader(solution))
    return dataclasses.replace(given, wcs=sky_maps.celestial_wcs(header)[0])


def find_solve_field() -> str:
    program = shutil.which("solve-field")
    if program is None:
        raise FileNotFoundError(
            "Solving needs astrometry.net's solve-field, which is not on the PATH. Without it, "
            "frames are still linked by their star patterns."
        )
    return program


def _cause_of_failure(output: str) -> str:
    if "at least one index" in output:
        return "solve-field has no index files"
    return "solve-field found no solution. Check that it has indexes for the field's size"
