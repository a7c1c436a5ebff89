"""Text with a line of column names: from spreadsheets, from VizieR, or typed by hand."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

from epsf_net._base import columns
from epsf_net._base.errors import BadInputError
from epsf_net.frames._io.cells import NO_POSITIONS, blaming_input
from epsf_net.frames._io.messages import warn

# The space comes last, since it may also stand beside any of the others.
_SEPARATORS = "\t;,| "
# The line of names is sought among this many, so that a wrong file fails quickly.
# VizieR first describes each column in a comment, and a catalogue can have hundreds.
_LONGEST_PREAMBLE = 1000
# Under the names, the first star comes within this many lines: after the units, and a rule.
_LINES_TO_FIRST_STAR = 3
_UNIT_OF_POSITION = re.compile(r"deg(rees?)?|°|rad|h(ours?)?|[hd]:?m:?s|pix(els?)?|px", re.I)
_UNIT_SPELLINGS = {"hour": "h", "hours": "h", "degrees": "deg"}


class _Heading(NamedTuple):
    """A line that names columns of positions."""

    line: int
    separator: str
    names: list[str]


def read(lines: list[str]) -> Table:
    """The rows below the line that names columns of positions, however it is separated."""
    heading = _best_heading(lines)
    rows = _split(_body(_first_table(lines[heading.line + 1 :])), heading.separator)
    units = rows.pop(0) if rows and _is_units(rows[0], heading.names) else []
    table = _table_of_texts(heading.names, rows)
    for name, text in zip(heading.names, units):
        unit = text.strip("[]()").lower()
        if name and unit:
            table[name].unit = u.Unit(_UNIT_SPELLINGS.get(unit, unit), parse_strict="silent")
    _add_descriptions(table, lines[: heading.line])
    return table


def _best_heading(lines: list[str]) -> _Heading:
    """A title may mention x and y too, but it has no numbers under those words."""
    headings = []
    for heading in _headings(lines):
        if _has_stars_below(heading, lines):
            return heading
        headings.append(heading)
    if not headings:
        raise BadInputError(NO_POSITIONS)
    return headings[0]


def _headings(lines: list[str]) -> Iterator[_Heading]:
    for number, line in enumerate(lines[:_LONGEST_PREAMBLE]):
        for separator in _SEPARATORS:
            for names in _split([line.lstrip("# ")], separator):
                if columns.has_positions(names):
                    yield _Heading(number, separator, names)


def _has_stars_below(heading: _Heading, lines: list[str]) -> bool:
    below = itertools.islice(_body(lines[heading.line + 1 :]), _LINES_TO_FIRST_STAR)
    for row in _split(below, heading.separator):
        if columns.has_positions(row) and row != heading.names:
            return False
        if all(re.search(r"\d", cell) for cell in _position_cells(row, heading.names)):
            # Spaces cannot mark an empty cell, so with them a short row shows a wrong heading.
            return heading.separator != " " or len(row) >= len(heading.names)
    return False


def _position_cells(row: list[str], names: list[str]) -> list[str]:
    by_name = dict(zip(names, row))
    return [by_name.get(name, "") for name in columns.position_columns(names)]


def _is_units(row: list[str], names: list[str]) -> bool:
    cells = _position_cells(row, names)
    has_unit = any(_UNIT_OF_POSITION.fullmatch(cell.strip("[]()")) for cell in cells)
    return has_unit and not re.search(r"\d", "".join(cells))


def _first_table(lines: list[str]) -> list[str]:
    """VizieR puts all the tables that a search found into one file."""
    for number, line in enumerate(lines):
        if re.match(r"#(RESOURCE=|Table\t)", line):
            if any(_body(lines[number:])):
                warn("The catalogue has several of VizieR's tables. Only the first is read.")
            return lines[:number]
    return lines


def _body(lines: list[str]) -> Iterator[str]:
    return (line for line in lines if not line.lstrip().startswith("#"))


def _split(lines: Iterable[str], separator: str) -> list[list[str]]:
    """The cells of each line, without the rows that are empty or are a rule of dashes."""
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    ended = [f"{line}\n" for line in lines]
    with blaming_input():
        rows = [*csv.reader(ended, delimiter=separator, skipinitialspace=True)]
    rows = [[cell.strip() for cell in row] for row in rows]
    return [row for row in rows if not re.fullmatch(r"(:?--[-=:+]*)?", "".join(row))]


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
    for index, name in enumerate(names):
        if name and name not in texts:
            texts[name] = np.array([row[index] for row in padded], str)
    return Table(texts)


def _add_descriptions(table: Table, preamble: list[str]) -> None:
    """VizieR's comments on its columns give the epoch of the positions."""
    for line in preamble:
        found = re.match(r"#Column\s+(\S+)\s+(.*)", line)
        if found and found[1] in table.colnames:
            table[found[1]].description = found[2]
