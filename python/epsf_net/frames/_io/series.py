"""The times of the planes of a cube, and whether they are a series at all."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epsf_net._base.types import Array, Integers
from epsf_net.frames._io import headers, instruments, times
from epsf_net.frames._io.fits_file import MOST_COLORS, Extension, FitsFile
from epsf_net.frames._io.frame import Keywords

# Values of CTYPE3, from the FITS standard.
_TIME_AXIS = "TIME|MJD|JD|UTC|TAI|TT|TDB|GPS"
_COLOR_AXIS = "(RGB|COLOU?R|BAND|FILTER|WAVE|AWAV|LAMBDA|FREQ|ENER|VELO|VRAD|VOPT|STOKES).*"
# The seconds from one plane to the next. KCT is Andor's.
_CADENCES = ["KCT", "CADENCE", "CYCLETIM", "FRAMETIM", "FRMTIME"]
# A cube with one of these cards is a series, however short it is. NINTS is JWST's.
_SERIES_CARDS = [*_CADENCES, "NINTS"]
# Columns that hold the middle of each plane's exposure.
_TIME_COLUMNS = "MJD-AVG MJD_MID MJD JD BJD_TDB BJD TIME".split()
# A smaller number in such a column is not a date, but the time since one.
_LEAST_MJD = 15000


@dataclass(frozen=True, kw_only=True)
class Cadences:
    """The middle of each plane's exposure as an MJD, and what else is known of the planes."""

    times: Array
    cards: str
    scale: str
    quality: Integers | None = None
    # How far the stars are from where the WCS puts them, as rows of (x, y) in pixels.
    shifts: Array | None = None


def holds_colors(file: FitsFile, cube: Extension, header: Keywords) -> bool:
    """Whether the planes of a cube are colours or wavelengths, and not times."""
    if instruments.says(header, "CTYPE3", _COLOR_AXIS):
        return True
    # A picture has three colours, and sometimes a plane of transparency.
    if cube.is_table or not 3 <= cube.shape[0] <= MOST_COLORS:
        return False
    if instruments.says(header, "CTYPE3", _TIME_AXIS) or any(k in header for k in _SERIES_CARDS):
        return False
    if _from_table(file, cube.shape[0], header) or _from_integrations(file, cube.shape[0], header):
        return False
    return cube.shape[0] == 3 or any(key in header for key in ("COLORSPC", "CSPACE"))


def of_cube(file: FitsFile, cube: Extension, header: Keywords) -> Cadences | None:
    count = cube.shape[0]
    return (
        _from_integrations(file, count, header)
        or _from_table(file, count, header)
        or _from_axis(count, header)
        or _evenly_spaced(count, header)
    )


def _from_integrations(file: FitsFile, count: int, header: Keywords) -> Cadences | None:
    """JWST's table may cover the whole exposure, of which the file is a segment."""
    index = file.index_of("INT_TIMES")
    middles = None if index is None else file.column(index, "int_mid_MJD_UTC")
    if index is None or middles is None:
        return None
    numbers = file.column(index, "integration_number")
    if len(middles) != count and numbers is not None:
        first = headers.first_number(header, "INTSTART") or 1
        middles = middles[(numbers >= first) & (numbers < first + count)]
    if len(middles) != count:
        return None
    return Cadences(times=np.array(middles, float), cards="INT_TIMES", scale="UTC")


def _from_table(file: FitsFile, count: int, header: Keywords) -> Cadences | None:
    """From any table with a row for each plane, and a column of MJDs or Julian dates."""
    for index in file.tables():
        for name in _TIME_COLUMNS:
            column = file.column(index, name)
            if column is None or column.shape != (count,) or not np.any(column > _LEAST_MJD):
                continue
            dates = np.array(column, float)
            return Cadences(
                times=np.where(dates > times.MJD_ZERO, dates - times.MJD_ZERO, dates),
                cards=f"the column {name}",
                scale=times.BARYCENTRIC if name.startswith("BJD") else times.scale_of(header),
                quality=quality_flags(file, index),
            )
    return None


def quality_flags(file: FitsFile, index: int) -> Integers | None:
    column = file.column(index, "QUALITY")
    return None if column is None else column.astype(np.int64)


def _from_axis(count: int, header: Keywords) -> Cadences | None:
    """From a linear time axis, as in section 9 of FITS 4.0."""
    step = headers.number(header.get("CD3_3", header.get("CDELT3")))
    if step is None or not instruments.says(header, "CTYPE3", _TIME_AXIS):
        return None
    kind = str(header["CTYPE3"]).strip().upper()
    pixels = np.arange(1.0, count + 1) - (headers.number(header.get("CRPIX3")) or 0)
    values = (headers.number(header.get("CRVAL3")) or 0) + step * pixels
    if kind in ("MJD", "JD"):
        dates = values - times.MJD_ZERO if kind == "JD" else values
        return Cadences(times=dates, cards="the third axis", scale=times.scale_of(header))
    days = values * times.days_in(header.get("CUNIT3", header.get("TIMEUNIT")))
    zero = times.reference(header)
    if zero is None and days[0] > _LEAST_MJD:
        # The standard's default for MJDREF is 0.
        zero = times.Moment(0, "MJD 0", times.scale_of(header))
    zero = zero or times.start(header)
    if zero is None:
        return None
    scale = zero.scale if kind == "TIME" else kind
    return Cadences(times=zero.mjd + days, cards=f"the third axis and {zero.cards}", scale=scale)


def _evenly_spaced(count: int, header: Keywords) -> Cadences | None:
    """From the start, and the cadence, the end, or else the exposure."""
    start = times.start(header)
    if start is None:
        return None
    end = times.end(header)
    exposure = headers.exposure(header) or 0
    span = 0 if end is None else (end.mjd - start.mjd) * times.DAY
    if cadence := headers.first_number(header, *_CADENCES):
        source = "the cadence"
    elif end is not None and span > exposure:
        cadence = (span - exposure) / max(count - 1, 1)
        source = end.cards
    elif exposure:
        cadence = exposure
        source = "the exposure, with no gaps"
    else:
        return None
    seconds = exposure / 2 + cadence * np.arange(count)
    cards = f"{start.cards} and {source}"
    return Cadences(times=start.mjd + seconds / times.DAY, cards=cards, scale=start.scale)
