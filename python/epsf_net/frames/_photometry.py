"""What `measure` returns. Its large tables stay on disk until they are asked for."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from epsf_net._base import atomic, checks
from epsf_net.frames import _lightcurves, _scales, _tables
from epsf_net.frames._star_list import StarList
from epsf_net.frames._store import Store
from epsf_net.frames._text import counted

_FOLDER = "catalogues"
_TABLES = ("lightcurves", "scales", "summary")
_SKY_UNITS = {"ra": "deg", "dec": "deg"}


class Photometry:
    """The stars of many frames. docs/files.md describes each column.

    Attributes
    ----------
    frames : astropy.table.Table
        Each frame's time, seeing and flux scale.
    skipped : dict
        The frames that could not be used, and why.
    """

    def __init__(
        self, store: Store, keys: list[str], stars: StarList, skipped: dict[str, str], reused: int
    ) -> None:
        self._store, self._keys, self._stars, self._reused = store, keys, stars.table, reused
        self.skipped = skipped
        self.frames, self._is_unscaled, self._counts = _scales.survey(store, keys, len(stars.table))
        self._counts[~self._stars["listed"]] = 0
        self.frames["catalogue"] = _stems(self.frames["name"].tolist())

    def __repr__(self) -> str:
        stars, frames = np.sum(self._stars["listed"]), counted(len(self.frames), "frame")
        points = counted(int(self._counts.sum()), "point")
        earlier = f" An earlier run chose the stars, and did {counted(self._reused, 'frame')}."
        return f"Measured {counted(int(stars), 'star')} in {frames}: {points}." + (
            earlier if self._reused else ""
        )

    @cached_property
    def lightcurves(self) -> Any:
        """A table with a row for each star in each frame, by star and time, on one flux scale."""
        return vstack([*self._parts(None)])

    @cached_property
    def stars(self) -> Any:
        """A table of each star's place, and the median and scatter of its flux."""
        for _ in self._parts(None):
            pass
        return self.stars

    @property
    def catalogues(self) -> Sequence[Any]:
        """A table for each frame: its stars as measured, with those seen in no other frame."""
        return _Catalogues(self)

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
            Whether to replace the tables of an earlier run.
        """
        curves, scales, summary = summary_files(folder, format)
        earlier = set(earlier_files(Path(folder), format))
        paths = [Path(folder, _FOLDER, f"{stem}.{format}") for stem in self.frames["catalogue"]]
        if not overwrite:
            atomic.refuse_existing(*sorted(earlier), *paths)
        Path(folder, _FOLDER).mkdir(parents=True, exist_ok=True)
        for path, table in zip(paths, self.catalogues):
            _tables.write(table, path)
        _tables.write_parts(self._parts(format), curves)
        _tables.write(self.stars, summary)
        _tables.write(self.frames, scales)
        for stale in earlier.difference(paths, (curves, scales, summary)):
            stale.unlink(missing_ok=True)

    def _catalogue(self, number: int) -> Any:
        (points, about), labels = self._store.get(self._keys[number]), self._stars["id"]
        table = Table(points, units=_SKY_UNITS)
        table["star"] = np.where(points["star"] < 0, labels.dtype.type(), labels[points["star"]])
        table.meta = {key: value for key, value in about.items() if value is not None}
        table.meta["scale"] = float(self.frames["scale"][number])
        return table

    def _parts(self, format: str | None) -> Iterator[Any]:
        """The light curves of a few stars at a time. The table of stars is made on the way."""
        labels, names = (
            _tables.cleaned(v, format) for v in (self._stars["id"], self.frames["name"])
        )
        figures = np.full((len(self._stars), 4), [0, np.nan, np.nan, np.nan])
        frames = (self.frames, self._is_unscaled)
        for points in _lightcurves.by_star(self._store, self._keys, *frames, self._counts):
            _lightcurves.summarise(points, figures)
            table = Table(points, units=_SKY_UNITS)
            table["star"], table["frame"] = labels[points["star"]], names[points["frame"]]
            table[
                "time"
            ].description = "The middle of the exposure: MJD, in the header's time scale"
            yield table
        stars = Table(self._stars[["id", "ra", "dec", "x", "y"]], units=_SKY_UNITS)
        stars.rename_column("id", "star")
        stars["points"] = figures[:, 0].astype(int)
        stars["flux"], stars["scatter"], stars["flux_err"] = figures[:, 1:].T
        vars(self)["stars"] = stars[self._stars["listed"]]


class _Catalogues(Sequence[Any]):
    def __init__(self, owner: Photometry) -> None:
        self._owner = owner

    def __len__(self) -> int:
        return len(self._owner.frames)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        make = self._owner._catalogue
        return [*map(make, chosen)] if isinstance(chosen, range) else make(chosen)


def summary_files(folder: str | os.PathLike[str], format: str) -> list[Path]:
    ending = checks.choice("format", format, _tables.FORMATS)
    return [Path(folder, f"{name}.{ending}") for name in _TABLES]


def earlier_files(folder: Path, format: str) -> Iterator[Path]:
    """The tables of an earlier run, with the catalogues that they name."""
    files = summary_files(folder, format)
    yield from filter(Path.exists, files)
    if files[1].is_file():
        with suppress(OSError, ValueError, KeyError):
            stems = Table.read(files[1], format=_tables.FORMATS[format])["catalogue"].astype(str)
            paths = (folder / _FOLDER / Path(f"{stem}.{format}").name for stem in stems)
            yield from filter(Path.exists, paths)


def _stems(names: list[str]) -> list[str]:
    """Plain and distinct, even where case is not told apart."""
    stems: dict[str, str] = {}
    repeats: dict[str, int] = {}
    for name in names:
        base = re.sub(r"(\.(fits?|fts|gz|bz2|fz))+$", "", Path(name).name, flags=re.IGNORECASE)
        stem = base = re.sub(r"^[-.]|[^A-Za-z0-9_.-]", "_", base)[:200] or "_"
        while stem.lower() in stems:
            repeats[base] = repeats.get(base, 1) + 1
            stem = f"{base}-{repeats[base]}"
        stems[stem.lower()] = stem
    return [*stems.values()]
