"""Kepler's, K2's and TESS's target pixel files and cutouts: a table with a row for each cadence."""

from __future__ import annotations

import re

import numpy as np

from epsf_net._base.types import Array
from epsf_net.frames._io import headers, series, times
from epsf_net.frames._io.fits_file import Extension, FitsFile
from epsf_net.frames._io.frame import Keywords, UnusableFrameError

# The cards of a column's WCS, without the column's number, and the same cards of an image.
_WCS_CARDS = {
    r"([12])CTYP": r"CTYPE\1",
    r"([12])CRPX": r"CRPIX\1",
    r"([12])CRVL": r"CRVAL\1",
    r"([12])CUNI": r"CUNIT\1",
    r"([12])CDLT": r"CDELT\1",
    r"([12])([12])PC": r"PC\1_\2",
}
# The cards that describe the table's columns.
_COLUMN_CARD = r"(T[A-Z]+|WC[A-Z]+|\d\d?[A-Z]+)\d+P?|TFIELDS"


def column(file: FitsFile, table: Extension, name: str) -> Array:
    values = file.column(table.index, name)
    if values is None:
        raise UnusableFrameError(file.name, f"its column {name} does not hold numbers")
    return values


def rows_with_data(file: FitsFile, table: Extension) -> list[int]:
    """In a gap in the mission's data, the rows have no time or no pixels."""
    flux = column(file, table, "FLUX")
    has_pixels = np.any(np.isfinite(flux) & (flux != 0), axis=(1, 2))
    rows: list[int] = np.flatnonzero(has_pixels & np.isfinite(column(file, table, "TIME"))).tolist()
    return rows


def image_header(file: FitsFile, table: Extension) -> Keywords:
    """The cards as they would be for the image of one cadence."""
    header = file.keywords(table)
    number = next(
        key.removeprefix("TTYPE")
        for key, value in header.items()
        if key.startswith("TTYPE") and str(value).upper() == "FLUX"
    )
    cards = {key: value for key, value in header.items() if not re.fullmatch(_COLUMN_CARD, key)}
    for key, value in header.items():
        for pattern, replacement in _WCS_CARDS.items():
            if parts := re.fullmatch(pattern + number, key):
                cards[parts.expand(replacement)] = value
    for axis in "12":
        # These place the stamp on its chip, where a library's ePSF is to be read.
        if (place := headers.first_number(header, f"{axis}CRV{number}P")) is not None:
            pixel = headers.first_number(header, f"{axis}CRP{number}P") or 1
            cards[f"LTV{axis}"] = pixel - 1 - place
    cards["NAXIS1"] = table.shape[2]
    cards["NAXIS2"] = table.shape[1]
    cards["BUNIT"] = header.get(f"TUNIT{number}", "e-/s")
    # EXPOSURE is that of the whole file. DEADC is the fraction of a cadence that gathers light.
    cadence = headers.first_number(header, "TIMEDEL") or _usual_step(column(file, table, "TIME"))
    cards["EXPTIME"] = cadence * (headers.first_number(header, "DEADC") or 1) * times.DAY
    return cards


def cadences(file: FitsFile, table: Extension, header: Keywords) -> series.Cadences:
    zero = times.reference(header) or times.Moment(0, "", times.scale_of(header))
    x = file.column(table.index, "POS_CORR1")
    y = file.column(table.index, "POS_CORR2")
    return series.Cadences(
        times=zero.mjd + np.array(column(file, table, "TIME"), float),
        cards=f"the column TIME and {zero.cards}" if zero.cards else "the column TIME",
        scale=zero.scale,
        quality=series.quality_flags(file, table.index),
        shifts=None if x is None or y is None else np.nan_to_num(np.column_stack([x, y])),
    )


def _usual_step(dates: Array) -> float:
    steps = np.diff(dates[np.isfinite(dates)])
    return float(np.median(steps)) if steps.size else 0.0
