"""The zero point of magnitudes that a frame's header gives."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import astropy.units as u
import numpy as np

from epsf_net.frames._io import headers, instruments
from epsf_net.frames._io.frame import Frame

# The AB magnitude of one jansky.
_AB_OF_JANSKY = 8.90
# A nanomaggy is defined to have this magnitude.
_AB_OF_NANOMAGGY = 22.5
# STScI gives AB = -2.5 log10(PHOTFLAM) - 5 log10(PHOTPLAM) + this, for a count each second.
_AB_OF_HST = -2.408
# Pipelines write 0, 99 or -99 for a zero point that they could not measure.
_LARGEST_ZERO_POINT = 50
# A BUNIT that is a rate, such as ELECTRONS/S, e-/sec or ct s-1.
_PER_SECOND = r".*(/ *(s|secs?|seconds?)|[ .]s(\^|\*\*)?\(?-1\)?)"
# A BUNIT such as nJy, Jy/pixel or MJy/sr. Only its prefix depends on case.
_JANSKYS = re.compile(r"(n|u|micro|m|M|)(?i:jy *(?:/ *pix(?:el)?|(/ *sr|sr\^?-1))?)")
_PREFIXES = {"n": 1e-9, "u": 1e-6, "micro": 1e-6, "m": 1e-3, "": 1, "M": 1e6}

UNSTATED_SYSTEM = "unstated"


class HeaderZeroPoint(NamedTuple):
    """The magnitude of a star whose pixels sum to 1. `source` says what was read and assumed."""

    value: float
    system: str
    source: str


@dataclass(frozen=True)
class _Card:
    """A card that holds a zero point. `only_with` has other cards that the header must have."""

    name: str
    is_per_second: bool
    system: str = UNSTATED_SYSTEM
    only_with: Mapping[str, str] = field(default_factory=dict)


# The first that a header has is used. No standard says which are per second. MAGZP, MAGZERO,
# PHOTZP and MAGZPT are as programs use them, and the rest are from memory.
_CARDS = [
    _Card("MAGZP", is_per_second=False),  # ZTF and WISE
    _Card("MAGZERO", is_per_second=False),  # DECam and Euclid
    _Card("PHOTZP", is_per_second=False),  # MegaPipe
    _Card("MAGZPT", is_per_second=True),  # the Cambridge survey unit, and DECam
    _Card("PHOT_C", is_per_second=True),  # CFHT's Elixir
    _Card("L1ZP", is_per_second=True),  # Las Cumbres
    _Card("PHOTZPT", is_per_second=True, system="V", only_with={"MISSION": "New Horizons"}),
    _Card("ZEROPT", is_per_second=False),
    _Card("ZEROPNT", is_per_second=False),
    _Card("ZP", is_per_second=False),
]


def header_zero_point(frame: Frame) -> HeaderZeroPoint | None:
    """A physical unit comes first, since cards outlive the conversion of an image to one."""
    for reader in (_from_unit, _from_hst, _from_flux_of_zero, _from_card):
        found = reader(frame)
        if found is not None:
            return found
    return None


def _from_unit(frame: Frame) -> HeaderZeroPoint | None:
    unit = str(frame.header.get("BUNIT", "")).strip()
    source = f"BUNIT, which is {unit}"
    if instruments.says(frame.header, "BUNIT", r"(nanomagg(y|ies?)|nmgy)( */ *pix(el)?)?"):
        return HeaderZeroPoint(_AB_OF_NANOMAGGY, "AB", source)
    parts = _JANSKYS.fullmatch(unit)
    if parts is None:
        return None
    janskys = _PREFIXES[parts[1]]
    if parts[2]:
        area = headers.first_number(frame.header, "PIXAR_SR")
        source += ", and PIXAR_SR" if area else ", and the WCS's area of a pixel"
        if not area and frame.wcs is not None:
            area = (abs(np.linalg.det(frame.wcs.pixel_scale_matrix)) * u.deg**2).to_value(u.sr)
        if not area:
            return None
        janskys *= area
    return HeaderZeroPoint(float(_AB_OF_JANSKY - 2.5 * np.log10(janskys)), "AB", source)


def _from_hst(frame: Frame) -> HeaderZeroPoint | None:
    flux_density = headers.first_number(frame.header, "PHOTFLAM")
    wavelength = headers.first_number(frame.header, "PHOTPLAM")
    if not (flux_density and wavelength):
        return None
    value = float(_AB_OF_HST - 2.5 * np.log10(flux_density) - 5 * np.log10(wavelength))
    return _for_exposure(HeaderZeroPoint(value, "AB", "PHOTFLAM and PHOTPLAM"), frame)


def _from_flux_of_zero(frame: Frame) -> HeaderZeroPoint | None:
    flux = headers.first_number(frame.header, "FLUXMAG0")
    return HeaderZeroPoint(float(2.5 * np.log10(flux)), "AB", "FLUXMAG0") if flux else None


def _from_card(frame: Frame) -> HeaderZeroPoint | None:
    header = frame.header
    for card in _CARDS:
        value = headers.first_number(header, card.name)
        applies = all(instruments.says(header, *other) for other in card.only_with.items())
        if not (applies and value and value < _LARGEST_ZERO_POINT):
            continue
        if not card.is_per_second:
            source = f"{card.name}, taken to be for the pixels as they are"
            return HeaderZeroPoint(value, card.system, source)
        source = f"{card.name}, taken to be for a count a second, with no term for airmass"
        return _for_exposure(HeaderZeroPoint(value, card.system, source), frame)
    return None


def _for_exposure(per_second: HeaderZeroPoint, frame: Frame) -> HeaderZeroPoint | None:
    """A zero point for a count each second, in the units of the frame's pixels."""
    if instruments.says(frame.header, "BUNIT", _PER_SECOND):
        return per_second
    if not frame.exposure:
        return None
    value = per_second.value + float(2.5 * np.log10(frame.exposure))
    return HeaderZeroPoint(value, per_second.system, f"{per_second.source}, and the exposure")
