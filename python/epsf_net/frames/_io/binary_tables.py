"""FITS files and VOTables of stars. Either may hold several tables."""

from __future__ import annotations

import io
import re

import numpy as np
from astropy.io import fits, votable
from astropy.table import Table, vstack

from epsf_net._base import columns
from epsf_net._base.errors import BadInputError
from epsf_net.frames._io import cells
from epsf_net.frames._io.cells import NO_POSITIONS, blaming_input
from epsf_net.frames._io.messages import warn

# astrometry.net's lists of X and Y count from 1, as their headers say. These mark such a list.
_ASTROMETRY_NET_CARDS = ("AN_FILE", "ANRUN", "IMAGEW")
_ASTROMETRY_NET_COLUMNS = ["X", "Y", "FLUX", "BACKGROUND"]
# The IVOA's standard descriptions of the two coordinates, in their present and their first forms.
_COORDINATE_UCDS = {
    "ra": ("pos.eq.ra;meta.main", "pos_eq_ra_main", "pos.eq.ra"),
    "dec": ("pos.eq.dec;meta.main", "pos_eq_dec_main", "pos.eq.dec"),
}


def read_fits(content: bytes) -> Table:
    """Tables with no positions are passed over, such as the headers in an LDAC file."""
    tables = []
    with blaming_input(), fits.open(io.BytesIO(content)) as hdus:
        for hdu in hdus:
            is_table = isinstance(hdu, (fits.BinTableHDU, fits.TableHDU))
            if is_table and columns.has_positions(hdu.columns.names):
                tables.append(_fits_table(hdu, hdus[0].header))
    return _joined(tables)


def _fits_table(hdu: fits.BinTableHDU | fits.TableHDU, primary: fits.Header) -> Table:
    try:
        table = Table.read(hdu).copy()
    except TypeError as error:
        raise BadInputError("it is cut short") from error
    pixels = columns.pixel_columns(table.colnames)
    if pixels is not None and pixels[0].upper() == "X" and _is_astrometry_net(hdu, primary):
        return columns.counted_from_one(table, *pixels[:2])
    return table


def _is_astrometry_net(hdu: fits.BinTableHDU | fits.TableHDU, primary: fits.Header) -> bool:
    for header in (primary, hdu.header):
        history = str(header.get("HISTORY", "")).lower()
        if "astrometry.net" in history or any(card in header for card in _ASTROMETRY_NET_CARDS):
            return True
    return bool(hdu.columns.names[: len(_ASTROMETRY_NET_COLUMNS)] == _ASTROMETRY_NET_COLUMNS)


def read_votable(lines: list[str]) -> Table:
    """The epoch of a column's coordinate system is added to its description, as VizieR has it."""
    # The text has been decoded, so the encoding that it declares no longer holds.
    text = re.sub(r"^\s*(<\?xml.*?\?>)?", '<?xml version="1.0"?>', "\n".join(lines), count=1)
    with blaming_input():
        document = votable.parse(io.BytesIO(text.encode()), verify="ignore")
        epochs = {system.ID: system.epoch for system in document.iter_coosys() if system.epoch}
        for field in document.iter_fields_and_params():
            if field.ref in epochs:
                field.description = f"{field.description or ''} Epoch={epochs[field.ref]}"
        tables = [each.to_table(use_names_over_ids=True) for each in document.iter_tables()]
    for table in tables:
        _name_coordinates(table)
    return _joined([table for table in tables if columns.has_positions(table.colnames)])


def _name_coordinates(table: Table) -> None:
    """Coordinates with unusual names are known by their standard descriptions."""
    if columns.sky_columns(table.colnames):
        return
    by_ucd = {str(table[name].meta.get("ucd")).lower(): name for name in table.colnames[::-1]}
    for usual, ucds in _COORDINATE_UCDS.items():
        name = next((by_ucd[ucd] for ucd in ucds if ucd in by_ucd), None)
        if name is not None:
            table[usual] = table[name]


def _joined(tables: list[Table]) -> Table:
    """The rows of every table that has the columns of the first, as a mosaic's chips do."""
    if not tables:
        raise BadInputError(NO_POSITIONS)
    filled = {number: table for number, table in enumerate(tables, 1) if len(table)}
    first = next(iter(filled.values()), tables[0])
    alike = {number: table for number, table in filled.items() if table.colnames == first.colnames}
    if len(alike) < len(filled):
        warn(f"The catalogue has {len(filled)} unlike tables of stars. Only the first is read.")
    if len(alike) < 2:
        return first

    # An LDAC file's columns of vignettes are large, and may differ in shape between chips.
    names = [name for name in first.colnames if first[name].ndim == 1]
    with blaming_input():
        joined = vstack([table[names] for table in alike.values()], metadata_conflicts="silent")
    _tell_labels_apart(joined, alike)
    if not _has_sky(joined):
        warn(
            f"The catalogue has {len(alike)} tables, with pixels but no RA and Dec. All their "
            "stars are taken to be on one image. If they are of several chips, add RA and Dec."
        )
    return joined


def _has_sky(table: Table) -> bool:
    """With no WCS, Source Extractor writes zeros for RA and Dec."""
    names = columns.sky_columns(table.colnames) or ()
    return any(np.any(cells.numbers_or_nan(table[name]) != 0) for name in names)


def _tell_labels_apart(joined: Table, parts: dict[int, Table]) -> None:
    """Where each table numbers its stars afresh, star 15 of the second becomes "2-15"."""
    name = columns.label_column(joined.colnames)
    if name is None:
        return
    labels = cells.labels(joined[name])
    if len(np.unique(labels)) < len(labels):
        numbers = np.repeat([*parts], [*map(len, parts.values())])
        joined.replace_column(name, [f"{number}-{each}" for number, each in zip(numbers, labels)])
