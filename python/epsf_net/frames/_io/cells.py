"""Names, numbers and angles from a catalogue's columns, however people write them."""

from __future__ import annotations

import re
import unicodedata

import astropy.units as u
import numpy as np
from astropy.coordinates import Angle
from astropy.table import Column

from epsf_net._base import columns
from epsf_net._base.errors import BadInputError
from epsf_net._base.types import Array, Integers, Texts
from epsf_net.frames._io.table_formats import blaming_input

# A mark before three digits, and then a different, decimal mark: 1,234.5 or 1.234,5.
_BOTH_MARKS = re.compile(r"\d([., '])\d{3}(?!\1)[.,]\d")
_SEXAGESIMAL = re.compile(r"[-+]?\d+[:hd° ]\s*\d.*")
_HOURS_IN_NAME = re.compile(r"[(\[](h|hours?)[)\]]")


def labels(column: Column) -> Integers | Texts:
    """Whole numbers if they all are, and otherwise text. An empty one is the row's number."""
    with blaming_input():
        cells = np.ma.filled(np.ma.masked_array(column).astype(str), "").tolist()
    texts = [cell.strip() or str(row) for row, cell in enumerate(cells, 1)]
    if all(map(_is_plain_integer, texts)):
        return np.array([*map(int, texts)], np.int64)
    return np.array(texts)


def numbers(column: Column) -> Array:
    """An empty cell is NaN. A decimal comma is understood."""
    if not _is_text(column):
        with blaming_input():
            return columns.numbers(column)
    texts = _texts(column)
    thousands = _thousands_mark(texts)
    values = np.full(len(texts), np.nan)
    for row, text in enumerate(texts):
        digits = text if thousands is None else re.sub(rf"[{thousands}](?=\d{{3}}(\D|$))", "", text)
        try:
            values[row] = float(digits.replace(",", ".") or "nan")
        except ValueError:
            cause = f"{column.name} in row {row + 1} is {text!r}, not a number"
            raise BadInputError(cause) from None
    return values


def degrees(column: Column, sexagesimal_unit: u.Unit) -> Array:
    """Plain numbers are in degrees, unless the column's unit or name says otherwise."""
    texts = _texts(column) if _is_text(column) else []
    if texts and all(map(_SEXAGESIMAL.fullmatch, texts)):
        texts = [text.replace(",", ".") for text in texts]
        with blaming_input():
            return np.asarray(Angle(texts, sexagesimal_unit).deg)
    unit = getattr(column, "unit", None)
    if unit == u.hour or _HOURS_IN_NAME.search(getattr(column, "name", "")):
        unit = u.hourangle
    is_angle = unit is not None and unit.is_equivalent(u.deg)
    return numbers(column) * float(u.Unit(unit).to(u.deg) if is_angle else 1)


def _is_plain_integer(text: str) -> bool:
    """It has no leading zero to lose, and fits in 64 bits."""
    return bool(re.fullmatch(r"0|[1-9][0-9]{0,18}", text)) and int(text) < 2**63


def _is_text(column: Column) -> bool:
    return column.dtype.kind in "SU"


def _texts(column: Column) -> list[str]:
    """With typographic digits, spaces and minus signs made plain."""
    cells = np.ma.filled(column, "")
    return [unicodedata.normalize("NFKC", str(cell)).strip().replace("−", "-") for cell in cells]


def _thousands_mark(texts: list[str]) -> str | None:
    """Thousands are taken to be marked only if some cell shows that mark beside the decimal one."""
    for text in texts:
        if found := _BOTH_MARKS.search(text):
            return found[1]
    return None
