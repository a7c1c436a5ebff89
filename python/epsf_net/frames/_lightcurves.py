"""Light curves, from the catalogues of frames."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from .. import _atomic, _checks
from .._abi import Array
from . import _tables
from ._frame import warn
from ._scales import frame_scales

FORCED, UNSCALED, POOR_FIT = 131072, 262144, 524288
_CURVE_COLUMNS = ["x", "y", "ra", "dec", "flux", "flux_err", "aperture_flux", "qfit", "flags"]
_FOLDER = "catalogues"


@dataclass(frozen=True, eq=False, repr=False)
class Photometry:
    """The stars of many frames. docs/files.md describes each column.

    Attributes
    ----------
    lightcurves : astropy.table.Table
        A row for each star in each frame, by star and then by time, with fluxes on one scale.
    catalogues : list of astropy.table.Table
        Each frame's stars as measured, with those seen in no other frame.
    frames : astropy.table.Table
        Each frame's time, seeing and flux scale.
    stars : astropy.table.Table
        Each star's place, and the median and scatter of its flux.
    skipped : dict
        The frames that could not be used, and why.
    """

    lightcurves: Any
    catalogues: list[Any]
    frames: Any
    stars: Any
    skipped: dict[str, str]

    def __repr__(self) -> str:
        return (
            f"Measured {len(self.stars)} stars in {len(self.frames)} "
            f"frame{'s' * (len(self.frames) != 1)}: {len(self.lightcurves)} points."
        )

    def write(
        self, folder: str | os.PathLike[str], *, format: str = "fits", overwrite: bool = False
    ) -> None:
        """Write ``lightcurves``, ``scales``, ``summary``, and the folder ``catalogues``.

        Parameters
        ----------
        folder : str or os.PathLike
            Where. It is made if need be.
        format : {"fits", "ecsv", "csv"}, optional
            The files' format and ending.
        overwrite : bool, optional
            Whether to replace those files, if they exist.
        """
        tables = dict(
            zip(summary_files(folder, format), (self.lightcurves, self.frames, self.stars))
        )
        for stem, table in zip(self.frames["catalogue"], self.catalogues):
            tables[Path(folder, _FOLDER, f"{stem}.{format}")] = table
        if not overwrite:
            _atomic.refuse_existing(*tables)
        Path(folder, _FOLDER).mkdir(parents=True, exist_ok=True)
        for path, table in reversed(tables.items()):
            _tables.write(table, path)


def summary_files(folder: str | os.PathLike[str], format: str) -> list[Path]:
    ending = _checks.choice("format", format, _tables.FORMATS)
    return [Path(folder, f"{name}.{ending}") for name in ("lightcurves", "scales", "summary")]


def assemble(
    catalogues: list[Any], stars: Any, is_star: Any, skipped: dict[str, str]
) -> Photometry:
    """The catalogues' `star` is a row of the stars, or -1, and becomes that star's id."""
    frames = _frame_table(catalogues)
    owner = np.repeat(np.arange(len(catalogues)), [len(table) for table in catalogues])
    row, *values = (
        np.concatenate([np.asarray(table[name]) for table in catalogues])
        for name in ["star", *_CURVE_COLUMNS]
    )
    points = dict(zip(_CURVE_COLUMNS, values))
    is_clean = (row >= 0) & (points["flags"] & ~FORCED == 0)
    scales = [
        frame_scales(
            row[is_clean],
            owner[is_clean],
            points[name][is_clean],
            points["flux_err"][is_clean],
            len(frames),
        )
        for name in ("flux", "aperture_flux")
    ]
    is_unscaled = np.isnan(scales[0]) & (len(frames) > 1)
    if is_unscaled.any():
        warn(
            f"{is_unscaled.sum()} of {len(frames)} frames share under three good stars with the "
            f"others, so they are scaled by exposure: first {frames['name'][is_unscaled][0]}."
        )
    frames["scale"], frames["aperture_scale"] = (_filled(s, frames["exposure"]) for s in scales)
    points["flags"] = points["flags"] + UNSCALED * is_unscaled[owner].astype(np.int32)
    for name, scale in (
        ("flux", "scale"),
        ("flux_err", "scale"),
        ("aperture_flux", "aperture_scale"),
    ):
        points[name] = points[name] / np.asarray(frames[scale])[owner]

    is_wanted = np.append(is_star & np.asarray(stars["listed"]), False)
    labels = np.append(np.asarray(stars["id"]), np.zeros(1, stars["id"].dtype))
    time = np.asarray(frames["time"])[owner]
    order = np.lexsort((owner, time, row))
    order = order[is_wanted[row[order]]]
    columns = {
        "star": labels[row],
        "time": time,
        "frame": np.asarray(frames["name"])[owner],
    } | points
    curves = Table({k: v[order] for k, v in columns.items()}, units={"ra": "deg", "dec": "deg"})
    curves["time"].description = "The middle of the exposure: MJD, in the header's time scale"
    for table, scale in zip(catalogues, frames["scale"]):
        table["star"] = labels[table["star"]]
        table.meta = {k: v for k, v in table.meta.items() if v is not None} | {
            "scale": float(scale)
        }
    summary = _star_table(stars, np.flatnonzero(is_wanted), row[order], curves)
    return Photometry(curves, catalogues, frames, summary, skipped)


def _frame_table(catalogues: list[Any]) -> Any:
    frames = Table({"name": [table.meta["frame"] for table in catalogues]})
    for name in ("time", "exposure", "fwhm"):
        frames[name] = np.array([table.meta[name] for table in catalogues], float)
    frames["link"] = [table.meta["link"] for table in catalogues]
    stems: dict[str, str] = {}
    for name in frames["name"]:
        stem = re.sub(r"(\.(fits?|fts|gz|bz2|fz))+$", "", Path(name).name, flags=re.IGNORECASE)
        unique = next(
            s for k in range(len(stems) + 1) if (s := _numbered(stem, k)).lower() not in stems
        )
        stems[unique.lower()] = unique
    frames["catalogue"] = [*stems.values()]
    if len(frames) > 1 and (count := np.count_nonzero(np.isnan(frames["time"]))):
        warn(
            f"{count} frames have no time in their headers, and keep the order they were given in."
        )
    return frames


def _numbered(stem: str, repeat: int) -> str:
    return f"{stem}-{repeat + 1}" if repeat else stem


def _filled(scales: Array, exposures: Any) -> Array:
    """Where the stars give no scale, that of the exposure."""
    lengths = np.where(exposures > 0, exposures, np.nan)
    rates = (scales if np.isfinite(scales).any() else 1) / lengths
    usual = lengths * np.nanmedian(rates) if np.isfinite(rates).any() else lengths
    return np.where(np.isnan(scales), np.nan_to_num(usual, nan=1), scales)


def _star_table(stars: Any, wanted: Any, rows: Any, curves: Any) -> Any:
    table = stars[wanted]["id", "ra", "dec", "x", "y"]
    table.rename_column("id", "star")
    flux, error = (np.asarray(curves[name]) for name in ("flux", "flux_err"))
    figures = np.full((len(wanted), 4), np.nan)
    for k, ends in enumerate(zip(np.searchsorted(rows, wanted), np.searchsorted(rows, wanted + 1))):
        good = ends[0] + np.flatnonzero(np.isfinite(flux[slice(*ends)]))
        figures[k, 0] = len(good)
        if len(good):
            scatter = flux[good].std(ddof=1) if len(good) > 1 else np.nan
            figures[k, 1:] = np.median(flux[good]), scatter, np.median(error[good])
    table["points"] = figures[:, 0].astype(int)
    table["flux"], table["scatter"], table["flux_err"] = figures[:, 1:].T
    return table
