"""What the usual FITS keywords say of a frame."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
from astropy.io import fits
from astropy.time import Time
from astropy.wcs import WCS

from epsf_net.frames._io.frame import Keywords

# Each list is best first.
_MIDDLES = "MJD-AVG MJD-MID EXPMID DATE-AVG DATE-MID SPCUTCAL".split()
_STARTS = "MJD-BEG EXPSTART MJDSTART MJD-OBS DATE-BEG DATE-OBS DATE_OBS MJD JD JD-OBS OBSJD".split()
_ENDS = ["MJD-END", "EXPEND", "MJDEND"]
_CLOCKS = "TIME-OBS UT-START UTSTART UTC-OBS UT UTC".split()
_SECONDS = {"d": 86400, "h": 3600, "min": 60}
_MJD_ZERO = 2400000.5
_DAY = 86400

# A GAIN above this is a CMOS camera's setting, and not in electrons.
_LARGEST_GAIN = 30
# In degrees. A larger pixel is what a missing CDELT gives.
_LARGEST_PIXEL = 0.5


def keywords(*headers: fits.Header) -> Keywords:
    """The cards that can be understood, those of later headers first in rank."""
    found = {}
    for card in (card for header in headers for card in header.cards):
        with suppress(fits.VerifyError, ValueError, TypeError):
            card.verify("silentfix+ignore")
            if isinstance(card.value, (str, int, float)):
                found[card.keyword.upper()] = card.value
    return {key: value for key, value in found.items() if key not in ("", "COMMENT", "HISTORY")}


def exposure(header: Keywords) -> float | None:
    seconds = _first(header, "EXPTIME", "EXP_TIME", "EFFEXPTM")
    if seconds is None and (length := _first(header, "EXPOSURE", "XPOSURE", "ITIME")) is not None:
        return length * _SECONDS.get(str(header.get("TIMEUNIT")).strip(), 1)
    return seconds


def middle_time(header: Keywords) -> float | None:
    middle, start, end = (_first_time(header, keys) for keys in (_MIDDLES, _STARTS, _ENDS))
    if middle is not None or start is None:
        return middle
    return start + (exposure(header) or 0) / 2 / _DAY if end is None else (start + end) / 2


def gain(header: Keywords) -> float | None:
    """The electrons per unit of the data, which may be a rate."""
    unit = str(header.get("BUNIT", "")).lower().replace(" ", "")
    parts = re.fullmatch(r"(?:(electrons?|e-?)|adus?|dn|counts?|ct|)(/s|/sec|s\^?-1)?", unit)
    if parts is None:
        return None
    stated = _first(header, "GAIN")
    usual = _first(header, "EGAIN", "CCDGAIN", "ATODGAIN")
    per_count = 1 if parts[1] else usual or (stated if stated and stated < _LARGEST_GAIN else 0)
    return per_count * ((exposure(header) or 0) if parts[2] else 1) or None


def saturation(header: Keywords) -> float | None:
    return _first(header, "SATURATE", "SATLEVEL", "SATURATN", "MAXLIN") or None


def celestial_wcs(header: Keywords, hdus: fits.HDUList | None = None) -> tuple[WCS | None, str]:
    """The map to the sky or None, and any complaint. The HDUs may hold its tables of distortion."""
    if "CTYPE1" not in header:
        return None, ""
    cards = fits.Header()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for key, value in _with_one_matrix(header).items():
            is_degrees = key.startswith("CUNIT") and str(value).strip().lower().startswith("deg")
            with suppress(ValueError):
                cards[key] = "deg" if is_degrees else value
        try:
            wcs = WCS(cards, hdus, naxis=2)
            wcs.wcs.set()
            return wcs if wcs.has_celestial and _pixel_size(wcs) < _LARGEST_PIXEL else None, ""
        except (ValueError, KeyError, TypeError, MemoryError) as error:
            return None, str(error).strip().splitlines()[-1]


def _with_one_matrix(header: Keywords) -> Keywords:
    """With both PC and CD, PC counts as it does in astropy, unless it lacks the pixels' size."""
    cells = [f"{i}_{j}" for i in (1, 2) for j in (1, 2)]
    if not all(any(kind + cell in header for cell in cells) for kind in ("PC", "CD")):
        return header
    matrix = [_number(header.get(f"PC{cell}")) or 0 for cell in cells]
    scales = [_number(header.get(f"CDELT{axis}")) or 1 for axis in (1, 2)]
    size = np.sqrt(abs(np.linalg.det(np.reshape(matrix, (2, 2))) * np.prod(scales)))
    unwanted = r"CD\d_\d" if 0 < size < _LARGEST_PIXEL else r"PC\d_\d|CDELT\d"
    return {key: value for key, value in header.items() if not re.fullmatch(unwanted, key)}


def _pixel_size(wcs: WCS) -> float:
    return float(np.sqrt(abs(np.linalg.det(wcs.pixel_scale_matrix))) or np.inf)


def _number(value: str | float | None) -> float | None:
    if value is None:
        return None
    with suppress(TypeError, ValueError):
        return float(value) if np.isfinite(float(value)) and not isinstance(value, bool) else None
    return None


def _first(header: Keywords, *keys: str) -> float | None:
    numbers = (_number(header.get(key)) for key in keys)
    return next((number for number in numbers if number is not None and number >= 0), None)


def _first_time(header: Keywords, keys: list[str]) -> float | None:
    """A whole number of days may be only a date, so it comes last."""
    times = filter(None, (_mjd(header[key], header) for key in keys if key in header))
    return min(times, key=lambda time: time % 1 == 0, default=None)


def _mjd(value: str | float, header: Keywords) -> float | None:
    """From an MJD, a Julian date, or a date whose time of day may be in another card."""
    if (number := _number(value)) is not None:
        return number - _MJD_ZERO if number > _MJD_ZERO else number
    text = re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", str(value).strip().rstrip("Z")).replace(" ", "T")
    if old := re.fullmatch(r"(\d\d)/(\d\d)/(\d\d)", text):
        text = f"19{old[3]}-{old[2]}-{old[1]}"
    if "T" not in text:
        clocks = [str(header[key]).strip() for key in _CLOCKS if ":" in str(header.get(key))]
        if not clocks:
            return None
        text += f"T{clocks[0]}"
    if re.search(r"T.*[-+]\d\d:?\d\d$", text):
        with suppress(ValueError):
            text = datetime.fromisoformat(text).astimezone(UTC).replace(tzinfo=None).isoformat()
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return float(Time(text, format="isot").mjd)
    return None
