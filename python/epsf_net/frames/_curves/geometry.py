"""Barycentric times and airmasses.

They come from ERFA's own series and leap seconds, so nothing is ever downloaded. UT1 is taken to
be UTC, which turns the sky by at most 0.004°.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import erfa
import numpy as np
from astropy.table import Table

from epsf_net._base.types import Array, Mask, Records, Texts
from epsf_net.frames._io.times import DAY, MJD_ZERO
from epsf_net.frames._io.viewpoints import Angles, Viewpoint
from epsf_net.frames._link import coordinates

# One frame. Light from the direction n passes the barycentre at the Julian date jd + n·position,
# so the position is in light-days. The other vectors are unit ones. What is unknown is NaN.
GEOMETRY = np.dtype(
    [
        ("jd", "f8"),
        ("position", "f8", 3),
        ("zenith", "f8", 3),
        ("pointing", "f8", 3),
        ("stated_airmass", "f8"),
    ]
)

# TT less each uniform scale of time, in seconds.
_BEHIND_TT = {"TT": 0.0, "TDT": 0.0, "ET": 0.0, "TAI": 32.184, "IAT": 32.184, "GPS": 51.184}
_UNIVERSAL = ("", "UTC", "UT", "UT1", "GMT")
_BARYCENTRIC = "barycentric "
# A header's altitude may be of the exposure's start, and of a corner of the field. In degrees.
_ALTITUDE_TOLERANCE = 5


def unknown(count: int) -> Records:
    geometry = np.empty(count, GEOMETRY)
    geometry[...] = np.nan
    return geometry


def of_frames(
    frames: Table, stated: Sequence[Viewpoint], site: Angles | None, pointing: Angles | None
) -> tuple[Records, list[str]]:
    """Each frame's geometry, and notes on it. A user's site and pointing overrule the headers'."""
    geometry = unknown(len(frames))
    is_timed = np.isfinite(frames["time"])
    if not is_timed.any():
        return geometry, []
    mjd = np.where(is_timed, frames["time"], np.nanmedian(frames["time"]))
    scales = np.asarray(frames["time_scale"])
    is_barycentric = np.char.startswith(scales, _BARYCENTRIC)
    is_in_space = np.array([view.is_in_space for view in stated])
    is_far = np.array([view.is_far_from_earth for view in stated])
    geometry["pointing"] = coordinates.vectors(*_rows([pointing or v.pointing for v in stated]).T)
    geometry["stated_airmass"] = np.array([view.airmass for view in stated], float)

    sites = _rows([site or view.site for view in stated])
    sites[is_in_space | ~is_timed] = np.nan
    with warnings.catch_warnings():
        # ERFA warns of any date that is some years after its own release.
        warnings.simplefilter("ignore", erfa.ErfaWarning)
        tdb = mjd + _tdb_less(np.char.replace(scales, _BARYCENTRIC, ""), mjd) / DAY
        earth = erfa.epv00(MJD_ZERO, np.where(np.isnan(tdb), mjd, tdb))[1]["p"] * erfa.DAU
        # The Earth turns by UTC, which is up to 70 s behind the uniform scales.
        utc = np.where(np.isnan(tdb), mjd, tdb - _tdb_less(np.full(len(mjd), "UTC"), mjd) / DAY)
    to_earth_axes = erfa.c2t00b(MJD_ZERO, utc, MJD_ZERO, utc, 0, 0)
    notes: list[str] = []
    if site is None:
        sites, notes = _checked_sites(sites, to_earth_axes, geometry, stated)
    geometry["zenith"] = _zeniths(sites, to_earth_axes)

    # A sphere puts the site within 25 km, which light crosses in under 0.1 ms.
    observer = earth + erfa.eform(erfa.WGS84)[0] * np.nan_to_num(geometry["zenith"])
    geometry["position"] = observer / erfa.CMPS / DAY
    geometry["position"][is_barycentric | is_far] = 0
    own_clock = mjd + np.array([view.clock_offset for view in stated], float)
    geometry["jd"] = MJD_ZERO + np.where(is_far & ~is_barycentric, own_clock, tdb)
    geometry["jd"][~is_timed] = np.nan
    return geometry, notes + _notes_on_gaps(geometry[is_timed], is_in_space[is_timed])


def barycentric_dates(geometry: Records, directions: Array) -> Array:
    """BJD in TDB, for a row of each. Where a direction is NaN, the frame's pointing stands in."""
    delays = np.sum(geometry["position"] * _or_pointing(directions, geometry), axis=1)
    dates: Array = geometry["jd"] + np.where(geometry["position"].any(axis=1), delays, 0)
    return dates


def airmasses(geometry: Records, directions: Array) -> Array:
    """As `barycentric_dates`. Without a zenith or a direction, it is the header's own."""
    cosine = np.sum(geometry["zenith"] * _or_pointing(directions, geometry), axis=1)
    above = np.where(cosine >= 0, cosine, np.nan)
    # Young's fit (1994, Applied Optics 33, 1108) is in the true zenith angle, before refraction.
    numerator = np.polyval([1.002432, 0.148386, 0.0096467], above)
    denominator = np.polyval([1, 0.149864, 0.0102963, 0.000303978], above)
    return np.where(np.isnan(cosine), geometry["stated_airmass"], numerator / denominator)


def _or_pointing(directions: Array, geometry: Records) -> Array:
    return np.where(np.isnan(directions), geometry["pointing"], directions)


def _rows(pairs: Sequence[Angles | None]) -> Array:
    return np.array([pair or (np.nan, np.nan) for pair in pairs], float)


def _tdb_less(scales: Texts, mjd: Array) -> Array:
    """TDB less each time, in seconds. It is NaN for a scale that is not known."""
    leap_seconds = erfa.dat(*erfa.jd2cal(MJD_ZERO, mjd))
    behind = np.array([_BEHIND_TT.get(scale, np.nan) for scale in scales.tolist()])
    behind = np.where(np.isin(scales, _UNIVERSAL), leap_seconds + _BEHIND_TT["TAI"], behind)
    return np.where(scales == "TDB", 0, behind + erfa.dtdb(MJD_ZERO, mjd, 0, 0, 0, 0))


def _zeniths(sites: Array, to_earth_axes: Array) -> Array:
    latitudes, longitudes = sites.T
    zeniths: Array = np.einsum(
        "kji,kj->ki", to_earth_axes, coordinates.vectors(longitudes, latitudes)
    )
    return zeniths


def _checked_sites(
    sites: Array, to_earth_axes: Array, geometry: Records, stated: Sequence[Viewpoint]
) -> tuple[Array, list[str]]:
    """The headers' sites, with their longitudes to the east.

    Headers count longitude either way under the same cards. It is taken to count east, unless the
    field would then be below the horizon, or not at the altitude that the headers state.
    """
    altitudes = np.array([view.altitude for view in stated], float)
    from_airmass = np.degrees(np.arcsin(1 / geometry["stated_airmass"]))
    altitudes = np.where(altitudes > 0, altitudes, from_airmass)

    def is_possible(trial: Array, rows: Mask) -> bool:
        sines = np.sum(_zeniths(trial[rows], to_earth_axes[rows]) * geometry["pointing"][rows], 1)
        misses = np.abs(np.degrees(np.arcsin(sines.clip(-1, 1))) - altitudes[rows])
        return bool(np.mean((sines < 0) | (misses > _ALTITUDE_TOLERANCE)) < 0.5)

    checked = sites.copy()
    mirrored = sites * (1, -1)
    notes = []
    # A GPS receiver gives each frame a slightly different site.
    rounded = sites.round(1)
    for latitude, longitude in np.unique(rounded[np.isfinite(sites[:, 0])], axis=0):
        rows = np.all(rounded == (latitude, longitude), axis=1)
        if is_possible(sites, rows):
            notes.append(f"The headers' longitude of {longitude:g} is taken to count east.")
        elif is_possible(mirrored, rows):
            checked[rows] = mirrored[rows]
            notes.append(
                f"The headers' longitude of {longitude:g} is taken to count west, since only that "
                "fits the field's altitude."
            )
        else:
            checked[rows] = np.nan
            notes.append(
                "The headers' site is not used, since it does not fit their time, pointing and "
                "altitude. Check the clock, or give `site` and `pointing`."
            )
    return checked, [*dict.fromkeys(notes)]


def _notes_on_gaps(geometry: Records, is_in_space: Mask) -> list[str]:
    is_moved = geometry["position"].any(axis=1)
    has_pointing = np.isfinite(geometry["pointing"][:, 0])
    has_site = np.isfinite(geometry["zenith"][:, 0])
    lacks_date = np.isnan(geometry["jd"])
    causes = {
        "The headers do not place the spacecraft, so there is no BJD.": lacks_date & is_in_space,
        "The scale of the times is not a known one, so there is no BJD.": lacks_date & ~is_in_space,
        "The headers give no RA and Dec. For BJD and airmass, give `pointing`.": (
            is_moved & ~has_pointing
        ),
        "The site is not known, so BJD is for the Earth's centre, to 0.02 s, and airmass is only "
        "that in the headers, if any. Give `site` for both.": (
            is_moved & has_pointing & ~has_site & ~is_in_space
        ),
    }
    return [note for note, is_so in causes.items() if is_so.any()]
