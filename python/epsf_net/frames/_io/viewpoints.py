"""Where a telescope stood and where it pointed, as a header or a user gives them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import astropy.units as u
import erfa
import numpy as np
from astropy.coordinates import EarthLocation, SkyCoord

from epsf_net._base.errors import BadInputError
from epsf_net.frames._io import headers, instruments, times
from epsf_net.frames._io.frame import Frame, Keywords

# Two angles in degrees: a latitude and a longitude, or an RA and a Dec.
Angles: TypeAlias = tuple[float, float]

# Each list is best first.
_SITES = [
    ("OBSGEO-B", "OBSGEO-L"),
    ("SITELAT", "SITELONG"),
    ("LAT-OBS", "LONG-OBS"),
    ("OBS-LAT", "OBS-LONG"),
    ("LATITUDE", "LONGITUD"),
    ("GEOLAT", "GEOLON"),
    ("ESO TEL GEOLAT", "ESO TEL GEOLON"),
]
_POINTINGS = [
    ("RA", "DEC"),
    ("OBJCTRA", "OBJCTDEC"),
    ("TELRA", "TELDEC"),
    ("RA_TARG", "DEC_TARG"),
    ("RA_OBJ", "DEC_OBJ"),
]
_ALTITUDES = ["TELALT", "CENTALT", "OBJCTALT", "ESO TEL ALT"]
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+)[: hd]+(\d+\.?\d*)(?:[: m]+(\d+\.?\d*))?[sm]?")
_DEGREES_PER_HOUR = 15
_J2000 = 2000.0
# A card of the equinox with a year before this is a placeholder.
_EARLIEST_EQUINOX = 1800
# The Earth's polar radius is a little over this many metres.
_LEAST_RADIUS = 6.3e6


class Viewpoint(NamedTuple):
    """What a frame says. Angles are in degrees, and a longitude has the header's own sign.

    `altitude` and `airmass` are as stated. `clock_offset` is the header's own barycentric TDB less
    its plain time, in days.
    """

    site: Angles | None = None
    pointing: Angles | None = None
    altitude: float | None = None
    airmass: float | None = None
    is_in_space: bool = False
    is_far_from_earth: bool = False
    clock_offset: float | None = None

    @classmethod
    def of(cls, frame: Frame) -> Viewpoint:
        header = frame.header
        instrument = instruments.instrument_of(header)
        airmass = headers.first_number(header, "AIRMASS", "SECZ")
        return cls(
            site=_site(header),
            pointing=_middle_of(frame) or _pointing(header),
            altitude=headers.first_number(header, *_ALTITUDES),
            airmass=airmass if airmass is not None and airmass >= 1 else None,
            is_in_space=instrument.is_far_from_earth or instrument.name.startswith("HST"),
            is_far_from_earth=instrument.is_far_from_earth,
            clock_offset=times.barycentric_offset(header),
        )


def checked_site(site: EarthLocation | Sequence[float | str] | None) -> Angles | None:
    """A user's latitude, and longitude to the east."""
    if site is None:
        return None
    if isinstance(site, EarthLocation):
        return float(site.lat.deg), float(site.lon.deg)
    found = _as_site(*site) if _is_pair(site) else None
    if found is None:
        raise BadInputError(
            f"site must be a latitude and a longitude to the east, in degrees, not {site!r}."
        )
    return found


def checked_direction(name: str, direction: SkyCoord | Sequence[float | str]) -> Angles:
    """A user's RA and Dec."""
    if isinstance(direction, SkyCoord) and direction.isscalar:
        return float(direction.icrs.ra.deg), float(direction.icrs.dec.deg)
    found = _as_direction(*direction) if _is_pair(direction) else None
    if found is None:
        raise BadInputError(
            f"{name} must be an RA and a Dec, in degrees or as 02:04:10.3 +46:41:16, not "
            f"{direction!r}."
        )
    return found


def _is_pair(value: object) -> bool:
    is_plain = isinstance(value, (list, tuple, np.ndarray)) and not isinstance(value, u.Quantity)
    return is_plain and np.shape(np.array(value, object)) == (2,)


def _site(header: Keywords) -> Angles | None:
    x, y, z = (headers.number(header.get(f"OBSGEO-{axis}")) or 0 for axis in "XYZ")
    if np.linalg.norm([x, y, z]) > _LEAST_RADIUS:
        longitude, latitude, _ = erfa.gc2gd(erfa.WGS84, [x, y, z])
        return float(np.degrees(latitude)), float(np.degrees(longitude))
    found = (_as_site(*map(header.get, cards)) for cards in _SITES)
    return _first_filled(*found)


def _middle_of(frame: Frame) -> Angles | None:
    if frame.wcs is None:
        return None
    rows, columns = frame.data.shape
    # A WCS on the axes of some other body has no RA and Dec.
    with suppress(ValueError, AttributeError):
        middle = frame.wcs.pixel_to_world((columns - 1) / 2, (rows - 1) / 2).icrs
        return _as_direction(middle.ra.deg, middle.dec.deg)
    return None


def _pointing(header: Keywords) -> Angles | None:
    """It is brought from the header's equinox to that of 2000."""
    found = _first_filled(*(_as_direction(*map(header.get, cards)) for cards in _POINTINGS))
    equinox = headers.first_number(header, "EQUINOX", "EPOCH") or _J2000
    if found is None or equinox == _J2000 or equinox < _EARLIEST_EQUINOX:
        return found
    precession = erfa.pmat06(*erfa.epj2jd(equinox))
    ra, dec = np.degrees(erfa.c2s(precession.T @ erfa.s2c(*np.radians(found))))
    return float(ra % 360), float(dec)


def _first_filled(*pairs: Angles | None) -> Angles | None:
    """Programs write two zeros for what they were not told."""
    return next((pair for pair in pairs if pair is not None and any(pair)), None)


def _as_site(latitude: str | float | None, longitude: str | float | None) -> Angles | None:
    north, east = _degrees(latitude), _degrees(longitude)
    return (north, east) if abs(north) <= 90 and abs(east) <= 360 else None


def _as_direction(ra: str | float | None, dec: str | float | None) -> Angles | None:
    east, north = _degrees(ra, _DEGREES_PER_HOUR), _degrees(dec)
    return (east, north) if 0 <= east <= 360 and abs(north) <= 90 else None


def _degrees(value: str | float | None, sexagesimal_unit: float = 1) -> float:
    """A plain number is in degrees. Anything that is not an angle is NaN."""
    if (number := headers.number(value)) is not None:
        return number
    parts = _SEXAGESIMAL.fullmatch(str(value).strip())
    if parts is None:
        return np.nan
    sign, whole, minutes, seconds = parts.groups()
    size = int(whole) + float(minutes) / 60 + float(seconds or 0) / 3600
    return sexagesimal_unit * (-size if sign == "-" else size)
