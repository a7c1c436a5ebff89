"""Users' lists of stars."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TypeAlias

import astropy.units as u
import numpy as np
from astropy.table import Table

from epsf_net._base import columns
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, FilePath
from epsf_net.frames._io import cells, motions
from epsf_net.frames._io.cells import NO_POSITIONS, blaming_input
from epsf_net.frames._io.table_formats import read_table
from epsf_net.frames._io.totals import without_totals

# What may stand for a list of stars.
CatalogueLike: TypeAlias = FilePath | Table

# Programs write 99, -99 or 99.999 for a magnitude that they could not measure.
_LARGEST_MAGNITUDE = 50


def read_catalogue(source: CatalogueLike) -> Table:
    """Read a list of stars.

    Parameters
    ----------
    source : str or os.PathLike or astropy.table.Table
        A table in FITS, VOTable, ECSV, IPAC or CDS format, the output of Source Extractor, IRAF,
        DAOPHOT or astrometry.net, DS9 regions, or text with a line of column names and any usual
        separator and encoding. Pixel positions (``x``, ``xcentroid``, ...) start at 0, but those
        programs' start at 1. ``RA`` and ``Dec`` are in degrees unless they have a unit or are
        sexagesimal.

    Returns
    -------
    astropy.table.Table
        ``id``, with zero-based ``x`` and ``y``, or ``ra`` and ``dec`` in degrees, or both. If the
        list has them, also ``mag``, and ``pmra`` and ``pmdec`` in mas a year with the ``epoch`` of
        the positions in years.

    Raises
    ------
    ValueError
        If the file cannot be understood. The message names it, and the row at fault.
    """
    try:
        return _in_standard_columns(without_totals(_as_table(source)))
    except BadInputError as error:
        name = os.fspath(source) if isinstance(source, (str, os.PathLike)) else "the table"
        raise BadInputError(f"Cannot read stars from {name}: {str(error).rstrip('.')}.") from error


def _as_table(source: CatalogueLike) -> Table:
    if isinstance(source, (str, os.PathLike)):
        return read_table(Path(source))
    with blaming_input():
        return Table(source)


def _in_standard_columns(table: Table) -> Table:
    label = columns.label_column(table.colnames)
    stars = Table({"id": cells.labels(table[label]) if label else np.arange(1, len(table) + 1)})
    _add_pixel_positions(table, stars)
    _add_sky_positions(table, stars)
    if stars.colnames == ["id"]:
        raise BadInputError(NO_POSITIONS)
    if not len(stars):
        raise BadInputError("it lists no stars")
    _remove_unfilled_positions(stars)
    for name in stars.colnames[1:]:
        is_given = np.isfinite(stars[name])
        if not is_given.all():
            raise BadInputError(f"row {is_given.argmin() + 1} has no {name}")
    _add_magnitudes(table, stars)
    if "ra" in stars.colnames:
        motions.add_motions(table, stars)
    return stars


def _add_pixel_positions(table: Table, stars: Table) -> None:
    found = columns.pixel_columns(table.colnames)
    if found is not None:
        x_name, y_name, first_pixel = found
        stars["x"] = cells.numbers(table[x_name]) - first_pixel
        stars["y"] = cells.numbers(table[y_name]) - first_pixel


def _add_sky_positions(table: Table, stars: Table) -> None:
    found = columns.sky_columns(table.colnames)
    if found is not None:
        ra_name, dec_name = found
        stars["ra"] = cells.degrees(table[ra_name], u.hourangle)
        stars["dec"] = cells.degrees(table[dec_name], u.deg)
        if np.any(np.abs(stars["dec"]) > 90):
            raise BadInputError(f"{dec_name} has values beyond ±90 degrees")
    elif set(columns.SPLIT_SKY) <= set(table.colnames):
        if "1950" in (table["RAh"].description or ""):
            raise BadInputError("its positions are of B1950. Convert them to J2000")
        is_south = np.array(cells.texts(table["DE-"])) == "-"
        stars["ra"] = u.hourangle.to(u.deg, _from_parts(table, "RAh", "RAm", "RAs"))
        stars["dec"] = np.where(is_south, -1, 1) * _from_parts(table, "DEd", "DEm", "DEs")
    elif "skycoord" in table.colnames:
        icrs = table["skycoord"].icrs
        stars["ra"] = icrs.ra.deg
        stars["dec"] = icrs.dec.deg


def _from_parts(table: Table, *names: str) -> Array:
    whole, minutes, seconds = (cells.numbers(table[name]) for name in names)
    return whole + minutes / 60 + seconds / 3600


def _add_magnitudes(table: Table, stars: Table) -> None:
    # Source Extractor's MAG_APER may have a value for each of several apertures.
    single = [name for name in table.colnames if len(table[name].shape) == 1]
    name = columns.magnitude_column(single)
    if name is None:
        return
    values = cells.optional_numbers(table[name])
    stars["mag"] = np.where(np.abs(values) < _LARGEST_MAGNITUDE, values, np.nan)
    stars.meta["mag_column"] = table.meta.get("mag_column", name) if name == "mag" else name


def _remove_unfilled_positions(stars: Table) -> None:
    """A program that had no WCS leaves one of its two kinds of position empty, or zero."""
    if not {"x", "ra"} <= set(stars.colnames):
        return
    for pair in (["ra", "dec"], ["x", "y"]):
        if not any(np.any(np.nan_to_num(stars[name])) for name in pair):
            stars.remove_columns(pair)
            return
