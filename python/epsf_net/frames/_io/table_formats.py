"""A table of stars from a file in any of the usual formats.

Columns keep their names, except that pixels which count from 1 become X_IMAGE and Y_IMAGE.
"""

from __future__ import annotations

import gzip
import re
from pathlib import Path

import numpy as np
from astropy.table import Table

from epsf_net._base import columns
from epsf_net._base.errors import BadInputError
from epsf_net.frames._io import binary_tables, delimited, ds9
from epsf_net.frames._io.cells import blaming_input
from epsf_net.frames._io.text import lines_of

_GZIP_START = b"\x1f\x8b"
_FITS_START = b"SIMPLE  ="
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# A format shows itself within this many lines.
_OPENING = 100
# DAOPHOT's header is two lines. The first number in the second is 2 if each star has two lines.
_DAOPHOT_HEADER = ["NL", "NX", "NY"]
_DAOPHOT_COLUMNS = ("id", "X_IMAGE", "Y_IMAGE", "mag")


def read_table(path: Path) -> Table:
    """The format is told from the content, whatever the file's name."""
    with blaming_input():
        content = path.read_bytes()
        if content.startswith(_GZIP_START):
            content = gzip.decompress(content)
    if content.startswith(_FITS_START):
        return binary_tables.read_fits(content)
    if content.startswith(_WORKBOOK_STARTS):
        raise BadInputError("it is a workbook or an archive. Save the table as CSV")
    # A table that was copied from a web page may have Markdown's fence around it.
    lines = [line for line in lines_of(content, "The catalogue") if not line.startswith("```")]
    if not lines:
        raise BadInputError("it is empty")
    return _text_table(lines)


def _text_table(lines: list[str]) -> Table:
    opening = lines[:_OPENING]
    if lines[0].lstrip().startswith("<") and any("VOTABLE" in line for line in opening):
        return binary_tables.read_votable(lines)
    if lines[0].startswith("# %ECSV"):
        # Gaia's archive writes "null" for a missing value.
        with blaming_input():
            return Table.read(lines, format="ascii.ecsv", fill_values=[("", "0"), ("null", "0")])
    if re.match(r"#\s+1\s+[A-Z]", lines[0]):
        return _read_by_astropy(lines, "sextractor")
    if lines[0].startswith(("#K ", "#N ")) and any(line.startswith("#F ") for line in lines):
        return _iraf_table(lines)
    if lines[0].split()[:3] == _DAOPHOT_HEADER:
        return _daophot_table(lines)
    if any(line.startswith("Byte-by-byte Description") for line in opening):
        return _read_by_astropy(lines, "cds")
    if _is_ipac(lines):
        return _read_by_astropy(lines, "ipac")
    if ds9.is_region_file(opening):
        return ds9.read(lines)
    return delimited.read(lines)


def _read_by_astropy(lines: list[str], format: str) -> Table:
    with blaming_input():
        try:
            return Table.read(lines, format=f"ascii.{format}", guess=False)
        except IndexError as error:
            raise BadInputError("it lists no stars, or is cut short") from error


def _is_ipac(lines: list[str]) -> bool:
    """Its header has bars and its rows have none. Keywords and comments start with a backslash."""
    table = [line for line in lines if not line.startswith("\\")]
    if not table or not table[0].startswith("|") or "|" in table[-1]:
        return False
    # Its first lines give names, types and units. Markdown's table has numbers by then.
    return not any(re.search(r"\|\s*[-+]?[\d.: ]*\d\s*\|", line) for line in table[:3])


def _iraf_table(lines: list[str]) -> Table:
    """The text files of apphot and daophot. XINIT is only where the search for a centre began."""
    names = [word for line in lines if line.startswith("#N") for word in line.split()[1:]]
    names = [name for name in names if name != "\\"]
    body = "\n".join(line.rstrip() for line in lines if not line.startswith("#"))
    records = [record.split() for record in body.replace("\\\n", " ").splitlines()]
    with blaming_input():
        if all(len(record) == len(names) for record in records):
            table = Table(np.array(records, str).reshape(len(records), len(names)), names=names)
        else:
            # Its fields touch, or it has several apertures, so it must be read by their widths.
            table = _read_by_astropy([line.rstrip() for line in lines], "daophot")
    for pair in (["XCENTER", "YCENTER"], ["XINIT", "YINIT"]):
        if set(pair) <= set(table.colnames):
            return columns.counted_from_one(table, *pair)
    return table


def _daophot_table(lines: list[str]) -> Table:
    """The files of Stetson's own DAOPHOT and ALLSTAR."""
    lines_per_star = 2 if "".join(lines[1:2]).split()[:1] == ["2"] else 1
    rows = [line.split()[: len(_DAOPHOT_COLUMNS)] for line in lines[2::lines_per_star]]
    with blaming_input():
        cells = np.array(rows, str).reshape(len(rows), len(_DAOPHOT_COLUMNS))
    return Table(cells, names=_DAOPHOT_COLUMNS)
