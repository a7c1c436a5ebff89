"""Points that are stored by frame, regrouped by star in memory of a fixed size."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from epsf_net._base.types import Array, Records
from epsf_net.frames._meter import UNSCALED
from epsf_net.frames._store import Store

_MEASURED = "x y ra dec flux flux_err aperture_flux qfit".split()
_POINT = np.dtype(
    [
        ("star", "i8"),
        ("time", "f8"),
        ("frame", "i8"),
        *((n, "f8") for n in _MEASURED),
        ("flags", "i4"),
    ]
)
POINTS_PER_PART = 100_000


def by_star(
    store: Store, keys: list[str], frames: Any, is_unscaled: Any, counts: Any
) -> Iterator[Records]:
    """The scaled points of the stars with counts, in order of star and time, a part at a time.

    Frames are read once. Their points are dealt into a file for each part.
    """
    parts = np.unique((np.cumsum(counts) - counts) // POINTS_PER_PART, return_inverse=True)[1]
    with tempfile.TemporaryDirectory(dir=store.folder) as folder:
        held: list[Records] = []
        waiting = 0
        for number in np.argsort(frames["time"], kind="stable").tolist():
            given = store.get(keys[number])[0]
            given = given[(given["star"] >= 0) & (counts[given["star"]] > 0)]
            held.append(_scaled(given, number, frames[number], is_unscaled[number]))
            if (waiting := waiting + len(given)) >= POINTS_PER_PART:
                _deal(np.concatenate(held), parts, Path(folder))
                held, waiting = [], 0
        _deal(np.concatenate([np.empty(0, _POINT), *held]), parts, Path(folder))
        for part in range(parts.max(initial=0) + 1):
            path = Path(folder, str(part))
            points = np.fromfile(path, _POINT) if path.exists() else np.empty(0, _POINT)
            path.unlink(missing_ok=True)
            yield points[np.argsort(points["star"], kind="stable")]


def summarise(points: Records, figures: Array) -> None:
    """Write in each star's row its count of fluxes, their median and scatter, and median error."""
    good = points[np.isfinite(points["flux"])]
    stars, starts = np.unique(good["star"], return_index=True)
    for star, flux, error in zip(
        stars, *(np.split(good[n], starts[1:]) for n in ("flux", "flux_err"))
    ):
        scatter = flux.std(ddof=1) if len(flux) > 1 else np.nan
        figures[star] = len(flux), np.median(flux), scatter, np.median(error)


def _scaled(given: Records, number: int, frame: Any, is_unscaled: bool) -> Records:
    points = np.empty(len(given), _POINT)
    for name in ("star", "flags", *_MEASURED):
        points[name] = given[name]
    points["time"], points["frame"] = frame["time"], number
    points["flags"] += UNSCALED * bool(is_unscaled)
    points["flux"] /= frame["scale"]
    points["flux_err"] /= frame["scale"]
    points["aperture_flux"] /= frame["aperture_scale"]
    return points


def _deal(points: Records, parts: Any, folder: Path) -> None:
    points = points[np.argsort(parts[points["star"]], kind="stable")]
    names, starts = np.unique(parts[points["star"]], return_index=True)
    for name, share in zip(names, np.split(points, starts[1:])):
        with Path(folder, str(name)).open("ab") as file:
            file.write(share.tobytes())
