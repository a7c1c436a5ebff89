"""Points that are stored by frame, regrouped by star in memory of a fixed size."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from astropy.table import Row, Table

from epsf_net._base.types import Integers, Mask, Records
from epsf_net.frames._run.measurement import OFFSETS, UNSCALED, Measurement

# About 10 MB of points are held at a time.
POINTS_PER_PART = 100_000

_MEASURED = ("x", "y", "ra", "dec", "flux", "flux_err", "aperture_flux", "qfit")
# The points of old pickles lack these.
_NEWER = (*OFFSETS, "sky", "aperture_flux_err")
_CURVE_POINT = np.dtype(
    [
        ("star", "i8"),
        ("time", "f8"),
        ("frame", "i8"),
        *((name, "f8") for name in _MEASURED),
        ("flags", "i4"),
        *((name, "f4") for name in _NEWER),
    ]
)


def by_star(
    frame_of: Callable[[int], Measurement],
    workplace: Path | None,
    frames: Table,
    is_unscaled: Mask,
    counts: Integers,
) -> Iterator[Records]:
    """The scaled points of the stars with counts, in order of star and time, a part at a time.

    Frames are read once. Their points are appended to a file for each part, in the workplace.
    """
    points_before = np.cumsum(counts) - counts
    _, part_of_star = np.unique(points_before // POINTS_PER_PART, return_inverse=True)
    with tempfile.TemporaryDirectory(dir=workplace) as folder:
        files = _PartFiles(Path(folder), part_of_star)
        for number in np.argsort(frames["time"], kind="stable").tolist():
            points = frame_of(number).points
            points = points[points["star"] >= 0]
            points = points[counts[points["star"]] > 0]
            files.add(_scaled(points, number, frames[number], is_unscaled[number]))
        yield from files.parts()


class _PartFiles:
    """A file of points for each part, filled through one buffer."""

    def __init__(self, folder: Path, part_of_star: Integers) -> None:
        self._folder = folder
        self._part_of_star = part_of_star
        self._buffer: list[Records] = []
        self._buffered_points = 0

    def add(self, points: Records) -> None:
        self._buffer.append(points)
        self._buffered_points += len(points)
        if self._buffered_points >= POINTS_PER_PART:
            self._flush()

    def parts(self) -> Iterator[Records]:
        """There is always one, though it may be empty."""
        self._flush()
        for part in range(self._part_of_star.max(initial=0) + 1):
            path = self._folder / str(part)
            points = np.fromfile(path, _CURVE_POINT) if path.exists() else np.empty(0, _CURVE_POINT)
            path.unlink(missing_ok=True)
            yield points[np.argsort(points["star"], kind="stable")]

    def _flush(self) -> None:
        points = np.concatenate([np.empty(0, _CURVE_POINT), *self._buffer])
        self._buffer = []
        self._buffered_points = 0
        points = points[np.argsort(self._part_of_star[points["star"]], kind="stable")]
        parts, starts = np.unique(self._part_of_star[points["star"]], return_index=True)
        for part, share in zip(parts, np.split(points, starts[1:])):
            with (self._folder / str(part)).open("ab") as file:
                file.write(share.tobytes())


def _scaled(measured: Records, number: int, frame: Row, is_unscaled: bool) -> Records:
    points = np.empty(len(measured), _CURVE_POINT)
    for name in ("star", "flags", *_MEASURED):
        points[name] = measured[name]
    for name in _NEWER:
        points[name] = measured[name] if name in (measured.dtype.names or ()) else np.nan
    points["time"] = frame["time"]
    points["frame"] = number
    if is_unscaled:
        points["flags"] += UNSCALED
    points["flux"] /= frame["scale"]
    points["flux_err"] /= frame["scale"]
    points["aperture_flux"] /= frame["aperture_scale"]
    points["aperture_flux_err"] /= frame["aperture_scale"]
    return points
