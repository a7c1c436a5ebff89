"""What the usual FITS keywords say of a frame."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np
from astropy.io import fits

from epsf_net.frames._io import instruments
from epsf_net.frames._io.frame import Keywords

SECONDS_IN = {"d": 86400.0, "h": 3600.0, "min": 60.0, "s": 1.0, "ms": 0.001}

# A GAIN above this is a CMOS camera's setting, and not in electrons.
_LARGEST_GAIN = 30
# Units of electrons or of a camera's counts, which may be rates, in lower case without spaces.
_COUNTS = re.compile(
    r"((?P<electrons>(photo)?electrons?|e-?)|adus?|dns?|counts?|cts?|data(value|number|unit)s?|)"
    r"(?P<rate>/(s|sec|second)|\.?s(\^|\*\*)?-1)?"
)
# Every value is for one pixel, whether or not its unit says so.
_PER_PIXEL = r"/(pixel|pix|px)|\.?(pixel|pix)(\^|\*\*)?-1"
# A unit of surface brightness, such as MJy/sr or mag/arcsec2.
_PER_SOLID_ANGLE = r".*(/ *|\b)(sr|steradian|arcsec).*"


def keywords(*headers: fits.Header) -> Keywords:
    """The cards that can be understood, those of later headers first in rank."""
    found = {}
    for card in (card for header in headers for card in header.cards):
        with suppress(fits.VerifyError, ValueError, TypeError):
            card.verify("silentfix+ignore")
            if isinstance(card.value, (str, int, float)):
                found[card.keyword.upper()] = card.value
    # Some programs record their calibration only in these lines.
    history = [str(line) for header in headers for line in header.get("HISTORY", ())]
    if history:
        found["HISTORY"] = "\n".join(history)
    return {key: value for key, value in found.items() if key not in ("", "COMMENT")}


def exposure(header: Keywords) -> float | None:
    seconds = first_number(header, "EXPTIME", "EXP_TIME", "EFFEXPTM")
    if (
        seconds is None
        and (length := first_number(header, "EXPOSURE", "XPOSURE", "ITIME")) is not None
    ):
        return length * SECONDS_IN.get(str(header.get("TIMEUNIT")).strip(), 1)
    return seconds


def gain(header: Keywords) -> float | None:
    """The electrons per unit of the data, which may be a rate."""
    unit = _unit_of_counts(header)
    if unit is None:
        return None
    per_count = 1 if unit["electrons"] else _stated_gain(header)
    return per_count * ((exposure(header) or 0) if unit["rate"] else 1) or None


def has_unusable_gain(header: Keywords) -> bool:
    """Whether a gain is stated for pixels whose unit is not known to be counts."""
    return _unit_of_counts(header) is None and _stated_gain(header) > 0


def _unit_of_counts(header: Keywords) -> re.Match[str] | None:
    unit = str(header.get("BUNIT", "")).lower().replace(" per ", "/")
    unit = re.sub(r"[\s_()\[\]]", "", unit)
    return _COUNTS.fullmatch(re.sub(_PER_PIXEL, "", unit))


def _stated_gain(header: Keywords) -> float:
    """It is 0 if no card gives one."""
    stated = first_number(header, "GAIN")
    usual = first_number(header, "EGAIN", "CCDGAIN", "ATODGAIN")
    return usual or (stated if stated and stated < _LARGEST_GAIN else 0)


def saturation(header: Keywords) -> float | None:
    stated = first_number(header, "SATURATE", "SATLEVEL", "SATURATN", "MAXLIN")
    return stated or instruments.instrument_of(header).saturation


def detector_id(header: Keywords) -> int | None:
    """The chip's number in an STDPSF library."""
    instrument = instruments.instrument_of(header)
    return instrument.detector_ids.get(header.get(instrument.chip_card, ""))


def offset(header: Keywords) -> tuple[float, float]:
    """The place on the chip of the first pixel, from 0."""
    return _offset_along(header, 1), _offset_along(header, 2)


def _offset_along(header: Keywords, axis: int) -> float:
    # JWST counts from 1.
    if (start := number(header.get(f"SUBSTRT{axis}"))) is not None:
        return start - 1
    # For IRAF and HST, a pixel from 1 is LTM times the chip's pixel, plus LTV.
    if (shift := number(header.get(f"LTV{axis}"))) is not None:
        scale = number(header.get(f"LTM{axis}_{axis}")) or 1
        return (1 - scale) / 2 - shift
    # MaxIm DL and SBIG count from 0.
    return number(header.get("XORGSUBF" if axis == 1 else "YORGSUBF")) or 0.0


def is_flat_fielded(header: Keywords) -> bool | None:
    """Surface brightness counts as flat-fielded. None means that the header does not say."""
    if instruments.says(header, "BUNIT", _PER_SOLID_ANGLE):
        return True
    instrument = instruments.instrument_of(header)
    cards = {**instruments.FLAT_CARDS, **instrument.flat_cards}
    answers = [instruments.says(header, card, yes) for card, yes in cards.items() if card in header]
    return any(answers) if answers else instrument.flat_fielded


def bayer_pattern(header: Keywords) -> str | None:
    """The colours of a colour camera's first four pixels, such as RGGB."""
    for card in instruments.BAYER_CARDS:
        if instruments.says(header, card, "[RGBCMY]{4}"):
            return str(header[card]).strip().upper()
    return None


def number(value: str | float | None) -> float | None:
    if value is None:
        return None
    with suppress(TypeError, ValueError):
        return float(value) if np.isfinite(float(value)) and not isinstance(value, bool) else None
    return None


def first_number(header: Keywords, *keys: str) -> float | None:
    numbers = (number(header.get(key)) for key in keys)
    return next((value for value in numbers if value is not None and value >= 0), None)
