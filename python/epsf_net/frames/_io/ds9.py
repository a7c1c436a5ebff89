"""DS9's region files. The centre of each shape is a star, and its text is the star's name."""

from __future__ import annotations

import math
import re
from typing import NamedTuple

import astropy.units as u
from astropy.coordinates import Angle, SkyCoord
from astropy.table import Table

from epsf_net._base.errors import BadInputError
from epsf_net.frames._io.cells import blaming_input
from epsf_net.frames._io.messages import counted, warn

# Both count from 1. They differ only in an image that was cut or binned from another.
_PIXEL_SYSTEMS = ("image", "physical")
# astropy's name for each of DS9's systems. FK5 is within 0.03 arcseconds of the ICRS.
_SKY_SYSTEMS = {
    "icrs": "icrs",
    "fk5": "icrs",
    "j2000": "icrs",
    "fk4": "fk4",
    "b1950": "fk4",
    "galactic": "galactic",
    "ecliptic": "barycentricmeanecliptic",
}
_EQUATORIAL = ("icrs", "fk4")
_SYSTEM = re.compile("|".join([*_PIXEL_SYSTEMS, *_SKY_SYSTEMS, "linear|amplifier|detector|wcs.?"]))
# The word before "point" is the old way to choose its symbol.
_CENTRED_SHAPE = re.compile(
    r"(?P<sign>[-+!]?)\s*(\w+\s+point|point|circle|ellipse|box|rotbox|annulus|[eb]?panda)"
    r"[\s(]+(?P<first>[-+.\d][^\s,)]*)[\s,]+(?P<second>[-+.\d][^\s,)]*)"
)
_OTHER_SHAPE = re.compile(r"[-+]?\s*(polygon|line|vector|segment)\b")
_TEXT = re.compile(r"""text\s*=\s*(?:\{(.*?)\}|"(.*?)"|'(.*?)')""")


class _Region(NamedTuple):
    """The centre is in pixels from 1, or is RA and Dec in degrees."""

    name: str
    is_on_sky: bool
    center: tuple[float, float]


def is_region_file(opening: list[str]) -> bool:
    if opening[0].startswith("# Region file format"):
        return True
    # A table may have a column of shapes, but its first line has no brackets and is no system.
    first = next((line for line in opening if not line.startswith(("#", "global "))), "")
    statements = _statements(first)
    is_system = len(statements) == 1 and _SYSTEM.fullmatch(statements[0])
    return bool(is_system) or any(map(_CENTRED_SHAPE.match, statements))


def read(lines: list[str]) -> Table:
    regions = _regions(lines)
    if len({region.is_on_sky for region in regions}) > 1:
        raise BadInputError("it mixes pixels with the sky. Save all its regions in one system")
    is_on_sky = any(region.is_on_sky for region in regions)
    names = ("name", "ra", "dec") if is_on_sky else ("name", "X_IMAGE", "Y_IMAGE")
    rows = [(region.name, *region.center) for region in regions]
    return Table(rows=rows or None, names=names, dtype=(str, float, float))


def _statements(line: str) -> list[str]:
    """What follows a "#" is a comment, or the properties of the last shape."""
    return [part.strip().lower() for part in line.partition("#")[0].split(";") if part.strip()]


def _regions(lines: list[str]) -> list[_Region]:
    """Regions that are excluded, or are marked as background, are not stars."""
    system = "physical"
    regions = []
    without_center = 0
    for line in lines:
        statements = _statements(line)
        for number, statement in enumerate(statements, 1):
            properties = line.partition("#")[2] if number == len(statements) else ""
            shape = _CENTRED_SHAPE.match(statement)
            if _SYSTEM.fullmatch(statement):
                system = statement
            elif _OTHER_SHAPE.match(statement):
                without_center += 1
            elif shape and shape["sign"] in ("", "+") and not _is_left_out(properties):
                regions.append(_region(shape["first"], shape["second"], system, properties))
    if without_center:
        warn(f"The catalogue has {counted(without_center, 'region')} with no centre, left out.")
    return regions


def _is_left_out(properties: str) -> bool:
    return bool(re.search(r"\b(background|include\s*=\s*0)\b", _TEXT.sub("", properties)))


def _region(first: str, second: str, system: str, properties: str) -> _Region:
    """A unit on a coordinate overrides the system: "i" and "p" are pixels."""
    text = _TEXT.search(properties)
    name = "".join(text.groups("")) if text else ""
    is_angle = re.search("[:hdr]", first) is not None
    if first.endswith(("i", "p")) or (system in _PIXEL_SYSTEMS and not is_angle):
        with blaming_input():
            return _Region(name, False, (float(first.rstrip("ip")), float(second.rstrip("ip"))))
    if system not in _SKY_SYSTEMS and system not in _PIXEL_SYSTEMS:
        raise BadInputError(f"its regions are in the system {system}. Save them as image or icrs")

    frame = _SKY_SYSTEMS.get(system, "icrs")
    with blaming_input():
        longitude = _degrees(first, u.hourangle if frame in _EQUATORIAL else u.deg)
        latitude = _degrees(second, u.deg)
        if frame == "icrs":
            return _Region(name, True, (longitude, latitude))
        place = SkyCoord(longitude, latitude, unit="deg", frame=frame).icrs
    return _Region(name, True, (place.ra.deg, place.dec.deg))


def _degrees(text: str, sexagesimal_unit: u.Unit) -> float:
    if ":" in text:
        return float(Angle(text, sexagesimal_unit).deg)
    if "m" in text:
        return float(Angle(text).deg)
    if text.endswith("r"):
        return math.degrees(float(text[:-1]))
    return float(text.rstrip("d"))
