"""The middle of an exposure, from the most precise of a header's cards."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass
from datetime import date

import numpy as np

from epsf_net.frames._io import headers, instruments
from epsf_net.frames._io.frame import Keywords

DAY = 86400
_MINUTE = 60.0
MJD_ZERO = 2400000.5
BARYCENTRIC = "barycentric TDB"

# Each list is best first. A card may hold an MJD, a Julian date, or a date.
_MIDDLES = """MJD-AVG MJD-MID MJD_MID MJDMID EXPMID DATE-AVG DATE-MID MIDPOINT SPCUTCAL
    JD-AVG JD-MID JD_MID JD_UTC""".split()
_STARTS = """MJD-BEG EXPSTART MJDSTART MJD-STR MJD-OBS MJD_OBS MJDOBS DATE-BEG DATE-OBS DATE_OBS
    DATEOBS UT-OBS SHUTOPEN MJD OBSMJD JD JD-OBS JD_OBS OBSJD JD_SOBS""".split()
_ENDS = "MJD-END MJD_END EXPEND MJDEND DATE-END DATE_END DATEEND SHUTCLSD JD-END".split()
# The time of day, for a date that lacks it.
_START_CLOCKS = """TIME-OBS TIME_OBS TIME-BEG UT-START UT-STR UTSTART UTC-OBS UT-OBS UT UTC
    UTTIME""".split()
_END_CLOCKS = "TIME-END TIME_END UT-END UTEND UTSTOP UTC-END".split()
CARDS = [*_MIDDLES, *_STARTS, *_ENDS, *_START_CLOCKS, *_END_CLOCKS]

# Of cards that are finer than this many seconds, the best in rank is used.
_FINE_ENOUGH = 0.01
# This is in the year 2132. A larger number is not an MJD.
_LARGEST_MJD = 100_000
_MJD_EPOCH = date(1858, 11, 17)
_DATE = re.compile(r"(\d{4})[-/](\d\d?)[-/](\d\d?)(?:[T ]+(.+))?")
# Before 1999, FITS had DD/MM/YY.
_OLD_DATE = re.compile(r"(\d\d)/(\d\d)/(\d\d)")
_CLOCK = re.compile(
    r"(?P<hours>\d\d?):(?P<minutes>\d\d?)(:(?P<seconds>\d\d?(\.(?P<decimals>\d*))?))? *"
    r"(?P<zone>Z|UTC?|(?P<sign>[-+])(?P<zone_hours>\d\d):?(?P<zone_minutes>\d\d)?)?"
)


@dataclass(frozen=True)
class Moment:
    """An MJD, the cards that gave it, its time scale, and the step of its last digit in seconds."""

    mjd: float
    cards: str
    scale: str
    step: float = 0.0


def middle(header: Keywords) -> Moment | None:
    found = [*_moments(header, _MIDDLES, []), *_middle_from_limits(header)]
    return _most_precise(found) or _middle_from_mission_clock(header)


def start(header: Keywords) -> Moment | None:
    return _most_precise(_moments(header, _STARTS, _START_CLOCKS))


def end(header: Keywords) -> Moment | None:
    found = _most_precise(_moments(header, _ENDS, _END_CLOCKS))
    began = start(header)
    if found is not None or began is None:
        return found
    # A time of day alone is the first such time after the start, to within their last digits.
    for card in _END_CLOCKS:
        if clock := _on_day(np.floor(began.mjd), str(header.get(card)), card, began.scale):
            rounding = (clock.step + min(began.step, _MINUTE)) / DAY
            elapsed = (clock.mjd - began.mjd + rounding) % 1 - rounding
            return dataclasses.replace(clock, mjd=began.mjd + elapsed)
    return None


def barycentric_offset(header: Keywords) -> float | None:
    """What to add to the header's plain time for its barycentric TDB, in days, if it has both."""
    plain = middle(header)
    own = _middle_from_mission_clock(header)
    if plain is None or own is None or own.scale != BARYCENTRIC:
        return None
    return own.mjd - plain.mjd


def scale_of(header: Keywords) -> str:
    """The scale of the dates. The FITS standard's default is UTC."""
    stated = str(header.get("TIMESYS", "")).strip().upper()
    return instruments.instrument_of(header).time_scale or stated or "UTC"


def reference(header: Keywords) -> Moment | None:
    """The zero of TSTART, of a time axis, or of a column of times."""
    scale = str(header.get("TIMESYS", "UTC")).strip().upper()
    if instruments.says(header, "TIMEREF", "SOLARSYSTEM"):
        scale = f"barycentric {scale}"
    for card, zero in (("BJDREF", MJD_ZERO), ("MJDREF", 0), ("JDREF", MJD_ZERO)):
        whole = headers.first_number(header, f"{card}I", card)
        if whole is not None:
            fraction = headers.number(header.get(f"{card}F")) if f"{card}I" in header else 0
            return Moment(
                whole - zero + (fraction or 0), card, BARYCENTRIC if card == "BJDREF" else scale
            )
    return None


def days_in(unit: str | None) -> float:
    """The length of a unit of time. The FITS standard's default is the second."""
    return headers.SECONDS_IN.get(str(unit).strip(), 1) / DAY


def _middle_from_limits(header: Keywords) -> list[Moment]:
    """From the start and the end, or from one of them and the exposure."""
    began = start(header)
    ended = end(header)
    exposure = headers.exposure(header) or 0
    if began is None:
        return [] if ended is None else [_moved(ended, -exposure / 2)]
    if ended is not None and ended.scale == began.scale:
        span = (ended.mjd - began.mjd) * DAY
        # The end adds nothing if the exposure explains it to its last digit.
        if span > 0 and abs(span - exposure) > ended.step:
            cards = f"{began.cards} and {ended.cards}"
            return [Moment((began.mjd + ended.mjd) / 2, cards, began.scale, began.step)]
    return [_moved(began, exposure / 2)]


def _moved(moment: Moment, seconds: float) -> Moment:
    cards = f"{moment.cards} and the exposure" if seconds else moment.cards
    return dataclasses.replace(moment, mjd=moment.mjd + seconds / DAY, cards=cards)


def _middle_from_mission_clock(header: Keywords) -> Moment | None:
    """From TSTART and TSTOP, or else AstroImageJ's barycentric date."""
    zero = reference(header)
    first = headers.number(header.get("TSTART"))
    last = headers.number(header.get("TSTOP"))
    if zero is not None and first is not None and last is not None:
        elapsed = (first + last) / 2 * days_in(header.get("TIMEUNIT"))
        return Moment(zero.mjd + elapsed, f"TSTART, TSTOP and {zero.cards}", zero.scale)
    return _from_number(headers.number(header.get("BJD_TDB")), "BJD_TDB", BARYCENTRIC)


def _most_precise(moments: list[Moment]) -> Moment | None:
    """The best in rank, unless another is finer and agrees with it to its last digit."""
    if not moments:
        return None
    best = moments[0]
    for other in moments[1:]:
        is_finer = best.step > _FINE_ENOUGH and other.step < best.step
        # A whole number of days may be only the night's number.
        agrees = best.step >= DAY or abs(other.mjd - best.mjd) * DAY <= best.step + other.step
        if is_finer and agrees:
            best = other
    return best


def _moments(header: Keywords, cards: list[str], clocks: list[str]) -> list[Moment]:
    found = (_moment(header, card, clocks) for card in cards if card in header)
    return [moment for moment in found if moment is not None]


def _moment(header: Keywords, card: str, clocks: list[str]) -> Moment | None:
    scale = "UTC" if "UT" in card else scale_of(header)
    if (number := headers.number(header[card])) is not None:
        return _from_number(number, card, scale)
    text = str(header[card]).strip()
    if old := _OLD_DATE.fullmatch(text):
        text = f"19{old[3]}-{old[2]}-{old[1]}"
    parts = _DATE.fullmatch(text)
    if parts is None:
        return None
    try:
        day = (date(int(parts[1]), int(parts[2]), int(parts[3])) - _MJD_EPOCH).days
    except ValueError:
        return None
    found = [_on_day(day, parts[4] or "", card, scale)]
    for clock in clocks:
        found.append(_on_day(day, str(header.get(clock)), f"{card} with {clock}", scale))
    return _most_precise([moment for moment in found if moment is not None])


def _from_number(number: float | None, card: str, scale: str) -> Moment | None:
    if number is None:
        return None
    mjd = number - MJD_ZERO if number > MJD_ZERO else number
    if not 0 < mjd < _LARGEST_MJD:
        return None
    decimals = 0 if mjd % 1 == 0 else len(np.format_float_positional(number).partition(".")[2])
    return Moment(mjd, card, scale, DAY / 10**decimals)


def _on_day(day: float, text: str, cards: str, scale: str) -> Moment | None:
    """A time of day, which may state its offset from UTC."""
    clock = _CLOCK.fullmatch(text.strip())
    if clock is None:
        return None
    seconds = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"]) + float(clock["seconds"] or 0)
    if clock["sign"]:
        offset = 3600 * int(clock["zone_hours"]) + 60 * int(clock["zone_minutes"] or 0)
        seconds -= offset if clock["sign"] == "+" else -offset
    step = 10.0 ** -len(clock["decimals"] or "") if clock["seconds"] else _MINUTE
    return Moment(day + seconds / DAY, cards, "UTC" if clock["zone"] else scale, step)
