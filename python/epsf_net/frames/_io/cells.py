"""Names, numbers and angles from a catalogue's columns, however people write them."""

from __future__ import annotations

import csv
import re
import unicodedata
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import astropy.units as u
import numpy as np
from astropy.coordinates import Angle
from astropy.table import Column

from epsf_net._base import columns
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Integers, Texts
from epsf_net.frames._io.messages import counted, warn

NO_POSITIONS = (
    "it has no columns of positions. Name them x and y, X_IMAGE and Y_IMAGE, or RA and Dec"
)

# A mark before three digits, and then a different, decimal mark: 1,234.5 or 1.234,5.
_BOTH_MARKS = re.compile(r"\d([., '])\d{3}(?!\1)[.,]\d")
_SEXAGESIMAL = re.compile(r"[-+]?\d+[:hd° ]\s*\d.*")
_HOURS_IN_NAME = re.compile(r"[(\[](h|hours?)[)\]]")


@contextmanager
def blaming_input() -> Iterator[None]:
    """Put this around a library's parsing only, so that it cannot hide a bug of ours."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (ValueError, OSError, EOFError, csv.Error, zlib.error) as error:
        raise BadInputError(getattr(error, "strerror", None) or str(error)) from error


def labels(column: Column) -> Integers | Texts:
    """Whole numbers if they all are, and otherwise text. An empty one is the row's number."""
    with blaming_input():
        cells = np.ma.filled(np.ma.masked_array(column).astype(str), "").tolist()
    cells = [unicodedata.normalize("NFC", cell).strip() for cell in cells]
    names = [cell or str(row) for row, cell in enumerate(cells, 1)]
    whole = [name.removesuffix(".0") for name in names]
    if all(map(_is_plain_integer, whole)):
        return np.array([*map(int, whole)], np.int64)
    return np.array(names)


def numbers(column: Column) -> Array:
    """An empty cell is NaN. A decimal comma is understood."""
    values = numbers_or_nan(column)
    for row in np.flatnonzero(np.isnan(values)) if is_text(column) else ():
        (text,) = texts(column[row : row + 1])
        if text.lower() not in ("", "nan"):
            raise BadInputError(f"{column.name} in row {row + 1} is {text!r}, not a number")
    return values


def optional_numbers(column: Column) -> Array:
    """A word such as "null" or "INDEF" is NaN. So is a number that is garbled, with a warning."""
    values = numbers_or_nan(column)
    unread = texts(column[np.isnan(values)]) if is_text(column) else []
    garbled = [text for text in unread if re.search(r"\d", text)]
    if garbled:
        warn(
            f"The catalogue's {column.name} has {counted(len(garbled), 'value')} that cannot be "
            f"read, such as {garbled[0]!r}. Such values are taken to be missing."
        )
    return values


def numbers_or_nan(column: Column) -> Array:
    """Any cell that is not a number is NaN."""
    if not is_text(column):
        with blaming_input():
            return columns.numbers(column)
    cells = texts(column)
    thousands = _thousands_mark(cells)
    values = np.full(len(cells), np.nan)
    for row, text in enumerate(cells):
        digits = text if thousands is None else re.sub(rf"[{thousands}](?=\d{{3}}(\D|$))", "", text)
        with suppress(ValueError):
            values[row] = float(digits.replace(",", ".").removesuffix("°"))
    return values


def degrees(column: Column, sexagesimal_unit: u.Unit) -> Array:
    """Plain numbers are in degrees, unless the column's unit or name says otherwise."""
    cells = texts(column) if is_text(column) else []
    if any(cells) and all(map(_SEXAGESIMAL.fullmatch, filter(None, cells))):
        values = np.full(len(cells), np.nan)
        # Unicode's normal form makes a double prime into two single ones.
        angles = [text.replace(",", ".").replace("′′", "″") for text in cells if text]
        with blaming_input():
            values[[*map(bool, cells)]] = Angle(angles, sexagesimal_unit).deg
        return values
    unit = getattr(column, "unit", None)
    if unit == u.hour or _HOURS_IN_NAME.search(getattr(column, "name", "")):
        unit = u.hourangle
    is_angle = unit is not None and unit.is_equivalent(u.deg)
    return numbers(column) * float(u.Unit(unit).to(u.deg) if is_angle else 1)


def is_text(column: Column) -> bool:
    """A VOTable's text of no fixed length is a column of objects."""
    return getattr(column, "dtype", np.dtype(float)).kind in "SUO"


def texts(column: Column) -> list[str]:
    """With typographic digits, spaces and minus signs made plain. A masked cell is empty."""
    values = np.asarray(column)
    is_bytes = values.dtype.kind == "S"
    decoded = np.char.decode(values, "utf-8", "replace") if is_bytes else values.astype(str)
    cells = np.where(np.ma.getmaskarray(column), "", decoded).tolist()
    return [unicodedata.normalize("NFKC", cell).strip().replace("−", "-") for cell in cells]


def _is_plain_integer(text: str) -> bool:
    """It has no leading zero to lose, and fits in 64 bits."""
    return bool(re.fullmatch(r"0|[1-9][0-9]{0,18}", text)) and int(text) < 2**63


def _thousands_mark(cells: list[str]) -> str | None:
    """Thousands are taken to be marked only if some cell shows that mark beside the decimal one."""
    for text in cells:
        if found := _BOTH_MARKS.search(text):
            return found[1]
    return None
