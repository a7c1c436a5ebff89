"""Users' lists of stars."""

from __future__ import annotations

import csv
import gzip
import io
import os
import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.coordinates import Angle
from astropy.io import fits
from astropy.table import Table

from epsf_net._base import columns
from epsf_net._base.types import Array
from epsf_net.frames._text import lines_of

_SEPARATORS = "\t;,| "
_LONGEST_PREAMBLE = 200
_NO_POSITIONS = (
    "it has no columns of positions. Name them x and y, X_IMAGE and Y_IMAGE, or RA and Dec"
)


def read_catalogue(source: Any) -> Any:
    """Read a list of stars.

    Parameters
    ----------
    source : str or os.PathLike or astropy.table.Table
        A FITS table, ECSV, Source Extractor's output, or text with a line of column names and any
        usual separator and encoding. Pixel positions (``x``, ``xcentroid``, ...) start at 0, but
        Source Extractor's (``X_IMAGE``, ...) at 1. ``RA`` and ``Dec`` are in degrees unless they
        have a unit or are sexagesimal.

    Returns
    -------
    astropy.table.Table
        ``id``, with zero-based ``x`` and ``y``, or ``ra`` and ``dec`` in degrees, or both.

    Raises
    ------
    ValueError
        If the file cannot be understood. The message names it, and the row at fault.
    """
    is_file = isinstance(source, (str, os.PathLike))
    try:
        return _standard(_table(Path(source).read_bytes()) if is_file else Table(source))
    except (ValueError, OSError, EOFError, csv.Error) as error:
        name = os.fspath(source) if is_file else "the table"
        cause = getattr(error, "strerror", None) or str(error)
        raise ValueError(f"Cannot read stars from {name}: {cause.rstrip('.')}.") from error


def _table(content: bytes) -> Any:
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    is_fits = content.startswith(b"SIMPLE  =")
    lines = [] if is_fits else lines_of(content, "The catalogue")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if is_fits:
            return _fits_table(content)
        if lines and lines[0].startswith("# %ECSV"):
            return Table.read(lines, format="ascii.ecsv")
        if lines and re.match(r"#\s+1\s+[A-Z]", lines[0]):
            return Table.read(lines, format="ascii.sextractor")
    return _text_table(lines)


def _fits_table(content: bytes) -> Any:
    """The first table with positions, which passes over the header in Source Extractor's LDAC."""
    with fits.open(io.BytesIO(content)) as hdus:
        for hdu in hdus:
            if isinstance(hdu, (fits.BinTableHDU, fits.TableHDU)) and _placing(hdu.columns.names):
                try:
                    return Table.read(hdu).copy()
                except TypeError as error:
                    raise ValueError("it is cut short") from error
    raise ValueError(_NO_POSITIONS)


def _placing(names: list[str]) -> bool:
    return bool(columns.pixel_columns(names) or columns.sky_columns(names))


def _text_table(lines: list[str]) -> Any:
    """The rows below the first line that names columns of positions, however it is separated."""
    for number, line in enumerate(lines[:_LONGEST_PREAMBLE]):
        for separator in _SEPARATORS:
            names = next(iter(_rows([line.lstrip("# ")], separator)), [])
            if _placing(names):
                body = [text for text in lines[number + 1 :] if not text.lstrip().startswith("#")]
                return _filled(names, _rows(body, separator))
    raise ValueError(_NO_POSITIONS if lines else "it is empty")


def _rows(lines: list[str], separator: str) -> list[list[str]]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    rows = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    cells = ([cell.strip() for cell in row] for row in rows)
    # A row of dashes is a rule under the names.
    return [row for row in cells if not re.fullmatch(r"(--[-=:]*)?", "".join(row))]


def _filled(names: list[str], rows: list[list[str]]) -> Any:
    width = max(number for number, name in enumerate(names, 1) if name)
    rows = [row for row in rows if row != names]
    for number, row in enumerate(rows, 1):
        if any(row[len(names) :]):
            raise ValueError(f"row {number} has {len(row)} values, under {width} column names")
    padded = [row + [""] * (width - len(row)) for row in rows]
    named = [(name, k) for k, name in enumerate(names) if name]
    return Table({name: np.array([row[k] for row in padded], str) for name, k in named[::-1]})


def _standard(table: Any) -> Any:
    names = table.colnames
    pixel, sky, label = (
        find(names) for find in (columns.pixel_columns, columns.sky_columns, columns.label_column)
    )
    result = Table({"id": _labels(table[label]) if label else np.arange(1, len(table) + 1)})
    if isinstance(pixel, tuple) and len(pixel) == 3:
        result["x"], result["y"] = (_numbers(table[name]) - pixel[2] for name in pixel[:2])
    if isinstance(sky, tuple):
        result["ra"], result["dec"] = (
            _degrees(table[sky[0]], u.hourangle),
            _degrees(table[sky[1]], u.deg),
        )
        if np.any(np.abs(result["dec"]) > 90):
            raise ValueError(f"{sky[1]} has values beyond ±90 degrees")
    elif "skycoord" in names:
        result["ra"], result["dec"] = table["skycoord"].icrs.ra.deg, table["skycoord"].icrs.dec.deg
    if len(result.colnames) == 1:
        raise ValueError(_NO_POSITIONS)
    if not len(result):
        raise ValueError("it lists no stars")
    # A frame with no WCS leaves one kind of position empty, or zero.
    for pair in (["ra", "dec"], ["x", "y"]):
        if len(result.colnames) == 5 and not any(np.any(np.nan_to_num(result[n])) for n in pair):
            result.remove_columns(pair)
    for name in result.colnames[1:]:
        if not np.isfinite(result[name]).all():
            raise ValueError(f"row {np.isfinite(result[name]).argmin() + 1} has no {name}")
    return result


def _labels(column: Any) -> Any:
    """Whole numbers if they all are, and otherwise text. An empty one is the row's number."""
    texts = np.ma.filled(np.ma.masked_array(column).astype(str), "").tolist()
    texts = [text.strip() or str(row) for row, text in enumerate(texts, 1)]
    is_whole = all(re.fullmatch(r"0|[1-9][0-9]{0,18}", t) and int(t) < 2**63 for t in texts)
    return np.array([*map(int, texts)], np.int64) if is_whole else np.array(texts)


def _numbers(column: Any) -> Array:
    if column.dtype.kind not in "SU":
        return columns.numbers(column)
    values, texts = np.full(len(column), np.nan), _texts(column)
    # Thousands are marked only if some cell shows that mark beside the decimal one.
    both = next(filter(None, (re.search(r"\d([., '])\d{3}(?!\1)[.,]\d", t) for t in texts)), None)
    for row, text in enumerate(texts):
        digits = text if both is None else re.sub(rf"[{both[1]}](?=\d{{3}}(\D|$))", "", text)
        try:
            values[row] = float(digits.replace(",", ".") or "nan")
        except ValueError:
            raise ValueError(f"{column.name} in row {row + 1} is {text!r}, not a number") from None
    return values


def _texts(column: Any) -> list[str]:
    return [
        unicodedata.normalize("NFKC", str(v)).strip().replace("−", "-")
        for v in np.ma.filled(column, "")
    ]


def _degrees(column: Any, sexagesimal_unit: Any) -> Array:
    texts = _texts(column) if column.dtype.kind in "SU" else []
    if texts and all(re.fullmatch(r"[-+]?\d+[:hd° ]\s*\d.*", text) for text in texts):
        result: Array = Angle([t.replace(",", ".") for t in texts], sexagesimal_unit).deg
        return result
    unit = getattr(column, "unit", None)
    if unit == u.hour or re.search(r"[(\[](h|hours?)[)\]]", getattr(column, "name", "")):
        unit = u.hourangle
    factor = unit.to(u.deg) if unit is not None and unit.is_equivalent(u.deg) else 1
    return _numbers(column) * float(factor)
