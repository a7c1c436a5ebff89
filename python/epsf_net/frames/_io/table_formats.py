"""A table of stars from a file in any of the usual formats, with its columns as they are."""

from __future__ import annotations

import csv
import gzip
import io
import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits
from astropy.table import Table

from epsf_net._base import columns
from epsf_net._base.errors import BadInputError
from epsf_net.frames._io.text import lines_of

NO_POSITIONS = (
    "it has no columns of positions. Name them x and y, X_IMAGE and Y_IMAGE, or RA and Dec"
)

_GZIP_START = b"\x1f\x8b"
_FITS_START = b"SIMPLE  ="
# The space comes last, since it may also stand beside any of the others.
_SEPARATORS = "\t;,| "
# The line of column names is sought among this many, so that a wrong file fails quickly.
_LONGEST_PREAMBLE = 200


def read_table(path: Path) -> Table:
    """The format is told from the content, whatever the file's name."""
    with blaming_input():
        content = path.read_bytes()
        if content.startswith(_GZIP_START):
            content = gzip.decompress(content)
    if content.startswith(_FITS_START):
        return _fits_table(content)
    lines = lines_of(content, "The catalogue")
    if not lines:
        raise BadInputError("it is empty")
    astropy_format = _astropy_format(lines[0])
    if astropy_format is None:
        return _delimited_table(lines)
    with blaming_input():
        return Table.read(lines, format=astropy_format)


@contextmanager
def blaming_input() -> Iterator[None]:
    """Put this around a library's parsing only, so that it cannot hide a bug of ours."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ValueError, OSError, EOFError, csv.Error, zlib.error) as error:
        raise BadInputError(getattr(error, "strerror", None) or str(error)) from error


def _astropy_format(first_line: str) -> str | None:
    if first_line.startswith("# %ECSV"):
        return "ascii.ecsv"
    if re.match(r"#\s+1\s+[A-Z]", first_line):
        return "ascii.sextractor"
    return None


def _fits_table(content: bytes) -> Table:
    """The first table with positions, which passes over the header in Source Extractor's LDAC."""
    with blaming_input(), fits.open(io.BytesIO(content)) as hdus:
        for hdu in hdus:
            is_table = isinstance(hdu, (fits.BinTableHDU, fits.TableHDU))
            if is_table and _has_positions(hdu.columns.names):
                try:
                    return Table.read(hdu).copy()
                except TypeError as error:
                    raise BadInputError("it is cut short") from error
    raise BadInputError(NO_POSITIONS)


def _has_positions(names: list[str]) -> bool:
    return bool(columns.pixel_columns(names) or columns.sky_columns(names))


def _delimited_table(lines: list[str]) -> Table:
    """The rows below the first line that names columns of positions, however it is separated."""
    for number, line in enumerate(lines[:_LONGEST_PREAMBLE]):
        for separator in _SEPARATORS:
            heading = _split([line.lstrip("# ")], separator)
            if heading and _has_positions(heading[0]):
                body = [text for text in lines[number + 1 :] if not text.lstrip().startswith("#")]
                return _table_of_texts(heading[0], _split(body, separator))
    raise BadInputError(NO_POSITIONS)


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """The cells of each line, without the rows that are empty or are a rule of dashes."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    ended = [f"{line}\n" for line in lines]
    with blaming_input():
        rows = [*csv.reader(ended, delimiter=separator, skipinitialspace=True)]
    rows = [[cell.strip() for cell in row] for row in rows]
    return [row for row in rows if not re.fullmatch(r"(--[-=:]*)?", "".join(row))]


def _table_of_texts(names: list[str], rows: list[list[str]]) -> Table:
    """Short rows are padded. Of two columns with one name, the first counts."""
    width = max(number for number, name in enumerate(names, 1) if name)
    # Files that were joined repeat the line of names.
    rows = [row for row in rows if row != names]
    for number, row in enumerate(rows, 1):
        if any(row[len(names) :]):
            raise BadInputError(f"row {number} has {len(row)} values, under {width} column names")
    padded = [row + [""] * (width - len(row)) for row in rows]
    texts = {}
    for index, name in reversed([*enumerate(names)]):
        if name:
            texts[name] = np.array([row[index] for row in padded], str)
    return Table(texts)
