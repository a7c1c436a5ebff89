"""The rows of totals and averages that a spreadsheet adds to a list of stars."""

from __future__ import annotations

import re

import numpy as np
from astropy.table import Table

from epsf_net._base import columns
from epsf_net._base.types import Mask
from epsf_net.frames._io import cells
from epsf_net.frames._io.messages import warn

_SUMMARY = re.compile(
    r"((grand |sub-?)?total(s|e|es)?|sum|summe|gesamt(ergebnis)?|ergebnis|somme|suma|totaal"
    r"|mean|average|avg|median|count|mittelwert|moyenne|promedio)\s*(:.*|\(.*\))?",
    re.IGNORECASE,
)
# Two stars can add up to a third by chance, as they do on a regular grid.
_LEAST_SUMMED = 3
# A sum may be shown with fewer digits than its terms.
_SUM_TOLERANCE = 1e-5


def without_totals(table: Table) -> Table:
    """A row is known by a word such as "Total", or by being the last and the sum of the others."""
    positions = columns.position_columns(table.colnames)
    if not positions:
        return table
    label = columns.label_column(table.colnames)
    is_summary = np.zeros(len(table), bool)
    for name in {label or table.colnames[0], *positions}:
        is_summary |= _says_total(table, name)
    if is_summary.any():
        return table[~is_summary]
    if len(table) <= _LEAST_SUMMED or (label and cells.texts(table[label][-1:])[0]):
        return table
    if all(_ends_in_sum(table, name) for name in positions):
        warn("The catalogue's last row is the sum of the others, so it is not taken for a star.")
        return table[:-1]
    return table


def _says_total(table: Table, name: str) -> Mask:
    if not cells.is_text(table[name]):
        return np.zeros(len(table), bool)
    return np.array([bool(_SUMMARY.fullmatch(text)) for text in cells.texts(table[name])], bool)


def _ends_in_sum(table: Table, name: str) -> bool:
    values = cells.numbers_or_nan(table[name])
    return bool(abs(values[:-1].sum() - values[-1]) < _SUM_TOLERANCE * abs(values[-1]))
