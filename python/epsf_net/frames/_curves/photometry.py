"""What `measure` returns. Its large tables stay on disk until they are asked for."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from epsf_net._base import atomic, axes, mpl
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import FilePath, Integers, Records
from epsf_net.frames._curves import drawing, geometry
from epsf_net.frames._curves.lightcurves import by_star
from epsf_net.frames._curves.magnitudes import MAGNITUDES_PER_FRACTION, Calibration, magnitudes
from epsf_net.frames._curves.scales import find_scales
from epsf_net.frames._curves.summary import Summary
from epsf_net.frames._io import tables
from epsf_net.frames._io.messages import counted
from epsf_net.frames._io.outputs import PhotometryFiles, making_folder
from epsf_net.frames._io.viewpoints import Angles
from epsf_net.frames._link import coordinates
from epsf_net.frames._link.star_list import StarList
from epsf_net.frames._refine.refinement import Refinement
from epsf_net.frames._run.batch import sample_by_chip
from epsf_net.frames._run.measurement import HIDDEN, Measurement
from epsf_net.frames._run.store import MemoryStore, Store

_SKY_UNITS = {"ra": "deg", "dec": "deg"}
_TIME_DESCRIPTION = "The middle of the exposure: MJD, in the time_scale of the table of frames"
# File systems allow 255 characters, and a stem needs room for a number and an ending.
_LONGEST_STEM = 200


class Photometry:
    """The stars of many frames. The page "Files" of the manual describes each column.

    A pickle or a copy holds all the measurements in memory, and needs no folder.

    Attributes
    ----------
    frames : astropy.table.Table
        Each frame's time, seeing, sky and flux scale. Its ``meta["notes"]`` say what was assumed.
    skipped : dict
        The frames that could not be used, and why.
    """

    # Old pickles lack these.
    _depth = 0
    _calibration = Calibration(header=None, aperture=None)
    _geometry: Records | None = None
    # A pickle's points are final, so it needs none.
    _refinement: Refinement | None = None
    # What the command prints of a run that it has written, which only the writing finds out.
    _closing_words: Sequence[str] = ()

    def __init__(
        self,
        store: Store,
        keys: list[str],
        stars: StarList,
        skipped: dict[str, str],
        reused: int,
        _site: Angles | None = None,
        _pointing: Angles | None = None,
    ) -> None:
        scales = find_scales(store, keys, len(stars.table))
        self.frames: Table = scales.frames
        stems = _stems(self.frames["name"].tolist())
        self.frames.add_column(stems, self.frames.index_column("time_cards"), "catalogue")
        self.skipped = skipped
        # Pickles hold these by name, so they must not be renamed.
        self._store: Store | MemoryStore = store
        self._keys = keys
        self._stars = stars.table
        self._depth = stars.depth
        self._calibration = scales.calibration
        self._reused = reused
        self._is_unscaled = scales.is_unscaled
        self._counts = np.where(stars.table["listed"], scales.point_counts, 0)
        self._add_conditions(_site, _pointing)
        self._refinement = Refinement.learn(
            lambda number: store.get(keys[number]),
            np.asarray(self.frames["scale"]),
            self._sample(),
            len(stars.table),
            has_zeros=not scales.are_stars_passed_over,
        )

    def _sample(self) -> list[int]:
        """The numbers of the frames that stand for them all."""
        has_chips = "chip" in self.frames.colnames
        return sample_by_chip(self.frames["chip"] if has_chips else [""] * len(self.frames))

    def _scale(self, number: int) -> float:
        return float(self.frames["scale"][number])

    def _final(self, number: int) -> Measurement:
        """A frame with its final fluxes and errors."""
        measured = self._checked_store().get(self._keys[number])
        if self._refinement is None:
            return measured
        return self._refinement.applied(measured, self._scale(number), number)

    def _add_conditions(self, site: Angles | None, pointing: Angles | None) -> None:
        """Give each frame its sky, and the BJD and airmass of its pointing."""
        skies = []
        viewpoints = []
        for key in self._keys:
            measured = self._store.get(key)
            viewpoints.append(measured.details.viewpoint)
            under_stars = measured.points["sky"][np.isfinite(measured.points["sky"])]
            skies.append(float(np.median(under_stars)) if len(under_stars) else np.nan)
        found, notes = geometry.of_frames(self.frames, viewpoints, site, pointing)
        self._geometry = found
        self.frames["bjd_tdb"] = geometry.barycentric_dates(found, found["pointing"])
        self.frames["airmass"] = geometry.airmasses(found, found["pointing"])
        self.frames["sky"] = skies
        self.frames.meta["notes"] += notes

    def __repr__(self) -> str:
        measured = int(np.count_nonzero(self._counts))
        stars = counted(measured, "star")
        frames = counted(len(self.frames), "frame")
        points = counted(int(self._counts.sum()), "point")
        text = f"Measured {stars} in {frames}: {points}."
        if unmeasured := int(np.sum(self._stars["listed"])) - measured:
            text += f" No frame covers {counted(unmeasured, 'more star')} of the list."
        if self._reused:
            text += f" An earlier run chose the stars, and did {counted(self._reused, 'frame')}."
        return text

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        del state["_store"]
        state.pop("_refinement", None)
        # Plain values keep the names of private classes out of pickles.
        state["_calibration"] = self._calibration.to_stored()
        stored = {key: self._final(number).to_stored() for number, key in enumerate(self._keys)}
        return state | {"_stored": stored}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_calibration" in state:
            self._calibration = Calibration.from_stored(state["_calibration"])
        # Some pickles have no measurements, but only a `_store` that names a folder.
        stored = vars(self).pop("_stored", None)
        if stored is not None:
            self._store = MemoryStore(
                {key: Measurement.from_stored(*stored[key]) for key in stored}
            )

    @cached_property
    def lightcurves(self) -> Table:
        """A table with a row for each star in each frame, by star and time, on one flux scale."""
        return vstack([*self._curve_tables(self._parts(), None)])

    @cached_property
    def stars(self) -> Table:
        """A table of each star's mean position, flux and magnitude. Its meta has the zero point."""
        summary = Summary(self._stars, self._depth)
        for part in self._parts():
            summary.add(part)
        return summary.table(self._calibration)

    @property
    def catalogues(self) -> Sequence[Table]:
        """A table for each frame: its stars as measured, with those seen in no other frame."""
        return _Catalogues(self)

    def plot(self, star: int | str | None = None, *, ax: mpl.Axes | None = None) -> mpl.Axes:
        """Draw one star's light curve. Flagged points are red crosses.

        Parameters
        ----------
        star : int or str, optional
            Its id, as in the column ``star``. By default the first target, or the only star.
        ax : matplotlib.axes.Axes, optional
            Where. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        row = self._row_of(star)
        counts = np.where(np.arange(len(self._counts)) == row, self._counts, 0)
        curve = vstack([*self._curve_tables(self._parts(counts), None)])
        ax = axes.given_or_new(ax)
        times, label = drawing.time_axis(curve)
        drawing.draw_curve(ax, curve, times)
        ax.set_xlabel(label)
        ax.set_title(f"Star {self._stars['id'][row]}", parse_math=False)
        return ax

    def _row_of(self, star: int | str | None) -> int:
        rows = np.flatnonzero(self._counts)
        if star is not None:
            rows = rows[self._stars["id"][rows].astype(str) == str(star)]
            if not len(rows):
                raise BadInputError(f"No star with a light curve has the id {star!r}.")
            return int(rows[0])
        targets = self._target_rows()
        if not len(targets) and len(rows) > 1:
            raise BadInputError("The run had no targets, so say which star to plot, by its id.")
        return int([*targets, *rows][0])

    def _target_rows(self) -> Integers:
        """Their rows in the list, in the order that they were given. Old pickles have none."""
        if "target" not in (self._stars.dtype.names or ()):
            return np.empty(0, int)
        rows = np.flatnonzero(self._stars["target"])
        return rows[np.argsort(self._stars["target"][rows])]

    def write(self, folder: FilePath, *, format: str = "fits", overwrite: bool = False) -> None:
        """Write ``lightcurves``, ``scales``, ``summary``, and the folder ``catalogues``.

        Parameters
        ----------
        folder : str or os.PathLike
            The folder to write in. It is made if it does not exist.
        format : {"fits", "ecsv", "csv"}, optional
            The files' format and ending.
        overwrite : bool, optional
            Whether to replace the tables of an earlier run.
        """
        self._write(PhotometryFiles.inside(folder, format), overwrite, [])

    def _write(
        self, files: PhotometryFiles, overwrite: bool, readers: list[Callable[[Records], None]]
    ) -> Table:
        """Return the summary. The readers are shown each part of the light curves, as it passes."""
        earlier = files.existing()
        catalogues = [files.catalogue(stem) for stem in self.frames["catalogue"]]
        if not overwrite:
            atomic.refuse_existing(*sorted(earlier), *catalogues)
        with making_folder(files.catalogues):
            for path, table in zip(catalogues, self.catalogues):
                tables.write(table, path)
            summary = self._write_curves_and_summary(files, readers)
            tables.write(self.frames, files.scales)
        for stale in set(earlier).difference(catalogues, files.paths):
            stale.unlink(missing_ok=True)
        return summary

    def _write_curves_and_summary(
        self, files: PhotometryFiles, readers: list[Callable[[Records], None]]
    ) -> Table:
        """Both come from one pass over the measurements, which may be far larger than memory."""
        summary = Summary(self._stars, self._depth)

        def summarised_parts() -> Iterator[Records]:
            for part in self._parts():
                for read in (summary.add, *readers):
                    read(part)
                yield part

        tables.write_parts(self._curve_tables(summarised_parts(), files.format), files.lightcurves)
        stars = summary.table(self._calibration)
        tables.write(stars, files.summary)
        return stars

    @cached_property
    def _zero_point(self) -> float:
        """Only a catalogue's magnitudes make it depend on the stars, and so cost a pass."""
        names = self._stars.dtype.names or ()
        if "mag" in names and np.isfinite(self._stars["mag"]).any():
            return float(self.stars.meta["zp"])
        return float(Summary(self._stars[:0], self._depth).table(self._calibration).meta["zp"])

    def _checked_store(self) -> Store | MemoryStore:
        if isinstance(self._store, Store):
            self._store.require_stars(self._stars)
        return self._store

    def _parts(self, counts: Integers | None = None) -> Iterator[Records]:
        """The points of the stars that have counts, which by default are all that are listed."""
        counts = self._counts if counts is None else counts
        folder = self._checked_store().folder
        return by_star(self._final, folder, self.frames, self._is_unscaled, counts)

    def _curve_tables(self, parts: Iterator[Records], format: str | None) -> Iterator[Table]:
        """The parts with the names of their stars and frames, in text that is fit for a format."""
        labels = tables.cleaned(self._stars["id"], format)
        names = tables.cleaned(np.asarray(self.frames["name"]), format)
        zero_point = self._zero_point
        for points in parts:
            table = _as_table(points)
            self._add_derived_columns(table, points, zero_point)
            table["star"] = labels[points["star"]]
            table["frame"] = names[points["frame"]]
            table["time"].description = _TIME_DESCRIPTION
            yield table

    def _add_derived_columns(self, table: Table, points: Records, zero_point: float) -> None:
        frames = geometry.unknown(len(self.frames)) if self._geometry is None else self._geometry
        stars = self._stars[["ra", "dec"]][points["star"]]
        directions = coordinates.vectors(stars["ra"], stars["dec"])
        table["fwhm"] = np.asarray(self.frames["fwhm"], np.float32)[points["frame"]]
        table["mag"] = zero_point + magnitudes(points["flux"])
        positive = np.where(points["flux"] > 0, points["flux"], np.nan)
        table["mag_err"] = MAGNITUDES_PER_FRACTION * points["flux_err"] / positive
        of_points = frames[points["frame"]]
        table["bjd_tdb"] = geometry.barycentric_dates(of_points, directions)
        table["airmass"] = geometry.airmasses(of_points, directions).astype(np.float32)

    def _catalogue(self, number: int) -> Table:
        measured = self._final(number)
        rows = measured.points["star"]
        labels = self._stars["id"]
        no_label = labels.dtype.type()
        table = _as_table(measured.points)
        table["star"] = np.where(rows < 0, no_label, labels[rows])
        table.meta = {key: value for key, value in measured.keywords().items() if value is not None}
        table.meta["scale"] = self._scale(number)
        return table


class _Catalogues(Sequence[Table]):
    """Each table is made when it is asked for."""

    def __init__(self, owner: Photometry) -> None:
        self._owner = owner

    def __len__(self) -> int:
        return len(self._owner.frames)

    def __getitem__(self, index: int | slice) -> Table | list[Table]:
        numbers = range(len(self))
        if isinstance(index, slice):
            return [self._owner._catalogue(number) for number in numbers[index]]
        return self._owner._catalogue(numbers[index])


def _as_table(points: Records) -> Table:
    shown = [name for name in points.dtype.names or () if name not in HIDDEN]
    return Table({name: points[name] for name in shown}, units=_SKY_UNITS)


def _stems(names: list[str]) -> list[str]:
    """A plain file name for each frame's catalogue. They differ even where case is not told."""
    stems: dict[str, str] = {}
    repeats: dict[str, int] = {}
    for name in names:
        # A chip or a plane follows its file's name in brackets.
        base = re.sub(r"(\.(fits?|fts|gz|bz2|fz))+(?=\[|$)", "", Path(name).name, flags=re.I)
        base = base.removesuffix("]")
        base = re.sub(r"^[-.]|[^A-Za-z0-9_.-]", "_", base)[:_LONGEST_STEM] or "_"
        stem = base
        while stem.lower() in stems:
            repeats[base] = repeats.get(base, 1) + 1
            stem = f"{base}-{repeats[base]}"
        stems[stem.lower()] = stem
    return [*stems.values()]
