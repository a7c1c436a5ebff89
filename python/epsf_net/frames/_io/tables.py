"""Tables, written whole or not at all. The format follows the file's ending."""

from __future__ import annotations

import functools
import io
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np
from astropy.io import fits
from astropy.table import Column, Table
from astropy.units import UnitBase

from epsf_net._base import atomic
from epsf_net._base.types import Integers, Texts

# astropy's name for the format of each ending.
FORMATS = {"fits": "fits", "ecsv": "ascii.ecsv", "csv": "ascii.csv"}
# The parts of a FITS file are padded to a multiple of this many bytes.
_FITS_BLOCK = 2880
# A column's name, type, unit and format for display.
_ColumnLayout: TypeAlias = tuple[str, np.dtype[np.generic], UnitBase | None, str | None]


def write(table: Table, path: Path) -> None:
    format = path.suffix[1:]
    copy = table.copy(copy_data=False)
    for name in copy.colnames:
        if copy[name].dtype.kind == "U":
            copy[name] = cleaned(copy[name], format)
    copy.meta = {
        key: _clean_text(value, format) if isinstance(value, str) else value
        for key, value in copy.meta.items()
    }
    if format == "fits" and "notes" in copy.meta:
        # Of a list, a FITS header keeps only one that becomes its lines of COMMENT.
        copy.meta["comments"] = [_clean_text(note, format) for note in copy.meta.pop("notes")]
    write_parts([copy], path)


def write_parts(parts: Iterable[Table], path: Path) -> None:
    """One table from parts with the same columns, whose text has been cleaned."""
    format = path.suffix[1:]
    with atomic.replacing(path) as draft, draft.open("wb") as file:
        if format == "fits":
            _write_fits(parts, file)
        else:
            _write_text(parts, file, format)


def read_texts(path: Path, column: str) -> list[str]:
    """One column of a table that `write` wrote, or nothing if the file is missing or damaged."""
    astropy_format = FORMATS[path.suffix[1:]]
    if not path.is_file():
        return []
    try:
        values = Table.read(path, format=astropy_format)[column]
    except (OSError, ValueError, KeyError):
        return []
    return [*values.astype(str)]


def cleaned(values: Texts | Integers, format: str | None) -> Texts | Integers:
    """An array whose text, if it is text, is fit for a format."""
    if format is None or values.dtype.kind != "U":
        return values
    texts, rows = np.unique(np.asarray(values, str), return_inverse=True)
    return np.array([_clean_text(str(text), format) for text in texts], str)[rows]


def _write_text(parts: Iterable[Table], file: BinaryIO, format: str) -> None:
    for number, part in enumerate(parts):
        text = io.StringIO()
        part.write(text, format=FORMATS[format])
        lines = text.getvalue().splitlines(keepends=True)
        if number > 0:
            header_lines = len(lines) - len(part)
            lines = lines[header_lines:]
        file.write("".join(lines).encode())


def _write_fits(parts: Iterable[Table], file: BinaryIO) -> None:
    """The rows are appended, and the header is written again with their number."""
    header = None
    rows = 0
    file.write(fits.PrimaryHDU().header.tostring().encode())
    for part in parts:
        if header is None:
            header = _fits_header(part)
            file.write(header.tostring().encode())
        file.write(_fits_rows(part))
        rows += len(part)
    assert header is not None
    file.write(bytes(-file.tell() % _FITS_BLOCK))
    header["NAXIS2"] = rows
    file.seek(_FITS_BLOCK)
    file.write(header.tostring().encode())


def _fits_header(table: Table) -> fits.Header:
    """astropy is slow to describe columns, so tables with the same ones share that work."""
    columns = tuple((each.name, each.dtype, each.unit, each.format) for each in table.itercols())
    header = fits.Header.fromstring(_column_cards(columns))
    # In a table of one plain column, the cards of the meta are those after that column's format.
    plain = fits.table_to_hdu(Table({"a": [0.0]}, meta=table.meta)).header
    for card in plain.cards[plain.index("TFORM1") + 1 :]:
        header.append(card, end=True)
    return header


@functools.lru_cache(maxsize=1)
def _column_cards(columns: tuple[_ColumnLayout, ...]) -> str:
    blank = [
        Column(name=name, dtype=dtype, unit=unit, format=format, length=1)
        for name, dtype, unit, format in columns
    ]
    return str(fits.table_to_hdu(Table(blank)).header.tostring())


def _fits_rows(part: Table) -> bytes:
    """FITS has big-endian numbers, and one byte for a character where numpy has four."""
    layout = []
    for name in part.colnames:
        dtype = part[name].dtype
        stored = f"S{dtype.itemsize // 4}" if dtype.kind == "U" else dtype.newbyteorder(">")
        layout.append((name, stored))
    return np.asarray(part.as_array()).astype(layout).tobytes()


def _clean_text(text: str, format: str) -> str:
    """In characters that the format can hold, and never as a spreadsheet's formula."""
    plain = "".join(_clean_character(character, format) for character in text)
    is_formula = format == "csv" and plain.startswith(("=", "+", "-", "@"))
    return f"'{plain}" if is_formula else plain


def _clean_character(character: str, format: str) -> str:
    is_allowed = character.isprintable() and (character.isascii() or format != "fits")
    return character if is_allowed else ascii(character)[1:-1]
