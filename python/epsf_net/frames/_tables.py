"""Tables, written whole or not at all. The format follows the file's ending."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from epsf_net._base import atomic

FORMATS = {"fits": "fits", "ecsv": "ascii.ecsv", "csv": "ascii.csv"}
_FITS_BLOCK = 2880


def write(table: Any, path: Path, drop: Sequence[str] = ()) -> None:
    kind, copy = path.suffix[1:], table.copy(copy_data=False)
    copy.remove_columns(drop)
    for name in [name for name in copy.colnames if copy[name].dtype.kind == "U"]:
        copy[name] = cleaned(copy[name], kind)
    copy.meta = {k: _text(v, kind) if isinstance(v, str) else v for k, v in copy.meta.items()}
    write_parts([copy], path)


def write_parts(parts: Iterable[Any], path: Path) -> None:
    """One table from parts with the same columns, whose text has been cleaned."""
    kind = path.suffix[1:]
    with atomic.replacing(path) as draft, draft.open("wb") as file:
        if kind == "fits":
            _write_fits(parts, file)
            return
        for number, part in enumerate(parts):
            part.write(text := io.StringIO(), format=FORMATS[kind])
            lines = text.getvalue().splitlines(keepends=True)
            file.write("".join(lines[len(lines) - len(part) if number else 0 :]).encode())


def cleaned(values: Any, kind: str | None) -> Any:
    """An array whose text, if it is text, is fit for a format."""
    array = np.asarray(values)
    if kind is None or array.dtype.kind != "U":
        return array
    texts, rows = np.unique(array, return_inverse=True)
    return np.array([_text(text, kind) for text in texts.tolist()], str)[rows]


def _write_fits(parts: Iterable[Any], file: BinaryIO) -> None:
    """The rows are appended, and the header is written again with their number."""
    header, rows = None, 0
    file.write(fits.PrimaryHDU().header.tostring().encode())
    for part in parts:
        if header is None:
            header = fits.table_to_hdu(part[:1]).header
            file.write(header.tostring().encode())
        kinds = [(name, part[name].dtype) for name in part.colnames]
        layout = [
            (n, f"S{k.itemsize // 4}" if k.kind == "U" else k.newbyteorder(">")) for n, k in kinds
        ]
        file.write(np.asarray(part.as_array()).astype(layout).tobytes())
        rows += len(part)
    assert header is not None
    file.write(bytes(-file.tell() % _FITS_BLOCK))
    header["NAXIS2"] = rows
    file.seek(_FITS_BLOCK)
    file.write(header.tostring().encode())


def _text(text: str, kind: str) -> str:
    """In characters that the format can hold, and never as a spreadsheet's formula."""
    plain = "".join(
        c if c.isprintable() and (c.isascii() or kind != "fits") else ascii(c)[1:-1] for c in text
    )
    return f"'{plain}" if kind == "csv" and plain[:1] in ("=", "+", "-", "@") else plain
