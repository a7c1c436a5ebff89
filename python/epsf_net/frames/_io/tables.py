"""Tables, written whole or not at all. The format follows the file's ending."""

from __future__ import annotations

import io
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np
from astropy.io import fits
from astropy.table import Table

from epsf_net._base import atomic
from epsf_net._base.types import Integers, Texts

# astropy's name for the format of each ending.
FORMATS = {"fits": "fits", "ecsv": "ascii.ecsv", "csv": "ascii.csv"}
# The parts of a FITS file are padded to a multiple of this many bytes.
_FITS_BLOCK = 2880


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
            header = fits.table_to_hdu(part[:1]).header
            file.write(header.tostring().encode())
        file.write(_fits_rows(part))
        rows += len(part)
    assert header is not None
    file.write(bytes(-file.tell() % _FITS_BLOCK))
    header["NAXIS2"] = rows
    file.seek(_FITS_BLOCK)
    file.write(header.tostring().encode())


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
